"""Quantile estimators exp(mean of logs) g(SS), with g tuned for the least mean squared error.

For a true mu of 0, that error is e^(2 h s2) E[(g(SS) - best)^2] + e^(2 z sigma) (1 - e^(-h s2)), where h is the
leverage and best = exp(z sigma - 3 h s2 / 2) (Gardini 2020, 3.46). SS / s2 is chi-squared.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from saepipe.inputs import Floats
from saepipe.lognormal.mixture import gig_axis, log_abs_expm1, log_sum
from saepipe.lognormal.samples import LinearFit
from saepipe.models.gig import GigPrior, LogGig

_SAMPLING_NODES = 96
_POSTERIOR_NODES = 400


def sampling_squares(freedom: int, sigma2: float) -> tuple[Floats, Floats]:
    """Nodes and log weights for an expectation over SS."""
    return gig_axis(freedom / 2, 0, 1 / sigma2).grid(_SAMPLING_NODES)


def log_best_factor(z: float, sigma2: float, leverage: float) -> float:
    return z * sigma2**0.5 - 1.5 * leverage * sigma2


def least_risk_prior(z: float, fit: LinearFit, least_gamma: float) -> GigPrior:
    """Order 0. Above the median delta is 1 and gamma is tuned; below it gamma is least and delta is tuned (3.3.2)."""
    leverage, sigma2 = fit.columns / fit.n, fit.sigma2
    squares, log_weight = sampling_squares(fit.freedom, sigma2)
    best = log_best_factor(z, sigma2, leverage)
    least_gamma = max(least_gamma, 3 * leverage**0.5)

    def log_risk(prior: GigPrior) -> float:
        factors = _log_posterior_factors(
            z, leverage, prior.order - fit.freedom / 2, squares + prior.delta**2, prior.gamma
        )
        return log_sum(log_weight + 2 * log_abs_expm1(factors - best))

    if z > 0:
        largest = least_gamma + 30 * (1 + 1 / sigma2) * (1 + fit.freedom**0.25)
        return GigPrior(0, 1, _least(lambda gamma: log_risk(GigPrior(0, 1, gamma)), least_gamma, largest))
    scale = sigma2**0.5
    delta = _least(lambda delta: log_risk(GigPrior(0, delta, least_gamma)), 1e-3 * scale, 100 * scale * (1 + scale))
    return GigPrior(0, delta, least_gamma)


def _least(function: Callable[[float], float], lower: float, upper: float) -> float:
    """A search on a log grid, refined between the best point's neighbours."""
    grid = np.geomspace(lower, upper, 17)
    best = int(np.argmin([function(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-6 * grid[best]}).x)


def _log_posterior_factors(z: float, leverage: float, order: float, delta2: Floats, gamma: float) -> Floats:
    """log E[exp(z sigma + h sigma2 / 2)] under GIG(order, delta2, gamma^2), for each delta2."""
    gig = LogGig.of(order, delta2, gamma**2)
    lower, upper = gig.reach(40)
    # Past this variance the prior's tail has beaten exp(z sigma).
    beaten = (4 * max(z, 0.1) / (gamma**2 - leverage)) ** 2
    upper = np.maximum(upper, np.log(beaten / gig.mode))
    core = 2 / np.sqrt(np.maximum(gig.left + gig.right, 1))
    u = np.linspace(np.arcsinh(lower / core), np.arcsinh(upper / core), _POSTERIOR_NODES)
    x = core * np.sinh(u)
    sigma2, log_weight = gig.mode * np.exp(x), np.log(np.cosh(u)) - gig.fall(x)
    tilted = log_weight + z * np.sqrt(sigma2) + leverage * sigma2 / 2
    return special.logsumexp(tilted, axis=0) - special.logsumexp(log_weight, axis=0)
