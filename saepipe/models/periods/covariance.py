"""The design's covariance between two periods' direct estimates, which the clusters in both give."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.direct import clusters_and_strata, people_weights


@dataclass(frozen=True)
class RoundDesign:
    """One period's clusters. Without `survey.psu` each row is one, and its id says if another period has it too."""

    cluster: Integers  # (n,) numbered from 0
    stratum: Integers  # (clusters,)
    key: Integers  # (clusters,) the same in every period; -1 if it is not known
    shares: sparse.csr_array  # (groups, n): each row's share of the people in each of its groups

    @classmethod
    def of(cls, sample: Sample, groups: Integers, count: int) -> "RoundDesign":
        """`groups` (n, levels) numbers each row's groups below `count`, or is -1."""
        cluster, stratum = clusters_and_strata(sample)
        key, people = np.full(len(stratum), -1), people_weights(sample)
        if (named := sample.unit if sample.cluster is None else sample.cluster) is not None:
            key[cluster] = named
        row, level = np.nonzero((groups >= 0) & (people > 0)[:, None])
        group = groups[row, level]
        shares = people[row] / np.bincount(group, people[row], count)[group]
        return cls(cluster, stratum, key, sparse.csr_array((shares, (group, row)), (count, len(people))))

    def rows_by_cluster(self) -> sparse.csr_array:
        """(groups, clusters)."""
        return (self.shares > 0).astype(float) @ _membership(self.cluster, len(self.key))

    def totals(self, values: Floats) -> sparse.csr_array:
        """(groups, clusters): the clusters' totals of the linearised mean of `values` (n,)."""
        members, means = _membership(self.cluster, len(self.key)), self.shares @ values
        return (self.shares * values).tocsr() @ members - (self.shares @ members * means[:, None]).tocsr()


def shared_clusters(first: RoundDesign, second: RoundDesign) -> tuple[Integers, Integers]:
    """Their places in each period."""
    key, in_first, in_second = np.intersect1d(first.key, second.key, return_indices=True)
    return in_first[key >= 0], in_second[key >= 0]


def covariance(first: RoundDesign, second: RoundDesign, values: tuple[Floats, Floats]) -> Floats:
    """(groups,): `sum_c sqrt(f_c f'_c) (t_c - mean_h t) (t'_c - mean_h t')`, over the clusters in both periods.

    `f` is `n_h / (n_h - 1)`, as in `domain_means`. So for a whole panel, the change's variance is that of the clusters'
    differences, and for separate samples the covariance is zero.
    """
    parts = zip((first, second), values, shared_clusters(first, second), strict=True)
    (a, a_means, a_strata), (b, b_means, b_strata) = (_parts(*one) for one in parts)
    # The product of `a - a_means a_strata'` and its like, which are dense, is taken term by term.
    terms = (a * b, (a_means @ (a_strata.T @ b_strata) - a @ b_strata) * b_means, -(b @ a_strata) * a_means)
    return np.sum([term.sum(axis=1) for term in terms], axis=0)


def _parts(design: RoundDesign, values: Floats, shared: Integers) -> tuple[sparse.csr_array, ...]:
    totals, sizes = design.totals(values), np.bincount(design.stratum)
    strata = _membership(design.stratum, len(sizes))
    means = (totals @ strata * ((sizes > 1) / sizes)).tocsr()
    root = np.sqrt(sizes / np.maximum(sizes - 1, 1))[design.stratum[shared]]
    return (totals[:, shared] * root).tocsr(), means, (strata[shared] * root[:, None]).tocsr()


def _membership(group: Integers, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)), (len(group), count))
