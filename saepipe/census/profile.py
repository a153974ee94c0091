"""One pass over the census: its people in each group on the census's day, and the moments of its covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, slices
from saepipe.census.shard_rows import ShardPlan, ShardRows, add_up, plan_shards
from saepipe.execution.executor import Executor
from saepipe.indicators.groups import Groups
from saepipe.inputs import Population, Shard

_BLOCK_VALUES = 1 << 16  # so that temporary arrays stay in the cache


@dataclass(frozen=True)
class CensusProfile:
    households: float
    people: Floats  # (groups,)
    group_households: Floats  # (groups,)
    column_sums: Floats  # (groups, p) over people
    column_means: Floats  # (p,)
    column_sds: Floats  # (p,)
    column_ranges: Floats  # (2, p) the least and the most: household data, to be shown nowhere
    subarea_people: Floats | None = None  # (cells,) if sub-areas take the place of a census

    @property
    def group_means(self) -> Floats:
        """The model's columns averaged over each group's people, (groups, p). The areas come first."""
        return self.column_sums / np.where(self.people > 0, self.people, np.inf)[:, None]


def census_profile(population: Population, executor: Executor) -> CensusProfile:
    groups = Groups.of(population.levels)
    plans = plan_shards(None, replace(population, domains=replace(population.domains, people=None)), groups, ())
    with executor.steady():
        profiles = executor.map(_of_shard, list(zip(population.shards, plans, strict=True)), "Profiling the population")
    people = population.counted_people if population.of_subareas else None
    return replace(_combined(profiles, plans, len(groups)), subarea_people=people)


def _of_shard(shard: Shard, plan: ShardPlan) -> CensusProfile:
    rows = ShardRows(shard, plan)
    shares = rows.households / max(rows.households.sum(), 1e-300)
    means = shares @ rows.x
    blocks = slices(shard.rows, _BLOCK_VALUES // len(means))
    sds = np.sqrt(sum(shares[block] @ (rows.x[block] - means) ** 2 for block in blocks))
    by_group = (rows.group_sums(one, rows.cell) for one in (rows.people, rows.households, rows.x.T * rows.people))
    people, households, sums = by_group
    ranges = np.stack([rows.x.min(axis=0), rows.x.max(axis=0)])
    return CensusProfile(rows.households.sum(), people, households, sums, means, sds, ranges)


def _combined(profiles: Sequence[CensusProfile], plans: Sequence[ShardPlan], groups: int) -> CensusProfile:
    people, group_households, sums = (
        add_up([getattr(one, name) for one in profiles], plans, groups)
        for name in ("people", "group_households", "column_sums")
    )
    households = np.array([profile.households for profile in profiles])
    shares = households / households.sum()
    means = shares @ np.array([profile.column_means for profile in profiles])
    squares = shares @ np.array([profile.column_sds**2 + (profile.column_means - means) ** 2 for profile in profiles])
    lows, highs = np.stack([profile.column_ranges for profile in profiles], axis=1)
    ranges = np.stack([lows.min(axis=0), highs.max(axis=0)])
    return CensusProfile(households.sum(), people, group_households, sums, means, np.sqrt(squares), ranges)
