"""From raw pieces to columns of numbers and columns of codes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.cleaning import numbers
from saepipe.tables.problems import Problems, quoted
from saepipe.tables.reading.table import Piece, Table

Outcome = TypeVar("Outcome")

_ROUNDED = r"^[0-9][.,][0-9]{4,}[eE]\+[0-9]{2}$"  # as a spreadsheet shows a long number


def code_columns(*groups: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(code(name) for names in groups for name in names))


class _NotAllNumerals(Exception):
    """`NA` was taken for a missing code, but the column has since shown codes that are words."""


class Cleaner:
    """Cleans one table's pieces, in order. Numbers keep their stored type; text that is no number is NaN."""

    def __init__(
        self, table: Table, numeric: Sequence[str], coded: Sequence[str], by_label: Collection[str] = ()
    ) -> None:
        self.table, self.numeric, self.coded, self._by_label = table, numeric, coded, by_label
        self.names = list(dict.fromkeys([*coded, *numeric]))
        self.problems = Problems()
        self.unspelled: set[str] = set()  # code columns that were stored as numbers
        self.original: dict[str, dict[str, str]] = {}  # by code column, the file's own form of a spelling
        self.labels: dict[str, dict[str, str]] = {}
        self._numbers = numbers.NumberReader(table.file, table.point_is_usual)
        self._labelled_codes: dict[tuple[str, Any], set[str]] = {}  # those that occur, for each set of labels
        self._wordy: set[str] = set()
        self._had_missing_word: set[str] = set()
        declared = pl.Series([str(value) for value in table.file.missing_values], dtype=pl.String)
        self._missing_text = codes.trim(declared)
        self._missing_numbers = self._missing_text.cast(pl.Float64, strict=False).drop_nulls()

    @property
    def only_numeric(self) -> set[str]:
        return set(self.numeric) - set(self.coded)

    @property
    def detected(self) -> dict[str, Any]:
        names = sorted(set(self._by_label) & set(self.labels))
        by_label = {"read_by_label": names} if names else {}
        return {**self.table.detected, **self._numbers.detected(), **by_label}

    def run(self, attempt: Callable[[], Outcome]) -> Outcome:
        """Call `attempt`, which cleans all pieces. It starts again if a late piece changes how early ones read."""
        while True:
            try:
                return attempt()
            except _NotAllNumerals:
                self.problems = Problems()
                self._had_missing_word.clear()

    def whole(self, pieces: Sequence[Piece]) -> pl.DataFrame:
        def as_floats(piece: Piece) -> pl.DataFrame:
            return self.clean(piece).cast({number(name): pl.Float64 for name in self.numeric})

        return self.run(lambda: pl.concat([as_floats(piece) for piece in pieces], rechunk=True))

    def clean(self, piece: Piece) -> pl.DataFrame:
        raw = {name: self._readable(name, piece.columns[name]) for name in self.names}
        texts = {name: self._text(raw[name]) for name in self.numeric if raw[name].dtype == pl.String}
        for name, doubtful in self._numbers.settle(texts).items():
            self.problems.add_rows(
                self.table,
                f"column {name!r} has ambiguous numbers, whose mark could be a decimal or a thousands separator,",
                f'Say which: set decimal = "," or decimal = "." in [{self.table.name}].',
                piece.places.filter(doubtful),
            )
        columns = {code(name): self._codes(name, raw[name], piece) for name in self.coded}
        for name in self.numeric:
            values = self._numbers.read(name, texts[name]) if name in texts else self._stored_numbers(name, raw[name])
            columns[number(name)] = _without(values, self._missing_numbers)
        return piece.places.hstack(pl.DataFrame(columns))

    def _readable(self, name: str, values: pl.Series) -> pl.Series:
        kind = values.dtype
        if kind.is_numeric() or kind in (pl.String, pl.Boolean):
            return values
        if not kind.is_nested() and kind != pl.Object:
            try:
                return values.cast(pl.String)
            except pl.exceptions.PolarsError:
                pass
        raise InputError(f"{self.table.label}: column {name!r} holds {kind.base_type()} values, not numbers or text.")

    def _text(self, values: pl.Series) -> pl.Series:
        return _without(codes.trim(values), self._missing_text)

    def _stored_numbers(self, name: str, values: pl.Series) -> pl.Series:
        if values.dtype == pl.Boolean:
            return values.cast(pl.Int8)
        if values.dtype.is_decimal():
            return values.cast(pl.String).cast(pl.Float64)  # correctly rounded, as from a text file
        if values.dtype.is_integer():
            return values.cast(pl.Float64) if values.dtype in (pl.Int128, pl.UInt128) else values
        values = values.cast(pl.Float64)
        return values.fill_nan(None) if values.is_nan().any() else values

    def _codes(self, name: str, values: pl.Series, piece: Piece) -> pl.Series:
        if values.dtype.is_numeric():
            values = _without(values, self._missing_numbers)
            self._check_digits(name, values, piece)
            spelled = codes.spell(values)
            if name not in self._by_label:
                self.unspelled.add(code(name))
        elif values.dtype == pl.String and values.str.contains("^[0-9]+$").all():
            spelled = _without(values, self._missing_text)
        else:
            spelled = self._text_codes(name, values.cast(pl.String), piece)
        return self._labelled(name, spelled, piece) if name in piece.labels else spelled

    def _text_codes(self, name: str, values: pl.Series, piece: Piece) -> pl.Series:
        distinct = values.unique().drop_nulls()
        spelled = _without(_without(codes.spell(distinct), self._missing_text), pl.Series(["."]))
        is_missing_word = spelled.str.contains(numbers.MISSING_WORD).fill_null(False)
        if name not in self._wordy and not (is_missing_word | spelled.str.contains(codes.NUMERAL)).all():
            self._wordy.add(name)
            if name in self._had_missing_word:
                raise _NotAllNumerals
        if name not in self._wordy and is_missing_word.any():
            self._had_missing_word.add(name)
            spelled = spelled.set(is_missing_word, None)
        if len(rounded := distinct.filter(spelled.str.contains(_ROUNDED))):
            self._lost_digits(name, values.is_in(rounded.implode()), piece)
        trimmed = codes.trim(distinct).str.replace_all(r"\s+", " ")
        if self._numbers.detected().get("decimal") == ",":  # so 7.000 cannot be 7
            spelled = spelled.str.replace(r"^([1-9][0-9]{0,2})\.000$", "${1}000")
        if (respelled := trimmed != spelled).any():
            pairs = zip(spelled.filter(respelled), trimmed.filter(respelled), strict=True)
            self.original.setdefault(code(name), {}).update(pairs)
        return values if spelled.equals(distinct) else values.replace_strict(distinct, spelled, default=None)

    def _check_digits(self, name: str, values: pl.Series, piece: Piece) -> None:
        if values.dtype.is_float():
            is_excel = self.table.detected["format"] == "excel"
            exact_below = 1e15 if is_excel else 2.0**24 if values.dtype == pl.Float32 else 2.0**53
            self._lost_digits(name, values.fill_nan(None).abs() >= exact_below, piece)

    def _lost_digits(self, name: str, rows: pl.Series, piece: Piece) -> None:
        self.problems.add_rows(
            self.table,
            f"column {name!r} has codes that were stored as floating-point numbers and may have lost digits,",
            "Export the column again from its source, as text.",
            piece.places.filter(rows),
        )

    def _labelled(self, name: str, spelled: pl.Series, piece: Piece) -> pl.Series:
        labels = piece.labels[name]
        known = self.labels.setdefault(name, {})
        if name not in self._by_label:
            if labels_conflict(known, labels):
                self.problems.add(
                    f"{self.table.label}: its parts give the same labels to different codes of {name!r}. "
                    "Code them alike, or store the column as text."
                )
            known.update(labels)
            return spelled
        seen = self._labelled_codes.setdefault((name, tuple(labels.items())), set())
        seen.update(set(spelled.unique()) & set(labels))
        used = pl.Series([labels[value] for value in seen], dtype=pl.String)
        if used.is_duplicated().any():
            self.problems.add(
                f"{self.table.label}: column {name!r} must be matched by its labels, but different codes share "
                f"the label {quoted(used.filter(used.is_duplicated()).unique().sort())}. "
                "Use the same codes in every table."
            )
        return spelled.replace(dict(labels)) if labels else spelled


def labels_conflict(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Whether a label stands for different codes in two sets of labels, as after encoding each file alone."""
    shared = set(one.values()) & set(other.values())
    codes_of = [{(label, value) for value, label in labels.items() if label in shared} for labels in (one, other)]
    return {label for label, _ in codes_of[0] & codes_of[1]} != shared


def _without(values: pl.Series, missing: pl.Series) -> pl.Series:
    if missing.is_empty():
        return values
    is_missing = values.cast(missing.dtype).is_in(missing.implode()).fill_null(False)
    return values.clone().scatter(is_missing.arg_true(), None) if is_missing.any() else values
