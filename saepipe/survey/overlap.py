"""The design's covariance between two periods' direct estimates, which the clusters in both give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.survey.design import Design, Replicates, members
from saepipe.survey.sample import Sample


@dataclass(frozen=True)
class Round:
    """One period's survey, and its domains."""

    design: Design
    shares: sparse.csr_array  # (groups, n): each row's share of the people in each of its groups

    @classmethod
    def of(cls, sample: Sample, group: Integers, count: int) -> "Round":
        """The domains are given as in `Design`."""
        row, group = members(group, sample.people)
        shares = sample.people[row] / np.bincount(group, sample.people[row], count)[group]
        return cls(sample.design, sparse.csr_array((shares, (group, row)), (count, sample.rows)))

    def shared_households(self, later: "Round") -> Floats:
        """(groups,): how many the clusters of both periods hold, at most."""
        pairs = zip((self, later), _shared(self.design, later.design), strict=True)
        one, two = (own._households_by_cluster()[:, shared] for own, shared in pairs)
        return one.minimum(two).sum(axis=1)

    def has_cluster_below(self, households: int) -> np.ndarray:
        """(groups,): whether one of its clusters has fewer than that."""
        found = self._households_by_cluster()
        return (found >= max(households, 1)).sum(axis=1) < (found > 0).sum(axis=1)

    def covariance(self, later: "Round", values: tuple[Floats, Floats]) -> Floats:
        """(groups,), of the means of each period's `values` (n,).

        It is `sum_c sqrt(f_c f'_c) (t_c - mean_h t) (t'_c - mean_h t')` over the clusters in both periods, with
        `f = n_h / (n_h - 1)` as in `Design.means`. So for a whole panel, the change's variance is that of the clusters'
        differences, and for separate samples the covariance is zero.
        """
        parts = zip((self, later), values, _shared(self.design, later.design), strict=True)
        (a, a_means, a_strata), (b, b_means, b_strata) = (own._parts(one, shared) for own, one, shared in parts)
        # The product of `a - a_means a_strata'` and its like, which are dense, is taken term by term.
        terms = (a * b, (a_means @ (a_strata.T @ b_strata) - a @ b_strata) * b_means, -(b @ a_strata) * a_means)
        return np.sum([term.sum(axis=1) for term in terms], axis=0)

    def _households_by_cluster(self) -> sparse.csr_array:
        """(groups, clusters)."""
        households, clusters = self.design.households, self.design.clusters
        is_there = (self.shares @ _membership(households) > 0).astype(float)
        return is_there @ _membership(clusters[np.unique(households, return_index=True)[1]])

    def _parts(self, values: Floats, shared: Integers) -> tuple[sparse.csr_array, ...]:
        stratum, clusters = self.design.cluster_strata, _membership(self.design.clusters)
        totals = (self.shares * values).tocsr() @ clusters
        totals -= (self.shares @ clusters * (self.shares @ values)[:, None]).tocsr()
        sizes, strata = np.bincount(stratum), _membership(stratum)
        means = (totals @ strata * ((sizes > 1) / sizes)).tocsr()
        root = np.sqrt(sizes / np.maximum(sizes - 1, 1))[stratum[shared]]
        return (totals[:, shared] * root).tocsr(), means, (strata[shared] * root[:, None]).tocsr()


def joint_replicates(
    designs: Sequence[Design], count: int, common: np.random.Generator, own: Sequence[np.random.Generator]
) -> list[Replicates]:
    """For each period, a Bayesian bootstrap that weights a cluster alike in all of them."""
    keys, found = [_keys(design) for design in designs], []
    followed = common.standard_exponential((max(key.max() for key in keys) + 1, count), np.float32)
    for design, key, rng in zip(designs, keys, own, strict=True):
        weights, stratum = rng.standard_exponential((count, len(key)), np.float32), design.cluster_strata
        weights[:, key >= 0] = followed[key[key >= 0]].T
        sizes = np.bincount(stratum)
        weights /= np.where(sizes > 1, GroupSums(stratum, len(sizes))(weights) / sizes, 1)[:, stratum]
        found.append(Replicates(weights, design.clusters))
    return found


def _keys(design: Design) -> Integers:
    """(clusters,): the same in every period; -1 if it is not known."""
    key = np.full(len(design.cluster_strata), -1)
    if (named := design.unit if design.cluster is None else design.cluster) is not None:
        key[design.clusters] = named
    return key


def _shared(first: Design, second: Design) -> tuple[Integers, Integers]:
    """The places in each period of the clusters in both."""
    key, in_first, in_second = np.intersect1d(_keys(first), _keys(second), return_indices=True)
    return in_first[key >= 0], in_second[key >= 0]


def _membership(group: Integers) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
