"""The optional table with one row for each area, which lends its columns to the survey and the census."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.inputs import Floats, Inputs, Level
from saepipe.schemas.rows import (
    Columns,
    code,
    code_columns,
    name_of,
    number,
    rows_schema,
    whole_areas_schema,
)
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.labels import Labels
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.totals import totals_rows
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.reading.table import Piece
from saepipe.tables.roles import Roles


class AreaTable:
    def __init__(self, cleaner: Cleaner, pieces: Sequence[Piece], roles: Roles, name: str | None) -> None:
        self.cleaner, self._roles, self.name = cleaner, roles, name
        self.label = cleaner.table.label
        self._as_read = cleaner.whole(pieces)
        rows = self._as_read.drop_nulls(roles.area_key)
        self._refuse_repeated(rows.filter(rows.select(roles.area_key).is_duplicated()), cleaner.problems)
        # A census counts the spellings of the levels that it borrows, by its own rows.
        levels = () if roles.census else code_columns(roles.settings.estimate.level_columns)
        self.case = LetterCase([name for name in levels if name in rows and name not in roles.area_key])
        self.rows = self.case.of_whole(rows.unique(roles.area_key, keep="first", maintain_order=True))
        self._used = np.zeros(self.rows.height, dtype=bool)
        self._unspelled: Collection[str] = ()  # the census's code columns that were stored as numbers
        self._columns = Columns([one for one in cleaner.coded if one != name], cleaner.numeric, lines=roles.lines)

    def look_up(self, areas: pl.DataFrame, unspelled: Collection[str]) -> tuple[pl.DataFrame, pl.Series]:
        """The table's row for each of `areas`, and the mask of those it lacks, whose rows are null."""
        found = codes.match_rows(areas, self.rows.select(self._roles.area_key), unspelled)
        self._used[found[found >= 0]] = True
        return rows_at(self.rows, found), pl.Series(found < 0)

    def rows_of(self, listed: pl.DataFrame) -> pl.DataFrame:
        """For the run's areas, once they have been checked."""
        return self.look_up(listed, self._unspelled)[0]

    def absorb(self, copy: "AreaTable") -> None:
        """Note which rows were looked up in a worker's copy."""
        self._used |= copy._used

    def tells_cases_apart(self) -> bool:
        """Whether it lists areas such as `a` and `A` separately, which shows that they are different areas."""
        return self.rows.select(pl.col(self._roles.area_key).str.to_lowercase()).is_duplicated().any()

    def check(self, census_areas: pl.DataFrame, unspelled: Collection[str], problems: Problems) -> None:
        """Refuse areas that it lacks, and faults in the rows that are used. Other rows do not matter."""
        self._unspelled = unspelled
        rows, lacking = self.look_up(census_areas, unspelled)
        shared = rows.select(self._roles.area_key).is_duplicated() & ~lacking
        self.refuse_lacking(census_areas.filter(lacking), "census", problems)
        if shared.any():
            problems.add(
                f"{self.label} has one row for the different areas {examples(census_areas.filter(shared))}. "
                "Give each a row, and store the codes as text."
            )
        self._refuse_rivals(census_areas, problems)
        used = self.rows.filter(self._used)
        problems.check(self.cleaner.table, rows_schema(self._columns), used, drops=self._roles.drops)

    def check_all(self, problems: Problems) -> None:
        """Without a census every row is an area that gets an estimate, so none may be faulty or left out."""
        cleaner, rows = self.cleaner, self._as_read
        problems.check(cleaner.table, whole_areas_schema(self._columns, self._roles.populations), rows)
        totals = totals_rows(rows, cleaner.coded, cleaner.numeric)
        fault = "there seems to be a totals row, which is not an area,"
        problems.add_rows(cleaner.table, fault, "Remove it, and any subtotals.", totals)

    def _refuse_rivals(self, census_areas: pl.DataFrame, problems: Problems) -> None:
        """Rows such as 7 and 007 repeat an area, unless the census too tells them apart."""
        keys = codes.keys(self.rows.select(self._roles.area_key))
        is_spare = (codes.places(keys, codes.keys(census_areas).unique()) >= 0) & ~self._used
        if is_spare.any():
            self._refuse_repeated(self.rows.filter(codes.places(keys, keys.filter(is_spare).unique()) >= 0), problems)

    def _refuse_repeated(self, rows: pl.DataFrame, problems: Problems) -> None:
        fault = f"an area is repeated ({examples(rows.select(self._roles.area_key))})"
        problems.add_rows(self.cleaner.table, fault, "Keep one row for each area.", rows)

    def refuse_lacking(self, areas: pl.DataFrame, owner: str, problems: Problems) -> None:
        areas = areas.filter(codes.match_rows(areas, self.rows.select(self._roles.area_key)) == codes.ABSENT)
        if areas.height:
            problems.add(
                f"{self.label} lacks areas of the {owner}: {examples(codes.in_order(areas))}. "
                "Add a row for each, with its code spelled the same way."
            )


def rows_at(frame: pl.DataFrame, places: np.ndarray) -> pl.DataFrame:
    """The rows at `places`; null where a place is negative."""
    return frame.select(pl.all().gather(pl.Series(np.maximum(places, -1)).replace(-1, None)))


def area_names(
    listed: pl.DataFrame, level: Level, areas: AreaTable | None, labels: Mapping[str, Labels]
) -> tuple[str, ...] | None:
    """Of the `listed` areas: from the areas table, or else from the value `labels`, which are by column."""
    names = areas.rows_of(listed)[code(areas.name)].to_list() if areas and areas.name else None
    if names is None and listed.width == 1 and (known := labels.get(name_of(listed.columns[0]))):
        names = [known.get(area) for area in listed.to_series()]
    return tuple(name or area for name, area in zip(names, level.codes, strict=True)) if names else None


def with_population(inputs: Inputs, areas: AreaTable, listed: pl.DataFrame, roles: Roles) -> Inputs:
    """With the people of today, or of each period. An area's cells keep the shares that they have in the census."""
    if roles.areas is None or (given := roles.areas.population) is None:
        return inputs
    rows, area = areas.rows_of(listed), inputs.domains.areas.of_cell
    then = inputs.census.counted_people if inputs.census else np.ones(len(area))

    def people(column: str) -> Floats:
        today = rows[number(column)].cast(pl.Float64).to_numpy()
        if not (today > 0).all():
            raise InputError(
                f"{areas.label}: column {column!r} (areas.population) is missing or not positive for the areas "
                f"{examples(listed.filter(~(today > 0)))}. Every area of the census needs its number of people."
            )
        return today[area] * (then / np.bincount(area, then)[area])

    if isinstance(given, str):
        return inputs.with_people(people(given))
    columns = _by_period(given, [period.name for period in inputs.periods])
    periods = tuple(replace(one, people=people(column)) for one, column in zip(inputs.periods, columns, strict=True))
    return replace(inputs, periods=periods).with_people(periods[-1].people)


def _by_period(given: Mapping[str, str], periods: Sequence[str]) -> list[str]:
    if not periods:
        raise InputError("areas.population has a column for each period, but the run has no periods. Give one column.")
    places, columns = codes.match(periods, list(given)).tolist(), list(given.values())
    if lacking := [period for period, place in zip(periods, places, strict=True) if place < 0]:
        raise InputError(f"areas.population has no column for the period {quoted(lacking)}. It has {quoted(given)}.")
    return [columns[place] for place in places]
