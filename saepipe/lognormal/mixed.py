"""The log-normal mixed model with crossed or nested random intercepts (Gardini 2020, chapter 5)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.lognormal.mixture import lognormal_mixture_moments
from saepipe.lognormal.names import check_interval
from saepipe.lognormal.posterior import Estimate, usable_moments
from saepipe.lognormal.priors import SMALL_DELTA
from saepipe.lognormal.regression import checked_design, checked_points
from saepipe.lognormal.tails import PredictorTails, largest_leverage
from saepipe.models.gibbs.convergence import LARGEST_R_HAT
from saepipe.models.gibbs.sampler import MixedDraws, sample_mixed_model
from saepipe.models.gig import GigPrior, is_proper_gig

_FEWEST_DRAWS = 100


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
        estimate, usable_sd, notes = usable_moments(
            float(mean) if exists(1) else None, float(sd) if exists(2) else None
        )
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
        sampled = sample_mixed_model(design, logs, numbers, prior, [prior] * len(numbers), draws, rng)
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
