"""Describes the columns of two tables, for drafting a config."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import LARGEST, code, number
from saepipe.tables import codes, limits
from saepipe.tables.cleaning import numbers
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.sources import ColumnView, coding_of, is_plain
from saepipe.tables.drafting import vocabulary
from saepipe.tables.plausibility.counts import count_column
from saepipe.tables.reading.table import Table

MOST_LEVELS = 25
_NEARLY_ALL = 0.95


@dataclass
class CensusColumn:
    missing: int = 0
    total: float = 0.0
    has_text: bool = False  # where numbers are expected
    levels: set[str] = field(default_factory=set)  # no longer collected past a limit


class Profile:
    """The whole survey, cleaned, and a summary of the census's columns of the same names."""

    def __init__(self, survey: Table, census: Table, responses: Sequence[str] = ()) -> None:
        self._survey, self._census, self.responses = survey, census, responses
        self.has_census = survey.file.path != census.file.path
        self._places: dict[str, CensusColumn] = {}
        pieces = list(survey.pieces([name for name in survey.header if name]))
        self.names = [name for name, column in pieces[0].columns.items() if is_plain(column)]
        self.shared = [name for name in self.names if not census.lacking(name)]
        if not self.shared:
            raise InputError(
                f"{survey.label} and {census.label} have no column in common. They need at least the area."
            )
        head = census.head(self.shared)
        views = {name: [ColumnView(name, pieces, survey.file.missing_in(name))] for name in self.names}
        for name in self.shared:
            views[name].append(ColumnView(name, [head], census.file.missing_in(name)))
        self._codings = {name: coding_of(views[name]) for name in self.names}
        self.census_only = [name for name in census.header if name and not survey.has(name)]
        numeric = [name for name in self.names if not self._codings[name].is_category]
        self._rows = Cleaner(survey, numeric, self.names, self._codings).whole(pieces)
        self._distinct = {name: self.codes(name).drop_nulls().n_unique() for name in self.names}
        self.numeric = [name for name in numeric if self.distinct(name)]
        self.height = self._rows.height
        self._census_height: int | None = None
        self.is_ambiguous = {
            table.name: _is_ambiguous(table, piece.columns, self.numeric)
            for table, piece in ((survey, pieces[0]), (census, head))
        }

    @property
    def census_height(self) -> int:
        if self._census_height is None:
            self.read_census([], self.shared[:1])
        return self._census_height or 0

    def count_column(self) -> str | None:
        """If the census is a table of counts."""
        return count_column(self._census, self._survey)

    def leave_out(self, names: Sequence[str], rows: pl.Series | None = None) -> None:
        """For columns and rows that must not enter the further guesses."""
        for kept in (self.names, self.shared, self.numeric):
            kept[:] = [name for name in kept if name not in names]
        if rows is not None:
            self._rows = self._rows.filter(~rows)
            self._distinct = {name: self.codes(name).drop_nulls().n_unique() for name in self.names}
            self.height = self._rows.height

    def codes(self, name: str) -> pl.Series:
        return self._rows[code(name)]

    def values(self, name: str) -> pl.Series:
        """A category has its place among the others."""
        return self._rows[number(name)] if number(name) in self._rows else self.codes(name).rank("dense").cast(float)

    def distinct(self, name: str) -> int:
        return self._distinct[name]

    def combinations(self, names: Sequence[str]) -> int:
        return pl.DataFrame([self.codes(name) for name in dict.fromkeys(names)]).drop_nulls().n_unique()

    def label(self, name: str) -> str | None:
        return self._survey.variable_label(name) or self._census.variable_label(name)

    def says(self, term: vocabulary.Term, name: str) -> bool:
        return term.in_name(name) or term.in_label(self.label(name))

    def named(self, term: vocabulary.Term, names: Iterable[str]) -> list[str]:
        """The columns whose name or label has the term. Those where both have it come first."""
        found = [name for name in names if self.says(term, name)]
        return sorted(found, key=lambda name: not (term.in_name(name) and term.in_label(self.label(name))))

    def is_code(self, name: str) -> bool:
        return name not in self.numeric or bool((self.values(name) % 1 == 0).all())

    def is_serial(self, name: str) -> bool:
        return self.is_code(name) and self.distinct(name) == self.height

    def is_id(self, name: str) -> bool:
        if self.says(vocabulary.ID, name) or self.says(vocabulary.HOUSEHOLD, name):
            return self.is_code(name) and not self.says(vocabulary.AREA, name)
        return self.is_serial(name) and not self.says(vocabulary.WELFARE, name) and not self.is_amount(name)

    def is_amount(self, name: str) -> bool:
        """Many values with a long upper tail. Whole numbers in the file's order, or with no gaps, are codes."""
        if name not in self.numeric or self.distinct(name) <= min(MOST_LEVELS, self.height / 4):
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

    def read_places(self, names: Sequence[str]) -> None:
        if self.has_census and (new := [name for name in names if name not in self._places]):
            self._places |= self.read_census([], new, most_levels=limits.AREAS)

    def share_in_census(self, name: str) -> float:
        """Of the survey's codes in a column."""
        self.read_places([name])
        if name not in self._places or len(self._places[name].levels) > limits.AREAS:
            return 1.0
        found = codes.match(self.codes(name).drop_nulls().unique().to_list(), sorted(self._places[name].levels))
        return float(np.mean(found != codes.ABSENT))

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

    def census_head(self, name: str) -> pl.Series:
        """The numbers in the census's first rows. Anything else is null."""
        column = self._census.head([name]).columns[name]
        if not column.dtype.is_numeric():
            column = column.cast(pl.String).str.strip_chars().str.replace(",", ".") if is_plain(column) else pl.Series()
        return column.cast(pl.Float64, strict=False)

    def is_positive(self, name: str) -> bool:
        """In nearly all of the census's first rows."""
        return self.share((self.census_head(name) > 0).fill_null(False)) > 0.95

    def read_census(
        self, numeric: Sequence[str], coded: Sequence[str], link: "Link | None" = None, most_levels: int = MOST_LEVELS
    ) -> dict[str, CensusColumn]:
        numeric, coded = list(dict.fromkeys(numeric)), list(dict.fromkeys(coded))
        cleaner = Cleaner(self._census, numeric, coded, self._codings)

        def attempt() -> dict[str, CensusColumn]:
            found = {name: CensusColumn() for name in cleaner.names}
            self._census_height = 0
            if link:
                link.restart()
            for piece in self._census.pieces(cleaner.names, numeric):
                rows = cleaner.clean(piece)
                self._census_height += rows.height
                if link:
                    link.add(rows)
                for name, column in found.items():
                    values = rows[number(name) if name in numeric else code(name)]
                    column.missing += values.null_count()
                    if name in numeric:
                        column.has_text |= has_text(values)
                        column.total += float(values.cast(pl.Float64).sum())
                    elif len(column.levels) <= most_levels:
                        column.levels.update(values.drop_nulls().unique().head(most_levels + 1))
            return found

        return cleaner.run(attempt)


