"""What the held-out data say of one indicator: each model's loss in each area, and the noise in it.

A *cell* is one area's part of one fold. With `s` its share of the area's sample, its held-out value is
`(direct - (1 - s) direct_without) / s`. For a mean that is the cell's own mean, and for any other statistic it is the
jackknife's pseudo-value. Either way it is about unbiased, and independent of what was fitted without the cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe.arrays import Floats, normal_score, ratio
from saepipe.simulation.evaluation.refitting import Direct, Refit

FEWEST_AREAS = 5
_HALF_WEIGHT_ROWS = 30  # all areas matter alike, but a small sample says little
_USUAL_ROWS = 30  # of a published estimate that comes without its sample size
_POOLED_AREAS, _POOLED_FREEDOM = 25, 10  # for smoothing the direct variances


@dataclass(frozen=True)
class HeldOut:
    """Arrays end in (folds, areas), and are zero in the cells that are not scored."""

    models: tuple[str, ...]  # those that estimate the indicator, by preference
    weight: Floats  # it adds up to 1, or to 0 if nothing can be scored
    share: Floats
    value: Floats
    direct: Floats  # without the cell; NaN where the area has no other
    variance: Floats  # of `value`, smoothed
    estimate: Floats  # (models, folds, areas), as are the rest
    mse: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, whole: Direct, refits: Sequence[Refit], place: int, is_usable: np.ndarray) -> Self:
        """For the indicator in that `place`. `is_usable` is (areas,)."""
        found = {name: np.array([one.models[name][..., place] for one in refits]) for name in refits[0].models}
        found = {name: one for name, one in found.items() if np.isfinite(one[:, 0]).any()} or found
        predicted = np.transpose(list(found.values()), (2, 0, 1, 3))
        total, variance, mass, rows, clusters = (one[:, place] for one in vars(whole).values())
        direct = np.array([one.direct.estimate[:, place] for one in refits])
        share = 1 - ratio(np.array([one.direct.mass[:, place] for one in refits]), mass)
        value = (total - (1 - share) * np.where(share < 1, direct, 0)) / share

        is_scored = is_usable & (share > 1e-9) & np.isfinite(value) & np.isfinite(predicted[0]).all(axis=0)
        is_scored &= np.count_nonzero(is_scored.any(axis=0)) >= FEWEST_AREAS
        share, rows = np.where(is_scored, share, 0), np.nan_to_num(rows, nan=_USUAL_ROWS)
        weight = np.nan_to_num(ratio(share, share.sum(axis=0))) * rows / (rows + _HALF_WEIGHT_ROWS)
        freedom = np.where(is_scored.any(axis=0), np.nan_to_num(clusters, nan=_USUAL_ROWS) - 1, np.nan)
        smoothed = _smoothed(variance * rows, freedom, predicted[0].mean(axis=(0, 1))) / (rows * share)
        cells = (np.where(is_scored, one, 0) for one in (value, direct, smoothed, *predicted))
        return cls(tuple(found), weight / (weight.sum() or 1), share, *cells)

    @property
    def areas(self) -> int:
        return int(np.count_nonzero(self.weight.sum(axis=0)))

    @property
    def losses(self) -> Floats:
        """The noise adds the same to every model's, and so cancels in their differences."""
        return (self.estimate - self.value) ** 2

    @property
    def has_direct(self) -> np.ndarray:
        return np.isfinite(self.direct)

    @property
    def errors(self) -> tuple[Floats, Floats]:
        """The squared errors of the models and of direct estimates, without the noise; zero unless `has_direct`.

        The variances of a cell and of the area's other cells are as `1 - s` to `s`, and their distance shows the sum.
        """
        distance = np.nan_to_num(self.direct - self.value) ** 2
        return (self.losses - (1 - self.share) * distance) * self.has_direct, self.share * distance

    def mean(self, values: Floats, among: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The ratio of two weighted totals, and each area's part (..., areas) of its error. Areas are independent."""
        above, below = ((self.weight * one).sum(axis=-2) for one in (values, among))
        mean = ratio(above.sum(axis=-1), below.sum())
        return mean, ratio(above - mean[..., None] * below, below.sum()) / np.sqrt(1 - 1 / max(self.areas, 2))

    def coverage(self, confidence: float) -> Floats:
        """(models,): how often an interval, widened by the held-out value's own error, holds that value."""
        side = np.where(self.value < self.estimate, self.lower, self.upper) - self.estimate
        reach = side**2 + normal_score(confidence) ** 2 * self.variance
        return self.mean(np.where(np.isnan(reach), np.nan, self.losses <= reach))[0]


def _smoothed(variance: Floats, freedom: Floats, level: Floats) -> Floats:
    """Each area's variance of a unit, pooled with those of the areas at about its `level`."""
    areas, pooled = np.flatnonzero(np.isfinite(freedom)), np.zeros(len(variance))
    freedom, variance = np.maximum(freedom, 0) * np.isfinite(variance), np.nan_to_num(variance)
    for alike in np.array_split(areas[np.argsort(level[areas])], max(len(areas) // _POOLED_AREAS, 1)):
        pooled[alike] = freedom[alike] @ variance[alike] / max(freedom[alike].sum(), 1e-300)
    return (freedom * variance + _POOLED_FREEDOM * pooled) / (freedom + _POOLED_FREEDOM)
