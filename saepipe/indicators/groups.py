"""The groups that estimates are made for: every level's groups, numbered in one sequence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats, Integers, Level, Population, Sample


@dataclass(frozen=True)
class Groups:
    levels: tuple[Level, ...]
    starts: Integers  # (levels + 1,) the number of each level's first group
    of_cell: Integers  # (cells, levels)

    @classmethod
    def of(cls, levels: Sequence[Level]) -> "Groups":
        starts = np.cumsum([0, *(len(level.codes) for level in levels)])
        return cls(tuple(levels), starts, np.stack([level.of_cell for level in levels], axis=1) + starts[:-1])

    def __len__(self) -> int:
        return int(self.starts[-1])

    @property
    def places(self) -> list[tuple[str, str]]:
        """Each group's level and code."""
        return [(level.name, code) for level in self.levels for code in level.codes]

    def span(self, level: int) -> slice:
        return slice(int(self.starts[level]), int(self.starts[level + 1]))

    def census_rows(self, population: Population) -> Integers:
        """With any counts expanded."""
        return self.totals(population.cell_units).astype(np.int64)

    def census_households(self, population: Population) -> Integers:
        if population.households is None:
            return self.census_rows(population)
        return np.concatenate([population.households[level.name] for level in self.levels])

    def totals(self, values: np.ndarray, groups: Integers | None = None) -> Floats:
        """Of the cells' `values`, or of those of rows that are in these `groups` (n, levels), where -1 is none."""
        groups = self.of_cell if groups is None else groups
        return np.bincount(groups.ravel() + 1, np.repeat(values, len(self.levels)), len(self) + 1)[1:].astype(float)

    def of_rows(self, sample: Sample) -> Integers:
        """(n, levels): each survey row's groups, or -1."""
        places = np.column_stack([sample.groups[level.name] for level in self.levels])
        return np.where(places >= 0, places + self.starts[:-1], -1)

    def survey_rows(self, sample: Sample) -> Integers:
        """Whatever their weights. The members of a household count as one."""
        return sample.design.count(self.of_rows(sample), len(self))


@dataclass(frozen=True)
class Parts:
    """Every group cut along the area borders. The areas themselves come first, in their own order."""

    groups: Groups  # the parts, as groups of their own
    area: Integers  # (parts,)
    whole: Integers  # (parts,) the group that each belongs to

    @classmethod
    def of(cls, groups: Groups) -> "Parts":
        levels, areas, wholes = [], [], []
        for place, level in enumerate(groups.levels):
            keys = groups.of_cell[:, 0] * len(groups) + groups.of_cell[:, place]
            pairs, of_cell = np.unique(keys, return_inverse=True)
            levels.append(Level(level.name, ("",) * len(pairs), of_cell))
            areas.append(pairs // len(groups))
            wholes.append(pairs % len(groups))
        return cls(Groups.of(levels), np.concatenate(areas), np.concatenate(wholes))


def site_areas(sample: Sample, population: Population) -> Integers:
    """The area of every site, in the census or the survey. Sites are sub-areas if the model has them, else areas."""
    if sample.subarea is None or population.cell_subarea is None:
        return np.arange(max(len(population.areas.codes), sample.area.max() + 1))
    areas = np.zeros(max(population.cell_subarea.max(), sample.subarea.max()) + 1, int)
    areas[population.cell_subarea] = population.areas.of_cell
    areas[sample.subarea] = sample.area
    return areas
