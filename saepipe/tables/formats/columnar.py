"""Parquet and Arrow files, and frames in memory."""

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import polars as pl

from saepipe.tables.formats import arrow_schema, haven
from saepipe.tables.formats.base import Reader, Rows, decoding, numbered

# Else polars cannot open a file in which any column, used or not, has a time zone such as +05:30.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")


class FrameReader(Reader):
    def __init__(self, frame: pl.LazyFrame, kind: str = "frame", categorical: Collection[str] = ()) -> None:
        self._frame = frame
        schema = frame.collect_schema()
        super().__init__(schema.names(), format=kind)
        self._from_r = [haven.prototype(dtype) for dtype in schema.dtypes()]
        self.labels = {place: labels for place, column in enumerate(self._from_r) if (labels := column.value_labels)}
        self.variable_labels = {place: column.variable_label for place, column in enumerate(self._from_r)}
        self.categorical = {place for place, name in enumerate(self.header) if name in categorical}

    def _guard(self) -> AbstractContextManager[None]:
        return nullcontext()

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        chosen = self._frame.select(pl.nth(places))
        start = 0
        while True:
            with self._guard():
                piece = chosen.slice(start, rows).collect()
            columns = [self._plain(place, column) for place, column in zip(places, piece, strict=True)]
            yield numbered(columns, start + 1)
            if piece.height < rows:
                return
            start += rows

    def _plain(self, place: int, column: pl.Series) -> pl.Series:
        """The values that an extension type stores."""
        if not isinstance(column.dtype, pl.BaseExtension):
            return column
        if column.dtype.ext_name() == "arrow.uuid":
            return column.ext.storage().bin.encode("hex").str.replace(r"^(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-")
        if column.dtype.ext_name() == "pandas.period":
            return _periods(column)
        return self._from_r[place].without_missing(column.ext.storage())


def _periods(column: pl.Series) -> pl.Series:
    """As pandas prints them, such as 2020Q1. They are stored as counts from 1970."""
    import pandas as pd

    assert isinstance(column.dtype, pl.BaseExtension)
    frequency, counts = json.loads(column.dtype.ext_metadata() or "")["freq"], column.ext.storage()
    texts = {count: str(pd.Period(ordinal=count, freq=frequency)) for count in counts.drop_nulls().unique()}
    return counts.replace_strict(texts, default=None, return_dtype=pl.String)


class ParquetReader(FrameReader):
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._guard(), path.open("rb") as stream:
            categorical = arrow_schema.categoricals_in_parquet(pl.read_parquet_metadata(stream))
            super().__init__(pl.scan_parquet(path, glob=False, hive_partitioning=False), "parquet", categorical)

    def _guard(self) -> AbstractContextManager[None]:
        return decoding(self._path, "Parquet")


class ArrowReader(FrameReader):
    def __init__(self, path: Path, *, is_stream: bool) -> None:
        self._path = path
        with self._guard():
            if is_stream:
                data = path.read_bytes()
                super().__init__(pl.read_ipc_stream(data).lazy(), "arrow", arrow_schema.categoricals_in_stream(data))
            else:
                frame = pl.scan_ipc(path, glob=False, hive_partitioning=False)
                super().__init__(frame, "arrow", arrow_schema.categoricals_in_file(path))

    def _guard(self) -> AbstractContextManager[None]:
        return decoding(self._path, "Arrow")
