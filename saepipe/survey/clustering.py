"""What the design does to a model's residuals within areas: their design effect, and whether the weights matter."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, nested, within

# Weights that do not matter cost some precision, but ignoring those that do costs a bias. So the test is liberal.
_TEST_LEVEL = 0.1
_PRIOR_DEGREES = 4
_LEAST_UNSAMPLED = 0.5  # a survey may have taken few clusters whole


@dataclass(frozen=True)
class Clustering:
    """Get it from `Design.within`."""

    area: Integers
    cluster: Integers  # within areas, numbered from 0
    household: Integers  # within those
    cluster_share: Floats | None

    @property
    def has_clusters(self) -> bool:
        """Of more than a household."""
        return bool(self.cluster.max() < self.household.max())

    def covariance(self, terms: Floats) -> Floats:
        """(k, k), of the totals of `terms` (n, k), whose expectations are zero."""
        totals = GroupSums(self.cluster, self.cluster.max() + 1)(terms.T)
        return totals @ totals.T

    def is_informative(self, weight: Floats, residuals: Floats) -> bool:
        """Whether, within areas, the weights are related to the residuals or to their squares (Pfeffermann 1993)."""
        relative = within(np.log(np.maximum(weight, 1e-3 * weight.mean()))[:, None], self.area)
        if np.abs(relative).max() < 1e-9:
            return False
        products = relative * within(np.column_stack([residuals, residuals**2]), self.area)
        score = products.sum(axis=0)
        chi_squared = score @ np.linalg.pinv(self.covariance(products)) @ score
        return bool(np.exp(-chi_squared / 2) < _TEST_LEVEL)  # with two degrees of freedom

    def design_effect(self, residuals: Floats, usual: Floats) -> "DesignEffect":
        """From standardised `residuals` (n, J), pooled over the areas. `usual` (J,) is the prior correlation."""
        members = np.bincount(self.household)
        if len(members) == len(self.household):
            correlation = intraclass_correlation(residuals, self.area, self.cluster, usual)
            return DesignEffect(self, correlation, correlation)
        of_members = intraclass_correlation(residuals, self.area, self.household, usual)
        first = np.unique(self.household, return_index=True)[1]
        means = (GroupSums(self.household, len(members))(residuals.T) / members).T
        share = intraclass_correlation(means, self.area[first], self.cluster[first], usual)
        variance_of_means = of_members + (1 - of_members) * np.mean(1 / members)
        return DesignEffect(self, np.minimum(share * variance_of_means, of_members), of_members)


@dataclass(frozen=True)
class ReplicatedClustering(Clustering):
    deviations: Floats  # (n, R): each replicate's relative change of the weights, times the root of its scale

    def covariance(self, terms: Floats) -> Floats:
        totals = terms.T @ self.deviations
        return totals @ totals.T

    def design_effect(self, residuals: Floats, usual: Floats) -> "DesignEffect":
        """Calibrated replicates can hide the clusters, so the effect is raised to the one that they measure.

        That is their variance of the areas' totals of the residuals, over its expectation for independent rows.
        """
        found, sums = super().design_effect(residuals, usual), GroupSums(self.area, self.area.max() + 1)
        apart, errors = within(self.deviations, self.area).T, within(residuals, self.area)
        spread = (errors**2).sum(axis=0) / max(len(errors) - len(np.unique(self.area)), 1)
        measured = np.array([(sums(apart * one) ** 2).sum() for one in errors.T]) / ((apart**2).sum() * spread + 1e-9)
        modelled = found.variance(np.ones(residuals.shape), 0 * self.area, 1)[0] / len(errors)
        return replace(found, inflation=np.maximum(measured / modelled, 1))


@dataclass(frozen=True)
class DesignEffect:
    clustering: Clustering
    correlation: Floats  # (J,) of two households of a cluster
    household_correlation: Floats  # (J,) of two members of a household
    inflation: Floats | float = 1.0
    unsampled: Floats | float = 1.0  # (areas, 1) the share of the clusters

    def in_areas_of(self, households: Floats) -> "DesignEffect":
        """For sums by area, where a sampled cluster's effect is part of its area's and so is no error.

        The clusters' sampled fraction lies between the households' and 1, and is taken as their geometric mean
        unless it is known.
        """
        if not self.clustering.has_clusters:
            return self
        area = self.clustering.area[np.unique(self.clustering.household, return_index=True)[1]]
        fraction = np.sqrt(np.nan_to_num(np.bincount(area, None, len(households)) / np.maximum(households, 1)))
        if (share := self.clustering.cluster_share) is not None:
            first = np.unique(self.clustering.cluster, return_index=True)[1]
            fraction = np.bincount(self.clustering.area[first], share[first], len(households))
        return replace(self, unsampled=np.maximum(1 - fraction, _LEAST_UNSAMPLED)[:, None])

    def variance(self, terms: Floats, group: Integers, count: int) -> Floats:
        """(count, J), of each group's sum of `terms` (n, J) times errors of variance 1. A group of -1 is none."""

        def squares(part: Integers) -> Floats:
            parts = nested(group, part)
            part_group = np.zeros(parts.max() + 1, int)
            part_group[parts] = group
            return GroupSums(part_group, count)(GroupSums(parts, len(part_group))(terms.T) ** 2).T

        variance = (1 - self.household_correlation) * GroupSums(group, count)(terms.T**2).T
        if (beyond_cluster := self.household_correlation - self.correlation).any():
            variance += beyond_cluster * squares(self.clustering.household)
        return self.inflation * (variance + self.unsampled * self.correlation * squares(self.clustering.cluster))


def intraclass_correlation(residuals: Floats, area: Integers, part: Integers, usual: Floats) -> Floats:
    """The share of each column's variance within areas that lies between their parts, by analysis of variance.

    Parts are numbered from 0. Where few areas have two the survey says little, and the result stays near `usual`.
    """
    rows, area_rows = np.bincount(part), np.bincount(area)
    between_degrees, within_degrees = len(rows) - int(np.count_nonzero(area_rows)), len(part) - len(rows)
    if not between_degrees or not within_degrees:
        return usual
    inside = (within(residuals, part) ** 2).sum(axis=0)
    between = (within(residuals, area) ** 2).sum(axis=0) - inside
    effective_rows = len(part) - (rows[part] / area_rows[area]).sum()
    variance = np.maximum(between - between_degrees * inside / within_degrees, 0) / effective_rows
    found = variance / np.maximum(variance + inside / within_degrees, 1e-300)
    degrees = min(between_degrees, within_degrees)
    return (degrees * found + _PRIOR_DEGREES * usual) / (degrees + _PRIOR_DEGREES)
