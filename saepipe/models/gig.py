"""The generalised inverse Gaussian (GIG) distribution, at the orders that a posterior reaches.

Its density is proportional to v^(order-1) exp(-(delta2/v + gamma2 v)/2). A variance's posterior has an order
near -n/2, where Bessel's K overflows, so everything here works with log v, around its mode.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from saepipe.inputs import Floats

# From this curvature on, nine terms of Debye's series are exact to 1e-13.
_DEBYE_CURVATURE = 40.0
_DEBYE_TERMS = 9
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class GigPrior:
    """GIG(order, delta, gamma) on a variance. `order` is the literature's lambda."""

    order: float
    delta: float
    gamma: float

    def sigma2_given(self, ratios: Floats, squares: Floats, freedom: int) -> tuple[float, Floats, Floats]:
        """The order, delta^2 and gamma^2 of the GIG that sigma2 follows, if every variance has this prior.

        `ratios` (k, q) are the other variances over sigma2, and `squares` (k,) are the GLS residuals'.
        """
        order = (1 + ratios.shape[1]) * self.order - freedom / 2
        return order, self.delta**2 * (1 + (1 / ratios).sum(axis=1)) + squares, self.gamma**2 * (1 + ratios.sum(axis=1))


@dataclass(frozen=True)
class LogGig:
    """The density of x = log(v / mode), which is log-concave, with its peak at 0.

    Its log is -left (e^-x - 1 + x) - right (e^x - 1 - x), plus a constant.
    """

    mode: Floats
    left: Floats
    right: Floats

    @classmethod
    def of(cls, order: ArrayLike, delta2: ArrayLike, gamma2: ArrayLike) -> "LogGig":
        order, delta2, gamma2 = _broadcast(order, delta2, gamma2)
        product = delta2 * gamma2
        larger = (np.hypot(order, np.sqrt(product)) + np.abs(order)) / 2
        smaller = product / (4 * larger)
        left, right = np.where(order < 0, larger, smaller), np.where(order < 0, smaller, larger)
        mode = np.where(order < 0, delta2, 2 * larger) / np.where(order < 0, 2 * larger, gamma2)
        return cls(mode, left, right)

    def fall(self, x: Floats | float) -> Floats:
        """How far the log density at x lies below its peak."""
        return self.left * (_expm1(-x) + x) + self.right * (_expm1(x) - x)

    def slope(self, x: Floats | float) -> Floats:
        """The derivative of `fall`."""
        return self.right * _expm1(x) - self.left * _expm1(-x)

    def reach(self, fall: float) -> tuple[Floats, Floats]:
        """A point on either side of the peak, at or a little past where the log density has fallen so far."""
        with np.errstate(divide="ignore", over="ignore"):
            left, right = (fall / weight + np.sqrt(2 * fall / weight) for weight in (self.left, self.right))
        return -np.minimum(np.log1p(left), right), np.minimum(np.log1p(right), left)


def is_proper_gig(order: ArrayLike, delta2: ArrayLike, gamma2: ArrayLike) -> np.ndarray:
    """Whether the density has a finite integral. A zero gives the gamma or the inverse gamma distribution."""
    order, delta2, gamma2 = _broadcast(order, delta2, gamma2)
    near_zero = (delta2 > 0) | ((delta2 == 0) & (order > 0))
    near_infinity = (gamma2 > 0) | ((gamma2 == 0) & (order < 0))
    return near_zero & near_infinity & np.isfinite(order + delta2 + gamma2)


def sample_gig(rng: np.random.Generator, order: ArrayLike, delta2: ArrayLike, gamma2: ArrayLike) -> Floats:
    """One exact draw for each element of the broadcast parameters.

    Rejection on the log scale, under a flat top and two tangents (Devroye 2014).
    """
    if not is_proper_gig(order, delta2, gamma2).all():
        raise ValueError("cannot sample from a GIG whose density has no finite integral")
    density = LogGig.of(order, delta2, gamma2)
    left, right = density.left.ravel(), density.right.ravel()
    draws = density.mode.flatten()
    waiting = np.arange(draws.size)
    while waiting.size:
        x, accepted = _propose(rng, LogGig(draws[waiting], left[waiting], right[waiting]))
        draws[waiting[accepted]] *= np.exp(x[accepted])
        waiting = waiting[~accepted]
    return draws.reshape(density.mode.shape)


