"""From raw pieces to columns of numbers and columns of codes."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from types import MappingProxyType
from typing import Any, TypeVar

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.cleaning import dates, floats, numbers
from saepipe.tables.cleaning.labelling import Labelling
from saepipe.tables.cleaning.labels import Coding
from saepipe.tables.cleaning.missing import MissingValues
from saepipe.tables.problems import Problems
from saepipe.tables.reading.table import Piece, Table

Outcome = TypeVar("Outcome")

_ROUNDED = r"^[0-9][.,][0-9]{4,}[eE]\+[0-9]{2}$"  # as a spreadsheet shows a long number
_POINT_ZERO = "^(-?[0-9]+)[.,]00?$"  # a code that a program held as a floating-point number
_NEVER_CODES = MissingValues([".", "#N/A", "#NULL!"])


class _NotAllNumerals(Exception):
    """`NA` was taken for a missing code, but the column has since shown codes that are words."""


class Cleaner:
    """Cleans one table's pieces, in order. Numbers keep their stored type; text that is no number is NaN."""

    def __init__(
        self,
        table: Table,
        numeric: Sequence[str],
        coded: Sequence[str],
        codings: Mapping[str, Coding] = MappingProxyType({}),
        described: Collection[str] = (),
        counts: Collection[str] = (),
    ) -> None:
        """The value labels of the `described` columns may be published. The `counts` are of people or of units."""
        self.table, self.numeric, self.coded = table, numeric, coded
        self.codings, self._described, self._counts = codings, described, counts
        self.names = list(dict.fromkeys([*coded, *numeric]))
        self.problems = Problems()
        self.labelling = Labelling(table, codings, self.problems)
        self.unspelled: set[str] = set()  # code columns that were stored as numbers
        self.original: dict[str, dict[str, str]] = {}  # by code column, the file's own form of a spelling
        self._numbers = numbers.NumberReader(table.file, table.point_is_usual, table.name in ("direct", "targets"))
        self._wordy: set[str] = set()
        self._had_missing_word: set[str] = set()
        self._had_ambiguous_numbers = False
        read = cache(MissingValues)
        self._missing = {name: read(table.file.missing_in(name)) for name in self.names}

    @property
    def labels(self) -> dict[str, dict[str, str]]:
        """The value labels of the columns that are read by their codes."""
        return self.labelling.by_code

    def record(self, rows: int) -> dict[str, Any]:
        """For the manifest, of a table that loses none of its `rows`. Labels are listed where the file has them."""
        values = {name: labels for name, labels in self.labels.items() if name in self._described}
        found = {name: {"label": self.table.variable_label(name), "values": values.get(name)} for name in self.names}
        labels = {name: {key: value for key, value in entry.items() if value} for name, entry in found.items()}
        by_label = {"read_by_label": sorted(self.labelling.by_label)} if self.labelling.by_label else {}
        return {
            "files": self.table.file_records(),
            "rows": rows,
            "detected": {**self.table.detected, **self._numbers.detected(), **by_label},
            "labels": {name: entry for name, entry in labels.items() if entry},
            "dropped": {"rows": 0, "by_column": {}, "by_area": {}},
        }

    def refuse(self, fault: str, advice: str, rows: pl.DataFrame) -> None:
        self.problems.add_rows(self.table, fault, advice, rows)

    def run(self, attempt: Callable[[], Outcome]) -> Outcome:
        """Call `attempt`, which cleans all pieces. It starts again if a late piece changes how early ones read."""
        while True:
            try:
                return attempt()
            except _NotAllNumerals:
                self.problems = Problems()
                self.labelling = Labelling(self.table, self.codings, self.problems)
                self._had_missing_word.clear()

    @staticmethod
    def are_independent(stretches: Sequence["Cleaner"]) -> bool:
        """Whether these, which each read some of a table's parts, read them as one cleaner would have."""
        marks = [one._numbers.marks for one in stretches]
        has_one_mark = all(own == marks[0] for own in marks) or all(set(own.values()) <= {"."} for own in marks)
        units = {pair for one in stretches for pair in one._numbers.units.items()}
        has_one_mark &= len(units) == len(dict(units))
        wordy = set().union(*(one._wordy for one in stretches))
        return has_one_mark and not any(
            one._had_ambiguous_numbers or one._had_missing_word & wordy or one.labelling.has_shared_labels
            for one in stretches
        )

    def absorb(self, later: "Cleaner") -> None:
        """Count in what a copy of this cleaner has found in the next parts."""
        self.problems.add_up(later.problems)
        self.labelling.absorb(later.labelling)
        self.unspelled |= later.unspelled
        for column, forms in later.original.items():
            self.original.setdefault(column, {}).update(forms)
        self._numbers.marks |= later._numbers.marks
        self._numbers.grouping |= later._numbers.grouping
        self.table.absorb(later.table)

    def pieces(self) -> Iterator[Piece]:
        return self.table.pieces(self.names, set(self.numeric) - set(self.coded))

    def whole(self, pieces: Sequence[Piece] = ()) -> pl.DataFrame:
        """All the table's rows, which are read unless they are given."""
        pieces = pieces or list(self.pieces())
        wide = [pl.col(number(name)).cast(pl.Float64) for name in self.numeric]
        return self.run(lambda: pl.concat([self.clean(piece).with_columns(wide) for piece in pieces], rechunk=True))

    def clean(self, piece: Piece) -> pl.DataFrame:
        raw = {name: self._readable(name, piece) for name in self.names}
        written = [name for name in self.numeric if raw[name].dtype == pl.String]
        texts = {name: self._missing[name].remove(codes.trim(raw[name])) for name in written}
        for name, doubtful in self._numbers.settle(texts).items():
            self._had_ambiguous_numbers = True
            fault = f"column {name!r} has ambiguous numbers, whose mark could be a decimal or a thousands separator,"
            advice = f'Say which: set decimal = "," or decimal = "." in [{self.table.name}].'
            self.refuse(fault, advice, piece.places.filter(doubtful))
        columns = {code(name): self._codes(name, raw[name], piece) for name in self.coded}
        for name in self.numeric:
            values = self._numbers.read(name, texts[name]) if name in texts else self._stored_numbers(name, raw[name])
            if name in texts:
                values = self._missing[name].remove(values)
                self._refuse_errors(name, texts[name].filter(values.is_nan()), texts[name], piece)
            elif name in piece.labels:
                values = self.labelling.numbers(name, values, piece.labels[name])
            if name in self._counts and numbers.seem_grouped(values, may_be_thousands=self.table.name != "census"):
                fault = f"column {name!r} has counts with three decimals, whose mark seems to separate thousands,"
                self.refuse(fault, "Write whole numbers, as in 1215.", piece.places.filter(values % 1 != 0))
            columns[number(name)] = values
        return piece.places.hstack(pl.DataFrame(columns))

    def _readable(self, name: str, piece: Piece) -> pl.Series:
        values = self._missing[name].remove_labelled(piece.columns[name], piece.labels.get(name, {}))
        kind = values.dtype
        if kind.is_numeric():
            return self._missing[name].remove(values)
        if kind in (pl.String, pl.Boolean):
            return values
        if kind.is_temporal() and name in self.numeric:
            raise InputError(
                f"{self.table.label}: column {name!r} holds dates or times, which each format counts in its own way. "
                f"Store a number in its place, such as an age or a year, or use it as a category, as in C({name})."
            )
        if kind.is_temporal():
            return dates.as_text(values)
        if not kind.is_nested() and kind != pl.Object:
            with suppress(pl.exceptions.PolarsError):
                return values.cast(pl.String)
        raise InputError(f"{self.table.label}: column {name!r} holds {kind.base_type()} values, not numbers or text.")

    def _refuse_errors(self, name: str, suspects: pl.Series, values: pl.Series, piece: Piece) -> None:
        suspects = suspects.unique()
        for error in suspects.filter(codes.trim(suspects).str.contains(numbers.SPREADSHEET_ERROR)).sort():
            fault = f"column {name!r} has the spreadsheet error {error.strip()}"
            advice = "Correct the cell's formula and save the file again, or list the error in missing_values."
            self.refuse(fault, advice, piece.places.filter(values == error))

    def _stored_numbers(self, name: str, values: pl.Series) -> pl.Series:
        if values.dtype == pl.Boolean:
            return values.cast(pl.Int8)
        if values.dtype.is_decimal():
            return values.cast(pl.String).cast(pl.Float64)  # correctly rounded, as from a text file
        if values.dtype.is_integer():
            return values.cast(pl.Float64) if values.dtype in (pl.Int128, pl.UInt128) else values
        values = floats.widened(values)
        return values.fill_nan(None) if values.is_nan().any() else values

    def _codes(self, name: str, values: pl.Series, piece: Piece) -> pl.Series:
        if values.dtype.is_numeric():
            if values.dtype.is_float():
                exact_below = piece.exact_below.get(name, 2.0**24 if values.dtype == pl.Float32 else 2.0**53)
                self._lost_digits(name, values.fill_nan(None).abs() >= exact_below, piece)
            spelled = codes.spell(values)
            if not self.codings.get(name, Coding()).by_label:
                self.unspelled.add(code(name))
        elif values.dtype == pl.String and values.str.contains("^[0-9]+$").all():
            spelled = self._missing[name].remove(values)
        else:
            spelled = self._text_codes(name, values.cast(pl.String), piece)
        return self.labelling.codes(name, spelled, piece.labels[name]) if name in piece.labels else spelled

    def _text_codes(self, name: str, values: pl.Series, piece: Piece) -> pl.Series:
        distinct = values.unique().drop_nulls()
        spelled = _NEVER_CODES.remove(self._missing[name].remove(codes.spell(distinct)))
        self._refuse_errors(name, distinct.filter(spelled.str.contains("^[#E]")), values, piece)
        is_missing_word = spelled.str.contains(numbers.MISSING_WORD).fill_null(False)
        if name not in self._wordy and not (is_missing_word | spelled.str.contains(codes.NUMERAL)).all():
            self._wordy.add(name)
            if name in self._had_missing_word:
                raise _NotAllNumerals
        if name not in self._wordy and is_missing_word.any():
            self._had_missing_word.add(name)
            spelled = spelled.set(is_missing_word, None)
        accented = distinct.filter(distinct.str.contains(r"[^\x00-\x7f]"))
        if garbled := {text.encode().decode("cp1252", "replace") for text in accented} & set(accented):
            fault = f"column {name!r} has codes both with their accents and with garbled ones"
            rows = piece.places.filter(values.is_in(list(garbled)))
            self.refuse(fault, "Save the whole file in one encoding, such as UTF-8.", rows)
        if len(rounded := distinct.filter(spelled.str.contains(_ROUNDED))):
            self._lost_digits(name, values.is_in(rounded.implode()), piece)
        trimmed = codes.trim(distinct).str.replace_all(r"\s+", " ")
        if self._numbers.detected().get("decimal") == ",":  # so 7.000 cannot be 7
            spelled = spelled.str.replace(r"^([1-9][0-9]{0,2})\.000$", "${1}000")
        spelled = spelled.str.replace(_POINT_ZERO, "${1}")
        if not spelled.str.contains("^-?[0-9]+[.,][0-9]+$").any():  # beside 1.1, the outputs keep 1.0
            trimmed = trimmed.str.replace(_POINT_ZERO, "${1}")
        if (respelled := trimmed != spelled).any():
            pairs = zip(spelled.filter(respelled), trimmed.filter(respelled), strict=True)
            self.original.setdefault(code(name), {}).update(pairs)
        return values if spelled.equals(distinct) else values.replace_strict(distinct, spelled, default=None)

    def _lost_digits(self, name: str, rows: pl.Series, piece: Piece) -> None:
        fault = f"column {name!r} has codes that were stored as floating-point numbers and may have lost digits,"
        self.refuse(fault, "Export the column again from its source, as text.", piece.places.filter(rows))


def read_table(file: TableFile, columns: Sequence[str] | None = None, numeric: Sequence[str] = ()) -> pl.DataFrame:
    """`columns` (all, if None) under the names given: the `numeric` ones as Float64, others as text; null is missing.

    Empty rows are skipped. Text or an infinite value in a numeric column is refused.
    """
    with Table("table", file, wanted=[*(columns or ()), *numeric]) as table:
        table.require([*(columns or ()), *numeric])
        if columns is None:
            asked = {table.spelling(name): name for name in numeric}
            columns = [asked.get(name, name) for name in table.header if name]
        names = list(dict.fromkeys([*columns, *numeric]))
        cleaner = Cleaner(table, list(dict.fromkeys(numeric)), [name for name in names if name not in numeric])
        frame = cleaner.whole()
        for name in cleaner.numeric:
            values, start = frame[number(name)], f"column {name!r} has"
            cleaner.refuse(f"{start} text that is not a number", "Correct it.", frame.filter(values.is_nan()))
            cleaner.refuse(f"{start} an infinite value", "Correct it.", frame.filter(values.is_infinite()))
        cleaner.problems.stop_if_any()
    return pl.DataFrame({name: frame[number(name) if name in numeric else code(name)] for name in names})
