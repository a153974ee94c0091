"""Priors on sigma2, each a GIG kernel times perhaps a further factor, and the conjugate prior on the location.

A tuned prior gives a quantile's estimator exp(mean of logs) g(SS) the least mean squared error.
For a true mu of 0, that error is e^(2 h s2) E[(g(SS) - best)^2] + e^(2 z sigma) (1 - e^(-h s2)), where h is the
leverage and best = exp(z sigma - 3 h s2 / 2) (Gardini 2020, 3.46). SS / s2 is chi-squared.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.mixture import gig_axis, log_abs_expm1, log_sum
from saepipe.lognormal.names import PRIORS, TUNED_PRIORS, check_choice
from saepipe.lognormal.samples import LinearFit, check_count, finite_values
from saepipe.lognormal.targets import Target
from saepipe.models.gig import GigPrior, LogGig

SMALL_DELTA = 0.01
_CONFLICT = 0.01  # the p-value of the prior's mean, under which a note is given
_SAMPLING_NODES = 96
_POSTERIOR_NODES = 400


@dataclass(frozen=True)
class VariancePrior:
    gig: GigPrior
    log_tilt: Callable[[Floats], Floats] | None = None


def _power_of_sigma(k: int) -> GigPrior:
    """sigma^-k as a density in (mu, sigma)."""
    return GigPrior((1 - k) / 2, 0, 0)


def _variance_ratio(sigma2: Floats) -> Floats:
    """(e^s2 - 1) / (2 e^s2 - 1)"""
    share = -np.expm1(-sigma2)
    return share / (1 + share)


# The last two are those of Harvey and van der Merwe, section 3.3, which were derived for the variance.
_OBJECTIVE = {
    "uniform": VariancePrior(_power_of_sigma(0)),
    "independence-jeffreys": VariancePrior(_power_of_sigma(1)),
    "jeffreys-rule": VariancePrior(_power_of_sigma(2)),
    "sigma-cubed": VariancePrior(_power_of_sigma(3)),
    "probability-matching": VariancePrior(_power_of_sigma(1), lambda v: np.log1p(2 * _variance_ratio(v) ** 2 / v) / 2),
    "reference": VariancePrior(_power_of_sigma(0), lambda v: np.log(_variance_ratio(v) ** -2 + 2 / v) / 2),
}


def check_prior(prior: str | GigPrior, target: Target) -> None:
    """The faults that do not depend on the sample."""
    if isinstance(prior, GigPrior):
        if not (np.isfinite(prior.order) and 0 <= prior.delta < np.inf and 0 <= prior.gamma < np.inf):
            raise InputError("a GIG prior needs a finite order, and a delta and a gamma of 0 or more")
        return
    check_choice("prior", prior, PRIORS)
    if prior in TUNED_PRIORS and target.kind == "variance":
        raise InputError(f"the prior '{prior}' is defined for the mean and quantiles; try 'independence-jeffreys'")


def choose_prior(prior: str | GigPrior, target: Target, fit: LinearFit) -> VariancePrior:
    check_prior(prior, target)
    if isinstance(prior, GigPrior):
        chosen = VariancePrior(prior)
    else:
        chosen = _OBJECTIVE.get(prior) or VariancePrior(_gig_prior(prior, target, fit))
    if chosen.gig.gamma == 0:
        check_count(fit.n, int(2 * chosen.gig.order) + fit.columns + 1, "a proper posterior under this prior")
    return chosen


def _gig_prior(name: str, target: Target, fit: LinearFit) -> GigPrior:
    """Gardini (2020), sections 3.3 and 3.4.1. Gamma is where the third moment ends, so that two exist safely.

    The variance takes the mean's prior. A gamma that gave it moments too would swamp the data.
    """
    guarded = Target("mean") if target.kind == "variance" else target
    gamma = float(np.sqrt(guarded.least_gamma2(3, fit.largest_leverage)))
    if name == "gig-weak" or target.is_median:
        return GigPrior(0, SMALL_DELTA, gamma)
    if target.kind == "quantile" and name == "gig-optimal":
        return least_risk_prior(target.z, fit, gamma)
    if target.kind == "quantile" and fit.columns == 1:
        return GigPrior(-2 if target.z > 0 else 0.5, SMALL_DELTA, gamma)
    return GigPrior(_least_risk_order(fit, -0.5 if target.z < 0 else 0.5, name), SMALL_DELTA, gamma)


def _least_risk_order(fit: LinearFit, b: float, name: str) -> float:
    """The order that about minimises the MSE for exp(mu + b sigma2), at the mean leverage (3.49, 3.77)."""
    if b > 0:
        check_count(fit.n, 3 * fit.columns + 1, f"the prior '{name}'")
    leverage = fit.columns / fit.n
    return fit.freedom / 2 - 1 - fit.freedom * (leverage + 2 * b) / (4 * b - 6 * leverage)


@dataclass(frozen=True)
class LocationPrior:
    """N(mean, sigma2 / weight) on the scale of the logs, so the prior counts as `weight` values.

    In a regression, `mean` has a value for each column. `weight` is then the inverse of the thesis's V0, or its
    diagonal, or one number for every column (Gardini 2020, 3.8 and 3.53).
    """

    mean: ArrayLike
    weight: ArrayLike

    def rows(self, columns: int) -> tuple[Floats, Floats]:
        """The rows of x, and their logs, that would say what the prior says."""
        mean = finite_values(np.atleast_1d(self.mean), "the location prior's mean")
        weight = finite_values(self.weight, "the location prior's weight", np.ndim(self.weight))
        if len(mean) != columns or weight.shape not in ((), (columns,), (columns, columns)):
            raise InputError(f"the location prior needs a mean and a weight for each coefficient; there are {columns}")
        weight = weight if weight.ndim == 2 else weight * np.eye(columns)
        try:
            root = np.linalg.cholesky(weight).T
        except np.linalg.LinAlgError:
            root = None
        if root is None or np.abs(weight - weight.T).max() > 1e-8 * weight.max():
            raise InputError("the location prior's weight must be positive, or a symmetric, positive definite matrix")
        return root, root @ mean

    def update(self, triangle: Floats, projection: Floats) -> tuple[Floats, Floats, float]:
        """R and Q'w of the sample's QR decomposition with the prior's rows added, and the rise in the squares.

        For one mean the rise is n n0 / (n + n0) (mean - xi0)^2, the term that Proposition 3.2 omits.
        """
        rows, logs = self.rows(len(projection))
        basis, triangle = np.linalg.qr(np.vstack([triangle, rows]))
        logs = np.concatenate([projection, logs])
        return triangle, basis.T @ logs, float(np.sum((logs - basis @ (basis.T @ logs)) ** 2))


def conflict_notes(rise: float, columns: int, freedom: int, sigma2: float) -> tuple[str, ...]:
    """If the prior is right, rise / (columns s^2) has an F distribution."""
    if special.fdtrc(columns, freedom, rise / columns / sigma2) >= _CONFLICT:
        return ()
    return ("the sample contradicts the location prior; check that the prior's mean is on the scale of the logs",)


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
        order, delta2 = prior.order - fit.freedom / 2, squares + prior.delta**2
        factors = _log_posterior_factors(z, leverage, order, delta2, prior.gamma)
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
