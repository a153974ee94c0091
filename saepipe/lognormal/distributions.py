"""The GIG, SMNG and log-SMNG distributions (Gardini 2020, chapter 2), as SciPy distributions.

SciPy's `geninvgauss` is not used, because its Bessel K overflows at the orders that posteriors have.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from saepipe.inputs import Floats
from saepipe.lognormal.laws import Law, score_of_tail
from saepipe.lognormal.mixture import NormalMixture, exponential_moments, gig_axis
from saepipe.models.gig import LogGig, is_proper_gig, log_gig_integral, sample_gig

_NODES, _WEIGHTS = special.roots_legendre(200)


class _LogGigLaw(Law):
    """The log of a GIG variable. A tail is integrated outwards, until the density has fallen by e^40 more."""

    def __init__(self, order: float, delta: float, gamma: float) -> None:
        self.gig = LogGig.of(order, delta**2, gamma**2)
        self.centre = float(np.log(self.gig.mode))
        self.spread = float(np.min(np.abs(self.gig.reach(0.5))))
        self.total = self._tail(0, upper=False) + self._tail(0, upper=True)

    def score(self, x: float) -> float:
        upper = x > self.centre
        return score_of_tail(self._tail(float(np.clip(x - self.centre, -1e6, 1e6)), upper) / self.total, upper)

    def log_density(self, x: float) -> float:
        return float(-self.gig.fall(x - self.centre) - np.log(self.total))

    def _tail(self, start: float, upper: bool) -> float:
        with np.errstate(over="ignore"):
            fall = float(self.gig.fall(start))
            if fall > 700:
                return 0.0
            half = (self.gig.reach(fall + 40)[int(upper)] - start) / 2
            return float(abs(half) * _WEIGHTS @ np.exp(-self.gig.fall(start + half * (_NODES + 1))))


def _smng_conditional(beta: float) -> Callable[[Floats], tuple[Floats, Floats]]:
    return lambda w: (beta * np.sqrt(w), np.sqrt(w))


@lru_cache(maxsize=32)
def _law(order: float, delta: float, gamma: float, beta: float | None = None) -> Any:
    if beta is None:
        return _LogGigLaw(order, delta, gamma)
    return NormalMixture([gig_axis(order, delta**2, gamma**2)], _smng_conditional(beta))


def _each(method: str, points: Floats, shapes: tuple[Floats, ...]) -> Floats:
    return np.vectorize(lambda x, *shape: getattr(_law(*shape), method)(x), otypes=[float])(points, *shapes)


def _gig_moment(power: Any, order: Floats, delta: Floats, gamma: Floats) -> Floats:
    return np.exp(log_gig_integral(order + power, delta**2, gamma**2) - log_gig_integral(order, delta**2, gamma**2))


def _smng_draws(rng: Any, size: Any, order: Floats, delta: Floats, gamma: Floats, beta: Floats) -> Floats:
    variance = sample_gig(rng, np.broadcast_to(order, size), delta**2, gamma**2)
    return np.sqrt(variance) * (beta + rng.standard_normal(size))


class _FromLaw(stats.rv_continuous):
    """The law is that of the variable's log, if its support starts at 0."""

    def _argcheck(self, order: Floats, delta: Floats, gamma: Floats, beta: Any = 0) -> Any:
        return is_proper_gig(order, delta**2, gamma**2) & (delta >= 0) & (gamma >= 0) & np.isfinite(beta)

    def _pdf(self, x: Floats, *shapes: Floats) -> Floats:
        return _each("density", np.log(x), shapes) / x if self.a == 0 else _each("density", x, shapes)

    def _cdf(self, x: Floats, *shapes: Floats) -> Floats:
        return special.ndtr(_each("score", np.log(x) if self.a == 0 else x, shapes))

    def _sf(self, x: Floats, *shapes: Floats) -> Floats:
        return special.ndtr(-_each("score", np.log(x) if self.a == 0 else x, shapes))

    def _ppf(self, q: Floats, *shapes: Floats) -> Floats:
        return self._at_scores(special.ndtri(q), shapes)

    def _isf(self, q: Floats, *shapes: Floats) -> Floats:
        return self._at_scores(-special.ndtri(q), shapes)

    def _at_scores(self, scores: Floats, shapes: tuple[Floats, ...]) -> Floats:
        values = _each("at_score", scores, shapes)
        return np.exp(values) if self.a == 0 else values

    def _support_mask(self, x: Floats, *shapes: Floats) -> Any:
        """The density is not evaluated at the support's ends."""
        return (self.a < x) & (x < self.b)


