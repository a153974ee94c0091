"""Finds repeated ids in bounded memory, by dealing the rows into heaps by their hash.

Ids are compared by two 64-bit hashes. Among a billion, the chance of a false alarm is below 1e-20.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from saepipe.tables.census.spill import Spill
from saepipe.tables.problems import PART, ROW, Origin, Problems, quoted

HEAPS = 128

_HASHES = ("first", "second")
_RECORD = np.dtype([*((name, np.uint64) for name in _HASHES), (PART, np.uint32), (ROW, np.int64)])


class RepeatedIds:
    def __init__(self, key: Sequence[str], spill: Spill) -> None:
        self._key, self._spill = key, spill
        self.caseless: Collection[str] = ()

    def add(self, rows: pl.DataFrame) -> None:
        records = np.empty(rows.height, _RECORD)
        key = rows.select(pl.col(name).str.to_lowercase() if name in self.caseless else name for name in self._key)
        for seed, name in enumerate(_HASHES, 1):
            records[name] = key.hash_rows(seed=seed).to_numpy()
        records[PART], records[ROW] = rows[PART].to_numpy(), rows[ROW].to_numpy()
        self._spill.deal("ids", {"records": records}, (records["second"] % HEAPS).astype(np.uint8))

    def report(self, origin: Origin, names: Sequence[str], problems: Problems) -> None:
        for place in range(HEAPS):
            report_repeated(self.heap(place), origin, names, problems)

    def heap(self, place: int) -> NDArray[Any]:
        return self._spill.heap("ids", place).get("records", np.empty(0, _RECORD))


def report_repeated(records: NDArray[Any], origin: Origin, names: Sequence[str], problems: Problems) -> None:
    ordered = np.sort(records["first"])
    if (ordered[1:] == ordered[:-1]).any():
        rows = pl.DataFrame({name: records[name].copy() for name in (*_HASHES, PART, ROW)})
        repeated = rows.filter(rows.select(_HASHES).is_duplicated())
        advice = "Remove repeated rows, or list more columns in model.id."
        problems.add_rows(origin, f"the id {quoted(names)} is repeated within an area", advice, repeated)


def probe() -> int:
    """Machines may compare their hashes only if they agree on this one."""
    return pl.DataFrame({"area": ["north"], "id": ["a household's number"]}).hash_rows(seed=1).item()
