"""A file of pairs of neighbouring areas."""

import re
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
from saepipe.tables.cleaning.labels import as_known
from saepipe.tables.problems import quoted
from saepipe.tables.reading.table import Piece, Table

_LAYOUT = (
    "Give a table with two columns of area codes, under a row of column names, and one row for each pair of "
    "neighbours. Convert a matrix, a GAL file or a list of each area's neighbours to such pairs."
)


def read_neighbours(path: Path, frame: Any, areas: Sequence[str]) -> tuple[Integers, dict[str, Any]]:
    """The pairs (k, 2) of places among the `areas`, from the first two columns, and the file's record."""
    try:
        with Table("neighbours", TableFile(path=path), frame) as table:
            names = [name for name in table.header if name]
            if len(names) < 2:
                raise InputError(f"{table.label} has fewer than two columns.")
            if (codes.match(names[:2], areas) >= 0).all():
                raise InputError(f"{table.label} has areas in its first row, where the column names belong.")
            pieces = list(table.pieces(names))
            _check_further_columns(table, names, pieces)
            cleaner = Cleaner(table, [], names[:2])
            rows = cleaner.whole(pieces)
            record = cleaner.record(rows.height)
    except InputError as error:
        # Other layouts fail as damaged tables, or with advice on settings that this file does not have.
        is_misleading = re.search("header_row|delimiter|has a quote", str(error))
        cause = f"{path} cannot be read as a table of pairs." if is_misleading else error
        raise InputError(f"area_model.neighbours: {cause} {_LAYOUT}") from None
    sides = (rows[code(name)].replace(as_known(cleaner.labels.get(name, {}), areas, {})) for name in names[:2])
    written = dict(zip(("area", "neighbour"), sides, strict=True))
    pairs = pl.DataFrame(
        pl.Series(side, codes.match(column.to_list(), areas), pl.Int64).set(column.is_null(), None)
        for side, column in written.items()
    )
    strangers = dict.fromkeys(one for side, column in written.items() for one in column.filter(pairs[side] < 0))
    for rule, mask in neighbours_schema().failures(pairs):
        named = f" ({quoted(strangers)})" if len(strangers) else ""
        cleaner.problems.add_rows(table, rule.fault + named, rule.advice, rows.filter(mask))
    cleaner.problems.stop_if_any()
    pairs = pairs.filter(pl.col("area") != pl.col("neighbour"))
    if pairs.is_empty():
        raise InputError(f"{table.label} (area_model.neighbours) has no pair of different areas.")
    return pairs.to_numpy(), record


def _check_further_columns(table: Table, names: Sequence[str], pieces: Sequence[Piece]) -> None:
    """They may describe one area of the pair, as its name does. Any other may hold more neighbours, or deny some."""
    if len(table.header) - table.header.index(names[0]) == 2:
        return
    first, second, *further = (pl.concat(piece.columns[name].cast(pl.String) for piece in pieces) for name in names)
    if first.n_unique() == len(first) > 1:
        raise InputError(f"{table.label} has more than two columns, and only one row for each code in {names[0]!r}.")
    for name, column in zip(names[2:], further, strict=True):
        if all(pl.DataFrame({"code": side, "own": column}).n_unique() > side.n_unique() for side in (first, second)):
            raise InputError(
                f"{table.label} has a further column, {name!r}, which would be ignored: every row counts as a pair, "
                "with the same weight. Keep only the rows of true neighbours, and remove that column."
            )
