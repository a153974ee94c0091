"""The derived tables with a row for each area, as the workbook and the exports show them."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from saepipe.estimates.columns import MEASURE, PLACE
from saepipe.estimates.derived_tables import DERIVED_TABLES, DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.publish.release import Measure, Release


@dataclass(frozen=True)
class Band:
    """One series' columns."""

    measure: Measure
    method: str
    periods: tuple[str, ...]  # the rest of the key, where it is not empty
    values: pl.DataFrame  # the table's shown columns


def shown_tables(result: Outputs) -> list[tuple[DerivedTable, pl.DataFrame]]:
    """Those that are for people, and have rows."""
    found = [(table, result.derived_table(table)) for table in DERIVED_TABLES if table.shown]
    return [(table, rows) for table, rows in found if rows.height]


def bands(table: DerivedTable, rows: pl.DataFrame, release: Release, places: pl.DataFrame) -> Iterator[Band]:
    """Row for row with `places`, which has `level` and `area`."""
    rest = [name for name in table.key if name not in (*PLACE, *MEASURE, "method")]
    by_series = rows.partition_by(*MEASURE, "method", as_dict=True)
    for measure in release.measures:
        for method in release.methods_of(measure):
            series = by_series.get((measure.indicator, measure.line, method), rows.clear())
            for periods, part in series.partition_by(rest, as_dict=True).items():
                values = places.select(PLACE).join(part, on=PLACE, how="left", maintain_order="left")
                yield Band(measure, method, tuple(filter(None, periods)), values.select(*table.shown))
