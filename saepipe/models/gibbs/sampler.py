"""The posterior of a normal mixed model with crossed or nested random intercepts (Gardini 2020, chapter 5).

w = x b + sum_s u_s[group_s] + e, with a flat prior on b and one GIG prior on sigma2 and each tau2_s.

The sampler has three blocks. The ratios phi_s = tau2_s / sigma2 move by slice sampling (Neal 2003) with all
else integrated out, so the chain does not stick when a variance is near zero. Given them, sigma2 is
GIG. Given both, b and all the effects are one normal block.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from saepipe.inputs import Floats, Integers
from saepipe.models.gibbs.equations import MixedEquations
from saepipe.models.gig import GigPrior, log_gig_integral, sample_gig

_FEWEST_STEPS = 50  # of a chain, for R-hat to mean something
_LARGEST_PRECISION = 1e13  # of n phi: beyond it the equations have no digits left
_SMALLEST_LOG_RATIO = -200.0
_WARM_UP = (15, 15, 20)  # steps between adaptations
_BRACKET = 10.0  # in posterior standard deviations; a wide bracket shrinks in a few tries
_LOOSE = 0.5  # the posterior standard deviation of a log ratio that the data hardly fix

LogDensity = Callable[[Floats], Floats]
Move = Callable[[Floats, Floats], Floats]  # takes (k, q) points by (k,) offsets along a curve, keeping volume
LARGEST_R_HAT = 1.05  # of chains that agree


@dataclass(frozen=True)
class MixedDraws:
    """Posterior draws. The diagnostics' keys are "sigma2", "tau2_1", "tau2_2", ... and "coefficients" (the worst)."""

    coefficients: Floats  # (draws, p)
    effects: tuple[Floats, ...]  # for each factor, (draws, levels)
    sigma2: Floats  # (draws,)
    tau2: Floats  # (draws, q)
    r_hat: dict[str, float]
    effective_size: dict[str, float]


def sample_mixed_model(
    x: Floats, w: Floats, groups: Sequence[Integers], prior: GigPrior, draws: int, rng: np.random.Generator
) -> MixedDraws:
    """Draw from the posterior. x is (n, p) of full rank; each group array numbers its levels 0..m-1, all present."""
    equations, freedom = MixedEquations(x, w, groups), len(w) - x.shape[1]

    def log_density(log_ratios: Floats) -> Floats:
        """The marginal posterior of log phi."""
        inside = np.clip(log_ratios, _SMALLEST_LOG_RATIO, np.log(_LARGEST_PRECISION / len(w)))
        solution = equations.solve(np.exp(inside))
        density = prior.order * inside.sum(axis=1) - solution.log_determinant / 2
        density += log_gig_integral(*prior.sigma2_given(np.exp(inside), solution.residual_squares, freedom))
        if not np.isfinite(density).all():
            raise ValueError("the posterior of the variances is not proper under this prior")
        return np.where((inside == log_ratios).all(axis=1), density, -np.inf)

    chains = min(max(draws // 250, 8), 32)  # they move in step, so more of them share the overhead
    steps = max(-(-draws // chains), _FEWEST_STEPS)
    ratios = np.exp(_sample_log_ratios(log_density, equations.levels, steps, chains, rng))

    sigma2 = np.empty((steps, chains))
    coefficients = np.empty((steps, chains, x.shape[1]))
    effects = [np.empty((steps, chains, levels)) for levels in equations.levels]
    for step, ratio in enumerate(ratios):
        solution = equations.solve(ratio)
        sigma2[step] = sample_gig(rng, *prior.sigma2_given(ratio, solution.residual_squares, freedom))
        coefficients[step], drawn = equations.draw(ratio, solution, sigma2[step], rng)
        for stored, effect in zip(effects, drawn, strict=True):
            stored[step] = effect
    tau2 = ratios * sigma2[..., None]

    def kept(values: Floats) -> Floats:
        return values.reshape(steps * chains, *values.shape[2:])[:draws]

    watched = {
        "sigma2": np.log(sigma2)[..., None],
        **{f"tau2_{s + 1}": np.log(tau2[..., [s]]) for s in range(len(groups))},
        "coefficients": coefficients,
    }
    return MixedDraws(
        kept(coefficients),
        tuple(kept(effect) for effect in effects),
        kept(sigma2),
        kept(tau2),
        {name: float(split_r_hat(path).max()) for name, path in watched.items()},
        {name: float(effective_size(path).min()) * draws / sigma2.size for name, path in watched.items()},
    )


def _sample_log_ratios(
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


def split_r_hat(chains: Floats) -> Floats:
    """Of `chains` (steps, chains, k), for k quantities (Gelman et al. 2013, sections 11.4 and 11.5)."""
    within, pooled = _variances(_halves(chains))
    return np.sqrt(pooled / within)


def effective_size(chains: Floats) -> Floats:
    """Autocorrelations are summed in pairs, for as long as those are positive (Geyer 1992)."""
    halves = _halves(chains)
    steps, count, quantities = halves.shape
    within, pooled = _variances(halves)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * steps, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: steps - steps % 2].mean(axis=1) / (steps - 1)
    pairs = (1 - (within - covariance) / pooled).reshape(-1, 2, quantities).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return steps * count / np.maximum(time, 1)


def _halves(chains: Floats) -> Floats:
    half = len(chains) // 2
    return np.concatenate([chains[:half], chains[-half:]], axis=1)


def _variances(chains: Floats) -> tuple[Floats, Floats]:
    within = chains.var(axis=0, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)
