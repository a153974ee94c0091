"""Gini, quantiles and the quintile share ratio of large groups, from counts in bins in place of sorted incomes.

The incomes are those that sorting would get. Each bin keeps its people and their income, so only the order within
a bin is lost. There the density is taken to be linear, with the slope that the bin's mean income implies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy import float32, int32, uint64

from saepipe.arrays import slices, take
from saepipe.catalogue.indicators import GINI, QSR, IndicatorKind
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.inputs import Floats, Integers, Shard
from saepipe.methods.nested_error.engine.compiling import kernel
from saepipe.methods.nested_error.engine.fused import KernelWork, Stream
from saepipe.methods.nested_error.engine.kernels import LANES
from saepipe.methods.nested_error.engine.vector_math import ONE, ZERO
from saepipe.models.parameters import Parameters

BINS = 128
_TILE_VALUES = 1 << 21
_LOWEST_CUT = 0.01
_FULLEST_BIN, _FULLEST_ENDS = 0.08, 0.003  # shares of a group's people


@dataclass(frozen=True)
class Bins:
    """An income's bin is `BINS s / (s + scale)`, with `s = y - floor`. They are narrowest near the median."""

    floor: float
    scale: float

    @classmethod
    def around(cls, y: Floats, shift: float) -> "Bins":
        """For incomes like the survey's `y`, under a model that gives none below `-shift`."""
        middle = max(np.median(y), np.min(y, where=y > y.min(), initial=y.max()))
        floor = float32(max(-shift, y.min() - (middle - y.min()) / 2))
        return cls(float(floor), float(float32(middle - floor)))

    @property
    def edges(self) -> Floats:
        """The last bin has no upper end, and is given a nominal one."""
        places = np.minimum(np.arange(BINS + 1), BINS - 0.5)
        return self.floor + self.scale * places / (BINS - places)


@dataclass
class Histogram:
    """R versions of a group's people and income by bin, each (R, BINS)."""

    people: Floats
    income: Floats
    edges: Floats
    squares: float  # the sum of the units' squared weights

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.people, axis=1)

    def cut(self, share: Floats | float) -> tuple[Floats, Floats]:
        """The income below which this share of the people lie, and their total income."""
        target, rows = share * self.cumulative[:, -1], np.arange(len(self.people))
        at = (self.cumulative >= target[:, None]).argmax(axis=1)
        people, low, width = self.people[rows, at], self.edges[at], np.diff(self.edges)[at]
        part = 1 - (self.cumulative[rows, at] - target) / people
        # On a bin from 0 to 1, the density 1 + k (2t - 1) has the mean 1/2 + k/6, and t + k t (t - 1) lies below t.
        k = np.clip(6 * (self.income[rows, at] / people - low) / width - 3, -1, 1)
        place = 2 * part / np.maximum(1 - k + np.sqrt(np.abs((1 - k) ** 2 + 4 * k * part)), 1e-300)
        within = part * low + width * place**2 * ((1 - k) / 2 + 2 * k * place / 3)
        return low + width * place, self.income.sum(axis=1, where=np.arange(BINS) < at[:, None]) + people * within


Statistic = Callable[[Histogram], Floats]


def gini(group: Histogram) -> Floats:
    """That of the bins' means, plus a third of its width for each pair of people within a bin."""
    ranks = 2 * np.vecdot(group.income, group.cumulative) - np.vecdot(group.income, group.people)
    ranks += group.people**2 @ np.diff(group.edges) / 6
    total = group.income.sum(axis=1)
    return ranks / (group.cumulative[:, -1] * np.where(total > 0, total, np.nan)) - 1


def quantile(group: Histogram, share: float) -> Floats:
    return group.cut(share)[0]


def quintile_share_ratio(group: Histogram) -> Floats:
    top = group.income.sum(axis=1) - group.cut(_with_whole_unit(group, 0.8))[1]
    bottom = group.cut(_with_whole_unit(group, 0.2))[1]
    return top / np.where((bottom > 0) & (top > 0), bottom, np.nan)


def _with_whole_unit(group: Histogram, share: float) -> Floats:
    """The unit that a cut falls in counts as below it, which moves the cut up by half a unit on average.

    Where units are whole people, the cut can end only at a whole number: with one person in each, at the next.
    """
    people = group.cumulative[:, -1]
    is_whole = (people % 1 == 0) & (group.squares % 1 == 0)
    below = np.where(is_whole, np.ceil(share * people - 1e-6) - 0.5, share * people)
    return (below + group.squares / people / 2) / people


def crowding(group: Histogram) -> Floats:
    """Above 1, too many people share one bin, or lie in the two open ones, for the bins to stand for their incomes."""
    fullest = np.maximum(group.people.max(axis=1) / _FULLEST_BIN, group.people[:, [0, -1]].sum(axis=1) / _FULLEST_ENDS)
    return fullest / group.cumulative[:, -1]


