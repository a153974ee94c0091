"""Finds repeated ids in bounded memory, by dealing the rows into heaps by their hash."""

from collections.abc import Iterator, Sequence

import polars as pl

from saepipe.tables.problems import PART, ROW, Origin, Problems, quoted
from saepipe.tables.spill import Spill

HEAPS = 128
BATCH_ROWS = 1_000_000


class RepeatedIds:
    def __init__(self, key: Sequence[str], spill: Spill) -> None:
        self._key, self._spill = key, spill
        self._waiting: list[pl.DataFrame] = []
        self._has_dealt = False

    def add(self, rows: pl.DataFrame) -> None:
        self._waiting.append(rows.select(*self._key, PART, ROW))
        if sum(frame.height for frame in self._waiting) >= BATCH_ROWS:
            self._deal()

    def report(self, origin: Origin, names: Sequence[str], problems: Problems) -> None:
        for rows in self._heaps():
            hashes = rows.select(self._key).hash_rows()
            if hashes.n_unique() < rows.height:
                suspects = rows.filter(hashes.is_duplicated())
                repeated = suspects.filter(suspects.select(self._key).is_duplicated())
                advice = "Remove repeated rows, or list more columns in model.id."
                problems.add_rows(origin, f"the id {quoted(names)} is repeated within an area", advice, repeated)

    def _deal(self) -> None:
        rows, self._waiting, self._has_dealt = pl.concat(self._waiting, rechunk=True), [], True
        rows = rows.with_columns(heap=rows.select(self._key).hash_rows(seed=1) % HEAPS)
        for (heap,), share in rows.partition_by("heap", as_dict=True, include_key=False).items():
            packed = share.write_ipc(None, compression="lz4", compat_level=pl.CompatLevel.oldest()).getvalue()
            self._spill.add(("ids", heap), packed, len(packed))

    def _heaps(self) -> Iterator[pl.DataFrame]:
        if self._waiting and self._has_dealt:
            self._deal()
        if self._waiting:
            yield pl.concat(self._waiting)
        for heap in range(HEAPS if self._has_dealt else 0):
            if shares := [pl.read_ipc(packed) for packed in self._spill.drain(("ids", heap))]:
                yield pl.concat(shares, rechunk=True)
