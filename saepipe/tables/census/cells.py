"""Puts the census's cells in their final order, and groups them into areas and levels."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from saepipe.inputs import AREA, TOTAL, Floats, Integers, Level
from saepipe.tables import codes
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.roles import Roles


class Cells:
    def __init__(self, census: CensusScan, problems: Problems) -> None:
        self.census, self._roles = census, census.roles
        roles, order = census.roles, codes.order(census.cells.known)
        self._cells = census.cells.known[order]
        rows, units, self.people = census.totals[:, order]
        self.rank: Integers = np.argsort(order)  # by the number a cell got when it was first seen
        self.rows: Integers = rows.astype(np.int64)
        self.units: Integers = np.ceil(units - 1e-3).astype(np.int64)
        if roles.subareas:  # their people may be fractions, and rounding must keep the totals
            self.units = np.diff(np.round(np.cumsum(units)), prepend=0).astype(np.int64)
        self.groups, self.levels = grouped(self._cells, roles, census.screen.cleaner.original)
        self.subareas = self._cells.select(roles.subarea_key).unique(maintain_order=True)
        self.subarea_of_cell = _places(self._cells, self.subareas) if roles.subarea else None
        self._check_people(problems)
        self._check_benchmark(problems)

    @property
    def area_lines(self) -> dict[str, Floats]:
        """For each poverty-line column, a central value in each area."""
        area = self.levels[0].of_cell[self.rank]
        ranges = self.census.line_ranges.items()
        return {name: np.bincount(area, ends.mean(axis=0)) / np.bincount(area) for name, ends in ranges}

    @property
    def line_ranges(self) -> dict[str, Floats]:
        """For each poverty-line column, its least and its most in each area."""
        order = np.argsort(self.rank)
        starts = np.flatnonzero(np.diff(self.levels[0].of_cell, prepend=-1))
        return {
            name: np.stack([np.minimum.reduceat(least[order], starts), np.maximum.reduceat(most[order], starts)])
            for name, (least, most) in self.census.line_ranges.items()
        }

    def _check_benchmark(self, problems: Problems) -> None:
        benchmark = self._roles.settings.estimate.benchmark
        if benchmark in self.groups:
            key = dict.fromkeys([*self._roles.area_key, *self.groups[benchmark].columns])
            areas = self._cells.unique(list(key)).select(self._roles.area_key)
            if (divided := areas.filter(areas.is_duplicated())).height:
                problems.add(
                    f"estimate.benchmark must be a level that contains whole areas, but {benchmark!r} divides the "
                    f'areas {examples(codes.in_order(divided))}. Choose another level, or "total".'
                )

    def _check_people(self, problems: Problems) -> None:
        names = self._roles.weights("census")
        for level in self.levels[:-1] if names else ():
            if len(empty := np.flatnonzero(np.bincount(level.of_cell, self.people) == 0)):
                problems.add(
                    f"{self.census.label}: column {' times '.join(map(repr, names))} is zero in every row of "
                    f"{'the areas' if level.name == AREA else f'the {level.name} groups'} "
                    f"{quoted(level.codes[group] for group in empty)}. An average over nobody does not exist."
                )


def grouped(
    cells: pl.DataFrame, roles: Roles, original: Mapping[str, Mapping[str, str]]
) -> tuple[dict[str, pl.DataFrame], tuple[Level, ...]]:
    """From the sorted cells' codes: by level, the code columns of its groups, in order; and the levels."""
    groups = {AREA: cells.select(roles.area_key).unique(maintain_order=True)}
    groups |= {name: codes.in_order(cells.select(key)) for name, key in roles.level_keys.items()}
    levels = []
    for name, known in groups.items():
        crossed = known.columns if name != AREA and known.width > 1 else []
        columns = tuple(_places(cells, codes.in_order(known.select(column))) for column in crossed)
        levels.append(Level(name, spelled(known, original), _places(cells, known), columns))
    return groups, (*levels, Level(TOTAL, (TOTAL,), np.zeros(cells.height, np.int64)))


def _places(cells: pl.DataFrame, groups: pl.DataFrame) -> Integers:
    return codes.places(cells.select(groups.columns), groups).astype(np.int64)


def spelled(groups: pl.DataFrame, original: Mapping[str, Mapping[str, str]]) -> tuple[str, ...]:
    columns = [column.replace(dict(original[column.name])) if column.name in original else column for column in groups]
    return codes.joined(zip(*(column.to_list() for column in columns), strict=True))
