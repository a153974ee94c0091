"""A file of pairs of neighbouring areas."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.inputs import Integers
from saepipe.schemas.published import neighbours_schema
from saepipe.schemas.rows import code
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.problems import quoted
from saepipe.tables.reading.table import Table


def read_neighbours(path: Path, frame: Any, areas: Sequence[str]) -> tuple[Integers, dict[str, Any]]:
    """The pairs (k, 2) of places among the `areas`, from the first two columns, and the file's record."""
    with Table("neighbours", TableFile(path=path), frame) as table:
        names = [name for name in table.header if name][:2]
        if len(names) < 2:
            raise InputError(
                f"{table.label} (area_model.neighbours) needs two columns: an area, and a neighbour of it."
            )
        if (codes.match(names, areas) >= 0).all():
            raise InputError(f"{table.label}: its first row is a pair of areas. Add a row of column names above it.")
        cleaner = Cleaner(table, [], names)
        rows = cleaner.whole(list(table.pieces(names)))
        record = cleaner.record(rows.height)
        if len(table.header) >= rows.height == len(areas) > 2:
            raise InputError(
                f"{table.label} (area_model.neighbours) seems to be a matrix. Give a row for each pair of neighbours, "
                "with their codes in the first two columns."
            )
    known = codes.spell(pl.Series(list(areas), dtype=pl.String)).to_frame("code")
    written = dict(zip(("area", "neighbour"), (rows[code(name)] for name in names), strict=True))
    pairs = pl.DataFrame(
        pl.Series(side, codes.match_rows(column.to_frame("code"), known), pl.Int64).set(column.is_null(), None)
        for side, column in written.items()
    )
    strangers = pl.concat(column.filter(pairs[side] < 0) for side, column in written.items()).unique(
        maintain_order=True
    )
    for rule, mask in neighbours_schema().failures(pairs):
        named = f" ({quoted(strangers)})" if len(strangers) else ""
        cleaner.problems.add_rows(table, rule.fault + named, rule.advice, rows.filter(mask))
    cleaner.problems.stop_if_any()
    pairs = pairs.filter(pl.col("area") != pl.col("neighbour"))
    if pairs.is_empty():
        raise InputError(f"{table.label} (area_model.neighbours) has no pair of different areas.")
    return pairs.to_numpy(), record
