"""The log-normal mixed model with crossed or nested random intercepts (Gardini 2020, chapter 5).

Theorem 5.3 says which of its posterior moments exist.
Let v hold sigma2 and each tau2. Given v, a linear predictor x'b + z'u is normal with variance V(v), so the r-th
moment of exp(x'b + z'u + k'v / 2) exists when r^2 V(v) + r k'v < sum gamma_s^2 v_s in every direction of v.
The theorem checks the axes alone. V is concave, so that is necessary but not sufficient, and we check them all.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from saepipe.arrays import Floats, Integers, membership
from saepipe.errors import InputError
from saepipe.lognormal.mixture import lognormal_mixture_moments
from saepipe.lognormal.names import check_interval
from saepipe.lognormal.posterior import Estimate, usable_moments
from saepipe.lognormal.priors import SMALL_DELTA
from saepipe.lognormal.samples import checked_design, checked_points
from saepipe.models.gibbs.sampler import LARGEST_R_HAT, MixedDraws, sample_mixed_model
from saepipe.models.gig import GigPrior, is_proper_gig

_MOST_STEPS = 200
_SMALLEST_SHARE = 1e-9
_FEWEST_DRAWS = 100


def largest_leverage(x: Floats, groups: Sequence[Integers], points: Floats) -> float:
    """The largest slope of V along an axis, for x'b at any of the points.

    It is x'(X'X)^-1 x for sigma2. For tau2_s it is the leverage in the regression of the levels' means on those
    combinations of columns that are constant within levels: 1 / levels if only the intercept is.
    """
    basis, triangle = np.linalg.qr(x)
    rotated = np.linalg.solve(triangle.T, points.T).T
    leverages = [(rotated**2).sum(axis=1)]
    for group in groups:
        means = np.column_stack([np.bincount(group, column) for column in basis.T]) / np.bincount(group)[:, None]
        within = basis - means[group]
        squares, directions = np.linalg.eigh(within.T @ within)
        constant = directions[:, squares < 1e-10]
        leverages.append(((rotated @ constant @ np.linalg.pinv(means @ constant)) ** 2).sum(axis=1))
    return float(np.max(leverages))


class PredictorTails:
    """V(v) is the least of c(a)'v over unbiased linear predictors a'w, with c = (|a|^2, |Z_s'a - z_s|^2, ...)."""

    def __init__(self, x: Floats, groups: Sequence[Integers]) -> None:
        basis, self.triangle = np.linalg.qr(x)
        self.levels = [int(group.max()) + 1 for group in groups]
        self.design = sparse.hstack([sparse.csr_array(basis), *map(membership, groups)]).tocsr()
        self.products = self.design.T @ self.design
        self.starts = np.cumsum([x.shape[1], *self.levels])

    def within(self, point: Floats, places: Sequence[int | None], allowance: Floats) -> bool:
        """Whether V(v) < allowance'v for all v. `places` has each factor's level in z, or None to leave it out.

        One predictor with c < allowance proves it, and one direction with V(v) >= allowance'v disproves it. The
        search moves v towards the variances whose allowance is most overdrawn.
        """
        if (allowance <= 0).any():
            return False
        wanted = np.zeros(self.starts[-1])
        wanted[: len(point)] = np.linalg.solve(self.triangle.T, point)
        wanted[[start + place for start, place in zip(self.starts, places, strict=False) if place is not None]] = 1
        shares = np.full(len(allowance), 1 / len(allowance))
        for _ in range(_MOST_STEPS):
            use = self._costs(wanted, shares / allowance) / allowance
            if use.max() < 1:
                return True
            if use @ shares >= 1:
                return False
            shares = np.maximum(shares * np.sqrt(use) / (shares @ np.sqrt(use)), _SMALLEST_SHARE)
        return False  # on the boundary, where the moment would be of no use

    def _costs(self, wanted: Floats, variances: Floats) -> Floats:
        """c of the best predictor at these variances, from Henderson's equations."""
        ridge = np.repeat([0, *(variances[0] / variances[1:])], [self.starts[0], *self.levels])
        system = (self.products + sparse.diags_array(ridge)).tocsc()
        solution = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(wanted)
        misses = np.split(ridge * solution, self.starts[:-1])[1:]
        return np.array([np.sum((self.design @ solution) ** 2), *(miss @ miss for miss in misses)])


@dataclass(frozen=True, eq=False)
class MixedFit:
    """`levels` lists each factor's labels, in the order of the factors and of the columns of `draws.effects`."""

    n: int
    levels: dict[str, tuple[Hashable, ...]] = field(repr=False)
    prior: GigPrior
    draws: MixedDraws = field(repr=False)
    _tails: PredictorTails = field(repr=False)
    _noise: Floats = field(repr=False)  # a standard normal for each draw

    def expectation(
        self, at: ArrayLike, given: Mapping[str, Hashable] | None = None, confidence: float = 0.95
    ) -> Estimate:
        """E[y] at the covariates `at`, given these factors' levels and averaged over the other factors (5.43, 5.44)."""
        return self._estimate(at, given or {}, confidence, predictive=False)

    def prediction(
        self, at: ArrayLike, given: Mapping[str, Hashable] | None = None, confidence: float = 0.95
    ) -> Estimate:
        """A new value of y, at these factors' levels and at a new level of the other factors (5.45)."""
        return self._estimate(at, given or {}, confidence, predictive=True)

    def _estimate(self, at: ArrayLike, given: Mapping[str, Hashable], confidence: float, predictive: bool) -> Estimate:
        check_interval(confidence, "equal-tailed")
        draws, places = self.draws, self._places(given)
        points = checked_points(at, draws.coefficients.shape[1])
        if len(points) > 1:
            raise InputError("'at' must be one row of covariates")
        effects = (effect[:, place] for effect, place in zip(draws.effects, places, strict=True) if place is not None)
        location = draws.coefficients @ points[0] + sum(effects)
        averaged = np.array([True, *(place is None for place in places)])
        variance = np.column_stack([draws.sigma2, draws.tau2]) @ averaged

        def exists(order: int) -> bool:
            growth = averaged * (order**2 if predictive else order)
            return self._tails.within(points[0], places, (self.prior.gamma**2 - growth) / order**2)

        log_means = location + variance / 2
        log_values = location + np.sqrt(variance) * self._noise if predictive else log_means
        with np.errstate(over="ignore"):
            lower, median, upper = np.exp(np.quantile(log_values, 0.5 + confidence * np.array([-0.5, 0, 0.5])))
            mean, sd = np.exp(lognormal_mixture_moments(-np.log(len(variance)), log_means, variance * predictive))
        existing = float(mean) if exists(1) else None, float(sd) if exists(2) else None
        estimate, usable_sd, notes = usable_moments(*existing)
        if max(draws.r_hat.values()) > LARGEST_R_HAT:
            notes += (f"the chains disagree (R-hat above {LARGEST_R_HAT}); take more draws",)
        return Estimate(self.n, estimate or float(median), usable_sd, float(lower), float(upper), notes)

    def _places(self, given: Mapping[str, Hashable]) -> list[int | None]:
        for name, label in given.items():
            if name not in self.levels:
                raise InputError(f"unknown factor '{name}'; the model has {', '.join(self.levels)}")
            if label not in self.levels[name]:
                raise InputError(f"factor '{name}' has no level {label!r}; leave the factor out to average over it")
        return [labels.index(given[name]) if name in given else None for name, labels in self.levels.items()]


def fit_mixed(
    y: ArrayLike,
    x: ArrayLike,
    groups: Mapping[str, ArrayLike],
    *,
    prior: GigPrior | None = None,
    draws: int = 4000,
    seed: int = 1,
) -> MixedFit:
    """log y = x b + an intercept for each factor in `groups` + error, with one GIG prior on every variance.

    x includes the column of ones. A label means the same level wherever it occurs, so a nested factor needs labels
    that are unique across its parents. The default prior is GIG(1, 0.01, gamma), where gamma^2 = 3 + 9 h for the
    largest leverage h of the sample's rows (section 5.3).
    """
    logs, design = checked_design(y, x)
    if not groups:
        raise InputError("give at least one factor in 'groups', or use fit_regression")
    if draws < _FEWEST_DRAWS:
        raise InputError(f"take at least {_FEWEST_DRAWS} draws")
    labels, numbers = zip(*(_numbered(name, group, len(logs)) for name, group in groups.items()), strict=True)
    prior = prior or GigPrior(1, SMALL_DELTA, float(np.sqrt(3 + 9 * largest_leverage(design, numbers, design))))
    if min(prior.delta, prior.gamma) < 0 or not is_proper_gig(prior.order, prior.delta**2, prior.gamma**2):
        raise InputError("the mixed model needs a proper prior: give it a positive delta and gamma")
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):  # the matrices are too small to share out
        sampled = sample_mixed_model(design, logs, numbers, prior, draws, rng)
    levels = dict(zip(groups, labels, strict=True))
    return MixedFit(len(logs), levels, prior, sampled, PredictorTails(design, numbers), rng.standard_normal(draws))


def _numbered(name: str, group: ArrayLike, n: int) -> tuple[tuple[Hashable, ...], Integers]:
    labels = np.asarray(group, dtype=object)
    if labels.shape != (n,):
        raise InputError(f"factor '{name}' has the shape {labels.shape}, but needs a label for each of the {n} values")
    places: dict[Hashable, int] = {}
    numbers = np.array([places.setdefault(label, len(places)) for label in labels])
    if any(label is None or str(label) in ("nan", "<NA>", "NaT") for label in places):
        raise InputError(f"factor '{name}' has missing labels; correct or remove those rows")
    if len(places) < 2:
        raise InputError(f"factor '{name}' has one level, which says nothing about its variance; leave it out")
    return tuple(places), numbers
