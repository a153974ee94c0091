"""Many small minimisations at once. SciPy's optimisers take one at a time, which would cost a bootstrap seconds."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from saepipe.inputs import Floats, Integers

Objective = Callable[[Floats, Integers], Floats]  # (points (r, q), the r problems they belong to) -> (r,)


def minimise(objective: Objective, start: Floats, scale: Floats, limit: float, tolerance: float) -> Floats:
    """Damped Newton steps on R smooth functions of q variables, each even in every variable.

    `scale` (q,) is a typical size of each variable. Points stay within `limit` of zero.
    """
    points = start.copy()
    active = np.arange(len(points))
    values = objective(points, active)
    for _ in range(100):
        size = np.minimum(points[active] + scale, 1.0)
        step = _newton_step(objective, points[active], values[active], active, size)
        # Convergence is quadratic: the error left after a step is about the step's square.
        settled = np.abs(step / size).max(axis=1) ** 2 < tolerance / 10
        points[active[settled]] = np.abs(points[active[settled]] + step[settled])
        trying, step = active[~settled], step[~settled]
        improved = np.zeros(len(points), bool)
        for _ in range(12):
            if not len(trying):
                break
            candidates = np.minimum(np.abs(points[trying] + step), limit)
            found = objective(candidates, trying)
            better = found < values[trying]
            points[trying[better]], values[trying[better]] = candidates[better], found[better]
            improved[trying[better]] = True
            trying, step = trying[~better], step[~better] / 3
        active = np.flatnonzero(improved)
        if not len(active):
            break
    return points


def _newton_step(objective: Objective, points: Floats, values: Floats, rows: Integers, size: Floats) -> Floats:
    """From central differences. Curvature enters by its absolute value, so the step always leads downhill."""
    h = 2e-4
    slopes, hessian = differences(lambda at: objective(at, rows), points, values, h * size)
    curvatures, axes = np.linalg.eigh(hessian / h**2)
    along_axes = np.einsum("rij,ri->rj", axes, slopes / h) / np.maximum(np.abs(curvatures), 1e-8)
    step = -np.einsum("rij,rj->ri", axes, along_axes)
    return size * step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1.0)


def differences(f: Callable[[Floats], Floats], points: Floats, values: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The first (r, q) and second (r, q, q) central differences at `points` (r, q), where `f` has these `values`."""
    moves = [step * direction for direction in np.eye(points.shape[1])]
    up, down = (np.stack([f(points + side * move) - values for move in moves], axis=1) for side in (1, -1))
    second = (up + down)[:, :, None] * np.eye(len(moves))
    for j, i in combinations(range(len(moves)), 2):
        second[:, i, j] = second[:, j, i] = f(points + moves[i] + moves[j]) - values - up[:, i] - up[:, j]
    return (up - down) / 2, second
