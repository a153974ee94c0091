"""One series of values as the report's scripts take it."""

from typing import Any

import polars as pl

from saepipe.publish import labels
from saepipe.publish.edition import FLAGS, Measure

FLAG_NUMBER = pl.col("flag").replace_strict(FLAGS, list(range(len(FLAGS))), default=None, return_dtype=pl.Int8)


def series_data(rows: pl.DataFrame, measure: Measure, value: str, *others: str) -> dict[str, list[Any]]:
    """The column `value` with its limits and its flag, and any `others`, which are ratios or whole numbers."""
    places = measure.decimals + (4 if labels.is_share(measure.indicator) else 2)
    values = _cut(pl.col(value, "lower", "upper"), places)
    return rows.select(values, *(_cut(pl.col(name), 5) for name in others), FLAG_NUMBER).to_dict(as_series=False)


def _cut(figures: pl.Expr, places: int) -> pl.Expr:
    """Fewer digits keep the page small. Rounding here and again on screen could disagree with the workbook."""
    return (figures * (1 + 1e-12)).truncate(places)
