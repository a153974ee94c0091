"""The derived tables with a row for each area, as the workbook and the exports show them."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from saepipe.estimates.columns import MEASURE, PLACE
from saepipe.estimates.derived_tables import CHANGES, DERIVED_TABLES, DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.rounding import with_both_ends
from saepipe.estimates.sharing import shared
from saepipe.publish.edition import Edition, Measure


@dataclass(frozen=True)
class Band:
    """One series' columns."""

    measure: Measure
    method: str
    start: str | None  # the period that a change is from
    values: pl.DataFrame  # the table's shown columns


def shown_changes(result: Outputs) -> pl.DataFrame:
    """Blank where either estimate is suppressed, because the other one plus the change would give it back."""
    estimates, changes = shared(result).estimates, shared(result).changes
    if changes.is_empty():
        return changes
    is_shown = pl.all_horizontal(pl.col("flag", "earlier_flag") != "suppress")
    rows = with_both_ends(changes, estimates, "flag")
    return rows.with_columns(pl.when(is_shown).then(name).alias(name) for name in CHANGES.values)[changes.columns]


def shown_tables(result: Outputs) -> list[tuple[DerivedTable, pl.DataFrame]]:
    """Those that are for people, and have rows."""
    run, shown = shared(result), (table for table in DERIVED_TABLES if table.shown)
    found = [(table, shown_changes(run) if table is CHANGES else run.derived_table(table)) for table in shown]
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
