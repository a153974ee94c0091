"""An external distribution sort of the census by cell.

The cells' sizes are known once the census has been read, so each row's final place is known too.
One pass deals the spilled rows into buckets of consecutive places; a second orders each bucket in memory.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saepipe import progress
from saepipe.inputs import Integers, Shard
from saepipe.tables.census.shards import PackedShard, Recipe, narrowest
from saepipe.tables.census.spill import Arrays, Spill

SHARD_ROWS = 65_536
COUNTED_SHARD_ROWS = 4096  # a simulation makes many units of each
SHARD_VALUES = 4_000_000
BUCKET_BYTES = 64 << 20

CELL, _PLACE = "cell", "place"


def shard_bounds(area_rows: Integers, model_columns: int, *, is_counted: bool = False) -> list[int]:
    """Where shards start, and the last ends: between areas, or at equal steps inside an area that is too large."""
    limit = max(1, min(COUNTED_SHARD_ROWS if is_counted else SHARD_ROWS, SHARD_VALUES // model_columns))
    bounds, end = [0], 0
    for rows in area_rows.tolist():
        start, end = end, end + rows
        if end - bounds[-1] > limit and start > bounds[-1]:
            bounds.append(start)
        if rows > limit:
            parts = -(-rows // limit)
            bounds.extend(start + rows * part // parts for part in range(1, parts + 1))
    return bounds if bounds[-1] == end else [*bounds, end]


class Sorter:
    def __init__(self, spill: Spill) -> None:
        self.spill = spill
        self.row_bytes = 1
        self.rows = 0

    def add(self, cells: Integers, arrays: Arrays) -> None:
        piece = {name: narrowest(values) for name, values in {**arrays, CELL: cells}.items()}
        self.row_bytes = max(self.row_bytes, sum(values.itemsize for values in piece.values()))
        self.spill.add("pieces", piece)
        self.rows += len(cells)

    def pieces(self) -> Iterator[Arrays]:
        """Hands over what was added."""
        return self.spill.drain("pieces")

    def deal(self, rank_of_cell: Integers, cell_rows: Integers, bounds: list[int], tracked: Integers) -> Integers:
        """Give every row its place. Returns those of the `tracked` rows, counted as they were added; -1 stays."""
        shards = max(1, BUCKET_BYTES // (self.row_bytes * int(np.diff(bounds).max())))
        self._buckets = [bounds[first : first + shards + 1] for first in range(0, len(bounds) - 1, shards)]
        edges = [*(bucket[0] for bucket in self._buckets), bounds[-1]]

        def keep(bucket: int, share: Arrays) -> None:
            self.spill.add(("bucket", bucket), share)

        return deal(self.pieces(), rank_of_cell, np.cumsum(cell_rows) - cell_rows, edges, tracked, keep)

    def shards(self, recoding: Mapping[str, Integers], recipe: Recipe, folder: Path | None) -> Iterator[Shard]:
        """Files in `folder` if the rows did not fit into memory. `recoding` gives each category's final numbers."""
        numbers, folder = itertools.count(), folder if self.spill.has_used_disk else None
        with progress.current().step("Sorting the population by area", len(self._buckets)) as advance:
            for bucket, bounds in enumerate(self._buckets):
                for shard in gather(list(self.spill.drain(("bucket", bucket))), bounds, recoding, recipe):
                    yield shard.save(folder.absolute(), next(numbers)) if folder else shard
                advance(1)


def deal(
    pieces: Iterable[Arrays],
    rank_of_cell: Integers,
    next_free: Integers,
    edges: list[int],
    tracked: Integers,
    keep: Callable[[int, Arrays], None],
) -> Integers:
    """Pass each piece's share of each bucket to `keep`. `next_free` is, by rank, the place of a cell's first row."""
    rank_of_cell = narrowest(rank_of_cell)  # NumPy sorts 16-bit keys by radix
    tracked_places, seen = np.full(len(tracked), -1, np.int64), 0
    for piece in pieces:
        ranks = rank_of_cell[piece.pop(CELL)]
        order = np.argsort(ranks, kind="stable")
        counts = np.bincount(ranks, minlength=len(next_free))
        places = np.repeat(next_free - (np.cumsum(counts) - counts), counts) + np.arange(len(ranks))
        next_free = next_free + counts
        if (here := (tracked >= seen) & (tracked < seen + len(ranks))).any():
            by_row = np.empty_like(places)
            by_row[order] = places
            tracked_places[here] = by_row[tracked[here] - seen]
        seen += len(ranks)
        spans = enumerate(itertools.pairwise(np.searchsorted(places, edges)))
        rows = {bucket: slice(first, last) for bucket, (first, last) in spans if first < last}
        parts = _each(partial(_taken, {bucket: order[own] for bucket, own in rows.items()}), piece)
        for bucket, own in rows.items():
            share = {name: by_bucket[bucket] for name, by_bucket in parts.items()}
            keep(bucket, share | {_PLACE: (places[own] - edges[bucket]).astype(np.int32)})
    return tracked_places


def _taken(rows: Mapping[int, Integers], values: NDArray[Any]) -> dict[int, NDArray[Any]]:
    return {bucket: values.take(own) for bucket, own in rows.items()}


def gather(
    shares: list[Arrays], bounds: list[int], recoding: Mapping[str, Integers], recipe: Recipe
) -> Iterator[PackedShard]:
    """Put one bucket's rows in order, and cut them into its shards. It empties the shares."""
    places = [share.pop(_PLACE).astype(np.intp) for share in shares]

    def in_order(name: str) -> NDArray[Any]:
        column = np.empty(bounds[-1] - bounds[0], np.result_type(*{share[name].dtype for share in shares}))
        for share, own in zip(shares, places, strict=True):
            column[own] = share.pop(name)
        return column

    columns = _each(in_order, {name: name for name in shares[0]})
    columns |= {name: narrowest(levels)[columns[name]] for name, levels in recoding.items()}
    for start, end in itertools.pairwise(bounds):
        rows = slice(start - bounds[0], end - bounds[0])
        yield PackedShard(start, end - start, recipe, {name: narrowest(part[rows]) for name, part in columns.items()})


def _each(work: Callable[[Any], Any], columns: Mapping[str, Any]) -> dict[str, Any]:
    """`work` on every column. NumPy moves rows without holding the GIL."""
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(columns, pool.map(work, columns.values()), strict=True))
