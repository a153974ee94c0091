"""What each row of the survey, the census and the areas table must satisfy.

These schemas apply to cleaned pieces, in which null is a missing value and NaN was text.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from saepipe.schemas.rules import Rule, Schema

PRESENT, NUMERIC, FINITE, DEFINED, SIGN = "present", "numeric", "finite", "defined", "sign"
LARGEST = 1e30  # beyond any measurement, and within the range of the float32 kernels


def number(name: str) -> str:
    """A cleaned piece's name for a column read as numbers. One column may be read both ways."""
    return f"number:{name}"


def code(name: str) -> str:
    return f"code:{name}"


def name_of(column: str) -> str:
    """The config's name for a column of a cleaned piece."""
    return column.partition(":")[2]


def computed(text: str) -> str:
    return f"computed:{text}"


@dataclass(frozen=True)
class Columns:
    """A table's columns, by their names in the config."""

    codes: Sequence[str] = ()
    numbers: Sequence[str] = ()
    weights: Sequence[str] = ()  # among the numbers; sizes too
    lines: Sequence[str] = ()  # among the numbers
    computed: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each computed factor's own columns
    count: str | None = None  # among the weights
    flags: Sequence[str] = ()  # those of the numbers that are 0 or 1


def census_schema(columns: Columns) -> Schema:
    return _schema("census", columns)


def areas_schema(columns: Columns) -> Schema:
    return _schema("areas", columns)


def whole_areas_schema(columns: Columns, populations: Sequence[str] = ()) -> Schema:
    """Where the areas table lists the areas to estimate, so that no row can be left out."""
    rules = [replace(rule, advice="Fill it in: every area needs it, sampled or not.") for rule in _presence(columns)]
    for population in (name for name in populations if name in columns.numbers):
        people = number(population)
        advice = "An area's population must be. Remove the areas where nobody lives."
        rules.append(Rule(SIGN, pl.col(people) > 0, f"column {population!r} is not positive", advice, people))
    return Schema("areas", _types(columns), [*rules, *_values(columns)])


def survey_schema(columns: Columns, response: str, shift: float | None) -> Schema:
    """`shift` is None where no logarithm of `response + shift` will be taken with a fixed shift."""
    if shift is None or response not in columns.numbers:
        return _schema("survey", columns)
    rule = Rule(
        SIGN,
        pl.col(number(response)) > -shift,
        f"column {response!r}{f' plus the shift of {shift:g}' if shift else ''} is zero or negative",
        'It has no logarithm there. Set model.shift = "auto", or a shift that makes every value positive.',
        number(response),
    )
    return _schema("survey", columns, [rule])


def _schema(name: str, columns: Columns, extra: Iterable[Rule] = ()) -> Schema:
    return Schema(name, _types(columns), [*_presence(columns), *_values(columns), *extra])


def _types(columns: Columns) -> dict[str, Any]:
    return {code(name): pl.String for name in columns.codes} | {number(name): None for name in columns.numbers}


def _presence(columns: Columns) -> Iterator[Rule]:
    read_as = {name: number(name) for name in columns.numbers} | {name: code(name) for name in columns.codes}
    for name, column in read_as.items():
        holds = pl.col(column).is_not_null()
        yield Rule(
            PRESENT,
            holds & pl.col(number(name)).is_not_null() if name in columns.numbers else holds,
            f"column {name!r} has a missing value",
            'Fill it in, or set missing = "drop" in [model] to leave such rows out.',
            column,
        )


def _in_range(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64).abs() < LARGEST


def _values(columns: Columns) -> Iterator[Rule]:
    for name in columns.numbers:
        values = pl.col(number(name))
        is_measure = name in (*columns.weights, *columns.lines)
        yield Rule(
            NUMERIC,
            values.is_not_nan(),
            f"column {name!r} has text that is not a number",
            "Correct it, or list it in missing_values if it marks a missing value. If it is a number after all, "
            "set the table's decimal and thousands." + ("" if is_measure else " A category goes inside C()."),
            number(name),
            floats_only=True,
        )
        yield Rule(
            FINITE,
            _in_range(number(name)) | values.is_nan(),
            f"column {name!r} has an infinite or impossibly large value",
            "Correct it, or list it in missing_values.",
            number(name),
            floats_only=True,
        )
        if name in columns.weights:
            yield Rule(SIGN, values >= 0, f"column {name!r} is negative", "A weight or a size cannot be.", number(name))
        if name == columns.count:
            fault = f"column {name!r} (census.count) is not a whole number"
            is_whole = ~(values % 1).is_between(1e-6, 1 - 1e-6)
            advice = "Round the counts. A sample's weights go in census.weight, and a projection in areas.population."
            yield Rule(SIGN, is_whole, fault, advice, number(name), floats_only=True)
        if name in columns.flags:
            advice = 'Write 1 for deprived and 0 for not. If a code means "no answer", list it in missing_values.'
            holds = (values == 0) | (values == 1) | values.is_nan()
            yield Rule(SIGN, holds, f"the deprivation {name!r} is neither 0 nor 1", advice, number(name))
        if name in columns.lines:
            yield Rule(SIGN, values > 0, f"column {name!r} is not positive", "A poverty line must be.", number(name))
    for text, names in columns.computed.items():
        usable = pl.all_horizontal(_in_range(number(name)).fill_null(False) for name in names)
        yield Rule(
            DEFINED,
            _in_range(computed(text)) | ~usable,
            f"{text} is undefined or infinite for the value of {' and '.join(map(repr, names))}",
            "A logarithm needs a positive number; try log(x + 1) for zeros, or asinh(x) if x can be negative."
            if "log" in text
            else "Change the term or the values.",
            computed(text),
        )
