"""The official values that `[targets]` gives, once their codes have been looked up."""

from collections.abc import Iterator
from functools import cache

import polars as pl

from saepipe.catalogue.indicators import KINDS, MPI_A, Unit
from saepipe.schemas.rules import FINITE, PRESENT, RANGE, Rule, Schema

TEXTS = ("region", "indicator", "category", "poverty_line", "period")


@cache
def targets_schema(level: str, *, has_several_lines: bool) -> Schema:
    """`place` is the region's among the level's codes, and negative if it is not one of them."""
    types = dict.fromkeys(TEXTS, pl.String) | {"value": pl.Float64, "se": pl.Float64, "place": pl.Int64}
    return Schema("targets", types | {"part": None, "row": None}, _rules(level, has_several_lines))


def _rules(level: str, has_several_lines: bool) -> Iterator[Rule]:
    kinds = [kind for kind in KINDS.values() if kind.is_additive and kind is not MPI_A]  # it follows from H and M0
    indicator, value, se, place = map(pl.col, ("indicator", "value", "se", "place"))
    is_rate = indicator.is_in([kind.name for kind in kinds if kind.unit is Unit.SHARE])
    needs_line = indicator.is_in([kind.name for kind in kinds if kind.needs_line])
    for name, title in {"region": level, "indicator": "indicator", "value": "value"}.items():
        yield Rule(PRESENT, pl.col(name).is_not_null(), f"column {title!r} has a missing value", "Fill it in.")
    for name in ("value", "se"):
        yield Rule(FINITE, pl.col(name).is_finite(), f"column {name!r} is not a finite number", "Write 5% as 0.05.")

    fault, advice = f"column {level!r} has an unknown code", "Spell it as the other tables do, or remove the row."
    yield Rule("known", (place >= 0) | pl.col("region").is_null(), fault, advice, "region")
    names, fault = [kind.name for kind in kinds], "column 'indicator' has one that cannot be benchmarked"
    yield Rule("known", indicator.is_in(names), fault, f"Choose from {', '.join(names)}.", "indicator")

    fault = "column 'value' is out of range"
    advice = "A rate must lie between 0 and 1: write 23.5% as 0.235. If it is exactly 0 or 1, remove the row."
    yield Rule(RANGE, ~is_rate | value.is_between(0, 1, closed="none") | value.is_nan(), fault, advice)
    yield Rule(RANGE, is_rate | (value > 0), fault, "A mean or a count must be positive.")
    yield Rule(RANGE, se >= 0, "column 'se' is negative", "A standard error cannot be.")
    advice = "A rate's standard error is a share too: write 1.2 points as 0.012."
    yield Rule(RANGE, ~is_rate | (se <= 0.5) | se.is_nan(), "column 'se' is out of range", advice)

    key = ["place", "indicator", "category", pl.when(needs_line).then("poverty_line").alias("line"), "period"]
    is_one = pl.struct("value", "se").n_unique().over(key) == 1
    advice = "Keep one row for each region, indicator, category, poverty line and period."
    yield Rule("unique", is_one | (place < 0), "a target is repeated with different values", advice)
    if has_several_lines:
        advice = "The run has several lines, so name the one that each poverty measure is for."
        has_line = ~needs_line | pl.col("poverty_line").is_not_null()
        yield Rule(PRESENT, has_line, "column 'poverty_line' is absent or empty", advice)
