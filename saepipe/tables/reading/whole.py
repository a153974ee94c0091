"""Reads a table whole, for work that is not the main job."""

from collections.abc import Sequence

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.schemas.rows import code, number
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.reading.table import Table


def read_table(file: TableFile, columns: Sequence[str] | None = None, numeric: Sequence[str] = ()) -> pl.DataFrame:
    """`columns` (all, if None) under the names given: the `numeric` ones as Float64, others as text; null is missing.

    Empty rows are skipped. Text or an infinite value in a numeric column is refused.
    """
    with Table("table", file, wanted=[*(columns or ()), *numeric]) as table:
        table.require([*(columns or ()), *numeric])
        if columns is None:
            asked = {table.spelling(name): name for name in numeric}
            columns = [asked.get(name, name) for name in table.header if name]
        names = list(dict.fromkeys([*columns, *numeric]))
        cleaner = Cleaner(table, list(dict.fromkeys(numeric)), [name for name in names if name not in numeric])
        frame = cleaner.whole()
        for name in cleaner.numeric:
            values, start = frame[number(name)], f"column {name!r} has"
            cleaner.refuse(f"{start} text that is not a number", "Correct it.", frame.filter(values.is_nan()))
            cleaner.refuse(f"{start} an infinite value", "Correct it.", frame.filter(values.is_infinite()))
        cleaner.problems.stop_if_any()
    return pl.DataFrame({name: frame[number(name) if name in numeric else code(name)] for name in names})