def log_gig_integral(order: ArrayLike, delta2: ArrayLike, gamma2: ArrayLike) -> Floats:
    """The log of the density's integral, 2 (delta/gamma)^order K_order(delta gamma); inf where it diverges."""
    order, delta2, gamma2 = _broadcast(order, delta2, gamma2)
    result = np.where(np.isnan(order + delta2 + gamma2), np.nan, np.inf)
    proper = is_proper_gig(order, delta2, gamma2)
    peaked = order**2 + delta2 * gamma2 >= _DEBYE_CURVATURE**2
    for chosen, method in ((proper & peaked, _by_debye), (proper & ~peaked, _by_bessel)):
        if chosen.any():
            result[chosen] = method(order[chosen], delta2[chosen], gamma2[chosen])
    return result


def _propose(rng: np.random.Generator, density: LogGig) -> tuple[Floats, np.ndarray]:
    below, above = density.reach(0.8)
    lower_scale, upper_scale = -1 / density.slope(below), 1 / density.slope(above)
    start, end = below + density.fall(below) * lower_scale, above - density.fall(above) * upper_scale
    size = density.mode.size
    flat = start - lower_scale + rng.random(size) * (lower_scale + end - start + upper_scale)
    tail, threshold = rng.standard_exponential((2, size))
    x = np.where(flat < start, start - tail * lower_scale, np.where(flat > end, end + tail * upper_scale, flat))
    envelope_fall = np.where((flat < start) | (flat > end), tail, 0.0)
    return x, density.fall(x) - envelope_fall <= threshold


def _by_bessel(order: Floats, delta2: Floats, gamma2: Floats) -> Floats:
    argument = np.sqrt(delta2 * gamma2)
    with np.errstate(divide="ignore", invalid="ignore"):
        exact = np.log(2 * special.kve(order, argument)) - argument + order / 2 * (np.log(delta2) - np.log(gamma2))
        # K overflows only where its argument is so small that the gamma limit is exact.
        limit = special.gammaln(np.abs(order)) - np.abs(order) * np.log(np.where(order < 0, delta2, gamma2) / 2)
    return np.where(np.isfinite(exact), exact, limit)


def _by_debye(order: Floats, delta2: Floats, gamma2: Floats) -> Floats:
    """Laplace's approximation, corrected by Debye's uniform series (DLMF 10.41.4)."""
    density = LogGig.of(order, delta2, gamma2)
    curvature = density.left + density.right
    terms = np.vander((order / curvature) ** 2, _DEBYE_TERMS, increasing=True) @ _debye_coefficients()
    series = (terms * np.vander(-1 / curvature, _DEBYE_TERMS, increasing=True)).sum(axis=1)
    return order * np.log(density.mode) - curvature + np.log(np.sqrt(2 * np.pi / curvature) * series)


@cache
def _debye_coefficients() -> Floats:
    """Column k holds Debye's U_k(p) / p^k as a polynomial in p^2, by the recurrence DLMF 10.41.9."""
    table = np.zeros((_DEBYE_TERMS, _DEBYE_TERMS))
    p, u = Polynomial([0.0, 1.0]), Polynomial([1.0])
    for k in range(_DEBYE_TERMS):
        table[: k + 1, k] = u.coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    return table


def _broadcast(*parameters: ArrayLike) -> tuple[Floats, ...]:
    return np.broadcast_arrays(*(np.asarray(parameter, dtype=np.float64) for parameter in parameters))


def _expm1(x: Floats | float) -> Floats:
    # Kept finite, since it may be multiplied by a weight of zero.
    return np.expm1(np.minimum(x, _LARGEST_EXPONENT))
