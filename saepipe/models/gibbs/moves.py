"""Slice sampling (Neal 2003) of the log ratios log(tau2_s / sigma2), for several chains in step."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from saepipe.inputs import Floats

_WARM_UP = (15, 15, 20)  # steps between adaptations
_BRACKET = 10.0  # in posterior standard deviations; a wide bracket shrinks in a few tries
_LOOSE = 0.5  # the posterior standard deviation of a log ratio that the data hardly fix

LogDensity = Callable[[Floats], Floats]
Move = Callable[[Floats, Floats], Floats]  # takes (k, q) points by (k,) offsets along a curve, keeping volume


def sample_log_ratios(
    log_density: LogDensity, levels: Sequence[int], steps: int, chains: int, rng: np.random.Generator
) -> Floats:
    """(steps, chains, q), from scattered starts. `levels` counts the levels of each of the q factors."""
    points = rng.uniform(-5, 2, (chains, len(levels)))
    heights = log_density(points)
    moves: list[Move] = [partial(_shift, axis) for axis in np.eye(len(levels))]
    for length in (*_WARM_UP, steps):
        path = np.empty((length, *points.shape))
        for step in range(length):
            for move in moves:
                _slice(log_density, move, points, heights, rng)
            path[step] = points
        moves = _adapted_moves(path[length // 2 :].reshape(-1, len(levels)), levels)
    return path


def _adapted_moves(points: Floats, levels: Sequence[int]) -> list[Move]:
    """Shifts along the principal axes, and exchanges between neighbouring variances that are hard to tell apart.

    Sub-areas of one row, or areas of one sub-area, fix only a sum of variances. In logs that is a bent ridge,
    which no shift can follow.
    """
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    moves: list[Move] = [partial(_shift, axis) for axis in (axes * np.sqrt(variances)).T]
    logs = _with_sigma2(points)
    finest_first = [0, *(1 + np.argsort(levels)[::-1])]
    for first, second in pairwise(finest_first):
        spread = float(np.std(logs[:, first] - logs[:, second]))
        if spread > _LOOSE and len(levels) > 1:
            moves.append(partial(_exchange, first, second, spread))
    return moves


def _shift(axis: Floats, points: Floats, offsets: Floats) -> Floats:
    return points + offsets[:, None] * axis


def _exchange(first: int, second: int, scale: float, points: Floats, offsets: Floats) -> Floats:
    """Change the log ratio of two variances, and keep their sum."""
    logs = _with_sigma2(points)
    total = np.logaddexp(logs[:, first], logs[:, second])
    gap = logs[:, first] - logs[:, second] + scale * offsets
    logs[:, first], logs[:, second] = total - np.logaddexp(0, -gap), total - np.logaddexp(0, gap)
    return logs[:, 1:] - logs[:, :1]


def _with_sigma2(points: Floats) -> Floats:
    return np.column_stack([np.zeros(len(points)), points])


def _slice(log_density: LogDensity, move: Move, points: Floats, heights: Floats, rng: np.random.Generator) -> None:
    """Move every chain once, in place, by shrinking a bracket of offsets."""
    floor = heights - rng.standard_exponential(len(points))
    lower = -_BRACKET * rng.random(len(points))
    upper = lower + _BRACKET
    waiting = np.arange(len(points))
    while waiting.size:
        offset = rng.uniform(lower[waiting], upper[waiting])
        tried = move(points[waiting], offset)
        height = log_density(tried)
        accepted = height >= floor[waiting]
        points[waiting[accepted]], heights[waiting[accepted]] = tried[accepted], height[accepted]
        lower[waiting[offset < 0]], upper[waiting[offset > 0]] = offset[offset < 0], offset[offset > 0]
        # Rounding can leave a slice empty. The chain then stays, once its bracket has shrunk to nothing.
        waiting = waiting[~accepted & (np.abs(offset) > 1e-12)]
