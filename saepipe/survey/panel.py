"""How a panel's sampling errors are correlated between periods, smoothed over the areas for the use of a model.

The mean error of a cluster that is surveyed twice has the same correlation wherever that cluster lies. An area's
correlation is that, times the share of its sample that the two periods have in common.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, nested, renumbered, root_of
from saepipe.survey.clustering import intraclass_correlation
from saepipe.survey.sample import Sample

_LARGEST_CORRELATION = 0.99
_PRIOR_DEGREES = 1  # towards no correlation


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
        means, totals, spreads = np.zeros((3, len(residuals), len(self.site)))
        alike = np.zeros(len(residuals))
        for period, (cluster, values, weight) in enumerate(zip(self.cluster, residuals, weights, strict=True)):
            counts = weight > 0
            cluster, values, weight = cluster[counts], values[counts], weight[counts]
            own, sums = renumbered(cluster), GroupSums(cluster, len(self.site))
            alike[period] = intraclass_correlation(values[:, None], self.site[cluster], own, np.zeros(1))[0]
            totals[period] = sums(weight)
            share = weight / totals[period, cluster]
            means[period] = sums(values * share)
            spreads[period] = np.sqrt(alike[period] + (1 - alike[period]) * sums(share**2)) * (totals[period] > 0)
        correlation = np.eye(len(residuals))
        for pair in map(list, combinations(range(len(residuals)), 2)):
            correlation[pair, pair[::-1]] = self._correlation(means[pair], spreads[pair])
        return PanelErrors(self, _as_correlation(correlation), alike, totals, spreads)

    def _correlation(self, means: Floats, spreads: Floats) -> float:
        """Of two periods' cluster means, within the sites."""
        both = (spreads > 0).all(axis=0)
        site, weight, means = self.site[both], 1 / spreads[:, both].prod(axis=0), means[:, both]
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
    totals: Floats  # (T, clusters) of the weights
    spreads: Floats  # (T, clusters) the standard deviations of their means; 0 without a sample

    def site_covariance(self) -> Floats:
        """(sites, T, T), of the weighted means. It is zero where there is no sample."""
        sums = GroupSums(self.panel.site, self.panel.sites + 1)
        parts = self.totals * self.spreads / np.maximum(sums(self.totals), 1e-300)[:, self.panel.site]
        return np.stack([sums(parts * one) for one in parts]).T[:-1] * self.correlation

    def site_correlation(self) -> Floats:
        return _normalised(self.site_covariance())

    def total_correlation(self) -> Floats:
        parts = self.totals * self.spreads
        return _normalised(parts @ parts.T * self.correlation)

    def draw(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """Normal errors (count, n) for each period. The weights must have been equal."""
        means = np.tensordot(root_of(self.correlation), rng.standard_normal((len(self.alike), count, self.clusters)), 1)
        drawn = []
        for period, cluster in enumerate(self.panel.cluster):
            own = np.sqrt(1 - self.alike[period]) * rng.standard_normal((count, len(cluster)))
            own_means = GroupSums(cluster, self.clusters)(own) / np.maximum(
                np.bincount(cluster, None, self.clusters), 1
            )
            drawn.append(own + (means[period] * self.spreads[period] - own_means)[:, cluster])
        return drawn

    @property
    def clusters(self) -> int:
        return len(self.panel.site)


def _as_correlation(pairs: Floats) -> Floats:
    """Correlations from different sets of clusters need not be possible together."""
    values, vectors = np.linalg.eigh(pairs)
    return _normalised((vectors * np.maximum(values, 1 - _LARGEST_CORRELATION)) @ vectors.T)


def _normalised(covariance: Floats) -> Floats:
    spread = np.sqrt(np.einsum("...tt->...t", covariance))
    spread = np.where(spread > 0, spread, 1)
    eye = np.eye(spread.shape[-1], dtype=bool)
    return np.where(eye, 1, covariance / spread[..., None] / spread[..., None, :])
