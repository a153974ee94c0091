"""How the survey's rows were drawn, and so the variance of whatever is estimated from them.

A *domain* is a set of rows. `group` (n,) numbers each row's domain below `count`, or is -1. It is (n, levels) where a
row is in several. `people` (n,) is what each row stands for.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, Integers, mean_and_variance, membership, nested, part_totals, renumbered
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
class MeanErrors:
    """The errors of the domains' means, in independent parts: `totals - fitted @ basis.T`, which would be dense."""

    totals: sparse.csr_array  # (groups, parts), as of clusters or replicates
    fitted: sparse.csr_array  # (groups, q) what the strata and the calibration explain
    basis: sparse.csr_array  # (parts, q)
    key: Integers  # (parts,) the same in every period; -1 if it is not known

    def variance(self) -> Floats:
        """(groups,). Rounding leaves a trace where the formula gives zero, and a trace would pass for precision."""
        squares, across = (self.totals**2).sum(axis=1), self.fitted @ (self.basis.T @ self.basis)
        variance = squares + ((across - 2 * (self.totals @ self.basis)) * self.fitted).sum(axis=1)
        return np.where(variance < 1e-13 * squares, 0, variance)

    def covariance(self, other: "MeanErrors") -> Floats:
        """(groups,), with another period's. It comes from the parts that both have."""
        pairs = zip((self, other), in_both(self.key, other.key), strict=True)
        one, two = (replace(own, totals=own.totals[:, parts], basis=own.basis[parts]) for own, parts in pairs)
        across = one.fitted @ (one.basis.T @ two.basis) - one.totals @ two.basis
        terms = (one.totals * two.totals, across * two.fitted, -(two.totals @ one.basis) * one.fitted)
        return np.sum([term.sum(axis=1) for term in terms], axis=0)


@dataclass(frozen=True)
class Calibration:
    """Weights that were made to match known totals, which then have no sampling error (Deville and Särndal 1992)."""

    x: sparse.csr_array  # (n, k) the columns whose totals are matched
    weight: Floats  # as calibrated, also in the rows that are later left out

    def __getitem__(self, rows: Integers) -> "Calibration":
        return Calibration(self.x[rows], self.weight[rows])

    @cached_property
    def weighted(self) -> sparse.csr_array:
        return (self.x * self.weight[:, None]).tocsr()

    @cached_property
    def inverse(self) -> Floats:
        """(k, k), of `x' W x`. Several margins of one table overlap, so it is a generalised inverse."""
        return np.linalg.pinv((self.x.T @ self.weighted).toarray(), 1e-11, hermitian=True)

    def merged(self, members: sparse.csr_array, weight: Floats) -> "Calibration":
        """With one row of that `weight` for each set of `members` (sets, n), and the same totals."""
        return Calibration((members @ self.weighted / np.where(weight > 0, weight, 1)[:, None]).tocsr(), weight)


@dataclass(frozen=True)
class Replicates:
    """B other samples that the design might have given."""

    multipliers: Floats  # (B, clusters) of the weights
    cluster: Integers  # (n,)
    calibration: Calibration | None = None
    scales: Floats | None = None  # (B,) of their squared distances from the full sample; None for their variance

    def of(self, rows: Integers) -> Floats:
        """(B, rows): the multipliers of those rows' weights."""
        multipliers = self.multipliers[:, self.cluster[rows]]
        if self.calibration is None:
            return multipliers
        return multipliers * np.maximum(1 - (self.calibration.x[rows] @ self._corrections).T, 0)

    @cached_property
    def _corrections(self) -> Floats:
        """(k, B): one step of linear calibration takes each replicate back to the known totals."""
        assert self.calibration is not None
        totals = self.calibration.weighted.T @ membership(self.cluster)
        return self.calibration.inverse @ (totals @ (self.multipliers.T - 1))

    def errors(self, statistics: Callable[[Floats], Floats], rows: Integers) -> Floats:
        """(k, B), whose squares add up to the variances of `statistics`: (k, B) from the rows' multipliers."""
        values = statistics(self.of(rows))
        if self.scales is not None:
            full = statistics(np.ones((1, 1)))
            return np.nan_to_num(values - full) * np.sqrt(self.scales) + 0 * full
        centre, known = mean_and_variance(values)[0][:, None], np.isfinite(values).sum(axis=1, keepdims=True)
        return np.nan_to_num(values - centre) / np.sqrt(np.maximum(known - 1, 1)) + 0 * centre

    def variance(self, statistics: Callable[[Floats], Floats], rows: Integers) -> Floats | float:
        return (self.errors(statistics, rows) ** 2).sum(axis=1) if np.ptp(self.cluster[rows]) else 0.0


