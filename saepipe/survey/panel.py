"""How a panel's sampling errors are correlated between periods, smoothed over the areas for the use of a model.

The mean error of a cluster that is surveyed twice has the same correlation wherever that cluster lies. An area's
correlation is that, times the share of its sample that the two periods have in common.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, Integers, nested, root_of
from saepipe.survey.clustering import intraclass_correlation
from saepipe.survey.sample import Sample

_LARGEST_CORRELATION = 0.99
_PRIOR_DEGREES = 1  # towards no correlation


@dataclass(frozen=True)
class ClusterMeans:
    """Of one period. Each array has an item for each cluster that was sampled then."""

    numbers: Integers  # among all periods' clusters, rising
    means: Floats
    totals: Floats  # of the weights
    spreads: Floats  # the standard deviations of the means


@dataclass(frozen=True)
class Panel:
    """The clusters of all periods, within the sites. A row that cannot be followed is a cluster of its own."""

    cluster: tuple[Integers, ...]  # for each period, each row's
    site: Integers  # (clusters,)
    sites: int

    @classmethod
    def of(cls, samples: Sequence[Sample], sites: Sequence[Integers], count: int) -> "Panel":
        """`sites` gives each period's rows their area or sub-area. One that is not below `count` is not followed."""
        site = np.concatenate(sites)
        is_known, key = (site >= 0) & (site < count), np.full(len(site), -1)
        candidates = ((one.design.household, one.design.unit, one.subarea, one.design.cluster) for one in samples)
        for place, labels in enumerate(zip(*candidates, strict=True)):
            if labels[0] is not None:
                own = np.concatenate(labels)
                # Clusters that are whole sites cannot be told from those, so their households are followed.
                if place < 2 or nested(site + 1, own).max() >= len(np.unique(site)):
                    key = own
        key = np.where(is_known & (key >= 0), key, key.max() + 1 + np.arange(len(key)))
        site = np.where(is_known, site, count)
        cluster = nested(site, key)
        of_cluster = np.zeros(cluster.max() + 1, int)
        of_cluster[cluster] = site
        return cls(tuple(np.split(cluster, np.cumsum([len(one) for one in sites])[:-1])), of_cluster, count)

    def errors(self, residuals: Sequence[Floats], weights: Sequence[Floats]) -> "PanelErrors":
        """From each period's `residuals` (n,), which may still hold the sites' effects."""
        alike, periods = np.zeros(len(residuals)), []
        for period, (cluster, values, weight) in enumerate(zip(self.cluster, residuals, weights, strict=True)):
            counts = weight > 0
            cluster, values, weight = cluster[counts], values[counts], weight[counts]
            numbers, own = np.unique(cluster, return_inverse=True)
            alike[period] = intraclass_correlation(values[:, None], self.site[cluster], own, np.zeros(1))[0]
            sums = GroupSums(own, len(numbers))
            totals = sums(weight)
            share = weight / totals[own]
            spreads = np.sqrt(alike[period] + (1 - alike[period]) * sums(share**2))
            periods.append(ClusterMeans(numbers, sums(values * share), totals, spreads))
        correlation = np.eye(len(residuals))
        for one, two in combinations(range(len(residuals)), 2):
            correlation[one, two] = correlation[two, one] = self._correlation(periods[one], periods[two])
        return PanelErrors(self, _as_correlation(correlation), alike, periods)

    def _correlation(self, one: ClusterMeans, two: ClusterMeans) -> float:
        """Of two periods' cluster means, within the sites."""
        both, first, second = np.intersect1d(one.numbers, two.numbers, assume_unique=True, return_indices=True)
        site, weight = self.site[both], 1 / (one.spreads[first] * two.spreads[second])
        means = np.stack([one.means[first], two.means[second]])
        if not (degrees := len(site) - len(np.unique(site))):
            return 0.0
        centres = np.stack([np.bincount(site, weight * one)[site] for one in means]) / np.bincount(site, weight)[site]
        products = ((means - centres) * weight) @ (means - centres).T
        found = products[0, 1] / np.sqrt(max(products[0, 0] * products[1, 1], 1e-300))
        return float(np.clip(found * degrees / (degrees + _PRIOR_DEGREES), 0, _LARGEST_CORRELATION))


@dataclass(frozen=True)
class PanelErrors:
    """Of errors whose variance is 1 in each row."""

    panel: Panel
    correlation: Floats  # (T, T) of one cluster's mean
    alike: Floats  # (T,) the correlation of two rows in a cluster
    periods: Sequence[ClusterMeans]

    def _parts(self) -> sparse.csr_array:
        """(T, clusters): the standard deviations of their weighted totals."""
        rows = [(one.totals * one.spreads, one.numbers, [0, len(one.numbers)]) for one in self.periods]
        return sparse.vstack([sparse.csr_array(row, (1, len(self.panel.site))) for row in rows], format="csr")

    def site_covariance(self) -> Floats:
        """(sites, T, T), of the weighted means. It is zero where there is no sample."""
        site, count, by_cluster, products = self.panel.site, self.panel.sites + 1, self._parts().T.tocsr(), []
        for one in self.periods:
            own = (one.totals * one.spreads, (site[one.numbers], one.numbers))
            products.append((sparse.csr_array(own, (count, len(site))) @ by_cluster).toarray())
        totals = np.maximum([np.bincount(site[one.numbers], one.totals, count) for one in self.periods], 1e-300).T
        return (np.stack(products, axis=1) / totals[:, None] / totals[:, :, None])[:-1] * self.correlation

    def site_correlation(self) -> Floats:
        return _normalised(self.site_covariance())

    def total_correlation(self) -> Floats:
        parts = self._parts()
        return _normalised((parts @ parts.T).toarray() * self.correlation)

    @cached_property
    def followed(self) -> Integers:
        """The clusters that are in several periods."""
        return np.flatnonzero(np.bincount(np.concatenate([one.numbers for one in self.periods])) > 1)

    def draw(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Normal errors (count, n) for each period. The weights must have been equal."""
        shape, drawn = (len(self.alike), count, len(self.followed)), []
        joint = np.tensordot(root_of(self.correlation), rng.standard_normal(shape), 1)
        for period, one in enumerate(self.periods):
            cluster = np.searchsorted(one.numbers, self.panel.cluster[period])
            means = rng.standard_normal((count, len(one.numbers)))
            means[:, np.isin(one.numbers, self.followed)] = joint[period][:, np.isin(self.followed, one.numbers)]
            own = np.sqrt(1 - self.alike[period]) * rng.standard_normal((count, len(cluster)))
            own_means = GroupSums(cluster, len(one.numbers))(own) / np.bincount(cluster)
            drawn.append(own + (means * one.spreads - own_means)[:, cluster])
        return drawn


def _as_correlation(pairs: Floats) -> Floats:
    """Correlations from different sets of clusters need not be possible together."""
    values, vectors = np.linalg.eigh(pairs)
    return _normalised((vectors * np.maximum(values, 1 - _LARGEST_CORRELATION)) @ vectors.T)


def _normalised(covariance: Floats) -> Floats:
    spread = np.sqrt(np.einsum("...tt->...t", covariance))
    spread = np.where(spread > 0, spread, 1)
    eye = np.eye(spread.shape[-1], dtype=bool)
    return np.where(eye, 1, covariance / spread[..., None] / spread[..., None, :])
