"""Parquet and Arrow files, and frames in memory."""

import base64
import json
import os
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.tables.formats.base import Reader, Rows, damaged, decoding, numbered, opaque
from saepipe.tables.formats.r import Vector
from saepipe.tables.problems import quoted
from saepipe.tables.reading import headers

# Else polars cannot take a column whose time zone is an offset, such as +05:30.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"
_FREQUENCIES = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}  # renamed in pandas 2.2


class _ColumnarReader(Reader):
    def __init__(self, names: Sequence[str], extensions: Sequence[str | None], kind: str) -> None:
        """`extensions` holds the metadata of each column's type. R's arrow puts haven's attributes there."""
        super().__init__(names, format=kind)
        self._from_r: dict[int, Vector] = {}
        for place, text in enumerate(extensions):
            if text and re.match(r"(?s)A\n.*\n(?:label|haven_)", text):
                self._from_r[place] = Vector.parse(text.rstrip("\n").encode() + b"\n", f"column {names[place]!r}")
                self._from_r[place].describe(self, place)

    def _plain(self, place: int, column: pl.Series) -> pl.Series:
        """The values that an extension type stores."""
        if isinstance(kind := column.dtype, pl.BaseExtension):
            column = column.ext.storage()
            if kind.ext_name() == "arrow.uuid":
                return column.bin.encode("hex").str.replace(r"^(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-")
            if kind.ext_name() == "pandas.period":
                return _periods(column, json.loads(kind.ext_metadata() or "")["freq"])
        return self._from_r[place].without_missing(column) if place in self._from_r else column


def _periods(counts: pl.Series, frequency: str) -> pl.Series:
    """As pandas prints them, such as 2020Q1. They are stored as counts from 1970."""
    import pandas as pd

    frequency = re.sub(r"(?<![A-Z-])[AHTSLUN]\b", lambda old: _FREQUENCIES[old[0]], frequency)
    texts = {count: str(pd.Period(ordinal=count, freq=frequency)) for count in counts.drop_nulls().unique()}
    return counts.replace_strict(texts, default=None, return_dtype=pl.String)


class FrameReader(_ColumnarReader):
    def __init__(self, frame: pl.DataFrame, kind: str = "frame") -> None:
        self._frame = frame
        extensions = [one.ext_metadata() if isinstance(one, pl.BaseExtension) else None for one in frame.dtypes]
        super().__init__(frame.columns, extensions, kind)

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        for start in range(0, self._frame.height, rows):
            piece = self._frame.slice(start, rows)
            yield numbered([self._plain(place, piece.to_series(place)) for place in places], start + 1)


def open_columnar(path: Path, start: bytes) -> Reader:
    import pyarrow as pa
    from pyarrow import parquet

    form = "parquet" if start.startswith(b"PAR1") else "ipc" if start.startswith(b"ARROW1") else "ipc_stream"
    kind = "parquet" if form == "parquet" else "arrow"
    with decoding(path, kind.title()):
        try:
            return ArrowReader(path, form, kind)
        except pa.ArrowNotImplementedError:  # polars writes integers of 128 bits, which Arrow does not have
            data = path.read_bytes()
        if form == "parquet":  # without the stored types Arrow takes them as bytes, and can verify the checksums
            untyped = pa.BufferReader(b"ARROW:hidden".join(data.rsplit(b"ARROW:schema", 1)))
            parquet.ParquetFile(untyped, page_checksum_verification=True).scan_contents()
        elif form == "ipc_stream" and not data.endswith(_END_OF_STREAM):
            raise damaged(path, "Arrow")
        return FrameReader(getattr(pl, f"read_{form}")(data), kind)


