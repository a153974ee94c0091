"""One pass over the census's covariates: their moments for the checks, and their leverage for the prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.inputs import Floats, Integers, Shard
from saepipe.models.batches import slices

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
    leverage: float  # the largest x'(X'X)^-1 x among the units to predict
    farthest: Floats  # (p,) that unit's covariates: household data, to be shown nowhere
    area_leverage: float  # the largest x'Lx in an unsampled site, with L the limit of Var(b) / tau2

    @property
    def group_means(self) -> Floats:
        """The model's columns averaged over each group's people, (groups, p). The areas come first."""
        return self.column_sums / np.where(self.people > 0, self.people, np.inf)[:, None]


@dataclass(frozen=True)
class LeverageBasis:
    """What a fitted model's leverages are computed from."""

    roots: tuple[Floats, Floats]  # square roots of `(X'X)^-1` and of `L`
    is_unsampled: np.ndarray  # (sites,)
    site_columns: Floats  # (sites, q) the model's last columns, which the census's rows lack

    def at_sites(self, sites: Integers) -> "LeverageBasis":
        return LeverageBasis(self.roots, self.is_unsampled[sites], self.site_columns[sites])


def profile_shard(shard: Shard, plan: ShardPlan, basis: LeverageBasis | None) -> CensusProfile:
    rows = ShardRows(shard, plan)
    weights = rows.households.copy()
    weights[plan.sampled_rows] += rows.observed_households
    shares = weights / max(weights.sum(), 1e-300)
    means = shares @ rows.x
    blocks = slices(shard.rows, _BLOCK_VALUES // len(means))
    sds = np.sqrt(sum(shares[block] @ (rows.x[block] - means) ** 2 for block in blocks))
    people = rows.group_sums(weights * rows.size, rows.cell)
    households = rows.group_sums(weights, rows.cell)
    sums = rows.group_sums(rows.x.T * (weights * rows.size), rows.cell)
    known = (weights.sum(), people, households, sums, means, sds, np.stack([rows.x.min(axis=0), rows.x.max(axis=0)]))
    if basis is None:
        return CensusProfile(*known, 0.0, means, 0.0)
    site = plan.cell_site[rows.cell]
    x = np.c_[rows.x, basis.site_columns[site]] if basis.site_columns.size else rows.x
    is_predicted = rows.people > 0
    unit = _leverages(x, basis.roots[0]) * is_predicted
    area_leverage = _leverages(x.T[:, is_predicted & basis.is_unsampled[site]].T, basis.roots[1]).max(initial=0)
    farthest = x[unit.argmax()].copy()
    return CensusProfile(*known, unit.max(), farthest, area_leverage)


def _leverages(x: Floats, root: Floats) -> Floats:
    leverages = np.empty(len(x))
    for block in slices(len(x), _BLOCK_VALUES // len(root)):
        leverages[block] = ((root.T @ x[block].T) ** 2).sum(axis=0)
    return leverages


def combine(profiles: list[CensusProfile], add_up: Callable[[list[Floats]], Floats]) -> CensusProfile:
    """`add_up` sums the shards' arrays by group."""
    by_group = (
        add_up([getattr(one, name) for one in profiles]) for name in ("people", "group_households", "column_sums")
    )
    people, group_households, column_sums = by_group
    households = np.array([profile.households for profile in profiles])
    shares = households / households.sum()
    means = shares @ np.array([profile.column_means for profile in profiles])
    squares = shares @ np.array([profile.column_sds**2 + (profile.column_means - means) ** 2 for profile in profiles])
    lows, highs = np.stack([profile.column_ranges for profile in profiles], axis=1)
    worst = max(profiles, key=lambda profile: profile.leverage)
    area_leverage = max(profile.area_leverage for profile in profiles)
    return CensusProfile(
        households.sum(),
        people,
        group_households,
        column_sums,
        means,
        np.sqrt(squares),
        np.stack([lows.min(axis=0), highs.max(axis=0)]),
        worst.leverage,
        worst.farthest,
        area_leverage,
    )
