"""The sampling variances that the model uses in place of the estimated ones.

A rate's estimated variance is small when the estimate is, so raw variances would pull the model down. Here a variance
is a *dispersion* times a function of the area's fitted level, and the dispersion is modelled on the sample's size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from saepipe.inputs import Floats
from saepipe.models.area_level.problem import FEWEST_AREAS, AreaObservations, Unfittable
from saepipe.wording import phrase

# The prior mean and standard deviation of the dispersion's elasticities, beyond 1 / size.
_BY_SIZE, _BY_CLUSTER_SIZE, _BY_LEVEL = (0.0, 0.25), (0.3, 0.3), (0.0, 0.3)
_UNKNOWN_FREEDOM = 10.0
_ENOUGH_FREEDOM = 10.0  # in all areas together
_ROWS_PER_FREEDOM = 6.0  # skewed values give a variance far fewer degrees of freedom than rows
_BETWEEN_AREAS = 0.1  # the variance of the areas' log dispersions, for weighting only
_CAUTIOUS_SHARE = 0.9  # of the known dispersions lie below one that nothing else predicts


@dataclass(frozen=True)
class VarianceFunction:
    """How a sampling variance grows with the level: `level (1 - level)` for a rate, or else a power."""

    is_rate: bool
    power: float
    floor: float  # a lower level counts as this one

    def __call__(self, level: Floats) -> Floats:
        if self.is_rate:
            return np.maximum(level * (1 - level), self.floor)
        return np.maximum(level, self.floor) ** self.power


@dataclass(frozen=True)
class Dispersions:
    used: Floats  # (D, T)
    modelled: Floats | None = None  # with smoothing: before an area's own dispersion is given its weight
    per_row: float | None = None  # of a typical sample, times its size


class SamplingVariances:
    """All arrays are (D, T). Values for unsampled areas mean nothing."""

    def __init__(self, observations: AreaObservations, *, smooth: bool, is_confined: bool = True) -> None:
        """`is_confined`: the model's scale keeps a rate's fitted level inside 0 and 1."""
        self._observations, self.is_smoothed = observations, smooth
        y, variance = observations.estimate, observations.variance
        self._is_sampled = observations.is_sampled
        retained = np.ones_like(y) if observations.retained is None else observations.retained
        # A zero from a sample with no poor household counts towards the average. One from a lone cluster does not.
        self._is_informative = self._is_sampled & np.isfinite(variance) & (retained > 0.05)
        self._is_inside = (y > 0) & (y < 1) if observations.is_rate else np.abs(y) > 0
        least = 1e-6 * np.maximum(np.abs(y), np.median(np.abs(y[self._is_sampled])))  # the rest is rounding error
        self.is_measured = self._is_informative & (variance > least**2)
        self._is_informative &= self.is_measured | ~self._is_inside
        corrected = variance / np.where(self._is_informative & smooth, retained, 1)
        self._variance = np.where(self._is_informative, corrected, 0)
        self._size = _filled(observations.size, self._is_sampled)
        self._rows = _filled(observations.rows, self._is_sampled)
        self._clusters = _filled(observations.clusters, self._is_sampled)
        self.function = self._function(is_confined)
        if self.is_measured.sum() < FEWEST_AREAS and not (observations.is_rate and self._size is not None):
            message = phrase(
                "The area-level model needs direct estimates with a positive variance in {needed} areas, and has "
                "them in {areas:,}. An area with a single cluster has none. Use larger areas.",
                needed=FEWEST_AREAS,
                areas=int(self.is_measured.sum()),
            )
            raise Unfittable(message)

    def _function(self, is_confined: bool) -> VarianceFunction:
        y = self._observations.estimate[self._is_sampled]
        if self._observations.is_rate:
            # A level that reaches 0 or 1 would have no variance, and its estimate would pass for exact.
            least = 0 if is_confined else np.min(y * (1 - y), where=(y > 0) & (y < 1), initial=0.25) / 2
            return VarianceFunction(True, 1.0, max(float(least), 1e-13))
        usable = self.is_measured & self._is_inside
        if y.min() < 0 or usable.sum() < FEWEST_AREAS:
            return VarianceFunction(False, 0.0, 1.0)
        columns = [np.ones(usable.sum()), np.log(self._observations.estimate[usable])]
        columns += [] if self._size is None else [np.log(self._size[usable])]
        slope = np.linalg.lstsq(np.column_stack(columns), np.log(self._variance[usable]))[0][1]
        return VarianceFunction(False, float(np.clip(slope, 0, 2)), float(y[y > 0].min() / 2))

    def _follow_estimates(self, synthetic: Floats) -> bool:
        """A rate's variances usually do, but not if the publisher has smoothed them.

        Then their elasticity to `V(estimate)` is 0 and not 1, given the sample's size and the regression. An area's
        several periods show it best, since they share what else is particular to the area.
        """
        usable = self.is_measured & self._is_inside
        if not self.function.is_rate or not usable.any():
            return True
        given = [self.function(synthetic), *(() if self._size is None else (self._size,))]
        logs = np.log([one[usable] for one in (self.function(self._observations.estimate), self._variance, *given)])
        area = np.unique(np.nonzero(usable)[0], return_inverse=True)[1]
        if (freedom := len(area) - (area.max() + 2) - len(given)) < FEWEST_AREAS:
            area, freedom = 0 * area, len(area) - 2 - len(given)
        logs -= np.array([np.bincount(area, one) / np.bincount(area) for one in logs])[:, area]
        x, y = logs[:2] - np.linalg.lstsq(logs[2:].T, logs[:2].T, rcond=1e-9)[0].T @ logs[2:]
        if freedom < FEWEST_AREAS or (squares := x @ x) < 1e-12:
            return True
        slope = x @ y / squares
        return bool(slope > 0.5 or slope + 3 * np.sqrt(np.sum((y - slope * x) ** 2) / freedom / squares) > 1)

    def dispersions(self, level: Floats, synthetic: Floats) -> Dispersions:
        """For the direct estimates' expected `level`, and what the regression alone predicts."""
        # A smoothed variance is read at the regression's value: the level follows the estimate, and it does not.
        follows = self._follow_estimates(synthetic)
        at = np.where(self._is_inside, self._observations.estimate, level) if follows else synthetic
        raw = self._variance / self.function(at)
        if not self.is_smoothed and (self.is_measured == self._is_sampled).all():
            return Dispersions(np.where(self._is_sampled, raw, 1.0))
        if self.is_measured.sum() < FEWEST_AREAS:  # a binomial's, with a generous design effect
            assert self._size is not None
            return Dispersions(np.sqrt(self._cluster_size()) / self._size)
        freedom = self._freedom(level)
        modelled = self._modelled(self._variance / self.function(level), freedom, synthetic) * self._caution()
        if not self.is_smoothed:
            unknown = self._without_sizes(raw[self.is_measured]) if self._size is None else modelled
            return Dispersions(np.where(self.is_measured, raw, unknown))
        per_row = None if self._size is None else float(np.median((modelled * self._size)[self._is_sampled]))
        return Dispersions(modelled + self._own_share(raw / modelled, freedom) * (raw - modelled), modelled, per_row)

    def _caution(self) -> float:
        """A factor for the modelled dispersions. From a few clusters in all, they may be many times too small."""
        if self._clusters is None:
            return 1.0
        freedom = np.maximum(self._clusters - 1, 1)[self._is_informative].sum()
        return float(1 + max(1 - freedom / _ENOUGH_FREEDOM, 0) * (freedom / chdtri(freedom, _CAUTIOUS_SHARE) - 1))

    def _without_sizes(self, known: Floats) -> Floats:
        """A lost variance may hide a tiny sample. Zeros are not doubted so much, or the model would rise above them."""
        return np.where(self._is_inside, np.quantile(known, _CAUTIOUS_SHARE), known.mean())

    def _cluster_size(self) -> Floats | float:
        return 1.0 if self._rows is None or self._clusters is None else np.maximum(self._rows / self._clusters, 1)

    def _freedom(self, level: Floats) -> Floats:
        """Of each estimated variance, roughly."""
        if self._size is None:
            return np.full(level.shape, _UNKNOWN_FREEDOM)
        per_row: Floats | float = 1 / _ROWS_PER_FREEDOM
        if self.function.is_rate:
            per_row = np.minimum(per_row, self.function(level))
        freedom = np.inf if self._rows is None else self._size * per_row
        return np.minimum(freedom, np.inf if self._clusters is None else np.maximum(self._clusters - 1, 1))

    def _modelled(self, ratios: Floats, freedom: Floats, synthetic: Floats) -> Floats:
        """A gamma regression with a log link, which keeps the zeros and needs no correction for bias."""
        terms, offset = [], np.zeros(ratios.shape)
        if self.function.is_rate or self.function.power:
            terms.append((np.log(np.maximum(synthetic, np.median(np.abs(synthetic)) / 10 + 1e-300)), _BY_LEVEL))
        if self._size is not None:
            offset = -np.log(self._size)
            terms += [(-offset, _BY_SIZE), (np.log(self._cluster_size() + 0 * offset), _BY_CLUSTER_SIZE)]
        known = self._is_informative
        x = np.stack([np.ones(ratios.shape), *(values - values[known].mean() for values, _ in terms)], axis=-1)
        prior_mean, prior_sd = np.array([(0.0, np.inf), *(prior for _, prior in terms)]).T
        rows, scaled = x[known], (ratios * np.exp(-offset))[known]
        weight = 1 / (2 / freedom[known] + _BETWEEN_AREAS)
        slopes = prior_mean.copy()
        for _ in range(50):
            relative = scaled * np.exp(-rows[:, 1:] @ slopes[1:])
            slopes[0] = np.log(np.average(relative, weights=weight))
            residuals = relative / np.exp(slopes[0]) - 1
            trust = weight / max(np.mean(weight * residuals**2), 1.0)
            information = rows.T @ (rows * (trust * (1 + np.maximum(residuals, 0)))[:, None]) + np.diag(prior_sd**-2)
            step = np.linalg.solve(information, rows.T @ (trust * residuals) - (slopes - prior_mean) / prior_sd**2)
            if np.abs(step).max() < 1e-4:
                break
            slopes += np.clip(step, -0.5, 0.5)
        return np.exp(offset + x @ slopes)

    def _own_share(self, ratios: Floats, freedom: Floats) -> Floats:
        """The weight of an area's own dispersion: large where areas truly differ, and its sample can tell."""
        usable = self.is_measured & self._is_inside & (freedom >= 2)
        if usable.sum() < FEWEST_AREAS:
            return np.zeros(ratios.shape)
        noise = 2 / freedom[usable] + 4 / freedom[usable] ** 2  # of the log of a chi-square
        logs, weight = np.log(ratios[usable]), (noise + _BETWEEN_AREAS) ** -2
        squares = (logs - np.average(logs, weights=weight)) ** 2
        between = max(float(np.average(squares - noise, weights=weight)), 0)
        return np.where(self.is_measured & self._is_inside, between / (between + 2 / freedom), 0)


def _filled(counts: Floats | None, is_sampled: np.ndarray) -> Floats | None:
    """A count that is not known is taken to be as small as the least that is."""
    if counts is None or not (is_known := is_sampled & (counts > 0)).any():
        return None
    return np.where(is_known, counts, counts[is_known].min())
