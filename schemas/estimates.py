"""The table of estimates, checked before anything is published."""

from functools import cache

import polars as pl

from saepipe.catalogue.indicators import FGT0, INDICATORS, Unit
from saepipe.estimates.columns import COUNTS, KEY, TYPES, VALUES
from saepipe.schemas.rules import Rule, Schema

_ROUNDING = 1e-9


def validate_estimates(table: pl.DataFrame, *, has_lines: bool = True) -> None:
    """Raise ValueError if the table breaks its contract, which would be our fault. No figure is quoted."""
    if failures := _schema(has_lines).failures(table):
        faults = "; ".join(f"{rule.fault} in {mask.sum()} rows" for rule, mask in failures)
        raise ValueError(f"The estimates break their schema: {faults}.")


@cache
def _schema(has_lines: bool) -> Schema:
    """Published estimates need not say what their poverty line was."""
    rates = [name for name, kind in INDICATORS.items() if kind.needs_line and kind.unit is Unit.SHARE]
    required = ("level", "area", "indicator", "method", "flag", "withheld")
    indicator, flag = pl.col("indicator"), pl.col("flag")
    is_rate = pl.all_horizontal(pl.col("estimate", "lower", "upper").is_between(-_ROUNDING, 1 + _ROUNDING))
    has_line = pl.lit(not has_lines) | pl.col("poverty_line").is_not_null()
    rules = [
        *(Rule("present", pl.col(name).is_not_null(), f"{name} is missing") for name in required),
        *(Rule("number", pl.col(name).is_not_nan(), f"{name} is NaN") for name in VALUES),
        *(Rule("sign", pl.col(name) >= 0, f"{name} is negative") for name in ("mse", "cv", *COUNTS)),
        Rule("unique", pl.struct(KEY).is_unique(), "the key is repeated"),
        Rule("number", pl.col("estimate").is_finite(), "the estimate is not finite"),
        Rule("flag", flag.is_in(["ok", "caution", "suppress"]), "the flag is unknown"),
        Rule("flag", pl.col("estimate").is_not_null() | (flag == "suppress"), "a missing estimate is not suppressed"),
        Rule("range", pl.col("lower") <= pl.col("upper"), "the interval is upside down"),
        Rule("range", (indicator != FGT0.name) | is_rate, "a poverty rate is outside 0 and 1"),
        Rule("present", ~indicator.is_in(rates) | has_line, "a poverty measure has no line"),
    ]
    return Schema("estimates", TYPES, rules)