@dataclass(frozen=True)
class Design:
    """Clusters drawn within strata. Without clusters a household is one, and without those a row."""

    rows: int
    weight: Floats | None = None  # not negative
    stratum: Integers | None = None
    cluster: Integers | None = None  # unique across strata, and the same in every period
    household: Integers | None = None  # within clusters, and unique across periods
    unit: Integers | None = None  # the same for a row in every period, if rows can be followed
    fpc: Floats | None = None  # the stratum's clusters in the population; up to 1, the share that was sampled
    calibration: Calibration | None = None
    origin: Integers | None = None  # the same for a household in every sample that is made from one file
    cluster_share: Floats | None = None  # of its area's households, what a row's cluster holds; a study may know it

    def take(self, rows: Integers) -> Self:
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        by_row: dict[str, Any] = {
            name: one[rows] for name, one in given.items() if isinstance(one, np.ndarray | Calibration)
        }
        return replace(self, rows=len(rows), **by_row)

    def merged(self, first: Integers, part: Integers, people: Floats, weight: Floats | None) -> Self:
        """With one row of that `weight` for each `part` of a household, in place of its members."""
        calibration = self.calibration
        if calibration and weight is not None:
            members = membership(part).T.tocsr()
            calibration = calibration.merged(members, np.where(weight > 0, weight, members @ calibration.weight))
        return replace(self.take(first), weight=weight, calibration=calibration)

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
    def cluster_sizes(self) -> Integers:
        return np.bincount(self.clusters)

    @cached_property
    def unsampled(self) -> Floats:
        """(strata,): the finite-population correction, `1 - n_h / N_h`."""
        sampled = np.bincount(self.cluster_strata)
        given = np.zeros(len(sampled))
        if self.fpc is not None:
            np.fmax.at(given, self.cluster_strata[self.clusters], self.fpc)
        return np.maximum(1 - np.where(given > 1, sampled / np.maximum(given, 1), given), 0)

    @cached_property
    def keys(self) -> Integers:
        """(clusters,): the same in every period; -1 if it is not known."""
        key = np.full(len(self.cluster_strata), -1)
        if (named := self.unit if self.cluster is None else self.cluster) is not None:
            key[self.clusters] = named
        return key

    @property
    def lone_strata(self) -> int:
        """How many have a single cluster, which was not taken with certainty."""
        return int(np.count_nonzero((np.bincount(self.cluster_strata) == 1) & (self.unsampled > 0)))

    @property
    def measures_quantiles(self) -> bool:
        """Whether the `replicates` give their variances."""
        return True

    def independent(self) -> "Design":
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
        cluster = self.households if cluster is None else nested(area, cluster)
        return Clustering(area, cluster, self.households, self.cluster_share)

    def means(self, values: Floats, people: Floats, group: Integers, count: int) -> DomainMeans:
        """Weighted means of `values` (n, k), with their variances."""
        shares = shares_of(people, group, count)
        variance = np.reshape([self.errors(shares, one).variance() for one in values.T], (-1, count)).T
        unknown = np.where(np.diff(shares.indptr), 0, np.nan)[:, None]
        # Sums of the same people give a rate of exactly 1 where all have the outcome.
        estimate = shares @ values / (shares @ np.ones((self.rows, 1)) + unknown)
        return DomainMeans(estimate, np.where(variance < 1e-24 * (shares @ values**2), 0, variance) + unknown)

    def totals(self, values: Floats, people: Floats, group: Integers, count: int) -> DomainMeans:
        """The same for weighted totals, which are 0 in a domain without rows."""
        row, group = members(group, people)
        weights = sparse.csr_array((people[row], (group, row)), (count, self.rows))
        variance = [self._of_totals((weights * one).tocsr()).variance() for one in values.T]
        return DomainMeans(weights @ values, np.reshape(variance, (-1, count)).T)

    def errors(self, shares: sparse.csr_array, values: Floats) -> MeanErrors:
        """By linearisation, for the means of `values` (n,) with the `shares` (groups, n)."""
        return self._of_totals(self._scores(shares, values))

    def _of_totals(self, scores: sparse.csr_array) -> MeanErrors:
        """For the sums of `scores` (groups, n). With `t_c` a cluster's total, the variance is
        `sum_h (1 - f_h) n_h / (n_h - 1) sum_c (t_c - mean_h(t))^2`, over all the sample's clusters. A stratum's lone
        cluster is centred on the grand mean of the `t_c`, which is zero. With calibrated weights, the `t_c` are those
        of the residuals from the regression on the calibration's columns.
        """
        to_totals, to_means, basis, known_means = self._linear_maps
        fitted = scores @ to_means
        if self.calibration:
            slopes = sparse.csr_array((scores @ self.calibration.x) @ self.calibration.inverse)
            fitted = sparse.hstack([fitted - slopes @ known_means, slopes], format="csr")
        return MeanErrors(scores @ to_totals, fitted, basis, self.keys)

    @cached_property
    def _linear_maps(self) -> tuple[sparse.csr_array, ...]:
        """From rows to the scaled `t_c`, and to the strata's means; the basis; and the calibration's columns' means."""
        clusters, stratum = membership(self.clusters), self.cluster_strata
        sizes, basis = np.bincount(stratum), membership(stratum)
        to_means = clusters @ (basis * ((sizes > 1) / sizes))
        known = self.calibration.weighted.T if self.calibration else sparse.csr_array((0, self.rows))
        root = np.sqrt(self.unsampled * sizes / np.maximum(sizes - 1, 1))[stratum]
        basis = sparse.hstack([basis, (known @ clusters).T]) * root[:, None]
        return tuple(map(sparse.csr_array, (clusters * root, to_means, basis, known @ to_means)))

    @staticmethod
    def _scores(shares: sparse.csr_array, values: Floats) -> sparse.csr_array:
        deviations = values[shares.indices] - np.repeat(shares @ values, np.diff(shares.indptr))
        return sparse.csr_array((shares.data * deviations, shares.indices, shares.indptr), shares.shape)

    def count(self, group: Integers, count: int) -> Integers:
        """(groups,): the households, whatever their weights."""
        row, group = members(group, np.ones(self.rows))
        if self.household is not None:
            group = part_totals(group, self.households[row], np.ones(len(row)))[0]
        return np.bincount(group, minlength=count)

    def sizes(self, people: Floats, group: Integers, count: int) -> DomainSizes:
        """The degrees of freedom are the clusters minus the strata. Lone clusters share a centre, and so a stratum."""
        given, (row, group) = group, members(group, people)
        stratum = self.cluster_strata[self.clusters[row]]
        in_stratum = np.bincount(self.cluster_strata)[stratum]
        households, clusters, strata = (
            _count_parts(group, part, people[row], count)
            for part in (self.households[row], self.clusters[row], np.where(in_stratum > 1, stratum + 1, 0))
        )
        inflation = np.bincount(group, self.unsampled[stratum] * in_stratum / np.maximum(in_stratum - 1, 1), count)
        freedom: Floats = clusters[0] - strata[0]
        if not self.unsampled[stratum].all():  # clusters that were taken with certainty have none
            is_drawn = self.unsampled[self.cluster_strata[self.clusters]] > 0
            freedom = self.sizes(people * is_drawn, given, count).freedom
        retained = (1 - 1 / np.maximum(clusters[1], 1)) * inflation / np.maximum(np.bincount(group, None, count), 1)
        return DomainSizes(*households, *clusters, np.maximum(freedom, 1), np.minimum(retained, 1))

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
        return self.rescaled(multipliers)

    def rescaled(self, multipliers: Floats) -> Replicates:
        """From `multipliers` (B, clusters) of a design with replacement and without calibration."""
        if self.fpc is not None:
            multipliers = 1 + (multipliers - 1) * np.sqrt(self.unsampled, dtype=np.float32)[self.cluster_strata]
        return Replicates(multipliers, self.clusters, self.calibration)

    def with_clusters(self, is_chosen: np.ndarray) -> np.ndarray:
        """(n,): the chosen rows, and the others of their clusters."""
        return np.isin(self.clusters, self.clusters[is_chosen])

    def folds(self, count: int, rng: np.random.Generator, group: Integers) -> Integers:
        """(n,): each row's fold. A cluster stays whole, and those of each `group` and stratum are spread evenly."""
        clusters = self.clusters if self.cluster is not None or self.unit is None else renumbered(self.unit)
        first = np.unique(clusters, return_index=True)[1]
        order = np.lexsort((rng.random(len(first)), self.cluster_strata[self.clusters[first]], group[first]))
        return (np.argsort(order) % count)[clusters]


def shares_of(people: Floats, group: Integers, count: int) -> sparse.csr_array:
    """(groups, n): each row's share of the people in each of its groups."""
    row, group = members(group, people)
    return sparse.csr_array(
        (people[row] / np.bincount(group, people[row], count)[group], (group, row)), (count, len(people))
    )


def in_both(first: Integers, second: Integers) -> tuple[Integers, Integers]:
    """The places in each period of the known keys that both have."""
    key, in_first, in_second = np.intersect1d(first, second, return_indices=True)
    return in_first[key >= 0], in_second[key >= 0]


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
