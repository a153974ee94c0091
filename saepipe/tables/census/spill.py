"""Temporary storage that moves to disk once it has used its share of memory."""

import os
import pickle
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

MEMORY_BYTES = 160 << 20

Arrays = dict[str, NDArray[Any]]  # by cleaned column name; a category holds its level numbers


def open_private(path: Path, mode: str) -> BinaryIO:
    """Open a file that only its owner may read."""
    return open(path, mode, opener=lambda name, flags: os.open(name, flags, 0o600))  # type: ignore[return-value]


class Spill:
    """Queues of pieces, each read back once, in order. With no folder, all stays in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._queues: dict[Hashable, list[tuple[Arrays, int] | None]] = defaultdict(list)  # None: the file's next
        self._files: dict[Hashable, Path] = {}
        self._file_count = 0
        self._held = 0

    @property
    def has_used_disk(self) -> bool:
        return self._file_count > 0

    def add(self, queue: Hashable, item: Arrays) -> None:
        size = sum(values.nbytes for values in item.values())
        if self._folder is None or self._held + size <= MEMORY_BYTES:
            self._queues[queue].append((item, size))
            self._held += size
            return
        is_new = queue not in self._files
        if is_new:
            self._file_count += 1
            self._files[queue] = self._folder / f"{self._file_count}.spill"
        with open_private(self._files[queue], "wb" if is_new else "ab") as stream:
            pickle.dump(item, stream, protocol=5)
        self._queues[queue].append(None)

    def drain(self, queue: Hashable) -> Iterator[Arrays]:
        entries = self._queues.pop(queue, [])[::-1]
        path, offset = self._files.pop(queue, None), 0
        while entries:
            if entry := entries.pop():
                self._held -= entry[1]
                yield entry[0]
            elif path:
                with path.open("rb") as stream:
                    stream.seek(offset)
                    item, offset = pickle.load(stream), stream.tell()
                yield item
        if path:
            path.unlink()

    def deal(self, name: str, arrays: Arrays, heap: NDArray[Any]) -> None:
        """Add each row to the `heap` of its number."""
        for place, rows in enumerate(np.split(np.argsort(heap, kind="stable"), np.cumsum(np.bincount(heap))[:-1])):
            if len(rows):
                self.add((name, place), {column: values.take(rows) for column, values in arrays.items()})

    def heap(self, name: str, place: int) -> Arrays:
        """The rows that were dealt to it, in order. It has no columns if it got none."""
        shares = list(self.drain((name, place))) or [{}]
        return {column: np.concatenate([share[column] for share in shares]) for column in shares[0]}
