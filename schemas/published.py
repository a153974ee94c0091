"""What each row of a table of published direct estimates, and of a table of neighbours, must satisfy."""

from collections.abc import Iterator, Sequence

import polars as pl

from saepipe.config.sections import DirectFile
from saepipe.schemas.rows import code, number, number_rules
from saepipe.schemas.rules import PRESENT, RANGE, SIGN, Rule, Schema


def direct_schema(file: DirectFile, area: Sequence[str]) -> Schema:
    """A missing estimate is an area without a sample, and a missing error is one that the model must supply."""
    types = {code(name): pl.String for name in area} | {number(name): pl.Float64 for name in file.columns.values()}
    coded = (Rule(PRESENT, pl.col(code(one)).is_not_null(), f"column {one!r} is empty", "Fill it in.") for one in area)
    numeric = (rule for name in file.columns.values() for rule in number_rules(name))
    return Schema("direct estimates", types, [*coded, *numeric, *_ranges(file), *_sizes(file)])


def _known(name: str) -> pl.Expr:
    return pl.col(number(name)).fill_nan(None)


def _ranges(file: DirectFile) -> Iterator[Rule]:
    estimate, top = _known(file.estimate), 100 if file.percent else 1
    for key, name in file.errors.items():
        if key not in ("lower", "upper"):
            advice = "An error cannot be. If it marks a missing value, list it in missing_values."
            yield Rule(SIGN, _known(name) >= 0, f"column {name!r} (direct.{key}) is negative", advice)
    if file.lower and file.upper:
        lower, upper = _known(file.lower), _known(file.upper)
        fault = f"the estimate is not between {file.lower!r} and {file.upper!r}"
        yield Rule(RANGE, (lower <= estimate) & (estimate <= upper), fault, "Check the columns and their units.")
    if not file.is_rate:
        return
    advice = "Check the column." if file.percent else "If the rates are percentages, set direct.percent = true."
    yield Rule(RANGE, estimate <= top, f"column {file.estimate!r} has a rate above {top}", advice)
    advice = "If it marks a missing value, list it in missing_values."
    yield Rule(SIGN, estimate >= 0, f"column {file.estimate!r} has a negative rate", advice)
    for column, most in ((file.se, top), (file.variance, top**2)):
        if column and not file.percent:
            advice = "The error must have the estimate's unit: both shares, or both percent with direct.percent = true."
            yield Rule(RANGE, (_known(column) <= most) | (estimate > top), f"column {column!r} is above 1", advice)


def _sizes(file: DirectFile) -> Iterator[Rule]:
    has_estimate = _known(file.estimate).is_not_null()
    for name in filter(None, (file.n, file.clusters)):
        yield Rule(SIGN, _known(name) >= 0, f"column {name!r} is negative", "A sample's size cannot be.")
        fault = f"there is an estimate although column {name!r} is zero"
        yield Rule(RANGE, (_known(name) != 0) | ~has_estimate, fault, "Leave the estimate of an unsampled area empty.")
    if file.n and file.clusters:
        fault = f"column {file.clusters!r} is above column {file.n!r}"
        yield Rule(RANGE, _known(file.clusters) <= _known(file.n), fault, "There cannot be more clusters than rows.")


def neighbours_schema() -> Schema:
    """Each code's place among the areas, which is negative for one that is no area. An island has no neighbour."""
    area, neighbour = pl.col("area"), pl.col("neighbour")
    is_known = (area >= 0) & (neighbour.fill_null(0) >= 0)
    rules = [
        Rule(PRESENT, area.is_not_null(), "the first column is empty", "Fill it in."),
        Rule(RANGE, is_known, "a code is not one of the areas", "Correct or remove it."),
    ]
    return Schema("neighbours", {"area": pl.Int64, "neighbour": pl.Int64}, rules)
