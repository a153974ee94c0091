"""Describes the columns of two tables, and what is guessed from them for one key of a config."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import LARGEST, code, number
from saepipe.tables import vocabulary
from saepipe.tables.cleaning import numbers
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.sources import ColumnView, coding_of
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table, is_plain

MOST_LEVELS = 25
_NEARLY_ALL = 0.95

Summary = TypeVar("Summary")


@dataclass(frozen=True)
class Guess:
    columns: tuple[str, ...] = ()  # the likeliest answer; several, if it takes them all to tell the groups apart
    rivals: tuple[str, ...] = ()
    doubt: str | None = None

    @property
    def name(self) -> str | None:
        return self.columns[-1] if self.columns else None

    @property
    def candidates(self) -> tuple[str, ...]:
        return (*self.columns[-1:], *self.rivals)

    def doubted(self, reason: str | bool | None) -> "Guess":
        return replace(self, doubt=self.doubt or reason) if self.columns and isinstance(reason, str) else self


def among(plausible: Sequence[str]) -> Guess:
    """A sole plausible candidate is taken. Two are a doubt."""
    return Guess(tuple(plausible[:1]), tuple(plausible[1:]), "several columns could be it" if plausible[1:] else None)


class Profile:
    """The whole survey, cleaned, and what it shares with a `second` table. A table that is alone is its own second."""

    def __init__(self, survey: Table, second: Table, responses: Sequence[str] = ()) -> None:
        self.survey, self.second, self.responses = survey, second, responses
        self.has_census = survey.file.path != second.file.path  # until the second table is seen to be something else
        pieces = list(survey.pieces([name for name in survey.header if name]))
        self.names = [name for name, column in pieces[0].columns.items() if is_plain(column)]
        self.shared = [name for name in self.names if not second.lacking(name)]
        if not self.shared:
            raise InputError(f"{survey.label} and {second.label} have no column in common. Both need the area.")
        head = second.head(self.shared)
        views = {name: [ColumnView(name, pieces, survey)] for name in self.names}
        for name in self.shared:
            views[name].append(ColumnView(name, [head], second))
        self._codings = {name: coding_of(views[name]) for name in self.names}
        self.second_only = [name for name in second.header if name and not survey.has(name)]
        numeric = [name for name in self.names if not self._codings[name].is_category]
        self.keep(Cleaner(survey, numeric, self.names, self._codings).whole(pieces))
        self.numeric = [name for name in numeric if self.distinct(name)]
        firsts = (survey, pieces[0].columns), (second, head.columns)
        self.is_ambiguous = {table.name: _is_ambiguous(table, columns, self.numeric) for table, columns in firsts}

    @cached_property
    def of_second(self) -> "Profile":
        """For a table that is small enough to be read whole."""
        return Profile(self.second, self.second)

    @cached_property
    def census_height(self) -> int:
        return sum(piece.places.height for piece in self.second.pieces(self.shared[:1]))

    def keep(self, rows: pl.DataFrame) -> None:
        self.rows, self.height = rows, rows.height
        self._distinct = {name: self.codes(name).drop_nulls().n_unique() for name in self.names}

    def leave_out(self, names: Sequence[str]) -> None:
        """For columns that must not enter the further guesses."""
        for kept in (self.names, self.shared, self.numeric):
            kept[:] = [name for name in kept if name not in names]

    def codes(self, name: str) -> pl.Series:
        return self.rows[code(name)]

    def values(self, name: str) -> pl.Series:
        """A category has its place among the others."""
        return self.rows[number(name)] if number(name) in self.rows else self.codes(name).rank("dense").cast(float)

    def column(self, name: str) -> pl.Series:
        return self.values(name) if name in self.numeric else self.codes(name)

    def term(self, name: str) -> str:
        """For a formula."""
        return quote(name) if name in self.numeric else f"C({quote(name)})"

    def joined(self, names: Sequence[str]) -> pl.Series:
        return self.rows.select(pl.concat_str(map(code, names), separator="/")).to_series()

    def distinct(self, name: str) -> int:
        return self._distinct[name]

    def combinations(self, names: Sequence[str]) -> int:
        return pl.DataFrame([self.codes(name) for name in dict.fromkeys(names)]).drop_nulls().n_unique()

    def label(self, name: str) -> str | None:
        return self.survey.variable_label(name) or self.second.variable_label(name)

    def says(self, term: vocabulary.Term, name: str) -> bool:
        return term.in_name(name) or term.in_label(self.label(name))

    def named(self, term: vocabulary.Term, names: Iterable[str]) -> list[str]:
        """The columns whose name or label has the term. Those where both have it come first."""
        found = [name for name in names if self.says(term, name)]
        return sorted(found, key=lambda name: not (term.in_name(name) and term.in_label(self.label(name))))

    def not_in_census(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.shared or not self.has_census]

    def is_code(self, name: str) -> bool:
        return name not in self.numeric or bool((self.values(name) % 1 == 0).all())

    def is_id(self, name: str) -> bool:
        if self.says(vocabulary.ID, name) or self.says(vocabulary.HOUSEHOLD, name):
            return self.is_code(name) and not self.says(vocabulary.AREA, name)
        is_serial = self.is_code(name) and self.distinct(name) == self.height
        return is_serial and not self.says(vocabulary.WELFARE, name) and not self.is_amount(name)

    def is_class(self, name: str) -> bool:
        """Such as the quintile of consumption, or the source of income."""
        return self.distinct(name) <= min(MOST_LEVELS, self.height / 4)

    def is_amount(self, name: str) -> bool:
        """Many values with a long upper tail. Whole numbers in the file's order, or with no gaps, are codes."""
        if name not in self.numeric or self.is_class(name):
            return False
        values = self.values(name).cast(pl.Float64).drop_nans().drop_nulls().to_numpy()
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
        is_dense = self.distinct(name) > 0.5 * np.ptp(values)
        is_sorted = np.mean(np.diff(values) < 0) < 0.2 < np.mean(np.diff(values) >= 0)
        return bool(high - middle > 1.3 * (middle - low)) and not (self.is_code(name) and (is_dense or is_sorted))

    def is_constant_within(self, name: str, groups: Sequence[str]) -> bool:
        count = self.combinations(groups)
        return name in groups or _NEARLY_ALL * self.combinations([*groups, name]) <= count

    def comes_in_runs(self, name: str) -> bool:
        return len(self.codes(name).rle()) < 0.7 * self.height

    def without_twins(self, names: Sequence[str]) -> list[str]:
        """Codes that make the same groups are one candidate, and so are amounts that are equal."""
        kept: list[str] = []
        for name in names:
            if len(kept) > 8 or not any(self._are_twins(name, other) for other in kept):
                kept.append(name)
        return kept

    def _are_twins(self, name: str, other: str) -> bool:
        if self.is_code(name) and not self.is_amount(name):
            return self.distinct(name) == self.distinct(other) == self.combinations([name, other])
        return self.codes(name).equals(self.codes(other))

    @staticmethod
    def share(holds: pl.Series) -> float:
        """Of the rows where it is known."""
        return float(holds.sum()) / max(1, holds.count())

    def is_product(self, name: str, first: str, second: str) -> bool:
        """Whether a column is the product of two others, up to a constant such as twelve months."""
        if name == first:
            return False
        ratio = self.values(name) / self.values(first) / self.values(second)
        ratio = ratio.filter(ratio.is_finite())
        return self.share((ratio / ratio.median() - 1).abs() < 0.01) > 0.9 if len(ratio) else False

    def rank_correlation(self, name: str, other: str) -> float:
        pairs = pl.DataFrame({"a": self.values(name), "b": self.values(other)}).drop_nulls()
        return float(np.nan_to_num(pairs.select(pl.corr("a", "b", method="spearman")).item() or 0.0))

    def second_head(self, name: str) -> pl.Series:
        """The numbers in the second table's first rows. Anything else is null."""
        column = self.second.head([name]).columns[name]
        if not column.dtype.is_numeric():
            column = column.cast(pl.String).str.strip_chars().str.replace(",", ".") if is_plain(column) else pl.Series()
        return column.cast(pl.Float64, strict=False)

    def is_positive(self, name: str) -> bool:
        """In nearly all of the second table's first rows."""
        return self.share((self.second_head(name) > 0).fill_null(False)) > 0.95

    def read_second(
        self, numeric: Sequence[str], coded: Sequence[str], summarise: Callable[[Iterator[pl.DataFrame]], Summary]
    ) -> Summary:
        """From its cleaned pieces."""
        cleaner = Cleaner(self.second, list(dict.fromkeys(numeric)), list(dict.fromkeys(coded)), self._codings)
        return cleaner.run(lambda: summarise(map(cleaner.clean, cleaner.pieces())))


def has_text(values: pl.Series) -> bool:
    """Or anything else that is not a usable number."""
    return not (values.cast(pl.Float64).abs() < LARGEST).all()


def _is_ambiguous(table: Table, columns: Mapping[str, pl.Series], numeric: Sequence[str]) -> bool:
    texts = {name: columns[name] for name in numeric if name in columns and columns[name].dtype == pl.String}
    return bool(numbers.NumberReader(table.file, table.point_is_usual).settle(texts))
