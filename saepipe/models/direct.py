"""Design-based estimates for domains of the survey."""

from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.batches import GroupSums


@dataclass(frozen=True)
class DomainMeans:
    estimate: Floats  # (groups, k); NaN where a group has no weight
    variance: Floats  # (groups, k)


def people_weights(sample: Sample) -> Floats:
    weights = np.ones(len(sample.y)) if sample.weight is None else sample.weight
    return weights if sample.size is None else weights * sample.size


def clusters_and_strata(sample: Sample) -> tuple[Integers, Integers]:
    """Each row's cluster, and each cluster's stratum, both numbered from 0. Without clusters, a row is one."""
    first = cluster = np.arange(len(sample.y))
    if sample.cluster is not None:
        _, first, cluster = np.unique(sample.cluster, return_index=True, return_inverse=True)
    if sample.stratum is None:
        return cluster, np.zeros(len(first), int)
    return cluster, np.unique(sample.stratum[first], return_inverse=True)[1]


def domain_means(values: Floats, sample: Sample, group: Integers, n_groups: int) -> DomainMeans:
    """Weighted means of `values` (n, k) by `group` (-1: none), with linearised variances.

    With `t_c` a cluster's total of `a (v - mean) / sum(a)` within the domain, the variance is
    `sum_h n_h / (n_h - 1) sum_c (t_c - mean_h(t))^2`, over all the sample's clusters. A stratum's lone
    cluster is centred on the grand mean of the `t_c`, which is zero.
    """
    cluster, cluster_stratum = clusters_and_strata(sample)
    clusters_in = np.bincount(cluster_stratum)
    inside = (group >= 0) & (people_weights(sample) > 0)
    values, weights = values[inside].T, people_weights(sample)[inside]
    group, cluster = group[inside].astype(np.int64), cluster[inside]

    group_sums = GroupSums(group, n_groups)
    totals = group_sums(weights)
    estimate = group_sums(values * weights) / np.where(totals > 0, totals, np.nan)
    scores = (values - estimate[:, group]) * (weights / totals[group])

    pairs, pair = np.unique(group * len(cluster_stratum) + cluster, return_inverse=True)
    pair_group, pair_cluster = np.divmod(pairs, len(cluster_stratum))
    cluster_totals = GroupSums(pair, len(pairs))(scores)
    layers, layer = np.unique(pair_group * len(clusters_in) + cluster_stratum[pair_cluster], return_inverse=True)
    layer_group, layer_stratum = np.divmod(layers, len(clusters_in))
    layer_sums, n_h = GroupSums(layer, len(layers)), clusters_in[layer_stratum]
    squares = layer_sums(cluster_totals**2)
    centred = (squares - layer_sums(cluster_totals) ** 2 / n_h) * n_h / np.maximum(n_h - 1, 1)
    variance = GroupSums(layer_group, n_groups)(np.where(n_h > 1, centred, squares))

    # Rounding leaves a trace where the formula gives zero, and a trace would pass for precision.
    variance = np.where(variance < 1e-24 * group_sums(values**2 * weights) / np.maximum(totals, 1e-300), 0, variance)
    return DomainMeans(estimate.T, np.where(totals > 0, variance, np.nan).T)


def replicate_multipliers(cluster_stratum: Integers, count: int, rng: np.random.Generator) -> Floats:
    """(count, clusters) weight multipliers of the Rao-Wu bootstrap: `n_h - 1` draws from a stratum's `n_h` clusters.

    A lone cluster is doubled or left out, which matches centring it on the grand mean.
    """
    order = np.argsort(cluster_stratum, kind="stable")
    multipliers = np.empty((count, len(order)), np.float32)
    for members in np.split(order, np.cumsum(np.bincount(cluster_stratum))[:-1]):
        n_h = len(members)
        if n_h == 1:
            multipliers[:, members] = 2 * rng.integers(2, size=(count, 1))
        else:
            multipliers[:, members] = rng.multinomial(n_h - 1, np.full(n_h, 1 / n_h), count) * (n_h / (n_h - 1))
    return multipliers