class Link:
    """Whether an id finds the survey's rows in the census. Two files may well number different households alike."""

    def __init__(self, profile: Profile, key: Sequence[str], compared: Sequence[str], period: str | None) -> None:
        self._key = [code(name) for name in key]
        self._is_survey_unique = profile.combinations([*key, *filter(None, [period])]) == profile.height
        others = [profile.values(name) if name in profile.numeric else profile.codes(name) for name in compared]
        self._compared = [column.name for column in others]
        self._survey = pl.DataFrame([*(profile.codes(name) for name in key), *others])
        self.restart()

    def restart(self) -> None:
        self._hashes: list[pl.Series] = []
        self._found: list[pl.DataFrame] = []
        self._has_gaps = False

    def add(self, census: pl.DataFrame) -> None:
        key = census.select(pl.col(self._key).cast(pl.String))
        self._has_gaps |= any(column.has_nulls() for column in key)
        self._hashes.append(key.hash_rows())
        rows = key.hstack(census.select(self._compared))
        self._found.append(rows.join(self._survey, on=self._key, suffix=" in the survey"))

    def holds(self) -> bool:
        """Every survey row is found once, and most have the same covariates there."""
        found, hashes = pl.concat(self._found, how="vertical_relaxed"), pl.concat(self._hashes)
        is_unique = hashes.n_unique() == len(hashes) and self._is_survey_unique
        if self._has_gaps or not is_unique or found.height != self._survey.height or not self._compared:
            return False
        return all(Profile.share(found[name] == found[f"{name} in the survey"]) > 0.9 for name in self._compared)


def has_text(values: pl.Series) -> bool:
    """Or anything else that is not a usable number."""
    return not (values.cast(pl.Float64).abs() < LARGEST).all()


def _is_ambiguous(table: Table, columns: Mapping[str, pl.Series], numeric: Sequence[str]) -> bool:
    texts = {name: columns[name] for name in numeric if name in columns and columns[name].dtype == pl.String}
    return bool(numbers.NumberReader(table.file, table.point_is_usual).settle(texts))
