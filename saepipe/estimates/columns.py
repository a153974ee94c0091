"""The key and the columns of the table of estimates."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from saepipe.catalogue.methods import DIRECT_METHODS

PLACE = ("level", "area")
MEASURE = ("indicator", "category", "poverty_line")
KEY = (*PLACE, "indicator", "category", "method", "poverty_line", "period")
VALUES = ("estimate", "mse", "cv", "lower", "upper")
COUNTS = ("n_survey", "n_census")

TYPES = {
    **dict.fromkeys(KEY, pl.String),
    **dict.fromkeys(VALUES, pl.Float64),
    **dict.fromkeys(COUNTS, pl.Int64),
    "population": pl.Float64,
    "flag": pl.String,
    "withheld": pl.Boolean,
}

IS_DIRECT = pl.col("method").is_in(DIRECT_METHODS)


MeasureKey = tuple[str, str | None, str | None]  # the values of `MEASURE`


def is_measure(key: MeasureKey) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(value) for name, value in zip(MEASURE, key, strict=True))


def measure_name(row: Mapping[str, Any]) -> str:
    """For plain text, such as "fgt0 at 400" or "share (employed)"."""
    category, line = row.get("category"), row["poverty_line"]
    return row["indicator"] + (f" ({category})" if category else "") + (f" at {line}" if line else "")


def key_without(*names: str) -> list[str]:
    return [name for name in KEY if name not in names]
