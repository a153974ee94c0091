"""A design that is known by its replicate weights. The variance is `sum_r c_r (theta_r - theta)^2`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, Integers, membership, part_totals, renumbered
from saepipe.survey.clustering import Clustering, ReplicatedClustering
from saepipe.survey.design import Design, DomainSizes, MeanErrors, Replicates, members

_MOVED = 0.6  # of a row's largest change. Calibrating each replicate moves its weight by much less
_LEAST_EIGENVALUE = 0.1  # a cluster's own is about 1, and that of the calibration far smaller
_MOST_DIRECTIONS = 128  # more degrees of freedom change no interval


def scales_of(kind: str, count: int, fay: float | None, own: Sequence[float]) -> tuple[float, ...]:
    """The `c_r` of `count` replicates."""
    usual = {"sdr": 4 / count, "bootstrap": 1 / (count - 1), "jk1": (count - 1) / count}
    return tuple(own) or (usual.get(kind, 1 / (count * (1 - (fay or 0)) ** 2)),) * count


def clusters_of(factors: Floats) -> Integers:
    """Rows that the same replicates weight down, or else up, are one cluster. A row that none moves is its own."""
    moves = factors - 1
    limit = _MOVED * np.minimum(np.abs(moves).max(axis=1, keepdims=True), 1) + 1e-6
    is_down = (moves < -limit).any(axis=1, keepdims=True)
    pattern = np.packbits(np.hstack([is_down, np.where(is_down, -moves, moves) > limit]), axis=1)
    cluster = renumbered(np.ascontiguousarray(pattern).view(f"V{pattern.shape[1]}")[:, 0])
    return np.where(pattern.any(axis=1), cluster, cluster.max() + 1 + np.arange(len(cluster)))


@dataclass(frozen=True)
class ReplicateDesign(Design):
    """The clusters, named or inferred, serve for thresholds and for models. No direct variance uses them."""

    factors: Floats = field(kw_only=True)  # (n, R): each replicate's weight over the full sample's
    scales: tuple[float, ...] = field(kw_only=True)

    @property
    def lone_strata(self) -> int:
        return 0

    @property
    def cluster_sizes(self) -> Integers:
        """Inferred clusters change with the replicates' calibration, so only the households are told."""
        return np.bincount(self.households)

    @property
    def measures_quantiles(self) -> bool:
        """A jackknife does not (Efron 1982). Each of its replicates moves few clusters, and has a large scale."""
        return sum(self.scales) < 0.4 * len(self.scales) or bool(np.mean(np.abs(self.factors - 1) > 0.25) > 0.4)

    @cached_property
    def _deviations(self) -> Floats:
        """(n, R), whose squares add up to about 1 in each row."""
        return (self.factors - 1) * np.sqrt(self.scales)

    def merged(self, first: Integers, part: Integers, people: Floats, weight: Floats | None) -> Self:
        totals = np.bincount(part, people)
        moves = (membership(part).T * people) @ (self.factors - 1) / np.where(totals > 0, totals, 1)[:, None]
        return replace(super().merged(first, part, people, weight), factors=1 + moves)

    def independent(self) -> Design:
        return Design(self.rows, self.weight, household=self.household, unit=self.unit)

    def within(self, area: Integers, subarea: Integers | None = None) -> Clustering:
        found = super().within(area, subarea)
        return ReplicatedClustering(area, found.cluster, found.household, self.cluster_share, self._deviations)

    def errors(self, shares: sparse.csr_array, values: Floats) -> MeanErrors:
        """A replicate that leaves a domain empty adds nothing, as in R's survey."""
        people = shares @ self.factors
        moves = self._scores(shares, values) @ self.factors / np.where(np.abs(people) > 1e-12, people, np.inf)
        return self._of_moves(moves)

    def _of_totals(self, scores: sparse.csr_array) -> MeanErrors:
        return self._of_moves(scores @ (self.factors - 1))

    def _of_moves(self, moves: Floats) -> MeanErrors:
        nothing = sparse.csr_array((len(moves), 0)), sparse.csr_array((len(self.scales), 0))
        return MeanErrors(sparse.csr_array(moves * np.sqrt(self.scales)), *nothing, np.arange(len(self.scales)))

    def sizes(self, people: Floats, group: Integers, count: int) -> DomainSizes:
        """The degrees of freedom are the directions in which the replicates move a domain's clusters apart."""
        sizes, (row, group) = super().sizes(people, group, count), members(group, people)
        part_group, totals = part_totals(group, self.clusters[row], people[row])
        part = renumbered(group * self.rows + self.clusters[row])
        deviations, replicates = self._deviations, len(self.scales)
        if replicates > _MOST_DIRECTIONS:  # a random projection keeps a lower rank, at a cost that is linear
            mixing = np.random.default_rng(0).standard_normal((replicates, _MOST_DIRECTIONS))
            deviations = deviations @ (mixing / np.sqrt(_MOST_DIRECTIONS))
        means = sparse.csr_array((people[row] / totals[part], (part, row)), (len(totals), self.rows)) @ deviations
        freedom, retained = np.zeros((2, count))
        edges = np.searchsorted(part_group, np.arange(count + 1))
        for domain in np.flatnonzero(np.diff(edges) > 1):
            own, weight = (one[edges[domain] : edges[domain + 1]] for one in (means, totals))
            apart = own - np.average(own, axis=0, weights=weight)
            values = np.linalg.eigvalsh(apart @ apart.T if len(apart) < apart.shape[1] else apart.T @ apart)
            freedom[domain] = np.count_nonzero(values > _LEAST_EIGENVALUE * np.mean((own**2).sum(axis=1)))
            retained[domain] = np.average((apart**2).sum(axis=1), weights=weight**2)
        freedom = np.where(freedom < 0.75 * _MOST_DIRECTIONS, freedom, sizes.clusters - 1)
        return replace(sizes, freedom=np.clip(freedom, 1, replicates - 1), retained=np.minimum(retained, 1))

    def replicates(self, count: int, rng: np.random.Generator) -> Replicates:
        """The file's own, however many are asked for."""
        return Replicates(self.factors.T, np.arange(self.rows), scales=np.array(self.scales))
