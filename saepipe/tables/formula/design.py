"""From a formula's terms to the columns of the model matrix."""

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.tables import codes, limits
from saepipe.tables.formula.expressions import Factor
from saepipe.tables.formula.parsing import Formula, Term, term_text
from saepipe.wording import listed

INTERCEPT = "Intercept"

# How a block of columns codes each of its categories: True for every level, False for all but the first.
_Coding = dict[Factor, bool]


@dataclass(frozen=True)
class ModelColumn:
    """The product of some numbers and of the indicators of some levels."""

    name: str
    term: str
    numbers: tuple[Factor, ...] = ()
    levels: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True)
class Design:
    columns: tuple[ModelColumn, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(column.term for column in self.columns)

    def matrix(self, rows: int, numbers: Mapping[str, Any], levels: Mapping[str, Any]) -> Floats:
        """(rows, p) in column order, from the numeric columns and each category's level numbers."""
        x = np.empty((rows, len(self.columns)), order="F")

        @cache
        def values(factor: Factor) -> Any:
            return numbers[factor.columns[0]] if factor.kind == "bare" else factor.evaluate(numbers)

        for column, out in zip(self.columns, x.T, strict=True):
            parts = [*map(values, column.numbers), *(levels[name] == level for name, level in column.levels)]
            out[:] = parts[0] if parts else 1.0
            for part in parts[1:]:
                out *= part
        return x


def build_design(formula: Formula, levels: Mapping[Factor, Sequence[str]]) -> Design:
    """`levels` holds each categorical factor's levels, the reference first."""
    check_width(formula, {factor: len(names) for factor, names in levels.items()})
    columns = [ModelColumn(INTERCEPT, INTERCEPT)] if formula.intercept else []
    for term, coding in _blocks(formula, levels):
        columns.extend(_columns(term, coding, levels))
    if repeated := [name for name, uses in Counter(column.name for column in columns).items() if uses > 1]:
        raise InputError(f"model.formula: two model columns would be called {listed(repeated)}. Rename the column.")
    return Design(tuple(columns))


def model_matrix(formula: Formula, frame: pl.DataFrame) -> tuple[tuple[str, ...], Floats]:
    """The column names and the model matrix of a frame of numbers, unchecked. C() takes the frame's own levels."""
    numbers = {name: frame[name].to_numpy() for name in formula.columns()}
    found = {name: np.unique(numbers[name], return_inverse=True) for name in formula.columns("category")}
    spelled = {name: codes.spell(pl.Series(values)).to_list() for name, (values, _) in found.items()}
    levels = {factor: spelled[factor.columns[0]] for factor in formula.factors if factor.kind == "category"}
    design = build_design(formula, levels)
    return design.names, design.matrix(frame.height, numbers, {name: places for name, (_, places) in found.items()})


def check_width(formula: Formula, level_counts: Mapping[Factor, int]) -> None:
    widths: Counter[str] = Counter()
    for term, coding in _blocks(formula, level_counts):
        widths[term_text(term)] += math.prod(level_counts[factor] - (not full) for factor, full in coding.items())
    if (total := widths.total() + formula.intercept) > limits.MODEL_COLUMNS:
        ((widest, width),) = widths.most_common(1)
        raise InputError(
            f"model.formula gives {total:,} model columns, and the limit is {limits.MODEL_COLUMNS:,}. "
            f"{widest} alone gives {width:,}: merge its levels, or remove it."
        )


def _blocks(formula: Formula, categories: Collection[Factor]) -> Iterator[tuple[Term, _Coding]]:
    """Code each term so that it adds exactly what the terms before it do not span.

    A term spans one block of contrasts for each subset of its categories. The new blocks are
    kept, and merged where a category's contrasts and its margin make up all of its levels.
    """
    spanned: set[frozenset[Factor]] = {frozenset()} if formula.intercept else set()
    for term in formula.terms:
        own = [factor for factor in term if factor in categories]
        numbers = frozenset(term) - set(own)
        codings: list[_Coding] = []
        for size in range(len(own) + 1):
            for subset in itertools.combinations(own, size):
                if numbers.union(subset) not in spanned:
                    spanned.add(numbers.union(subset))
                    codings.append(dict.fromkeys(subset, False))
        for factor in own:
            for coding in [coding for coding in codings if coding.get(factor) is False]:
                margin = {other: full for other, full in coding.items() if other != factor}
                if margin in codings:
                    codings.remove(margin)
                    coding[factor] = True
        yield from ((term, coding) for coding in codings)


def _columns(term: Term, coding: _Coding, levels: Mapping[Factor, Sequence[str]]) -> Iterator[ModelColumn]:
    numbers = tuple(factor for factor in term if factor not in levels)
    for choice in itertools.product(*(range(not full, len(levels[factor])) for factor, full in coding.items())):
        chosen = dict(zip(coding, choice, strict=True))
        names = [
            f"{factor.text}[{'' if coding[factor] else 'T.'}{levels[factor][chosen[factor]]}]"
            if factor in chosen
            else factor.text
            for factor in term
            if factor in chosen or factor in numbers
        ]
        indicators = tuple((factor.columns[0], level) for factor, level in chosen.items())
        yield ModelColumn(":".join(names), term_text(term), numbers, indicators)
