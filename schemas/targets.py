"""The official values that `[targets]` gives, once their codes have been looked up."""

from functools import cache

import polars as pl

from saepipe.catalogue.indicators import KINDS, MPI_A, Unit
from saepipe.schemas.rules import Rule, Schema

TEXTS = ("region", "indicator", "category", "poverty_line", "period")


@cache
def targets_schema(level: str, *, has_several_lines: bool) -> Schema:
    """`place` is the region's among the level's codes, and negative if it is not one of them."""
    kinds = [kind for kind in KINDS.values() if kind.is_additive and kind is not MPI_A]  # it follows from H and M0
    indicator, value, se = pl.col("indicator"), pl.col("value"), pl.col("se")
    is_rate = indicator.is_in([kind.name for kind in kinds if kind.unit is Unit.SHARE])
    needs_line = indicator.is_in([kind.name for kind in kinds if kind.needs_line])
    key = ["place", "indicator", "category", pl.when(needs_line).then("poverty_line").alias("line"), "period"]
    rules = [
        *(
            Rule("present", pl.col(name).is_not_null(), f"column {title!r} has a missing value", "Fill it in.")
            for name, title in {"region": level, "indicator": "indicator", "value": "value"}.items()
        ),
        *(
            Rule("number", pl.col(name).is_finite(), f"column {name!r} is not a finite number", "Write 5% as 0.05.")
            for name in ("value", "se")
        ),
        Rule(
            "known",
            (pl.col("place") >= 0) | pl.col("region").is_null(),
            f"column {level!r} has an unknown code",
            f"Spell it as the other tables spell {level!r}, or remove the row.",
            "region",
        ),
        Rule(
            "known",
            indicator.is_in([kind.name for kind in kinds]),
            "column 'indicator' has one that cannot be benchmarked",
            f"Choose from {', '.join(kind.name for kind in kinds)}.",
            "indicator",
        ),
        Rule(
            "range",
            ~is_rate | value.is_between(0, 1, closed="none") | value.is_nan(),
            "column 'value' is out of range",
            "A rate must lie between 0 and 1: write 23.5% as 0.235. If it is exactly 0 or 1, remove the row.",
        ),
        Rule("range", is_rate | (value > 0), "column 'value' is out of range", "A mean or a count must be positive."),
        Rule("range", se >= 0, "column 'se' is negative", "A standard error cannot be."),
        Rule(
            "range",
            ~is_rate | (se <= 0.5) | se.is_nan(),
            "column 'se' is out of range",
            "A rate's standard error is a share too: write 1.2 points as 0.012.",
        ),
        Rule(
            "unique",
            (pl.struct("value", "se").n_unique().over(key) == 1) | (pl.col("place") < 0),
            "a target is repeated with different values",
            "Keep one row for each region, indicator, category, poverty line and period.",
        ),
    ]
    if has_several_lines:
        advice = "The run has several lines, so name the one that each poverty measure is for."
        has_line = ~needs_line | pl.col("poverty_line").is_not_null()
        rules.append(Rule("present", has_line, "column 'poverty_line' is absent or empty", advice))
    types = dict.fromkeys(TEXTS, pl.String) | {"value": pl.Float64, "se": pl.Float64, "place": pl.Int64}
    return Schema("targets", types | {"part": None, "row": None}, rules)
