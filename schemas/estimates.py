"""The table of estimates, checked before anything is published."""

from functools import cache

import polars as pl

from saepipe.schemas.rules import Rule, Schema

_KEY = ("level", "area", "indicator", "method", "poverty_line")
_FIGURES = ("estimate", "mse", "cv", "lower", "upper")
_COUNTS = ("n_survey", "n_census")
_ROUNDING = 1e-9


def validate_estimates(table: pl.DataFrame) -> None:
    """Raise ValueError if the table breaks its contract, which would be our fault. No figure is quoted."""
    if failures := _schema().failures(table):
        faults = "; ".join(f"{rule.fault} in {mask.sum()} rows" for rule, mask in failures)
        raise ValueError(f"The estimates break their schema: {faults}.")


@cache
def _schema() -> Schema:
    types = dict.fromkeys((*_KEY, "flag"), pl.String) | dict.fromkeys(_FIGURES, pl.Float64) | dict.fromkeys(_COUNTS)
    required = ("level", "area", "indicator", "method", "flag", *_COUNTS)
    indicator, flag = pl.col("indicator"), pl.col("flag")
    is_rate = pl.all_horizontal(pl.col("estimate", "lower", "upper").is_between(-_ROUNDING, 1 + _ROUNDING))
    rules = [
        *(Rule("present", pl.col(name).is_not_null(), f"{name} is missing") for name in required),
        *(Rule("number", pl.col(name).is_not_nan(), f"{name} is NaN") for name in _FIGURES),
        *(Rule("sign", pl.col(name) >= 0, f"{name} is negative") for name in ("mse", "cv", *_COUNTS)),
        Rule("unique", pl.struct(_KEY).is_unique(), "the key is repeated"),
        Rule("number", pl.col("estimate").is_finite(), "the estimate is not finite"),
        Rule("flag", flag.is_in(["ok", "caution", "suppress"]), "the flag is unknown"),
        Rule("flag", pl.col("estimate").is_not_null() | (flag == "suppress"), "a missing estimate is not suppressed"),
        Rule("range", pl.col("lower") <= pl.col("upper"), "the interval is upside down"),
        Rule("range", (indicator != "fgt0") | is_rate, "a poverty rate is outside 0 and 1"),
        Rule(
            "present",
            ~indicator.is_in(["fgt0", "fgt1", "fgt2"]) | pl.col("poverty_line").is_not_null(),
            "a poverty measure has no line",
        ),
    ]
    return Schema("estimates", types, rules)
