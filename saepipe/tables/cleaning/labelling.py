"""Applies one table's value labels to its pieces, and keeps what the report and the warnings need of them."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.tables.cleaning import labels
from saepipe.tables.cleaning.labels import Coding, Labels
from saepipe.tables.problems import Problems, quoted
from saepipe.tables.reading.table import Table
from saepipe.wording import phrase

Outcome = TypeVar("Outcome")


class Labelling:
    def __init__(self, table: Table, codings: Mapping[str, Coding], problems: Problems) -> None:
        self._table, self._codings, self._problems = table, codings, problems
        self.by_code: dict[str, dict[str, str]] = {}  # the labels of the columns that are read by their codes
        self.by_label: set[str] = set()
        self.has_shared_labels = False
        self._used: dict[tuple[str, int], set[str]] = {}  # the labelled codes that occur, for each set of labels
        self._non_answers: Counter[tuple[str, str, str]] = Counter()  # rows, by column, code and label
        self._known: dict[tuple[str, str, int], Any] = {}

    def absorb(self, later: "Labelling") -> None:
        for name, own in later.by_code.items():
            if own != self.by_code.get(name):
                self._note(name, own)
        self.by_label |= later.by_label
        self._non_answers.update(later._non_answers)

    def _once(self, task: str, name: str, own: Labels, work: Callable[[], Outcome]) -> Outcome:
        """The pieces of a file have the same labels, and thousands of labels take a while to compare."""
        key = (task, name, hash(tuple(own.items())))
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def codes(self, name: str, spelled: pl.Series, own: Labels) -> pl.Series:
        coding = self._codings.get(name, Coding())
        if not coding.by_label:
            self._once("note", name, own, lambda: self._note(name, own))
            return spelled
        self.by_label.add(name)
        texts = self._once("texts", name, own, lambda: coding.texts(own))
        self.has_shared_labels |= len(set(texts.values())) < len(texts)
        seen = self._used.setdefault((name, hash(tuple(own.items()))), set())
        seen.update(set(spelled.unique()) & set(own))
        used = pl.Series([texts[value] for value in seen], dtype=pl.String)
        if used.is_duplicated().any():
            self._problems.add(
                f"{self._table.label}: column {name!r} must be matched by its labels, but different codes share "
                f"the label {quoted(used.filter(used.is_duplicated()).unique().sort())}. "
                "Use the same codes in every table."
            )
        return spelled.replace(dict(texts)) if texts else spelled

    def _note(self, name: str, own: Labels) -> None:
        known = self.by_code.setdefault(name, {})
        if known and labels.pair(own, known).moved:
            self._problems.add(
                f"{self._table.label}: its parts give the same labels to different codes of {name!r}. "
                "Code them alike, or store the column as text."
            )
        known.update(labels.without_own_codes(own))

    def numbers(self, name: str, values: pl.Series, own: Labels) -> pl.Series:
        """Arithmetic needs one coding in all tables. Of two, nobody can tell which the formula means."""
        numbering = self._codings.get(name, Coding()).numbering
        for code, label in self._once("non-answers", name, own, lambda: labels.non_answers(own)).items():
            if rows := int(_among(values, [code]).sum()):
                self._non_answers[name, code, label] += rows
        if not numbering:
            return values
        if numerals := self._once("numerals", name, own, lambda: labels.numerals(own)):
            codes, amounts = pl.DataFrame(list(numerals.items()), orient="row").cast(pl.Float64, strict=False)
            return values.cast(pl.Float64).replace(codes, amounts.fill_null(float("nan")))
        moved = self._once("moved", name, own, lambda: labels.pair(own, numbering).moved)
        if _among(values, sorted(moved)).any():
            self._problems.add(
                f"{self._table.label}: column {name!r} is used as a number, but its value labels "
                f"{quoted(label for code, label in own.items() if code in moved)} have other codes in another file. "
                f"Use the same codes in all files, or use it only as a category, as in C({name})."
            )
        return values

    def notices(self) -> Iterator[Notice]:
        for (name, code, label), rows in self._non_answers.items():
            message = phrase(
                "In [{table}], the column {column} is used as a number, and its code {code} has the label {label}. "
                "The number of rows with that code is {rows}. If it marks a missing value, list it in missing_values.",
                table=self._table.name,
                column=repr(name),
                code=code,
                label=repr(label),
                rows=rows,
            )
            yield Notice(Code.MISSING_VALUE_CODE, message, (self._table.name,), name)


def _among(values: pl.Series, spellings: list[str]) -> pl.Series:
    wanted = pl.Series(spellings, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    return values.cast(pl.Float64).is_in(wanted.implode()) if len(wanted) else pl.Series([False])
