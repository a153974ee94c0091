"""Takes the frames that Python callers bring."""

from typing import Any

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.tables.problems import quoted
from saepipe.tables.reading import headers


def to_polars(frame: Any) -> pl.DataFrame:
    """A polars or pandas frame as a polars frame, without pyarrow. A named pandas index becomes columns."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.collect() if isinstance(frame, pl.LazyFrame) else frame
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        hint = ' A dict of a table\'s settings must have that as its "path".' if isinstance(frame, dict) else ""
        raise InputError(f"A table must be a path, or a polars or pandas DataFrame, not {type(frame).__name__}.{hint}")
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=levels)
    names = [str(name) for name in frame.columns]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        named = "a name" if headers.has_values(names) else f"the column {quoted(repeated)}"
        raise InputError(f"The frame repeats {named}. Give each column a name of its own.")
    return pl.DataFrame({name: _series(frame.iloc[:, place]) for place, name in enumerate(names)})


def _series(column: Any) -> pl.Series:
    if column.dtype.name == "category":
        levels = _series(column.cat.categories.to_series())
        places = pl.Series(column.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        return levels.cast(pl.String).gather(places).cast(pl.Categorical)
    plain = getattr(column.dtype, "numpy_dtype", column.dtype)
    absent = np.flatnonzero(column.isna().to_numpy())
    if isinstance(plain, np.dtype) and plain.kind in "biuf":
        values = pl.Series(column.to_numpy(dtype=plain, na_value=plain.type(0), copy=True))
    elif column.dtype.name.startswith("datetime64"):
        return pl.Series(column.dt.tz_localize(None).to_numpy(dtype="datetime64[us]"))
    else:
        values = pl.Series([str(value) for value in column.tolist()], dtype=pl.String)
    return values.scatter(absent, None)
