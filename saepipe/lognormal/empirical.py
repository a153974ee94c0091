"""Posteriors that put the empirical likelihood in place of a parametric one (Vexler, Zou and Hutson 2016).

They assume no distribution, so values may be zero or negative, and their intervals follow the sample's skewness.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.laws import Law, score_of_tail
from saepipe.lognormal.posterior import Moments, Posterior
from saepipe.lognormal.samples import check_count, check_varies, finite_values

_NEGLIGIBLE = 25.0  # fall of the log density
_EDGE = 28.0  # of the logit of a place in the parameter's range
_SEARCH_NODES, _NODES, _FINE_NODES = 21, 65, 2049

Equation = Callable[[Floats, float], Floats]
LogPrior = Callable[[Floats], Floats]
_LARGEST_EXACT = 150  # values
_KEPT_EXTREMES = 10
_BINS_A_SIDE = 20


def fit_empirical(
    sample: ArrayLike,
    *,
    log_prior: LogPrior | None = None,
    equation: Equation | None = None,
    bounds: tuple[float, float] | None = None,
) -> Posterior:
    """The posterior of the mean, or of the theta that solves E[equation(X, theta)] = 0 (section 2.3).

    `log_prior` takes an array of theta, as a SciPy distribution's `logpdf` does; the default is flat. `equation`
    takes all the values and one theta, and is continuous and monotone in theta. `bounds` limit theta, and are
    needed only when it can lie outside the sample's range.
    """
    values = finite_values(sample)
    check_count(len(values), 2, "an empirical likelihood")
    check_varies(values)
    points, counts = condensed(values) if equation is None else (values, np.ones(len(values)))
    start, end = _feasible_range(values, equation, bounds)

    def log_likelihood(thetas: Floats) -> Floats:
        if equation is None:
            return log_likelihood_ratio(points - thetas[:, None], counts)
        parts = np.array_split(thetas, min(len(thetas), 1 + len(values) // 20_000))  # to bound the memory
        rows = (np.array([equation(values, theta) for theta in part]) for part in parts)
        return np.concatenate([log_likelihood_ratio(g, counts) for g in rows])

    return posterior_on_grid(len(values), log_likelihood, log_prior or np.zeros_like, start, end)


def normal_log_prior(mean: float, sd: float) -> LogPrior:
    if not (np.isfinite(mean) and 0 < sd < np.inf):
        raise InputError("a normal prior needs a mean and a positive SD")
    return lambda theta: -(((theta - mean) / sd) ** 2) / 2


def posterior_on_grid(
    n: int, log_likelihood: Callable[[Floats], Floats], log_prior: LogPrior, start: float, end: float
) -> Posterior:
    law = _GridLaw(*_density_on_grid(log_likelihood, log_prior, start, end), start, end)
    return Posterior(n, law, _logged=False, _moments=Moments(law.centre, law.spread))


class _GridLaw(Law):
    """A density given at close points, by the trapezoid rule."""

    def __init__(self, points: Floats, density: Floats, start: float, end: float) -> None:
        self.points, self.ends = points, (start, end)
        self.cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
        self.cumulative /= self.cumulative[-1]
        self.centre = float(np.average(points, weights=density))
        self.spread = (end - start) * np.average(((points - self.centre) / (end - start)) ** 2, weights=density) ** 0.5
        self.spread = float(self.spread)

    def score(self, x: float) -> float:
        return score_of_tail(float(np.interp(x, self.points, self.cumulative)), upper=False)

    def density(self, x: float) -> float:
        return float(np.interp(x, self.points, np.gradient(self.cumulative) / np.gradient(self.points), 0, 0))

    def at_score(self, score: float) -> float:
        return self.ends[int(score > 0)] if np.isinf(score) else float(self.at_scores(np.array(score)))

    def at_scores(self, scores: Floats) -> Floats:
        return np.interp(special.ndtr(scores), self.cumulative, self.points)


def _density_on_grid(
    log_likelihood: Callable[[Floats], Floats], log_prior: LogPrior, start: float, end: float
) -> tuple[Floats, Floats]:
    """Values of theta, evenly spaced in the logit of their place in the range, and the density of that logit."""

    def theta(logits: Floats) -> Floats:
        return np.where(logits < 0, start, end) - np.copysign(end - start, logits) * special.expit(-np.abs(logits))

    def log_rest(logits: Floats) -> Floats:
        return log_prior(theta(logits)) + special.log_expit(logits) + special.log_expit(-logits)

    logits = np.linspace(-_EDGE, _EDGE, _SEARCH_NODES)
    for _ in range(40):
        likelihood = log_likelihood(theta(logits))
        known = np.isfinite(likelihood)
        if known.sum() < 2:
            raise InputError("the equation has no solution within the bounds")
        fine = np.linspace(logits[known][0], logits[known][-1], _FINE_NODES)
        rest = log_rest(fine)
        if np.isnan(rest).any() or not np.isfinite(rest.max()):
            raise InputError("the log prior must be a number or -inf, and not -inf over all that the sample allows")
        rough = np.interp(fine, logits[known], likelihood[known]) + rest
        lower, upper = _span(fine, rough > rough.max() - _NEGLIGIBLE, logits[known], np.isneginf(rest))
        filled = (upper - lower) / (logits[-1] - logits[0])
        if len(logits) == _NODES and filled > 0.6:
            break
        logits = np.linspace(lower, upper, _NODES if filled > 0.3 else _SEARCH_NODES)
    log_density = CubicSpline(logits[known], likelihood[known])(fine) + rest
    return theta(fine), np.exp(log_density - log_density.max())


def _span(fine: Floats, has_mass: np.ndarray, nodes: Floats, excluded: np.ndarray) -> tuple[float, float]:
    """The part with mass, widened to the likelihood's next nodes, but not far into what the prior excludes."""
    first, last = np.abs(fine[has_mass][[0, -1], None] - nodes).argmin(axis=1)
    step = fine[1] - fine[0]
    allowed = fine[~excluded]
    lower = max(nodes[max(first - 1, 0)], allowed[0] - step)
    upper = min(nodes[min(last + 1, len(nodes) - 1)], allowed[-1] + step)
    return lower, upper


def _feasible_range(
    values: Floats, equation: Equation | None, bounds: tuple[float, float] | None
) -> tuple[float, float]:
    """The thetas within the bounds at which the equation takes both signs, so that the likelihood is positive."""
    start, end = bounds or (float(values.min()), float(values.max()))
    if not -np.inf < start < end < np.inf:
        raise InputError("the bounds must be two finite numbers, the smaller first")
    if equation is None:
        start, end = max(start, values.min()), min(end, values.max())
    else:
        at_start, at_end = (finite_values(equation(values, theta), "the equation's result") for theta in (start, end))
        sign = 1 if at_start.mean() > at_end.mean() else -1
        if bounds is None and ((sign * at_start).min() < 0 or (sign * at_end).max() > 0):
            raise InputError("theta can lie outside the sample's range: give bounds that hold every value it can take")

        def root(extreme: Callable[[Floats], float]) -> float:
            if extreme(sign * at_start) <= 0:
                return start
            if extreme(sign * at_end) >= 0:
                return end
            return optimize.brentq(lambda theta: extreme(sign * equation(values, theta)), start, end, xtol=1e-300)

        start, end = root(np.min), root(np.max)
    if start >= end:
        raise InputError("the equation has no solution within the bounds")
    return float(start), float(end)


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
