"""Collects what is wrong with the tables, so that one run reports all of it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import name_of
from saepipe.schemas.rules import PRESENT, Schema
from saepipe.wording import SHOWN, counted, listed, phrase

PART, ROW = "part", "row"


class Origin(Protocol):
    label: str
    part_names: list[str]


def quoted(texts: Iterable[str], count: int | None = None, shown: int = SHOWN) -> str:
    return listed((repr(text if len(text) <= 80 else text[:77] + "...") for text in texts), count, shown)


def column_names(columns: Iterable[str]) -> str:
    """Of a cleaned piece's columns, as the config has them."""
    return quoted(map(name_of, columns))


def examples(codes: pl.DataFrame) -> str:
    """The first few distinct codes. Never for ids."""
    distinct = codes.drop_nulls().unique(maintain_order=True)
    return quoted(("/".join(row) for row in distinct.head(SHOWN).iter_rows()), distinct.height)


def in_rows(count: int, first: Sequence[object]) -> str:
    return f"{counted(count, 'row')} ({'row' if count == 1 else 'rows'} {listed(first, count)})"


def row_names(origin: Origin, places: Iterable[tuple[int, int]]) -> list[str]:
    """Rows as their owner finds them, from their PART and ROW."""
    names = origin.part_names
    return [phrase("{row} of {file}", row=row, file=names[at]) if len(names) > 1 else str(row) for at, row in places]


@dataclass
class _Tally:
    origin: Origin
    count: int
    first: list[tuple[int, int]]

    def __str__(self) -> str:
        return in_rows(self.count, row_names(self.origin, self.first))


class Problems:
    def __init__(self) -> None:
        self._texts: list[str] = []
        self._tallies: dict[tuple[str, str, str], _Tally] = {}

    def __bool__(self) -> bool:
        return bool(self._texts or self._tallies)

    def add(self, *texts: str | None) -> None:
        self._texts.extend(filter(None, texts))

    def add_rows(self, origin: Origin, fault: str, advice: str, rows: pl.DataFrame) -> None:
        """Count `rows` towards a fault that may recur in later pieces. Only their places are kept."""
        if rows.height:
            first = rows.select(PART, ROW).bottom_k(SHOWN, by=[PART, ROW]).rows()
            self._count((origin.label, fault, advice), _Tally(origin, rows.height, first))

    def check(self, origin: Origin, schema: Schema, rows: pl.DataFrame, *, drops: bool = False) -> None:
        """Count the `rows` that break each rule. With `drops`, a missing value is no fault."""
        for rule, mask in schema.failures(rows):
            if not (drops and rule.kind == PRESENT):
                self.add_rows(origin, rule.fault, rule.advice, rows.filter(mask))

    def _count(self, key: tuple[str, str, str], more: _Tally) -> None:
        known = self._tallies.get(key, _Tally(more.origin, 0, []))
        self._tallies[key] = _Tally(more.origin, known.count + more.count, sorted(known.first + more.first)[:SHOWN])

    def absorb(self, other: "Problems") -> None:
        self._texts.extend(other._texts)
        self._tallies.update(other._tallies)

    def add_up(self, other: "Problems") -> None:
        """Count in the faults of other rows of the same table."""
        self._texts.extend(other._texts)
        for key, theirs in other._tallies.items():
            self._count(key, theirs)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.add(*error.problems)

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Let an InputError through, with everything else that is known so far."""
        try:
            yield
        except InputError as error:
            self.add(*error.problems)
            raise self.error() from None

    def error(self) -> InputError:
        by_row = [f"{label}: {fault} in {rows}. {advice}" for (label, fault, advice), rows in self._tallies.items()]
        return InputError(*dict.fromkeys(by_row + self._texts))

    def stop_if_any(self) -> None:
        if self:
            raise self.error() from None
