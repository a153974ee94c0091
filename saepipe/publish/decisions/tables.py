"""The derived tables with a row for each area, as the workbook and the exports show them."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from saepipe.estimates.columns import MEASURE, PLACE
from saepipe.estimates.derived_tables import DERIVED_TABLES, DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import with_shared_lines
from saepipe.publish.release import Measure, Release, lines_of


@dataclass(frozen=True)
class Band:
    """One series' columns."""

    measure: Measure
    method: str
    periods: tuple[str, ...]  # the rest of the key, where it is not empty
    values: pl.DataFrame  # the table's shown columns


def shared_table(result: Outputs, table: DerivedTable) -> pl.DataFrame:
    """As it may leave the office, where a line that is a share of the median is rounded."""
    return with_shared_lines(result.derived_table(table), lines_of(result))


def from_shared(result: Outputs, rows: pl.DataFrame) -> pl.DataFrame:
    """With the lines of `result.estimates` again."""
    return with_shared_lines(rows, {shared: exact for exact, shared in lines_of(result).items()})


def shown_tables(result: Outputs) -> list[tuple[DerivedTable, pl.DataFrame]]:
    """Those that are for people, and have rows."""
    found = [(table, shared_table(result, table)) for table in DERIVED_TABLES if table.shown]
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
