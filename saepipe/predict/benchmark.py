"""Ratio benchmarking: area values are scaled until each region's mean equals its direct estimate."""

import numpy as np

from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.batches import GroupSums
from saepipe.models.direct import people_weights
from saepipe.predict.groups import Groups, Parts
from saepipe.predict.indicators import Indicators, line_matrix, unit_values


class Benchmark:
    """Holds the additive indicators to the direct estimates of one level, whose groups are the regions."""

    def __init__(self, level: str, sample: Sample, groups: Groups, indicators: Indicators) -> None:
        (self.regions,) = (candidate for candidate in groups.levels if candidate.name == level)
        self.parts = Parts.of(groups)
        self._n_groups, self._n_areas = len(groups), len(groups.levels[0].codes)
        self._area_region = np.zeros(self._n_areas, int)
        self._area_region[groups.levels[0].of_cell] = self.regions.of_cell
        self._slots = indicators.slots
        self._is_rate = np.array([indicator.name != "mean" for indicator in indicators.additive])[:, None]
        self._lines = line_matrix(indicators.lines, sample.lines, len(sample.y))
        self._people = people_weights(sample)
        self._region_sums = GroupSums(sample.groups[level], len(self.regions.codes))
        self.targets = self._direct(sample.y[None])  # (regions, indicators, 1); NaN where there is none

    def replicate_targets(self, y: Floats) -> Floats:
        """From replicate samples (R, n). A figure that the real sample left unadjusted stays so."""
        return np.where(np.isnan(self.targets), np.nan, self._direct(y))

    def _direct(self, y: Floats) -> Floats:
        totals = self._region_sums(unit_values(y, self._lines)[self._slots] * self._people)
        people = self._region_sums(self._people)
        targets = np.moveaxis(totals / np.where(people > 0, people, np.nan), -1, 0)
        return np.where((targets > 0) & ~(self._is_rate & (targets > 1 - 1e-12)), targets, np.nan)

    def adjust(self, values: Floats, people: Floats, targets: Floats) -> Floats:
        """The groups' benchmarked values, from the parts' `values` (parts, indicators, B) and `people`.

        An area's parts follow the area, so that every level still adds up to the same total.
        """
        values, areas = np.where(people > 0, values, 0), slice(self._n_areas)
        by_area = self._rescale(values[areas], people[areas], self._area_region, targets)
        levels = [self.parts.groups.span(level) for level in range(len(self.parts.groups.levels))]
        by_part = np.concatenate([self._rescale(values[s], people[s], self.parts.area[s], by_area) for s in levels])
        group_people = _sums(people, self.parts.whole, self._n_groups)
        return _sums(by_part * people, self.parts.whole, self._n_groups) / np.where(
            group_people > 0, group_people, np.nan
        )

    def _rescale(self, values: Floats, people: Floats, region: Integers, targets: Floats) -> Floats:
        """One factor for each region. A rate that would pass 1 stops there, and the others make up the rest."""
        ceiling = np.where(self._is_rate, np.maximum(values, 1), np.inf)
        wanted = targets * _sums(people, region, len(targets))
        is_held = np.zeros(values.shape, bool)
        while True:
            held = _sums(np.where(is_held, ceiling, 0) * people, region, len(targets))
            free = _sums(np.where(is_held, 0, values) * people, region, len(targets))
            with np.errstate(divide="ignore", invalid="ignore"):
                factor = (wanted - held) / free
            scaled = np.where(
                is_held, ceiling, values * np.where(np.isfinite(factor) & (factor > 0), factor, 1)[region]
            )
            if not (scaled > ceiling).any():
                return scaled
            is_held |= scaled > ceiling


def _sums(values: Floats, labels: Integers, count: int) -> Floats:
    return GroupSums(labels, count)(values.T).T
