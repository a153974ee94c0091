"""What each row of the survey, the census and the areas table must satisfy, and the names of their columns.

These schemas apply to cleaned pieces, in which null is a missing value and NaN was text.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from saepipe.schemas.rules import DEFINED, FINITE, NUMERIC, PRESENT, SIGN, Rule, Schema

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


def code_columns(*groups: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(code(name) for names in groups for name in names))


def cleaned_names(numeric: Sequence[str], coded: Sequence[str]) -> list[str]:
    return [*map(number, numeric), *map(code, coded)]


def own(name: str) -> str:
    """The survey's own value of a code column, for the model and the design. For groups the census may overrule it."""
    return f"own:{name}"


def own_codes(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    return rows[own(name)].to_frame(code(name))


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
    shifts: Mapping[str, float] = field(default_factory=dict)  # fixed ones, of the numbers whose logarithm is taken


def rows_schema(columns: Columns) -> Schema:
    return _schema(columns, 'Fill it in, or set missing = "drop" in [model] to leave such rows out.')


def whole_areas_schema(columns: Columns, populations: Sequence[str] = ()) -> Schema:
    """Where the areas table lists the areas to estimate, so that no row can be left out."""
    advice = "An area's population must be. Remove the areas where nobody lives."
    inhabited = (_positive(name, advice) for name in populations if name in columns.numbers)
    return _schema(columns, "Fill it in: every area needs it, sampled or not.", *inhabited)


def _schema(columns: Columns, if_missing: str, *further: Rule) -> Schema:
    types = {code(name): pl.String for name in columns.codes} | dict.fromkeys(map(number, columns.numbers))
    return Schema("rows", types, [*_presence(columns, if_missing), *_values(columns), *further])


def _presence(columns: Columns, advice: str) -> Iterator[Rule]:
    read_as = {name: number(name) for name in columns.numbers} | {name: code(name) for name in columns.codes}
    for name, column in read_as.items():
        holds = pl.col(column).is_not_null()
        holds = holds & pl.col(number(name)).is_not_null() if name in columns.numbers else holds
        yield Rule(PRESENT, holds, f"column {name!r} has a missing value", advice, column)


def _positive(name: str, advice: str) -> Rule:
    return Rule(SIGN, pl.col(number(name)) > 0, f"column {name!r} is not positive", advice, number(name))


def _in_range(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64).abs() < LARGEST


def number_rules(name: str, hint: str = "") -> Iterator[Rule]:
    column, start = number(name), f"column {name!r} has"
    is_text = pl.col(column).is_nan()
    advice = (
        "Correct it, or list it in missing_values if it marks a missing value. If it is a number after all, "
        f"set the table's decimal and thousands.{hint}"
    )
    yield Rule(NUMERIC, ~is_text, f"{start} text that is not a number", advice, column, floats_only=True)
    fault, advice = f"{start} an infinite or impossibly large value", "Correct it, or list it in missing_values."
    yield Rule(FINITE, _in_range(column) | is_text, fault, advice, column, floats_only=True)


def _values(columns: Columns) -> Iterator[Rule]:
    for name in columns.numbers:
        values, is_measure = pl.col(number(name)), name in (*columns.weights, *columns.lines)
        hint = " Write 1 for deprived and 0 for not." if name in columns.flags else " A category goes inside C()."
        yield from number_rules(name, "" if is_measure else hint)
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
            yield _positive(name, "A poverty line must be.")
        if (shift := columns.shifts.get(name)) is not None:
            fault = f"column {name!r}{f' plus the shift of {shift:g}' if shift else ''} is zero or negative"
            advice = 'It has no logarithm there. Set model.shift = "auto", or a shift that makes every value positive.'
            yield Rule(SIGN, values > -shift, fault, advice, number(name))
    for text, names in columns.computed.items():
        usable = pl.all_horizontal(_in_range(number(name)).fill_null(False) for name in names)
        fault = f"{text} is undefined or infinite for the value of {' and '.join(map(repr, names))}"
        logarithm = "A logarithm needs a positive number; try log(x + 1) for zeros, or asinh(x) if x can be negative."
        advice = logarithm if "log" in text else "Change the term or the values."
        yield Rule(DEFINED, _in_range(computed(text)) | ~usable, fault, advice, computed(text))


def links_schema(*, excludes_survey: bool) -> Schema:
    """One row for each survey row in a census area, with how many census rows its id could mean."""
    matches = pl.col("matches")
    if excludes_survey:
        advice = "With excludes_survey = true the census must hold unsampled units only."
        return Schema("links", {"matches": pl.Int8}, [Rule("apart", matches == 0, "is also in the census", advice)])
    advice = (
        "Correct the id or the area, or remove model.id to estimate without linking. "
        "If the census holds unsampled units only, set census.excludes_survey = true."
    )
    found = Rule("found", matches > 0, "is not found in the same area of the census", advice)
    fault = "could mean several census ids that differ only in zeros or letter case"
    clear = Rule("clear", matches < 2, fault, "Store it as text, spelled as in the census.")
    return Schema("links", {"matches": pl.Int8}, [found, clear])
