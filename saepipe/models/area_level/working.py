"""The direct estimates on the model's scale.

The log or the arcsine of a noisy estimate is biased, and the log of a zero does not exist. So the scale is made linear
around each area's fitted value, as in a generalised linear mixed model, and the estimate keeps its own units.
"""

from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.problem import AreaObservations
from saepipe.models.area_level.scales import IDENTITY, ModelScale
from saepipe.models.area_level.smoothing import SamplingVariances

_LARGEST_FRACTION = 0.9  # of an area's units that count as sampled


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

    def start(self) -> Fitted:
        y = self.observations.estimate
        overall = np.full(y.shape, np.nanmean(y))
        halfway = np.where(self.observations.is_sampled, (y + overall) / 2, overall)
        return Fitted(self._inside(halfway), np.zeros(y.shape), self._inside(overall))

    def _inside(self, values: Floats) -> Floats:
        """On the model's scale, and away from its ends."""
        y = np.abs(self.observations.estimate)
        margin = 1e-3 * min(np.min(y, where=y > 0, initial=1.0), np.min(1 - y, where=y < 1, initial=1.0))
        return self.scale.forward(np.clip(values, self.scale.low + margin, self.scale.high - margin))

    def around(self, fitted: Fitted) -> Linearised:
        observed, variances, scale = self.observations, self.variances, self.scale
        y, is_sampled = np.nan_to_num(observed.estimate), observed.is_sampled
        point, spread = self._inside(scale.back(fitted.mean)), fitted.variance
        dispersions = variances.dispersions(scale.moments(point, spread).mean, scale.back(fitted.synthetic))
        if self.transforms:
            is_defined = is_sampled & ((y > 0) | np.isfinite(scale.high))
            ends = np.clip(y, 1e-9, 1 - 1e-9) if np.isfinite(scale.high) else np.where(y > 0, y, 1)
            point, spread = np.where(is_defined, scale.forward(ends), point), np.where(is_defined, 0, spread)
        back = scale.moments(point, spread)
        shape = variances.function(back.mean)
        sampling, response = dispersions * shape, point + (y - back.mean) / back.slope
        if scale is IDENTITY and not variances.is_smoothed:
            sampling, response = np.where(variances.is_measured, observed.variance, sampling), y
        elif self.transforms:
            response = np.where(is_defined, scale.forward(np.where(is_defined, y, 1)), response)
        else:
            response = response + self._tilt(point, spread)

        finite, drawn = np.zeros(y.shape), sampling
        if self.units is not None and observed.rows is not None and (per_row := variances.per_row(dispersions)):
            finite = per_row * shape / self.units[:, None]
            drawn = sampling * (1 - np.minimum(np.nan_to_num(observed.rows) / self.units[:, None], _LARGEST_FRACTION))
        sd = np.where(is_sampled, np.sqrt(drawn) / back.slope, 0)
        correlation = np.eye(y.shape[1]) if observed.correlation is None else observed.correlation
        covariance = sd[:, :, None] * correlation * sd[:, None, :]
        data = WorkingData(np.where(is_sampled, response, 0), is_sampled, covariance, finite / back.slope**2)
        return Linearised(data, sampling, back.slope)

    def _tilt(self, point: Floats, spread: Floats) -> Floats:
        """An area's weight falls as its fitted value rises, and that value follows its own estimate.

        This undoes the bias, to first order: the score is averaged over the area's posterior, not taken at its mean.
        """
        step = np.sqrt(spread) / 2
        below, above = (self.scale.moments(point + side * step, spread) for side in (-1, 1))
        weights = [np.maximum(end.slope, 1e-300) / self.variances.function(end.mean) for end in (below, above)]
        return 2 * step * np.clip(np.log(weights[0] / weights[1]), -1, 1)
