"""What the survey's design does to its residuals: whether the weights matter, and how alike a cluster's rows are."""

import numpy as np
from scipy.special import chdtrc

from saepipe.inputs import Floats, Integers
from saepipe.models.batches import GroupSums

# Weights that do not matter cost some precision, but ignoring those that do costs a bias. So the test is liberal.
_TEST_LEVEL = 0.1
_PRIOR_DEGREES = 4


def nested(area: Integers, group: Integers) -> Integers:
    """Numbers the distinct pairs of area and group from 0."""
    return np.unique(area.astype(np.int64) * (group.max() + 2) + group + 1, return_inverse=True)[1]


def within(values: Floats, group: Integers) -> Floats:
    """`values` (n, k) minus their group's mean."""
    rows = np.bincount(group)
    return values - (GroupSums(group, len(rows))(values.T) / np.maximum(rows, 1)).T[group]


def is_informative(weight: Floats, residuals: Floats, area: Integers, cluster: Integers) -> bool:
    """Whether, within areas, the weights are related to the residuals or to their squares (Pfeffermann 1993)."""
    relative = within(np.log(np.maximum(weight, 1e-3 * weight.mean()))[:, None], area)
    if np.abs(relative).max() < 1e-9:
        return False
    products = relative * within(np.column_stack([residuals, residuals**2]), area)
    totals = GroupSums(cluster, cluster.max() + 1)(products.T)
    score = totals.sum(axis=1)
    return bool(chdtrc(2, score @ np.linalg.pinv(totals @ totals.T) @ score) < _TEST_LEVEL)


def correlation_within(residuals: Floats, area: Integers, cluster: Integers, usual: Floats) -> Floats:
    """The share of each column's variance within areas that lies between their clusters, by analysis of variance.

    Where few areas have two clusters the survey says little, and the result stays near `usual`.
    """
    rows, area_rows = np.bincount(cluster), np.bincount(area)
    between_degrees, within_degrees = len(rows) - int(np.count_nonzero(area_rows)), len(cluster) - len(rows)
    if not between_degrees or not within_degrees:
        return usual
    inside = (within(residuals, cluster) ** 2).sum(axis=0)
    between = (within(residuals, area) ** 2).sum(axis=0) - inside
    effective_rows = len(cluster) - (rows[cluster] / area_rows[area]).sum()
    variance = np.maximum(between - between_degrees * inside / within_degrees, 0) / effective_rows
    found = variance / np.maximum(variance + inside / within_degrees, 1e-300)
    degrees = min(between_degrees, within_degrees)
    return (degrees * found + _PRIOR_DEGREES * usual) / (degrees + _PRIOR_DEGREES)


def variance_of_sums(terms: Floats, cluster: Integers, correlation: Floats, group: Integers, count: int) -> Floats:
    """(count, J): the variance of each group's sum of `terms` (n, J) times errors of variance 1."""
    parts = nested(group, cluster)
    part_group = np.zeros(parts.max() + 1, int)
    part_group[parts] = group
    shared = GroupSums(part_group, count)(GroupSums(parts, len(part_group))(terms.T) ** 2).T
    return (1 - correlation) * GroupSums(group, count)(terms.T**2).T + correlation * shared
