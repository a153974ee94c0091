"""A caller's data frame, of either library, as a polars frame."""

import sys
from typing import Any

import polars as pl

from saepipe.errors import InputError


def as_polars(table: Any, name: str) -> pl.DataFrame:
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, pl.LazyFrame):
        return table.collect()
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(table, pandas.DataFrame):
        raise InputError(f"{name} should be a path, or a polars or pandas frame, not {type(table).__name__}.")
    columns = [(str(label), column) for label, column in table.items()]
    labels = [label for label, _ in columns]
    if repeated := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"{name} has more than one column named {', '.join(repeated)}. Rename or drop the others.")
    indexes = [level for level in table.index.names if level is not None and str(level) not in labels]
    columns += [(str(level), table.index.get_level_values(level).to_series()) for level in indexes]
    return pl.DataFrame([_series(label, column) for label, column in columns])


def _series(name: str, column: Any) -> pl.Series:
    """`pl.from_pandas` would need pyarrow for text and nullable types, and refuses a column of mixed types."""
    if column.dtype.name == "category":
        codes = pl.Series(column.cat.codes.to_numpy()).replace(-1, None)
        return _series(name, column.cat.categories.to_series()).gather(codes)
    missing = column.isna().to_numpy()
    if column.dtype.kind in "biuf":
        numpy_type = getattr(column.dtype, "numpy_dtype", column.dtype)
        values = column.to_numpy(dtype=getattr(numpy_type, "subtype", numpy_type), na_value=0)
        return pl.Series(name, values).scatter(missing.nonzero()[0], None)
    texts = [None if is_missing else str(value) for value, is_missing in zip(column.tolist(), missing, strict=True)]
    return pl.Series(name, texts, dtype=pl.String)
