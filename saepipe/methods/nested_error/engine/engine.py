"""The prediction engine. Every estimator hands it parameter vectors, and gets back the groups' values.

One task takes one shard and all the vectors. Values are (groups, indicators, B).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from saepipe.arrays import ratio, slices, take
from saepipe.census.shard_rows import add_up, plan_shards
from saepipe.execution.executor import Executor
from saepipe.indicators.decomposable import Decomposable
from saepipe.indicators.definitions import Indicators
from saepipe.indicators.groups import Groups
from saepipe.indicators.ranked import Function, Functions, is_users_own, of_equal_units
from saepipe.indicators.sums import PEOPLE_SLOT
from saepipe.inputs import Floats, Integers, Population, Sample
from saepipe.methods.nested_error.engine import binned, distributions, exact, fused, leverage
from saepipe.models.parameters import Parameters

# A group across shards is summed up in about this many points per draw, or exactly if it has fewer units.
_GROUP_POINTS = 1 << 14
_FEWEST_PIECE_POINTS = 64
_TRIAL_DRAWS = 16
_POINTS_IN_MEMORY = 1 << 23
_LARGE_CENSUS = 100_000  # rows, from which units are pooled and incomes are counted in bins
_LARGE_GROUP, _MOST_OBSERVED = 256, 0.1  # a smaller group is sorted, and so is one of which more was observed


@dataclass(frozen=True)
class Means:
    """Additive indicators, and the people behind them."""

    values: Floats  # (groups, indicators, B)
    people: Floats  # (groups, 1, B)


class Engine:
    def __init__(
        self, sample: Sample, population: Population, groups: Groups, indicators: Indicators, executor: Executor
    ) -> None:
        self.groups, self.indicators, self.executor = groups, indicators, executor
        self._sample, self.is_large = sample, population.cell_units.sum() >= _LARGE_CENSUS
        self._group_rows, self._group_units = groups.totals(population.cell_rows), groups.census_rows(population)
        self._is_counted = population.cell_counts is not None
        self._plans = plan_shards(sample, population, groups, indicators.lines)
        self._shards = list(zip(population.shards, self._plans, strict=True))

    def leverages(self, roots: leverage.Roots, is_unsampled: np.ndarray, columns: Floats) -> leverage.Leverages:
        tasks = [(shard, plan, roots, is_unsampled[plan.sites], columns[plan.sites]) for shard, plan in self._shards]
        found = self.executor.map(leverage.of_shard, tasks, "Comparing the census with the survey")
        return replace(max(found, key=lambda one: one.leverage), area_leverage=max(one.area_leverage for one in found))

    def means(self, sums: Callable[..., Floats], parameters: Parameters, label: str, *stream: fused.Stream) -> Means:
        """The additive indicators, from one of the tasks in `exact` and `fused` that give a shard's `sums`."""
        return self._means(self._map(sums, parameters, label, *stream))

    def with_variances(self, parameters: Parameters, resolution: exact.Resolution, label: str) -> tuple[Means, Floats]:
        """Expectations, and the values' variances given the sample, for groups that lie within one site."""
        by_shard = self._map(exact.sums_and_variances, parameters, label, resolution)
        sums, given_effect, from_errors = zip(*by_shard, strict=True)
        means = self._means(list(sums))
        variances = exact.variance_over_effect(self._add_up(given_effect), resolution) + self._add_up(from_errors)
        return means, ratio(variances[:, self.indicators.slots], means.people**2)

    def ranked(self, parameters: Parameters, stream: fused.Stream, label: str) -> Floats:
        """The ranked indicators of one simulated population for each vector."""
        functions = self.indicators.functions
        values = np.empty((len(self.groups), len(functions), len(parameters)))
        if summed := {place: one for place, one in enumerate(functions) if isinstance(one, Decomposable)}:
            values[:, list(summed)] = self._from_sums(tuple(summed.values()), parameters, stream, label)
        if others := {place: one for place, one in enumerate(functions) if place not in summed}:
            statistics = tuple(filter(None, (binned.statistic(self.indicators.ranked[place].kind) for place in others)))
            binning = binned.Binning(binned.Bins.around(self._sample.y, parameters.transform.shift.max()), statistics)
            is_binned = np.zeros(len(self.groups), bool)
            if len(statistics) == len(others) and self.is_large:
                is_binned = self._fit_for_bins(binning.bins, parameters, stream, label)
            functions = tuple(map(self._with_equal_units, others.values()))
            by_order = self._from_order(functions, ~is_binned, parameters, stream, label)
            if is_binned.any():
                by_order[is_binned] = self._from_bins(binning, is_binned, parameters, stream, label)[is_binned]
            values[:, list(others)] = by_order
        return values

    def _with_equal_units(self, function: Function) -> Function:
        """The copies of counted rows differ in weight, which a user's function may ignore."""
        return partial(of_equal_units, function) if self._is_counted and is_users_own(function) else function

    def _fit_for_bins(self, bins: binned.Bins, parameters: Parameters, stream: fused.Stream, label: str) -> np.ndarray:
        """The large groups whose incomes spread well over the bins, in a few of the draws."""
        observed = 0 if self._sample.census_row is None else self.groups.survey_rows(self._sample)
        is_large = (self._group_units >= _LARGE_GROUP) & (observed <= _MOST_OBSERVED * self._group_units)
        few, trial = np.arange(_TRIAL_DRAWS) * len(parameters) // _TRIAL_DRAWS, binned.Binning(bins, (binned.crowding,))
        crowding = self._from_bins(trial, is_large, take(parameters, few), take(stream, few), f"{label}: a trial")
        return crowding[:, 0].mean(axis=1) <= 1

    def _from_bins(
        self, binning: binned.Binning, is_binned: np.ndarray, parameters: Parameters, stream: fused.Stream, label: str
    ) -> Floats:
        """NaN for the groups that are not binned."""
        is_split = is_binned & (np.bincount(np.concatenate([plan.groups for plan in self._plans])) > 1)
        is_whole, split_place = is_binned & ~is_split, np.cumsum(is_split) - 1
        values = np.full((len(self.groups), len(binning.statistics), len(parameters)), np.nan)
        in_memory = binned.BINS * sum(is_split[plan.groups].sum() for plan in self._plans)
        for part, step in _rounds(len(parameters), max(_POINTS_IN_MEMORY // max(in_memory, 1) // 16 * 16, 32), label):
            some, keys = take(parameters, part), take(stream, part)
            tasks = [
                (shard, plan, plan.share_of(some), keys, binning, is_whole[plan.groups], is_split[plan.groups])
                for shard, plan in self._shards
            ]
            counts = np.zeros((is_split.sum(), len(some), binned.BINS, 2), np.float32)
            squares, by_shard = np.zeros(len(counts)), self.executor.map(binned.shard_bins, tasks, step)
            for plan, (own, piece_counts, piece_squares) in zip(self._plans, by_shard, strict=True):
                values[plan.groups[is_whole[plan.groups]], :, part] = own
                places = split_place[plan.groups[is_split[plan.groups]]]
                counts[places] += piece_counts
                squares[places] += piece_squares
            values[is_split, :, part] = binning.evaluate(counts, squares)
        return values

    def _from_sums(
        self, functions: tuple[Decomposable, ...], parameters: Parameters, stream: fused.Stream, label: str
    ) -> Floats:
        by_shard = self._map(distributions.term_sums, parameters, label, stream, functions)
        values = []
        for function, sums in zip(functions, zip(*by_shard, strict=True), strict=True):
            *terms, people = np.moveaxis(self._add_up(sums), 1, 0)
            values.append(function.value([ratio(term, people) for term in terms]))
        return np.stack(values, axis=1)

    def _from_order(
        self, functions: Functions, is_sorted: np.ndarray, parameters: Parameters, stream: fused.Stream, label: str
    ) -> Floats:
        """NaN for the groups that are not sorted."""
        shards = [
            (shard, plan, np.where(is_sorted[plan.groups], points, -1))
            for (shard, plan), points in zip(self._shards, self._piece_points(), strict=True)
            if is_sorted[plan.groups].any()
        ]
        values = np.full((len(self.groups), len(functions), len(parameters)), np.nan)
        in_memory = min(sum(points.clip(0).sum() for *_, points in shards), self._group_units.sum())
        rounds = _rounds(len(parameters), max(_POINTS_IN_MEMORY // max(in_memory, 1), 4), label) if shards else []
        for part, step in rounds:
            some, keys = take(parameters, part), take(stream, part)
            tasks = [(shard, plan, plan.share_of(some), keys, functions, points) for shard, plan, points in shards]
            pieces: dict[int, list[distributions.Piece]] = {}
            by_shard = self.executor.map(distributions.shard_distributions, tasks, step)
            for (_, plan, _), (whole, split) in zip(shards, by_shard, strict=True):
                values[plan.groups, :, part] = whole
                for group, piece in split.items():
                    pieces.setdefault(group, []).append(piece)
            if pieces:
                joins, step = [(group_pieces, functions) for group_pieces in pieces.values()], f"{step}: joining"
                values[list(pieces), :, part] = self.executor.map(distributions.joined_values, joins, step)
        return values

    def _piece_points(self) -> list[Integers]:
        """For each shard's groups: 0 if the group is whole there, and else the most points it may send."""
        group_rows = self._group_rows
        points: list[Integers] = []
        for plan in self._plans:
            rows = np.bincount(plan.cell_groups.ravel(), np.repeat(plan.cell_rows, plan.cell_groups.shape[1]))
            most = np.maximum(_GROUP_POINTS * rows / group_rows[plan.groups], _FEWEST_PIECE_POINTS)
            if self.indicators.has_own_functions:  # they may look at anything, so they get every unit
                most = rows * fused.MOST_COPIES
            points.append(np.where(rows < group_rows[plan.groups], np.ceil(most), 0).astype(np.int64))
        return points

    def _map(self, function: Callable[..., Any], parameters: Parameters, label: str, *more: Any) -> list[Any]:
        tasks = [(shard, plan, plan.share_of(parameters), *more) for shard, plan in self._shards]
        return self.executor.map(function, tasks, label)

    def _add_up(self, by_shard: Sequence[Floats]) -> Floats:
        return add_up(by_shard, self._plans, len(self.groups))

    def _means(self, by_shard: Sequence[Floats]) -> Means:
        kept = [*self.indicators.slots, PEOPLE_SLOT]
        total = np.zeros((len(self.groups), len(kept), by_shard[0].shape[2]))
        with np.errstate(divide="ignore", invalid="ignore"):
            for plan, sums in zip(self._plans, by_shard, strict=True):
                for place, slot in enumerate(kept):  # one at a time, so that the copies stay in the cache
                    total[plan.groups, place] += sums[:, slot]
            total[:, :-1] /= total[:, -1:]
        return Means(total[:, :-1], total[:, -1:])


def _rounds(vectors: int, size: int, label: str) -> list[tuple[slice, str]]:
    """The vectors in parts that fit into memory, each with its label."""
    parts = slices(vectors, size)
    return [(part, label if len(parts) == 1 else f"{label}, {n} of {len(parts)}") for n, part in enumerate(parts, 1)]