def statistic(kind: IndicatorKind) -> Statistic | None:
    """None for an indicator that needs every income, as a user's function or a far quantile does."""
    if any(not _LOWEST_CUT <= cut <= 1 - _LOWEST_CUT for cut in kind.cuts):
        return None
    if kind.is_quantile:
        return partial(quantile, share=kind.cuts[0])
    return {GINI: gini, QSR: quintile_share_ratio}.get(kind)


@dataclass(frozen=True)
class Binning:
    bins: Bins
    statistics: tuple[Statistic, ...]

    def evaluate(self, counts: Floats, squares: Floats) -> Floats:
        """(groups, statistics, B), from the people and income by bin (groups, B, BINS, 2), and the squared weights."""
        values = np.empty((len(counts), len(self.statistics), counts.shape[1]))
        for own, bins, square in zip(values, counts, squares, strict=True):
            group = Histogram(bins[..., 0].astype(float), bins[..., 1].astype(float), self.bins.edges, square)
            with np.errstate(divide="ignore", invalid="ignore"):
                own[:] = [one(group) for one in self.statistics]
        return values


def shard_bins(
    shard: Shard,
    plan: ShardPlan,
    parameters: Parameters,
    stream: Stream,
    binning: Binning,
    is_whole: np.ndarray,
    is_split: np.ndarray,
) -> tuple[Floats, Floats, Floats]:
    """The values of the binned groups that are whole within this shard; the counts and squares of the split ones."""
    rows = ShardRows(shard, plan)
    work = KernelWork.to_simulate(rows, parameters)
    # Cells that lie in the same binned groups are counted together.
    binned_groups = np.where((is_whole | is_split)[plan.cell_groups], plan.cell_groups, -1)
    kinds, cell_kind = np.unique(binned_groups, axis=0, return_inverse=True)
    groups = np.r_[np.flatnonzero(is_whole), np.flatnonzero(is_split)]
    holds = (kinds == groups[:, None, None]).any(axis=2).astype(float32)
    squares = rows.group_sums(work.units.weight**2.0 * (1 + work.units.spread**2), work.units.cell)
    squares += rows.group_sums(rows.observed_people**2, rows.cell[plan.sampled_rows])

    values, pieces = [], []
    for part in slices(len(parameters), np.clip(_TILE_VALUES // (2 * BINS * len(kinds)) // 16 * 16, 16, 256)):
        counts = _counts(rows, work, take(parameters, part), take(stream, part), binning.bins, cell_kind.ravel())
        by_group = np.tensordot(holds, counts, 1)[:, : part.stop - part.start]
        values.append(binning.evaluate(by_group[: is_whole.sum()], squares[is_whole]))
        pieces.append(by_group[is_whole.sum() :].copy())
    return np.concatenate(values, axis=2), np.concatenate(pieces, axis=1), squares[is_split]


def _counts(
    rows: ShardRows, work: KernelWork, parameters: Parameters, stream: Stream, bins: Bins, cell_kind: np.ndarray
) -> Floats:
    """(kinds of cell, B padded, BINS, 2), of the simulated units and the observed ones."""
    coefficients, draws = work.lay_out(parameters, stream)
    counts = np.zeros((cell_kind.max() + 1, len(draws.keys), BINS, 2), float32)

    def add(incomes: Floats, weights: Floats, cell: np.ndarray) -> None:
        places = np.empty(incomes.shape, np.uint8)
        _add_to_bins(incomes, weights, cell_kind[cell], float32(bins.floor), float32(bins.scale), places, counts)

    for _, incomes, weights, units in work.simulate(rows, coefficients, draws):
        add(incomes, weights, units.cell)
    observed = np.zeros((len(rows.observed_people), len(draws.keys)), float32)
    observed[:, : len(parameters)] = rows.observed_incomes(parameters).T
    add(observed, rows.observed_people[:, None].astype(float32), rows.cell[rows.plan.sampled_rows])
    return counts


@kernel
def _add_to_bins(
    incomes: Floats, weights: Floats, kind: Integers, floor: float32, scale: float32, places: Integers, counts: Floats
) -> None:
    """Add `incomes` (units, B) to their kind's people and income by bin, (kinds, B, bins, 2). See `Bins`.

    `weights` is (units, B or 1), and `places` is room for the bins' numbers.
    """
    count, width = incomes.shape
    bins = float32(counts.shape[2])
    for unit in range(count):
        for b in range(width):
            above = incomes[unit, b] - floor
            place = bins * above / (above + scale) if above > ZERO else ZERO
            places[unit, b] = int32(place if place < bins - ONE else bins - ONE)
    stride = uint64(weights.shape[1] > 1)
    for first in range(0, width, LANES):  # a few draws at a time, so that their counts stay in the first-level cache
        for unit in range(count):
            own = uint64(kind[unit])
            for lane in range(LANES):
                draw = uint64(first + lane)
                weight, place = weights[unit, draw * stride], places[unit, draw]
                counts[own, draw, place, 0] += weight
                counts[own, draw, place, 1] += weight * incomes[unit, draw]