class _Gig(_FromLaw):
    """gig(order, delta, gamma): the density is proportional to x^(order-1) exp(-(delta^2/x + gamma^2 x)/2).

    delta = 0 gives the gamma distribution, and gamma = 0 the inverse gamma.
    """

    def _logpdf(self, x: Floats, *shapes: Floats) -> Floats:
        return _each("log_density", np.log(x), shapes) - np.log(x)

    def _pdf(self, x: Floats, *shapes: Floats) -> Floats:
        return np.exp(self._logpdf(x, *shapes))

    def _rvs(self, order: Floats, delta: Floats, gamma: Floats, size: Any = None, random_state: Any = None) -> Floats:
        return sample_gig(random_state, np.broadcast_to(order, size), delta**2, gamma**2)

    def _munp(self, n: int, *shapes: Floats) -> Floats:
        return _gig_moment(n, *shapes)

    def _stats(self, *shapes: Floats) -> tuple[Any, ...]:
        return *np.vectorize(self._mean_and_variance)(*shapes), None, None

    @staticmethod
    def _mean_and_variance(order: float, delta: float, gamma: float) -> tuple[float, float]:
        mean, square = _gig_moment(np.array([1, 2]), *np.array([order, delta, gamma]))
        if not square < 1.01 * mean**2:
            return mean, square - mean**2 if np.isfinite(square) else np.inf
        # The difference of the two moments would have few digits left.
        axis = gig_axis(order, delta**2, gamma**2)
        values, log_weight = axis.grid(axis.nodes)
        mean = float(values @ np.exp(log_weight))
        return mean, float((values - mean) ** 2 @ np.exp(log_weight))


class _Smng(_FromLaw):
    """smng(order, delta, gamma, beta, loc=mu): mu + sqrt(W) (beta + Z), with W a gig and Z a standard normal."""

    def _rvs(self, *shapes: Floats, size: Any = None, random_state: Any = None) -> Floats:
        return _smng_draws(random_state, size, *shapes)

    def _munp(self, n: int, order: Floats, delta: Floats, gamma: Floats, beta: Floats) -> Floats:
        normal = np.vectorize(lambda mean: stats.norm.moment(int(n), mean))(beta)
        scale = _gig_moment(n / 2, order, delta, gamma)
        # An odd moment that diverges does so in both tails.
        return normal * np.where(np.isinf(scale) & (n % 2 == 1), np.nan, scale)


class _LogSmng(_FromLaw):
    """log_smng(order, delta, gamma, beta, scale=exp(mu)): the exponential of smng. Moments exist below order gamma."""

    def _rvs(self, *shapes: Floats, size: Any = None, random_state: Any = None) -> Floats:
        return np.exp(_smng_draws(random_state, size, *shapes))

    def _munp(self, n: int, *shapes: Floats) -> Floats:
        return np.vectorize(self._mean_and_variance)(n, *shapes)[0]

    def _stats(self, *shapes: Floats) -> tuple[Any, ...]:
        return *np.vectorize(self._mean_and_variance)(1, *shapes), None, None

    @staticmethod
    def _mean_and_variance(power: int, order: float, delta: float, gamma: float, beta: float) -> tuple[float, float]:
        if gamma <= power:
            return np.inf, np.inf
        log_mean, log_sd = exponential_moments([gig_axis(order, delta**2, gamma**2)], _smng_conditional(beta), power)
        return np.exp(log_mean), np.exp(2 * log_sd) if gamma > 2 * power else np.inf


gig = _Gig(a=0, name="gig", shapes="order, delta, gamma")
smng = _Smng(name="smng", shapes="order, delta, gamma, beta")
log_smng = _LogSmng(a=0, name="log_smng", shapes="order, delta, gamma, beta")
