"""Owen's empirical likelihood for one estimating equation."""

import numpy as np

from saepipe.inputs import Floats

_LARGEST_EXACT = 150  # values
_KEPT_EXTREMES = 10
_BINS_A_SIDE = 20


def log_likelihood_ratio(g: Floats, counts: Floats) -> Floats:
    """For each row of g (k, n), max sum log(n p_i) subject to sum p_i g_i = 0; -inf where g has one sign.

    It is -sum log(1 + t g_i), where t solves sum g_i / (1 + t g_i) = 0. Value i stands for counts[i] units.
    """
    result = np.full(len(g), -np.inf)
    feasible = (g.min(axis=1) < 0) & (g.max(axis=1) > 0)
    g = g[feasible] / np.abs(g[feasible]).max(axis=1, keepdims=True)
    result[feasible] = -np.log1p(_multipliers(g, counts)[:, None] * g) @ counts
    return result


def condensed(values: Floats) -> tuple[Floats, Floats]:
    """Values and counts with the same likelihood for the mean, to about six digits, in at most 150 values.

    The extremes stay as they are. Each bin between them becomes two values with the same first three moments.
    """
    n = len(values)
    if n <= _LARGEST_EXACT:
        return values, np.ones(n)
    ordered = np.sort(values)
    ranks = np.geomspace(_KEPT_EXTREMES, n // 2, _BINS_A_SIDE).astype(int)
    lowest, *bins, highest = np.split(ordered, np.unique(np.concatenate([ranks, n - ranks])))
    points, counts = np.concatenate([_two_points(part) for part in bins], axis=1)
    return np.concatenate([lowest, highest, points]), np.concatenate([np.ones(len(lowest) + len(highest)), counts])


def _two_points(ordered: Floats) -> Floats:
    """Two values and their counts: Gauss's rule for the bin, which is exact if the bin has two distinct values."""
    mean, width = ordered.mean(), ordered[-1] - ordered[0]
    if width <= 1e-12 * abs(mean):
        return np.array([[ordered[0]], [len(ordered)]])
    deviations = (ordered - mean) / width
    squares = deviations * deviations
    half_skew = squares @ deviations / squares.sum() / 2
    offsets = half_skew + np.sqrt(squares.mean() + half_skew**2) * np.array([-1, 1])
    points = np.clip(mean + width * offsets, ordered[0], ordered[-1])
    return np.array([points, len(ordered) * np.abs(offsets[::-1]) / np.ptp(offsets)])


def _multipliers(g: Floats, counts: Floats) -> Floats:
    """Newton's method within a bracket, on the equation times the two factors that cancel its nearest poles."""
    least, most = g.min(axis=1), g.max(axis=1)
    margin = 1 - 0.5 / counts.sum()  # no p_i can pass 1
    lower, upper = -margin / most, -margin / least
    t = np.zeros(len(g))
    rows = np.arange(len(g))
    for _ in range(200):
        now = t[rows]
        terms = g[rows] / (1 + now[:, None] * g[rows])
        value, curvature = terms @ counts, terms**2 @ counts
        lower[rows], upper[rows] = np.where(value > 0, now, lower[rows]), np.where(value < 0, now, upper[rows])
        poles = least[rows] / (1 + now * least[rows]) + most[rows] / (1 + now * most[rows])
        with np.errstate(divide="ignore", invalid="ignore"):
            stepped = now + value / (curvature - value * poles)
        inside = (stepped > lower[rows]) & (stepped < upper[rows])
        # This is twice what the log likelihood still has to gain.
        unsettled = value**2 / curvature > 1e-12
        t[rows] = np.where(unsettled, np.where(inside, stepped, (lower[rows] + upper[rows]) / 2), now)
        rows = rows[unsettled]
        if not rows.size:
            break
    return t
