"""The key and the columns of the table of estimates."""

from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

from saepipe.arrays import Floats
from saepipe.catalogue.indicators import IndicatorKind, indicator_kind
from saepipe.catalogue.methods import DIRECT_METHODS, ROW_METHODS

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
IS_BENCHMARKED = pl.col("method").is_in([name for name, kind in ROW_METHODS.items() if kind.is_benchmarked])

MeasureKey = tuple[str, str | None, str | None]  # the values of `MEASURE`


def is_measure(key: MeasureKey) -> pl.Expr:
    return pl.all_horizontal(pl.col(name).eq_missing(value) for name, value in zip(MEASURE, key, strict=True))


def is_of_kind(estimates: pl.DataFrame, test: Callable[[IndicatorKind], bool]) -> pl.Expr:
    names = [name for name in estimates["indicator"].unique() if test(indicator_kind(name))]
    return pl.col("indicator").is_in(pl.Series(names, dtype=pl.String).implode())


def lines_only_in(table: pl.DataFrame, other: pl.DataFrame) -> list[str]:
    """The poverty lines that `other` lacks, in order."""
    ours, theirs = (one["poverty_line"].drop_nulls().unique(maintain_order=True).to_list() for one in (table, other))
    return [line for line in ours if line not in theirs]


def with_numbers(rows: pl.DataFrame, columns: Mapping[str, Floats]) -> pl.DataFrame:
    """NaN becomes an empty value."""
    return rows.with_columns(pl.Series(name, one, pl.Float64, nan_to_null=True) for name, one in columns.items())


def measure_name(row: Mapping[str, Any]) -> str:
    """For plain text, such as "fgt0 at 400" or "share (employed)"."""
    category, line = row.get("category"), row["poverty_line"]
    return row["indicator"] + (f" ({category})" if category else "") + (f" at {line}" if line else "")


def key_without(*names: str) -> list[str]:
    return [name for name in KEY if name not in names]
