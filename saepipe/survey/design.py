"""How the survey's rows were drawn, and so the variance of whatever is estimated from them.

A *domain* is a set of rows. `group` (n,) numbers each row's domain below `count`, or is -1. It is (n, levels) where a
row is in several. `people` (n,) is what each row stands for.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, mean_and_variance, nested, part_totals, renumbered
from saepipe.survey.clustering import Clustering


@dataclass(frozen=True)
class DomainMeans:
    estimate: Floats  # (groups, k); NaN where a group has no weight
    variance: Floats  # (groups, k)


@dataclass(frozen=True)
class DomainSizes:
    """What each domain's sample consists of, without the rows of weight zero. Every array is (groups,)."""

    rows: Floats  # the members of a household count as one
    effective_rows: Floats  # Kish's (sum a)^2 / sum a^2 of those
    clusters: Floats
    effective_clusters: Floats  # the same, of the clusters' total weights
    freedom: Floats  # of the design variance
    retained: Floats  # about what share of the true variance the design variance measures


@dataclass(frozen=True)
class Replicates:
    """B other samples that the design might have given."""

    multipliers: Floats  # (B, clusters) of the weights
    cluster: Integers  # (n,)

    def of(self, rows: Integers) -> Floats:
        """(B, rows): the multipliers of those rows' weights."""
        return self.multipliers[:, self.cluster[rows]]

    def variance(self, statistics: Callable[[Floats], Floats], rows: Integers) -> Floats | float:
        """(k,), of `statistics` of some rows, which takes their multipliers and gives (k, B)."""
        return mean_and_variance(statistics(self.of(rows)))[1] if np.ptp(self.cluster[rows]) else 0.0


