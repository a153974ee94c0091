"""The prediction engine. Every estimator hands it parameter vectors, and gets back the groups' values.

One task takes one shard and all the vectors. Values are (groups, indicators, B).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from saepipe.engine import distributions, exact, fused, profile
from saepipe.engine.decomposable import Decomposable
from saepipe.engine.groups import Groups
from saepipe.engine.indicators import Indicators
from saepipe.engine.ranked import Function
from saepipe.engine.shard_rows import plan_shards
from saepipe.engine.sums import PEOPLE_SLOT
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats, Integers, Population, Sample
from saepipe.models.batches import slices, take
from saepipe.models.parameters import Parameters

# A group across shards is summed up in about this many points per draw, or exactly if it has fewer units.
_GROUP_POINTS = 1 << 14
_FEWEST_PIECE_POINTS = 64
_POINTS_IN_MEMORY = 1 << 23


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
        self._group_rows = groups.census_rows(population)
        self._plans = plan_shards(sample, population, groups, indicators.lines)
        self._shards = list(zip(population.shards, self._plans, strict=True))

    def profile(self, basis: profile.LeverageBasis | None = None) -> profile.CensusProfile:
        tasks = [(shard, plan, basis.at_sites(plan.sites) if basis else None) for shard, plan in self._shards]
        profiles = self.executor.map(profile.profile_shard, tasks, "Profiling the census")
        return profile.combine(profiles, self._add_up)

    def exact_expectations(self, parameters: Parameters, label: str) -> Means:
        """Expectations under one parameter vector, in float64."""
        return self._means(self._map(exact.exact_sums, parameters, label))

    def expectations(self, parameters: Parameters, label: str) -> Means:
        """Expectations under the log model, from the float32 kernel."""
        return self._means(self._map(fused.expected_sums, parameters, label))

    def simulate(self, parameters: Parameters, stream: fused.Stream, label: str) -> Means:
        """The values of one simulated population for each vector."""
        return self._means(self._map(fused.drawn_sums, parameters, label, stream))

    def simulate_moments(self, parameters: Parameters, stream: fused.Stream, label: str) -> Means:
        """Like `simulate` in mean and variance, and quicker. The vectors differ only in their effects."""
        return self._means(self._map(fused.matched_sums, parameters, label, stream))

    def with_variances(self, parameters: Parameters, label: str) -> tuple[Means, Floats]:
        """Expectations, and the values' variances given the sample, for groups that lie within one site."""
        sums, given_effect, from_errors = zip(*self._map(exact.sums_and_variances, parameters, label), strict=True)
        means = self._means(list(sums))
        variances = exact.variance_over_effect(self._add_up(list(given_effect))) + self._add_up(list(from_errors))
        return means, ratio(variances[:, self.indicators.slots], means.people**2)

    def ranked(self, parameters: Parameters, stream: fused.Stream, label: str) -> Floats:
        """The ranked indicators of one simulated population for each vector."""
        functions = self.indicators.functions
        values = np.empty((len(self.groups), len(functions), len(parameters)))
        if summed := {place: one for place, one in enumerate(functions) if isinstance(one, Decomposable)}:
            values[:, list(summed)] = self._from_sums(tuple(summed.values()), parameters, stream, label)
        if others := {place: one for place, one in enumerate(functions) if place not in summed}:
            values[:, list(others)] = self._from_order(tuple(others.values()), parameters, stream, label)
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
        self, functions: tuple[Function, ...], parameters: Parameters, stream: fused.Stream, label: str
    ) -> Floats:
        piece_points = self._piece_points()
        values = np.full((len(self.groups), len(functions), len(parameters)), np.nan)
        in_memory = min(sum(points.sum() for points in piece_points), self._group_rows.sum())
        rounds = slices(len(parameters), max(_POINTS_IN_MEMORY // max(in_memory, 1), 4))
        for number, part in enumerate(rounds, 1):
            some, keys = take(parameters, part), take(stream, part)
            step = label if len(rounds) == 1 else f"{label}, {number} of {len(rounds)}"
            tasks = [
                (shard, plan, plan.share_of(some), keys, functions, points)
                for (shard, plan), points in zip(self._shards, piece_points, strict=True)
            ]
            pieces: dict[int, list[distributions.Piece]] = {}
            for plan, found in zip(
                self._plans, self.executor.map(distributions.shard_distributions, tasks, step), strict=True
            ):
                values[plan.groups, :, part] = found.values
                for group, piece in found.pieces.items():
                    pieces.setdefault(group, []).append(piece)
            if pieces:
                joins = [(group_pieces, functions) for group_pieces in pieces.values()]
                values[list(pieces), :, part] = self.executor.map(
                    distributions.joined_values, joins, f"{step}: joining"
                )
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
        return self.executor.map(
            function, [(shard, plan, plan.share_of(parameters), *more) for shard, plan in self._shards], label
        )

    def _add_up(self, by_shard: Sequence[Floats]) -> Floats:
        total = np.zeros((len(self.groups), *by_shard[0].shape[1:]))
        with np.errstate(invalid="ignore"):
            for plan, sums in zip(self._plans, by_shard, strict=True):
                total[plan.groups] += sums
        return total

    def _means(self, by_shard: Sequence[Floats]) -> Means:
        kept = [*self.indicators.slots, PEOPLE_SLOT]
        total = np.zeros((len(self.groups), len(kept), by_shard[0].shape[2]))
        with np.errstate(divide="ignore", invalid="ignore"):
            for plan, sums in zip(self._plans, by_shard, strict=True):
                total[plan.groups] += sums[:, kept]
            total[:, :-1] /= total[:, -1:]
        return Means(total[:, :-1], total[:, -1:])


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where a group has no people."""
    return above / np.where(below > 0, below, np.nan)
