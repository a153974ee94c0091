"""The census read, validated and sorted by a cluster's workers, when they all see its files.

Each worker scans a *stretch* of consecutive parts and keeps its rows. The client adds up the stretches' summaries, in
the files' order, which gives every row the place that it has on one machine. The workers then exchange the rows.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from saepipe import progress
from saepipe.errors import InputError
from saepipe.execution.parcels import Held, HeldShard, sees
from saepipe.inputs import Integers, Shard
from saepipe.tables.census import identifiers, sorting
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.census.shards import PackedShard, Recipe, narrowest
from saepipe.tables.census.spill import Arrays, Spill
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.problems import Problems
from saepipe.tables.reading.table import Table

if TYPE_CHECKING:
    from saepipe.execution.cluster import ClusterExecutor

# A task holds its stretch's or its bucket's rows in memory.
TASK_BYTES = 256 << 20
_TASKS_PER_THREAD = 2

NewScan = Callable[[Cleaner, Spill], CensusScan]


@dataclass(frozen=True)
class _Summary:
    scan: CensusScan  # without its rows
    records: list[dict[str, Any]]  # of its files
    stop: tuple[str, ...]  # the faults that ended the reading early
    hashing: int


@dataclass(frozen=True)
class _Stretch:
    pieces: Held | list[Arrays]
    cells: Integers  # for each of its own cell numbers, the whole census's
    cell_rows: Integers
    levels: Mapping[str, Integers] = field(default_factory=dict)  # the same for each category


def scan_on_cluster(cluster: "ClusterExecutor", cleaner: Cleaner, new_scan: NewScan) -> CensusScan | None:
    """What one pass over the census gives, or None if the client must make that pass itself."""
    table = cleaner.table
    sizes = [part.size for part in table.parts]
    if len(sizes) < 2 or max(sizes) > TASK_BYTES or not cluster.all_see(table.stamps):
        return None
    table.stop_checksums()
    stretches = list(itertools.pairwise(_cuts(np.array(sizes), cluster.workers)))
    heaps = min(len(stretches), identifiers.HEAPS) if new_scan(cleaner, Spill(None)).id_names else 0
    held = [cluster.hold(_scan, (cleaner, new_scan, range(*ends), heaps), 2 + heaps) for ends in stretches]
    summaries = cluster.map(_same, [(outputs[0],) for outputs in held], "Reading the census on the workers")
    is_alike = all(summaries) and len({summary.hashing for summary in summaries}) == 1
    if not is_alike or not Cleaner.are_independent([summary.scan.screen.cleaner for summary in summaries]):
        progress.current().say("The workers could not read the census's parts separately, so this machine reads them.")
        return None

    scan = new_scan(cleaner, Spill(None))
    for summary in summaries:
        scan.screen.absorb(summary.scan.screen)
        if summary.stop:
            raise InputError(*summary.stop)
    table.records = [record for summary in summaries for record in summary.records]
    scan.sorter = sorter = ClusterSorter(cluster)
    for summary, outputs in zip(summaries, held, strict=True):
        cells, levels = scan.absorb(summary.scan)
        rows = summary.scan.totals[0].astype(np.int64)
        sorter.add_stretch(_Stretch(outputs[1], cells, rows, levels), summary.scan.sorter.row_bytes)
    if heaps:
        tasks = [(table, scan.id_names, [outputs[2 + heap] for outputs in held]) for heap in range(heaps)]
        for problems in cluster.map(_repeated_ids, tasks, "Looking for repeated ids"):
            cleaner.problems.add_up(problems)
    return scan


def _cuts(sizes: Integers, threads: int) -> list[int]:
    """Where runs of about equal size start, and the last ends."""
    ends = np.cumsum(sizes)
    count = max(_TASKS_PER_THREAD * threads, -(-int(ends[-1]) // TASK_BYTES))
    inner = np.searchsorted(ends - sizes / 2, np.arange(1, count) * ends[-1] / count)
    return sorted({0, *inner.tolist(), len(sizes)})


def _same(value: Any) -> Any:
    return value


def _scan(cleaner: Cleaner, new_scan: NewScan, parts: range, heaps: int) -> list[Any]:
    """The stretch's summary, its rows, and its ids in `heaps` groups. None, if this worker sees other files."""
    table = cleaner.table
    scans: list[CensusScan] = []
    table.restrict_to(parts)

    def attempt() -> None:
        scans[:] = [new_scan(cleaner, Spill(None))]
        scans[0].read_stretch()

    stop: tuple[str, ...] = ()
    try:
        records = table.file_records()
        cleaner.run(attempt)
    except InputError as error:
        records, stop = [], error.problems
    if not scans or not sees(table.stamps):
        return [None] * (2 + heaps)
    scan = scans[0]
    pieces, ids = list(scan.sorter.pieces()), [scan.ids.heap(place) for place in range(identifiers.HEAPS)]
    summary = _Summary(scan, records, stop, identifiers.probe())
    return [summary, pieces, *(ids[group::heaps] for group in range(heaps))]


