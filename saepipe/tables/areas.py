"""The optional table with one row for each area, which lends its columns to the survey and the census."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from saepipe.inputs import Level
from saepipe.schemas.rows import Columns, code, name_of, number, rows_schema, whole_areas_schema
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner, code_columns
from saepipe.tables.cleaning.labels import Labels
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.totals import totals_rows
from saepipe.tables.problems import Problems, examples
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
        self._columns = Columns([one for one in cleaner.coded if one != name], cleaner.numeric, lines=roles.lines)

    def look_up(self, areas: pl.DataFrame, unspelled: Collection[str]) -> tuple[pl.DataFrame, pl.Series]:
        """The table's row for each of `areas`, and the mask of those it lacks, whose rows are null."""
        found = codes.match_rows(areas, self.rows.select(self._roles.area_key), unspelled)
        self._used[found[found >= 0]] = True
        return rows_at(self.rows, found), pl.Series(found < 0)

    def absorb(self, copy: "AreaTable") -> None:
        """Note which rows were looked up in a worker's copy."""
        self._used |= copy._used

    def tells_cases_apart(self) -> bool:
        """Whether it lists areas such as `a` and `A` separately, which shows that they are different areas."""
        return self.rows.select(pl.col(self._roles.area_key).str.to_lowercase()).is_duplicated().any()

    def record(self) -> dict[str, Any]:
        return self.cleaner.record(self.rows.height)

    def check(self, census_areas: pl.DataFrame, unspelled: Collection[str], problems: Problems) -> None:
        """Refuse areas that it lacks, and faults in the rows that are used. Other rows do not matter."""
        rows, lacking = self.look_up(census_areas, unspelled)
        shared = rows.select(self._roles.area_key).is_duplicated() & ~lacking
        self.refuse_lacking(census_areas.filter(lacking), "census", problems)
        if shared.any():
            problems.add(
                f"{self.label} has one row for the different areas {examples(census_areas.filter(shared))}. "
                "Give each a row, and store the codes as text."
            )
        self._refuse_rivals(census_areas, problems)
        problems.check(
            self.cleaner.table, rows_schema(self._columns), self.rows.filter(self._used), drops=self._roles.drops
        )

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


def cleaned_names(numeric: Sequence[str], coded: Sequence[str]) -> list[str]:
    return [*map(number, numeric), *map(code, coded)]


def area_names(
    listed: pl.DataFrame,
    level: Level,
    areas: AreaTable | None,
    unspelled: Collection[str],
    labels: Mapping[str, Labels],
) -> tuple[str, ...] | None:
    """Of the `listed` areas: from the areas table, or else from the value `labels`, which are by column."""
    names = areas.look_up(listed, unspelled)[0][code(areas.name)].to_list() if areas and areas.name else None
    if names is None and listed.width == 1 and (known := labels.get(name_of(listed.columns[0]))):
        names = [known.get(area) for area in listed.to_series()]
    return tuple(name or area for name, area in zip(names, level.codes, strict=True)) if names else None
