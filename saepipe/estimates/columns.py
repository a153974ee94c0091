"""The key and the columns of the table of estimates."""

import polars as pl

from saepipe.catalogue.methods import DIRECT_METHODS

PLACE = ("level", "area")
MEASURE = ("indicator", "poverty_line")
KEY = (*PLACE, "indicator", "method", "poverty_line", "period")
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


def key_without(*names: str) -> list[str]:
    return [name for name in KEY if name not in names]
