"""A normal variable whose mean and variance depend on one or two random parameters, by quadrature.

Given sigma2, the log of every target here is normal. The trapezoid rule over log sigma2 converges geometrically,
and turns the posterior into a finite mixture of normals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from saepipe.inputs import Floats
from saepipe.lognormal.laws import Law, score_of_tail
from saepipe.models.gig import LogGig

_NEGLIGIBLE = 36.0  # fall of a log density
_RELEVANT = 16.0  # nodes this far below the peak do not decide the grid's step
_MOST_NODES = {1: 4096, 2: 16_000}  # by the number of axes
_LEAST_OVERLAP = 0.6  # of a component's standard deviation to the gap between it and its neighbours
_MOMENT_NODES = 2001
_MOMENT_REACH = 40.0  # in log sigma2, past the mode

Conditional = Callable[..., tuple[Floats, Floats]]  # from the parameters to the normal's mean and standard deviation


@dataclass(frozen=True)
class Axis:
    """A parameter, as a function of a real x that has a smooth density with its peak near 0.

    Nodes are evenly spaced in asinh(x / core): close in the middle, and sparse in long tails.
    """

    value: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    lower: float
    upper: float
    core: float
    nodes: int

    def grid(self, nodes: int, upper: float | None = None) -> tuple[Floats, Floats]:
        """The parameter's values, and the logs of weights that sum to 1."""
        u = np.linspace(np.arcsinh(self.lower / self.core), np.arcsinh((upper or self.upper) / self.core), nodes)
        x = self.core * np.sinh(u)
        log_weight = self.log_density(x) + np.log(np.cosh(u))
        return self.value(x), log_weight - log_sum(log_weight)


def gig_axis(order: float, delta2: float, gamma2: float, log_tilt: Callable[[Floats], Floats] | None = None) -> Axis:
    """A variance with a GIG density, times exp(log_tilt(variance)) if given."""
    gig = LogGig.of(order, delta2, gamma2)
    lower, upper = np.clip(gig.reach(_NEGLIGIBLE), -500, 500)
    core = 3 / np.sqrt(max(float(gig.left + gig.right), 1))
    span = np.arcsinh(upper / core) - np.arcsinh(lower / core)
    step = min(0.07, 0.4 / max(upper, -lower))

    def log_density(x: Floats) -> Floats:
        return (0 if log_tilt is None else log_tilt(gig.mode * np.exp(x))) - gig.fall(x)

    return Axis(lambda x: gig.mode * np.exp(x), log_density, lower, upper, core, min(int(span / step) + 2, 1024))


def beta_axis(a: float, b: float) -> Axis:
    """The log of a Beta(a, b) share, as a function of its logit."""
    mode, sd = np.log(a / b), np.sqrt(1 / a + 1 / b)
    return Axis(
        lambda x: special.log_expit(mode + x),
        lambda x: a * special.log_expit(mode + x) + b * special.log_expit(-mode - x),
        -7 * sd - _NEGLIGIBLE / a,
        7 * sd + _NEGLIGIBLE / b,
        2 * min(sd, 1),
        48,
    )


class NormalMixture(Law):
    def __init__(self, axes: Sequence[Axis], conditional: Conditional) -> None:
        log_weight, location, scale = _components(axes, conditional, _node_counts(axes, conditional))
        # Where the grid could not be fine enough, wider components keep the distribution function smooth.
        scale = reduce(np.maximum, [_LEAST_OVERLAP * gap for gap in _gaps(location)], scale)
        kept = log_weight > -_NEGLIGIBLE
        self.weight, self.location, self.scale = np.exp(log_weight[kept]), location[kept], scale[kept]

        order = np.argsort(self.location)
        low, middle, high = order[np.searchsorted(np.cumsum(self.weight[order]), [0.16, 0.5, 0.84])]
        self.centre = float(self.location[middle])
        nearer = min(self.centre - self.location[low], self.location[high] - self.centre)
        self.spread = float(np.hypot(self.scale[middle], nearer))

    def score(self, x: float) -> float:
        upper = x > self.centre
        with np.errstate(over="ignore"):
            standard = ((self.location - x) if upper else (x - self.location)) / self.scale
        return score_of_tail(self.weight @ special.ndtr(standard), upper)

    def density(self, x: float) -> float:
        with np.errstate(over="ignore"):
            heights = np.exp(-(((x - self.location) / self.scale) ** 2) / 2) / self.scale
        return float(self.weight @ heights / np.sqrt(2 * np.pi))


def exponential_moments(axes: Sequence[Axis], conditional: Conditional, power: float) -> tuple[float, float]:
    """The logs of the mean and of the standard deviation of exp(power X). The caller knows which of them exist.

    The first axis is taken far past its own mass, since exp(X) can give the integrand a second, distant peak.
    """
    first, *others = axes
    grids = [first.grid(_MOMENT_NODES, max(first.upper, _MOMENT_REACH)), *(axis.grid(axis.nodes) for axis in others)]
    log_weight, location, scale = _on_grids(grids, conditional)
    variance = (power * scale) ** 2
    return lognormal_mixture_moments(log_weight, power * location + variance / 2, variance)


def lognormal_mixture_moments(log_weight: Floats, log_means: Floats, variance: Floats) -> tuple[float, float]:
    """The log mean and log sd of a mixture of log-normals. `variance` is that of each component's log.

    Squares are summed about the mean, since E[Y^2] - E[Y]^2 has no digits left in a large sample.
    """
    log_mean = log_sum(log_weight + log_means)
    relative = log_means - log_mean
    log_squares = np.logaddexp(2 * relative + log_abs_expm1(variance), 2 * log_abs_expm1(relative))
    return log_mean, log_mean + log_sum(log_weight + log_squares) / 2


def log_abs_expm1(x: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.maximum(x, 0) + np.log(-np.expm1(-np.abs(x)))


def log_sum(logs: Floats) -> float:
    # A tenth of the overhead of SciPy's logsumexp, which counts with thousands of areas.
    peak = logs.max()
    return float(peak + np.log(np.exp(logs - peak).sum()))


def _node_counts(axes: Sequence[Axis], conditional: Conditional) -> list[int]:
    """Enough nodes for neighbouring components to overlap, as far as the budget goes."""
    log_weight, location, scale = _components(axes, conditional, [axis.nodes for axis in axes])
    relevant = log_weight > log_weight.max() - _RELEVANT
    shortfalls = [max(1, 1.1 * (gap / scale)[relevant].max()) for gap in _gaps(location)]
    wanted = [axis.nodes * shortfall for axis, shortfall in zip(axes, shortfalls, strict=True)]
    budget = _MOST_NODES[len(axes)]
    limit = budget if len(axes) == 1 else max(budget**0.5, budget / min(wanted))
    return [int(min(count, limit)) for count in wanted]


def _components(axes: Sequence[Axis], conditional: Conditional, counts: Sequence[int]) -> tuple[Floats, ...]:
    return _on_grids([axis.grid(count) for axis, count in zip(axes, counts, strict=True)], conditional)


def _on_grids(grids: Sequence[tuple[Floats, Floats]], conditional: Conditional) -> tuple[Floats, ...]:
    values, log_weights = zip(*grids, strict=True)
    return np.broadcast_arrays(reduce(np.add.outer, log_weights), *conditional(*np.ix_(*values)))


def _gaps(location: Floats) -> list[Floats]:
    return [np.abs(np.gradient(location, axis=axis)) for axis in range(location.ndim)]
