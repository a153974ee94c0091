"""The direct estimates on the model's scale.

The log or the arcsine of a noisy estimate is biased, and the log of a zero does not exist. So the scale is made linear
around each area's fitted value, as in a generalised linear mixed model, and the estimate keeps its own units.
"""

from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.problem import AreaObservations
from saepipe.models.area_level.scales import IDENTITY, LOG, ModelScale
from saepipe.models.area_level.smoothing import SamplingVariances

_LARGEST_FRACTION = 0.9  # of an area's units that count as sampled
# A tangent, or a variance function, is no guide far from where it is taken. Only gross outliers reach these bounds.
_LARGEST_RATIO = 10.0  # of a direct estimate to the value around which its scale is made linear
_LARGEST_SPREAD = 1.0  # the variance of the log of that value


@dataclass(frozen=True)
class Fitted:
    """The areas' values on the model's scale, (D, T)."""

    mean: Floats
    variance: Floats
    synthetic: Floats  # the regression's part of the mean


@dataclass(frozen=True)
class Linearised:
    data: WorkingData
    sampling: Floats  # (D, T) the sampling variances, in the indicator's own units
    slope: Floats  # (D, T) of those units against the model's
    own_factor: Floats | None  # (D, T) with smoothing, a sampling variance over the one that its sample's size predicts


@dataclass(frozen=True)
class Lineariser:
    observations: AreaObservations
    variances: SamplingVariances
    scale: ModelScale
    transforms: bool  # the estimates themselves, as the textbooks do
    units: Floats | None  # (D,) for the finite population's own variance

    @property
    def is_constant(self) -> bool:
        """Whether the result is the same around any fit."""
        is_measured = (self.variances.is_measured == self.observations.is_sampled).all()
        return self.scale is IDENTITY and not self.variances.is_smoothed and bool(is_measured)

    @property
    def is_amount(self) -> bool:
        """Whether the estimates have a floor of zero, and no ceiling."""
        y = self.observations.estimate
        return bool(np.nanmin(y) >= 0 < np.nanmax(y)) and (self.scale is LOG or not self.observations.is_rate)

    def start(self) -> Fitted:
        y = self.observations.estimate
        overall = np.full(y.shape, np.nanmean(y))
        if self.is_amount:
            overall = np.minimum(overall, 2 * np.median(y[y > 0]))
        halfway = np.where(self.observations.is_sampled, (y + overall) / 2, overall)
        return Fitted(self._inside(halfway), np.zeros(y.shape), self._inside(overall))

    def _inside(self, values: Floats) -> Floats:
        """On the model's scale, and away from its ends."""
        y = np.abs(self.observations.estimate)
        margin = 1e-3 * min(np.min(y, where=y > 0, initial=1.0), np.min(1 - y, where=y < 1, initial=1.0))
        return self.scale.forward(np.clip(values, self.scale.low + margin, self.scale.high - margin))

    def around(self, fitted: Fitted) -> Linearised:
        observed, variances, scale = self.observations, self.variances, self.scale
        y, point, spread = np.nan_to_num(observed.estimate), self._inside(scale.back(fitted.mean)), fitted.variance
        if self.is_amount:
            point = scale.forward(np.maximum(scale.back(point), y / _LARGEST_RATIO))
        if scale is LOG:
            spread = np.minimum(spread, _LARGEST_SPREAD)
        level = scale.moments(point, spread).mean
        is_textbook = self.transforms or (scale is IDENTITY and not variances.is_smoothed)
        dispersions = variances.dispersions(level, scale.back(fitted.synthetic))

        # On the log scale, 0 has no value, and a rate of 1 would have no variance.
        is_inside = (y > 0) & ~(observed.is_rate & (y >= 1))
        is_transformed = self.transforms & observed.is_sampled & (is_inside | np.isfinite(scale.high))
        if self.transforms:
            own = np.where(is_transformed, y, 0.5)
            point = np.where(is_transformed, scale.forward(np.clip(own, 1e-12, scale.high - 1e-9)), point)
            spread = np.where(is_transformed, 0, spread)
        back = scale.moments(point, spread)
        shape = variances.function(back.mean)
        sampling: Floats = dispersions.used * shape
        response: Floats = point + (y - back.mean) / back.slope
        if self.transforms:
            response = np.where(is_transformed, scale.forward(own), response)
        elif is_textbook:
            sampling, response = np.where(variances.is_measured, observed.variance, sampling), y
        else:
            response += self._tilt(point, spread)

        finite, unsampled = np.zeros(y.shape), np.ones(y.shape)
        if self.units is not None and observed.rows is not None and dispersions.per_row:
            finite = dispersions.per_row * shape / self.units[:, None]
            unsampled -= np.minimum(np.nan_to_num(observed.rows) / self.units[:, None], _LARGEST_FRACTION)
        sd = np.where(observed.is_sampled, np.sqrt(sampling * unsampled) / back.slope, 0)
        correlation = np.eye(y.shape[1]) if observed.correlation is None else observed.correlation
        covariance = sd[:, :, None] * correlation * sd[:, None, :]
        unseen = None if observed.unseen is None else np.nan_to_num(observed.unseen) / back.slope**2
        response = np.where(observed.is_sampled, response, 0)
        data = WorkingData(response, observed.is_sampled, covariance, finite / back.slope**2, unseen=unseen)
        own_factor = None if dispersions.modelled is None else dispersions.used / dispersions.modelled
        return Linearised(data, sampling, back.slope, own_factor)

    def _tilt(self, point: Floats, spread: Floats) -> Floats:
        """An area's weight falls as its fitted value rises, and that value follows its own estimate.

        This undoes the bias, to first order: the score is averaged over the area's posterior, not taken at its mean.
        """
        step = np.sqrt(spread) / 2
        below, above = (self.scale.moments(point + side * step, spread) for side in (-1, 1))
        weights = [np.maximum(end.slope, 1e-300) / self.variances.function(end.mean) for end in (below, above)]
        return 2 * step * np.clip(np.log(weights[0] / weights[1]), -1, 1)
