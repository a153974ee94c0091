"""Parquet and Arrow files, and frames in memory."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import polars as pl

from saepipe.tables.formats.base import Reader, Rows, decoding, numbered


class FrameReader(Reader):
    def __init__(self, frame: pl.LazyFrame, kind: str = "frame") -> None:
        self._frame = frame
        super().__init__(frame.collect_schema().names(), format=kind)

    def _guard(self) -> AbstractContextManager[None]:
        return nullcontext()

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        chosen = self._frame.select(pl.nth(places))
        start = 0
        while True:
            with self._guard():
                piece = chosen.slice(start, rows).collect()
            yield numbered(piece.get_columns(), start + 1)
            if piece.height < rows:
                return
            start += rows


class ParquetReader(FrameReader):
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._guard():
            super().__init__(pl.scan_parquet(path, glob=False, hive_partitioning=False), "parquet")

    def _guard(self) -> AbstractContextManager[None]:
        return decoding(self._path, "Parquet")


class ArrowReader(FrameReader):
    def __init__(self, path: Path, *, is_stream: bool) -> None:
        self._path = path
        with self._guard():
            if is_stream:
                super().__init__(pl.read_ipc_stream(path.read_bytes()).lazy(), "arrow")
            else:
                super().__init__(pl.scan_ipc(path, glob=False, hive_partitioning=False), "arrow")

    def _guard(self) -> AbstractContextManager[None]:
        return decoding(self._path, "Arrow")
