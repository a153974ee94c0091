"""Describes the columns of two tables, for drafting a config."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import LARGEST, code, number
from saepipe.tables.cleaning import numbers
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.judging import ColumnView, coding_of
from saepipe.tables.reading.table import Table

MOST_LEVELS = 25


@dataclass
class CensusColumn:
    missing: int = 0
    has_text: bool = False  # where numbers are expected
    levels: set[str] = field(default_factory=set)  # no longer collected past MOST_LEVELS


class Profile:
    """The whole survey, cleaned, and a summary of the census's columns of the same names."""

    def __init__(self, survey: Table, census: Table) -> None:
        self._census = census
        pieces = list(survey.pieces([name for name in survey.header if name]))
        self.names = [name for name, column in pieces[0].columns.items() if _is_plain(column)]
        self.shared = [name for name in self.names if not census.lacking(name)]
        if not self.shared:
            raise InputError(
                f"{survey.label} and {census.label} have no column in common. They need at least the area."
            )
        head = census.head(self.shared)
        views = {name: [ColumnView(name, pieces, survey.file.missing_values)] for name in self.names}
        for name in self.shared:
            views[name].append(ColumnView(name, [head], census.file.missing_values))
        self._codings = {name: coding_of(views[name]) for name in self.names}
        self.numeric = [name for name in self.names if not self._codings[name].is_category]
        self._rows = Cleaner(survey, self.numeric, self.names, self._codings).whole(pieces)
        self.height = self._rows.height
        self.census_height = 0
        self.is_ambiguous = {
            table.name: _is_ambiguous(table, piece.columns, self.numeric)
            for table, piece in ((survey, pieces[0]), (census, head))
        }

    def codes(self, name: str) -> pl.Series:
        return self._rows[code(name)]

    def values(self, name: str) -> pl.Series:
        return self._rows[number(name)]

    def distinct(self, name: str) -> int:
        return self.codes(name).drop_nulls().n_unique()

    def read_census(self, numeric: Sequence[str], coded: Sequence[str]) -> dict[str, CensusColumn]:
        cleaner = Cleaner(self._census, numeric, coded, self._codings)

        def attempt() -> dict[str, CensusColumn]:
            found = {name: CensusColumn() for name in cleaner.names}
            self.census_height = 0
            for piece in self._census.pieces(cleaner.names, numeric):
                rows = cleaner.clean(piece)
                self.census_height += rows.height
                for name, column in found.items():
                    values = rows[number(name) if name in numeric else code(name)]
                    column.missing += values.null_count()
                    if name in numeric:
                        column.has_text |= has_text(values)
                    elif len(column.levels) <= MOST_LEVELS:
                        column.levels.update(values.drop_nulls().unique().head(MOST_LEVELS + 1))
            return found

        return cleaner.run(attempt)


def has_text(values: pl.Series) -> bool:
    """Or anything else that is not a usable number."""
    return not (values.cast(pl.Float64).abs() < LARGEST).all()


def _is_plain(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype.is_temporal() or column.dtype in (pl.Binary, pl.Object))


def _is_ambiguous(table: Table, columns: Mapping[str, pl.Series], numeric: Sequence[str]) -> bool:
    texts = {name: columns[name] for name in numeric if name in columns and columns[name].dtype == pl.String}
    return bool(numbers.NumberReader(table.file, table.point_is_usual).settle(texts))
