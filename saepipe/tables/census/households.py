"""A census with a row for each person. Members may lie anywhere in the files, so they meet in heaps by their hash."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from saepipe.arrays import Integers, part_totals, renumbered
from saepipe.errors import InputError
from saepipe.inputs import Block
from saepipe.schemas.rows import number
from saepipe.tables.census.cells import Cells
from saepipe.tables.census.scan import HOUSEHOLD, ORDINAL
from saepipe.tables.census.shards import Recipe, narrowest
from saepipe.tables.census.sorting import CELL, Sorter
from saepipe.tables.census.spill import Arrays
from saepipe.tables.households import household_faults, household_means, household_numbers, parts_of, sizes_of
from saepipe.tables.problems import quoted
from saepipe.tables.roles import Roles

HEAP_VALUES = 4_000_000
_SIZE, _WEIGHT = "size", "weight"


@dataclass(frozen=True)
class ExpandedRecipe(Recipe):
    """For rows that hold the model's columns themselves, since a mean over members has no raw form."""

    def block(self, rows: int, arrays: Arrays) -> Block:
        return Block(
            x=np.array([arrays[f"x{place}"] for place in range(len(self.design.columns))], float).T,
            size=arrays[_SIZE].astype(float),
            weight=arrays[_WEIGHT].astype(float) if self.weight else None,
            lines={name: arrays[number(name)].astype(float) for name in self.lines},
        )


class CensusHouseholds:
    """Counts the households. If the response is theirs, each becomes a row in every cell where it has members."""

    def __init__(self, cells: Cells, *, merges: bool) -> None:
        self._census, self._cells, self._roles, self._merges = cells.census, cells, cells.census.roles, merges
        self.counts = {level.name: np.zeros(len(level.codes), np.int64) for level in cells.levels}

    def regroup(self, recipe: Recipe, recoding: Mapping[str, Integers], tracked: Integers) -> tuple[Recipe, Integers]:
        """Replaces the census's rows, in the order of their first members. Gives the `tracked` rows' new ordinals."""
        census, cells, spill = self._census, self._cells, self._census.sorter.spill
        step = max(HEAP_VALUES // len(recipe.design.columns), 1)
        heaps, start = -(-census.sorter.rows // step), 0
        for piece in census.sorter.pieces():
            piece[ORDINAL] = start + np.arange(len(piece[CELL]))
            start += len(piece[CELL])
            spill.deal("members", piece, piece[HOUSEHOLD].astype(np.int64) % heaps)

        cells.rows, cells.people, firsts = np.zeros_like(cells.rows), np.zeros(len(cells.rows)), tracked.copy()
        for members in filter(None, (spill.heap("members", place) for place in range(heaps))):
            members |= {name: levels[members[name]] for name, levels in recoding.items()}
            rows, row_of_member = self._rows(members, recipe.block(len(members[CELL]), members))
            here = np.isin(tracked, members[ORDINAL])
            firsts[here] = rows[ORDINAL][row_of_member[np.searchsorted(members[ORDINAL], tracked[here])]]
            spill.deal("rows", {name: narrowest(values) for name, values in rows.items()}, rows[ORDINAL] // step)
        self._refuse_unsized(start)

        census.sorter, places = Sorter(spill), np.full(len(tracked), -1)
        for rows in filter(None, (spill.heap("rows", place) for place in range(heaps))):
            ordinals = rows.pop(ORDINAL)
            order, here = np.argsort(ordinals), np.isin(firsts, ordinals)
            places[here] = census.sorter.rows + np.searchsorted(ordinals[order], firsts[here])
            census.sorter.add(rows.pop(CELL)[order], {name: values[order] for name, values in rows.items()})
        # Where a lodger's income differs, the survey has two rows for the census's one.
        is_first = np.isin(np.arange(len(places)), np.unique(places, return_index=True)[1])
        return ExpandedRecipe(**vars(recipe)), np.where(is_first, places, -1)

    def _rows(self, members: Arrays, block: Block) -> tuple[Arrays, Integers]:
        """From whole households. Also each member's place among the new rows."""
        cells, roles, label = self._cells, self._roles, self._census.label
        household, cell = renumbered(members[HOUSEHOLD]), cells.rank[members[CELL]]
        if fault := next(household_faults("census", label, roles, household, block.size), None):
            raise InputError(fault)
        for level in cells.levels:
            groups, _ = part_totals(level.of_cell[cell], household, np.ones(len(cell)))
            self.counts[level.name] += np.bincount(groups, minlength=len(level.codes))
        if block.size is not None:
            block = replace(block, size=block.size / np.bincount(household)[household])
        first: Integers = np.arange(len(cell))
        part, x = first, block.x
        if self._merges:
            first, part = parts_of(household, cell, *block.lines.values())
            x = household_means(block.x, household)[household[first]]
        if roles.id_is_household("census") and len(first) > household.max() + 1:
            raise InputError(
                f"{label}: the id {quoted(roles.settings.model.id)} gives a household, but its members differ in the "
                "response, the poverty line or a level. Add the member's number to model.id, or remove that key."
            )
        rows: Arrays = {f"x{place}": column for place, column in enumerate(x.T)}
        rows |= {name: members[name][first] for name in (CELL, ORDINAL, *map(number, block.lines))}
        rows[_SIZE] = sizes_of(part, block.size)
        if block.weight is not None:
            rows[_WEIGHT] = household_means(block.weight[:, None], part)[:, 0]
        cells.rows = cells.rows + np.bincount(cell[first], minlength=len(cells.rows))
        cells.people = cells.people + np.bincount(cell, block.people(), len(cells.rows))
        return rows, part

    def _refuse_unsized(self, rows: int) -> None:
        """The survey would count people, and the census households."""
        roles = self._roles
        if self._merges and not roles.size("census") and self.counts[self._cells.levels[-1].name][0] == rows:
            raise InputError(
                f"{self._census.label} has one row for each household of {quoted(roles.household('census'))}, and no "
                "column of their sizes. Name one in model.size, or give the census a row for each person."
            )


def as_census_rows(rows: pl.DataFrame, roles: Roles) -> pl.DataFrame:
    """The survey's rows, for a census that excludes them."""
    household = household_numbers(rows, roles) if roles.household("survey") else np.arange(rows.height)
    if weight := roles.census_weight or roles.count("census"):
        rows = rows.with_columns(pl.lit(1.0).alias(number(weight)))
    if (size := roles.size("census")) and not roles.household("census"):
        rows = rows.with_columns(pl.col(number(size)) / pl.Series(np.bincount(household)[household]))
    return rows.with_columns(pl.Series(HOUSEHOLD, household))
