"""The design's covariance between two periods' direct estimates, which the clusters in both give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, membership
from saepipe.survey.design import Design, Replicates, in_both
from saepipe.survey.replicated import ReplicateDesign


@dataclass(frozen=True)
class Round:
    """One period's survey, and its domains."""

    design: Design
    shares: sparse.csr_array  # (groups, n): each row's share of the people in each of its groups

    def shared_households(self, later: "Round") -> Floats:
        """(groups,): how many the clusters of both periods hold, at most. Replicates tie all households together."""
        one, two = self._households_by_cluster(), later._households_by_cluster()
        if isinstance(self.design, ReplicateDesign):
            return np.minimum(one.sum(axis=1), two.sum(axis=1))
        first, second = in_both(self.design.keys, later.design.keys)
        return one[:, first].minimum(two[:, second]).sum(axis=1)

    def has_cluster_below(self, households: int) -> np.ndarray:
        """(groups,): whether one of its clusters has fewer than that."""
        found = self._households_by_cluster()
        return (found >= max(households, 1)).sum(axis=1) < (found > 0).sum(axis=1)

    def covariance(self, later: "Round", values: tuple[Floats, Floats]) -> Floats:
        """(groups,), of the means of each period's `values` (n,).

        For a whole panel, the change's variance is that of the clusters' differences. For separate samples, the
        covariance is zero.
        """
        return self.design.errors(self.shares, values[0]).covariance(later.design.errors(later.shares, values[1]))

    def _households_by_cluster(self) -> sparse.csr_array:
        """(groups, clusters)."""
        households, clusters = self.design.households, self.design.clusters
        is_there = (self.shares @ membership(households) > 0).astype(float)
        return is_there @ membership(clusters[np.unique(households, return_index=True)[1]])


def joint_replicates(
    designs: Sequence[Design], count: int, common: np.random.Generator, own: Sequence[np.random.Generator]
) -> list[Replicates]:
    """For each period, the file's replicates, or a Bayesian bootstrap that weights a cluster alike in all of them."""
    if isinstance(designs[0], ReplicateDesign):
        return [design.replicates(count, common) for design in designs]
    keys, found = [design.keys for design in designs], []
    followed = common.standard_exponential((max(key.max() for key in keys) + 1, count), np.float32)
    for design, key, rng in zip(designs, keys, own, strict=True):
        weights, stratum = rng.standard_exponential((count, len(key)), np.float32), design.cluster_strata
        weights[:, key >= 0] = followed[key[key >= 0]].T
        sizes = np.bincount(stratum)
        weights /= np.where(sizes > 1, GroupSums(stratum, len(sizes))(weights) / sizes, 1)[:, stratum]
        found.append(design.rescaled(weights))
    return found
