"""Ratio benchmarking: area values are scaled until each region's mean equals its target."""

from collections.abc import Sequence

import numpy as np

from saepipe.catalogue.indicators import Unit
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.indicators.groups import Groups, Parts
from saepipe.inputs import Floats, Integers
from saepipe.models.batches import GroupSums


def are_rates(indicators: Sequence[Indicator]) -> np.ndarray:
    """(indicators, 1)."""
    return np.array([indicator.kind.unit is Unit.SHARE for indicator in indicators], bool)[:, None]


class Scaling:
    """The regions are the groups of `level`, which contains whole areas."""

    def __init__(self, level: str, groups: Groups, indicators: Indicators) -> None:
        place = [one.name for one in groups.levels].index(level)
        self.regions, self.span = groups.levels[place], groups.span(place)
        self.parts = Parts.of(groups)
        self._n_groups, self._n_areas = len(groups), len(groups.levels[0].codes)
        self._area_region = np.zeros(self._n_areas, int)
        self._area_region[groups.levels[0].of_cell] = self.regions.of_cell
        self._additive = indicators.additive

    def adjust(
        self, values: Floats, people: Floats, targets: Floats, indicators: Sequence[Indicator] | None = None
    ) -> Floats:
        """The groups' benchmarked values, from the parts' `values` (parts, indicators, B) and `people`.

        `targets` is (B, indicators, regions). An area's parts follow the area, so that every level still adds
        up to the same total. The `indicators` are by default all the additive ones.
        """
        is_rate = are_rates(self._additive if indicators is None else indicators)
        values, areas = np.where(people > 0, values, 0), slice(self._n_areas)
        by_area = _rescale(values[areas], people[areas], self._area_region, targets.T, is_rate)
        levels = [self.parts.groups.span(level) for level in range(len(self.parts.groups.levels))]
        by_part = np.concatenate([_rescale(values[s], people[s], self.parts.area[s], by_area, is_rate) for s in levels])
        group_people = _sums(people, self.parts.whole, self._n_groups)
        return _sums(by_part * people, self.parts.whole, self._n_groups) / np.where(
            group_people > 0, group_people, np.nan
        )


def _rescale(values: Floats, people: Floats, region: Integers, targets: Floats, is_rate: np.ndarray) -> Floats:
    """One factor for each region. A rate that would pass 1 stops there, and the others make up the rest."""
    ceiling = np.where(is_rate, np.maximum(values, 1), np.inf)
    wanted = targets * _sums(people, region, len(targets))
    is_held = np.zeros((len(values), *np.broadcast_shapes(values.shape[1:], targets.shape[1:])), bool)
    while True:
        held = _sums(np.where(is_held, ceiling, 0) * people, region, len(targets))
        free = _sums(np.where(is_held, 0, values) * people, region, len(targets))
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = (wanted - held) / free
        scaled = np.where(is_held, ceiling, values * np.where(np.isfinite(factor) & (factor > 0), factor, 1)[region])
        if not (scaled > ceiling).any():
            return scaled
        is_held |= scaled > ceiling


def _sums(values: Floats, labels: Integers, count: int) -> Floats:
    return GroupSums(labels, count)(values.T).T