def _repeated_ids(table: Table, names: Sequence[str], shares: list[list[Any]]) -> Problems:
    problems = Problems()
    for heap in zip(*map(_still_there, shares), strict=True):
        identifiers.report_repeated(np.concatenate(heap), table, names, problems)
    return problems


def _still_there(value: Any) -> Any:
    """What a dead worker held is read again, and by then the files may be others."""
    if value is None:
        raise InputError("the census changed during the run, or a new Dask worker cannot see it. Run again.")
    return value


class ClusterSorter(sorting.Sorter):
    """The same sort, of rows that stay on the workers."""

    def __init__(self, cluster: "ClusterExecutor") -> None:
        super().__init__(Spill(None))
        self._cluster = cluster
        self._stretches: list[_Stretch] = []

    def add_stretch(self, stretch: _Stretch, row_bytes: int) -> None:
        self._stretches.append(stretch)
        self.rows += int(stretch.cell_rows.sum())
        self.row_bytes = max(self.row_bytes, row_bytes)

    def add(self, cells: Integers, arrays: Arrays) -> None:
        known, own, counts = np.unique(cells, return_inverse=True, return_counts=True)
        self.add_stretch(_Stretch([{**arrays, sorting.CELL: own}], known, counts), 1)

    def deal(self, rank_of_cell: Integers, cell_rows: Integers, bounds: list[int], tracked: Integers) -> Integers:
        cuts = _cuts(np.diff(bounds) * self.row_bytes, self._cluster.workers)
        self._buckets = [bounds[first : last + 1] for first, last in itertools.pairwise(cuts)]
        edges, next_free = [bounds[cut] for cut in cuts], np.cumsum(cell_rows) - cell_rows
        self._shares, wanted, seen = [], [], 0
        for stretch in self._stretches:
            ranks, rows = rank_of_cell[stretch.cells], int(stretch.cell_rows.sum())
            wanted.append(np.flatnonzero((tracked >= seen) & (tracked < seen + rows)))
            order = np.argsort(ranks)
            task = replace(stretch, cells=np.argsort(order)), next_free[ranks[order]], edges, tracked[wanted[-1]] - seen
            self._shares.append(self._cluster.hold(_deal, task, len(edges)))
            next_free[ranks] += stretch.cell_rows
            seen += rows
        self._stretches = []  # so that the workers may forget them
        places = np.full(len(tracked), -1, np.int64)
        found = self._cluster.map(_same, [(shares.pop(),) for shares in self._shares], "Exchanging the census's rows")
        for rows_wanted, their_places in zip(wanted, found, strict=True):
            places[rows_wanted] = their_places
        return places

    def shards(self, recoding: Mapping[str, Integers], recipe: Recipe, folder: Path | None) -> Iterator[Shard]:
        shards, last = [], []
        for bounds in self._buckets:
            shares = [stretch.pop(0) for stretch in self._shares]
            held = self._cluster.hold(_gather, (shares, bounds, recoding, recipe), len(bounds) - 1)
            ends = zip(itertools.pairwise(bounds), held, strict=True)
            shards += [HeldShard(start, end - start, one) for (start, end), one in ends]
            last.append((shards[-1],))
        self._cluster.map(_rows, last, "Sorting the census on the workers")
        return iter(shards)


def _deal(stretch: _Stretch, next_free: Integers, edges: list[int], tracked: Integers) -> list[Any]:
    """The stretch's share of each bucket, and then the places of its `tracked` rows. Its `cells` are their ranks."""
    levels = {name: narrowest(numbers) for name, numbers in stretch.levels.items()}
    pieces = (piece | {name: levels[name][piece[name]] for name in levels} for piece in _still_there(stretch.pieces))
    buckets: list[list[Arrays]] = [[] for _ in edges[1:]]
    places = sorting.deal(pieces, stretch.cells, next_free, edges, tracked, lambda at, share: buckets[at].append(share))
    return [*buckets, places]


def _gather(
    shares: list[list[Arrays]], bounds: list[int], recoding: Mapping[str, Integers], recipe: Recipe
) -> list[PackedShard]:
    return list(sorting.gather([share for stretch in shares for share in stretch], bounds, recoding, recipe))


def _rows(shard: Shard) -> int:
    return shard.rows