class ArrowReader(_ColumnarReader):
    def __init__(self, path: Path, form: str, kind: str) -> None:
        import pyarrow as pa

        self._path, self._form = path, form
        with pa.OSFile(str(path)) as source:
            file = self._open(source)
            schema = written = file.schema_arrow if form == "parquet" else file.schema
            if form == "parquet" and (stored := (file.metadata.metadata or {}).get(b"ARROW:schema")):
                written = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))  # it has categoricals of numbers
            pandas = schema.pandas_metadata or {}
            # pandas stores an index that counts evenly as its limits alone. Other programs pass these on unchanged.
            ranges = {
                str(index["name"]): range(index["start"], index["stop"], index["step"])
                for index in pandas.get("index_columns", ())
                if isinstance(index, dict) and index["name"] not in (None, *schema.names)
            }
            if ranges:
                batches = (batch.num_rows for batch in self._batches([0], 0))
                rows = file.metadata.num_rows if form == "parquet" else sum(batches)
                ranges = {name: one for name, one in ranges.items() if len(one) == rows}
        self._stored, self._ranges = schema.names, list(ranges.values())
        extensions = [(one.metadata or {}).get(b"ARROW:extension:metadata", b"").decode("latin-1") for one in schema]
        super().__init__([*schema.names, *ranges], extensions, kind)
        categorical = {field.name for field in written if pa.types.is_dictionary(field.type)}
        categorical |= {one["name"] for one in pandas.get("columns", ()) if one.get("pandas_type") == "categorical"}
        self.categorical = {place for place, name in enumerate(self.header) if name in categorical}

    def _open(self, source: Any, places: Sequence[int] = ()) -> Any:
        from pyarrow import ipc, parquet

        if self._form == "parquet":
            return parquet.ParquetFile(source, page_checksum_verification=True, pre_buffer=False, buffer_size=1 << 20)
        options = ipc.IpcReadOptions(included_fields=list(places))
        return (ipc.open_file if self._form == "ipc" else ipc.open_stream)(source, options=options)

    def _batches(self, places: Sequence[int], rows: int) -> Iterator[Any]:
        import pyarrow as pa

        with pa.OSFile(str(self._path)) as source:
            file = self._open(source, places)
            if self._form == "parquet":
                yield from file.iter_batches(rows, columns=[self._stored[place] for place in places])
            elif self._form == "ipc":
                yield from map(file.get_batch, range(file.num_record_batches))
            else:
                end = source.tell()
                for batch in file:
                    end = source.tell()
                    yield batch
                if not end < source.tell() == source.size():
                    raise InputError(
                        f"{self._path} does not end with the mark that closes its Arrow stream: it is truncated, or "
                        "was never closed, or has a second stream. Copy or export it again."
                    )

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        stored, done = {place: self._stored[place] for place in places if place < len(self._stored)}, 0
        with decoding(self._path, self.detected["format"].title()):
            for batch in self._batches(list(stored) or [0], rows):
                batch.validate(full=self._form != "parquet")
                for start in range(0, batch.num_rows, rows):
                    piece = batch.slice(start, rows)
                    series = {place: _series(piece[name], piece.schema.field(name)) for place, name in stored.items()}
                    columns = {place: self._plain(place, one) for place, one in series.items()}
                    for place, index in enumerate(self._ranges, len(self._stored)):
                        columns[place] = pl.Series(index[done : done + piece.num_rows])
                    yield numbered([columns[place] for place in places], done + 1)
                    done += piece.num_rows


def _series(column: Any, field: Any) -> pl.Series:
    """The `field` names the column's extension type, if pyarrow does not know that type."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    if pa.types.is_dictionary(column.type):
        return pl.Series(column.dictionary).gather(pl.Series(column.indices))
    if pa.types.is_nested(column.type) or "interval" in str(column.type):
        return opaque(len(column))
    return pl.DataFrame(pa.Table.from_arrays([column], schema=pa.schema([field.with_type(column.type)]))).to_series()


def to_polars(frame: Any) -> pl.DataFrame:
    """A polars or pandas frame as a polars frame. A named pandas index becomes columns."""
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
    return pl.DataFrame({name: _from_pandas(frame.iloc[:, place]) for place, name in enumerate(names)})


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.name == "category":
        levels = _from_pandas(column.cat.categories.to_series())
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