@dataclass(frozen=True)
class Design:
    """Clusters drawn with replacement within strata. Without clusters a household is one, and without those a row."""

    rows: int
    weight: Floats | None = None  # not negative
    stratum: Integers | None = None
    cluster: Integers | None = None  # unique across strata, and the same in every period
    household: Integers | None = None  # within clusters, and unique across periods
    unit: Integers | None = None  # the same for a row in every period, if rows can be followed

    def take(self, rows: Integers) -> Self:
        arrays = {one.name: getattr(self, one.name) for one in fields(self)[1:]}
        return type(self)(len(rows), **{name: one if one is None else one[rows] for name, one in arrays.items()})

    @cached_property
    def households(self) -> Integers:
        """Each row's, numbered from 0."""
        return np.arange(self.rows) if self.household is None else renumbered(self.household)

    def household_shares(self, counts: np.ndarray) -> Floats:
        """For the rows that count: one over their household's number of such rows, rounded up so that sums reach 1."""
        household = self.households[counts]
        return np.ceil(2.0**30 / np.bincount(household)[household]) / 2.0**30

    @cached_property
    def clusters(self) -> Integers:
        """Each row's, numbered from 0."""
        return self.households if self.cluster is None else renumbered(self.cluster)

    @cached_property
    def cluster_strata(self) -> Integers:
        """Each cluster's stratum, numbered from 0."""
        strata = np.zeros(self.clusters.max(initial=-1) + 1, int)
        if self.stratum is not None:
            strata[self.clusters] = renumbered(self.stratum)
        return strata

    @property
    def lone_strata(self) -> int:
        """How many have a single cluster."""
        return int(np.count_nonzero(np.bincount(self.cluster_strata) == 1))

    def independent(self) -> Self:
        """As if the households had been drawn one by one."""
        return replace(self, cluster=None)

    def or_clustered_by(self, places: Integers | None) -> Self:
        """Rows of one place resemble each other, so the places stand in for clusters that the design does not name."""
        if places is None or self.cluster is not None:
            return self
        return replace(self, cluster=places if self.stratum is None else nested(self.stratum, places))

    def within(self, area: Integers, subarea: Integers | None = None) -> Clustering:
        """For a model with area effects. Sub-areas stand in for clusters that the design does not name."""
        cluster = subarea if self.cluster is None else self.cluster
        return Clustering(area, self.households if cluster is None else nested(area, cluster), self.households)

    def means(self, values: Floats, people: Floats, group: Integers, count: int) -> DomainMeans:
        """Weighted means of `values` (n, k), with linearised variances.

        With `t_c` a cluster's total of `a (v - mean) / sum(a)` within the domain, the variance is
        `sum_h n_h / (n_h - 1) sum_c (t_c - mean_h(t))^2`, over all the sample's clusters. A stratum's lone
        cluster is centred on the grand mean of the `t_c`, which is zero.
        """
        row, group = members(group, people)
        values, weights, strata = values[row].T, people[row], self.cluster_strata
        clusters_in, group_sums = np.bincount(strata), GroupSums(group, count)
        totals = group_sums(weights)
        estimate = group_sums(values * weights) / np.where(totals > 0, totals, np.nan)
        scores = (values - estimate[:, group]) * (weights / totals[group])

        pairs, pair = np.unique(group * len(strata) + self.clusters[row], return_inverse=True)
        pair_group, pair_cluster = np.divmod(pairs, len(strata))
        cluster_totals = GroupSums(pair, len(pairs))(scores)
        layers, layer = np.unique(pair_group * len(clusters_in) + strata[pair_cluster], return_inverse=True)
        layer_group, layer_stratum = np.divmod(layers, len(clusters_in))
        layer_sums, n_h = GroupSums(layer, len(layers)), clusters_in[layer_stratum]
        squares = layer_sums(cluster_totals**2)
        centred = (squares - layer_sums(cluster_totals) ** 2 / n_h) * n_h / np.maximum(n_h - 1, 1)
        variance = GroupSums(layer_group, count)(np.where(n_h > 1, centred, squares))

        # Rounding leaves a trace where the formula gives zero, and a trace would pass for precision.
        is_trace = variance < 1e-24 * group_sums(values**2 * weights) / np.maximum(totals, 1e-300)
        return DomainMeans(estimate.T, np.where(totals > 0, np.where(is_trace, 0, variance), np.nan).T)

    def count(self, group: Integers, count: int) -> Integers:
        """(groups,): the households, whatever their weights."""
        row, group = members(group, np.ones(self.rows))
        if self.household is not None:
            group = part_totals(group, self.households[row], np.ones(len(row)))[0]
        return np.bincount(group, minlength=count)

    def sizes(self, people: Floats, group: Integers, count: int) -> DomainSizes:
        """The degrees of freedom are the clusters minus the strata. Lone clusters share a centre, and so a stratum."""
        row, group = members(group, people)
        stratum = self.cluster_strata[self.clusters[row]]
        in_stratum = np.bincount(self.cluster_strata)[stratum]
        households, clusters, strata = (
            _count_parts(group, part, people[row], count)
            for part in (self.households[row], self.clusters[row], np.where(in_stratum > 1, stratum + 1, 0))
        )
        inflation = np.bincount(group, in_stratum / np.maximum(in_stratum - 1, 1), count)
        retained = (1 - 1 / np.maximum(clusters[1], 1)) * inflation / np.maximum(np.bincount(group, None, count), 1)
        return DomainSizes(*households, *clusters, np.maximum(clusters[0] - strata[0], 1), np.minimum(retained, 1))

    def replicates(self, count: int, rng: np.random.Generator) -> Replicates:
        """The Rao-Wu bootstrap: `n_h - 1` draws from a stratum's `n_h` clusters.

        A lone cluster is doubled or left out, which matches centring it on the grand mean.
        """
        order = np.argsort(self.cluster_strata, kind="stable")
        multipliers = np.empty((count, len(order)), np.float32)
        for clusters in np.split(order, np.cumsum(np.bincount(self.cluster_strata))[:-1]):
            if (n_h := len(clusters)) == 1:
                multipliers[:, clusters] = 2 * rng.integers(2, size=(count, 1))
            else:
                multipliers[:, clusters] = rng.multinomial(n_h - 1, np.full(n_h, 1 / n_h), count) * (n_h / (n_h - 1))
        return Replicates(multipliers, self.clusters)


def members(group: Integers, people: Floats) -> tuple[Integers, Integers]:
    """The pairs of a row that counts and one of its domains."""
    group = group.reshape(len(people), -1)
    row, level = np.nonzero((group >= 0) & (people > 0)[:, None])
    return row, group[row, level].astype(np.int64)


def _count_parts(group: Integers, part: Integers, weight: Floats, count: int) -> tuple[Floats, Floats]:
    """How many parts each group has, and how many of equal weight they are worth."""
    part_group, totals = part_totals(group, part, weight)
    squares = np.bincount(part_group, (totals / np.bincount(group, weight, count)[part_group]) ** 2, count)
    return np.bincount(part_group, minlength=count).astype(float), 1 / np.where(squares > 0, squares, np.inf)
