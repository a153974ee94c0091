"""The derived tables with a row for each area, as the workbook and the exports show them."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from saepipe.estimates.columns import MEASURE, PLACE
from saepipe.estimates.derived_tables import CHANGES, DERIVED_TABLES, DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import shared
from saepipe.publish.edition import Edition, Measure


@dataclass(frozen=True)
class Band:
    """One series' columns."""

    measure: Measure
    method: str
    start: str | None  # the period that a change is from
    values: pl.DataFrame  # the table's shown columns


def shared_table(result: Outputs, table: DerivedTable) -> pl.DataFrame:
    return shared(result).derived_table(table)


def shown_changes(result: Outputs) -> pl.DataFrame:
    """Blank where either estimate is suppressed, because the other one plus the change would give it back."""
    estimates, changes = shared(result).estimates, shared_table(result, CHANGES)
    if changes.is_empty():
        return changes
    # A relative line is another amount in each period, so lines are matched by their order.
    lines = estimates.select("period", *MEASURE).unique(maintain_order=True)
    lines = lines.with_columns(line=pl.int_range(pl.len()).over("period", "indicator", "category"))
    key = [*PLACE, *(name for name in MEASURE if name != "poverty_line"), "method", "line"]
    hidden = estimates.filter(flag="suppress").join(lines, on=["period", *MEASURE], nulls_equal=True)
    rows = changes.join(lines.rename({"period": "to"}), on=["to", *MEASURE], nulls_equal=True, maintain_order="left")
    for end in ("from", "to"):
        ends = hidden.select(*key, pl.col("period").alias(end), is_hidden=True)
        rows = rows.join(ends, on=[*key, end], how="left", nulls_equal=True, maintain_order="left")
        is_shown = pl.col("is_hidden").is_null()
        rows = rows.with_columns(pl.when(is_shown).then(name).alias(name) for name in CHANGES.values).drop("is_hidden")
    return rows.drop("line")


def shown_tables(result: Outputs) -> list[tuple[DerivedTable, pl.DataFrame]]:
    """Those that are for people, and have rows."""
    shown = (table for table in DERIVED_TABLES if table.shown)
    found = [(table, shown_changes(result) if table is CHANGES else shared_table(result, table)) for table in shown]
    return [(table, rows) for table, rows in found if rows.height]


def spans(rows: pl.DataFrame, period: str | None) -> dict[str | None, pl.DataFrame]:
    """One period's rows. Its changes are by the period that they start from, the nearest first."""
    if "to" not in rows.columns:
        return {None: rows if period is None else rows.filter(period=period)}
    own = rows.filter(pl.col("to").eq_missing(period))
    return {start: part for (start,), part in own.partition_by("from", as_dict=True).items()}


def bands(table: DerivedTable, rows: pl.DataFrame, edition: Edition, places: pl.DataFrame) -> Iterator[Band]:
    """Of the edition's period, row for row with `places`, which has `level` and `area`."""
    for start, own in spans(rows, edition.period).items():
        by_series = own.partition_by(*MEASURE, "method", as_dict=True)
        for measure in edition.measures:
            for method in edition.methods_of(measure):
                if (part := by_series.get((*measure.key, method))) is not None:
                    values = places.select(PLACE).join(part, on=PLACE, how="left", maintain_order="left")
                    yield Band(measure, method, start, values.select(*table.shown))
