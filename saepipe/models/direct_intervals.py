"""Intervals for a domain's direct estimates that allow for how few clusters it has."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, exprel, stdtrit

from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.direct import clusters_and_strata, people_weights

_LONG_TAIL = 3.0  # a skewness
_LARGEST_LOG_MARGIN = 2.0  # beyond it the margin is stretched no further


@dataclass(frozen=True)
class DomainDesign:
    """What each domain's sample consists of, without the rows of weight zero. Every array is (groups,)."""

    rows: Floats
    effective_rows: Floats  # Kish's (sum a)^2 / sum a^2
    clusters: Floats
    effective_clusters: Floats  # the same, of the clusters' total weights
    strata: Floats
    retained: Floats  # about what share of the true variance the design variance measures

    @classmethod
    def of(cls, sample: Sample, levels: list[tuple[Integers, int]]) -> "DomainDesign":
        """`levels` has, for each level, every row's group (-1: none) and the number of groups."""
        people, (cluster, cluster_stratum) = people_weights(sample), clusters_and_strata(sample)
        in_stratum = np.bincount(cluster_stratum)[cluster_stratum[cluster]]
        inflation, found = in_stratum / np.maximum(in_stratum - 1, 1), []
        for group, count in levels:
            inside = (group >= 0) & (people > 0)
            rows, clusters, strata = (
                count_parts(group[inside], part[inside], people[inside], count)
                for part in (np.arange(len(people)), cluster, cluster_stratum[cluster])
            )
            mean_inflation = np.bincount(group[inside], inflation[inside], count) / np.maximum(rows[0], 1)
            retained = np.minimum((1 - 1 / np.maximum(clusters[1], 1)) * mean_inflation, 1)
            found.append([*rows, *clusters, strata[0], retained])
        return cls(*np.concatenate(found, axis=1))

    @property
    def freedom(self) -> Floats:
        return np.maximum(self.clusters - self.strata, 1)


def count_parts(group: Integers, part: Integers, weight: Floats, count: int) -> tuple[Floats, Floats]:
    """How many parts each group has, and how many of equal weight they are worth."""
    part_group, totals = part_totals(group, part, weight)
    squares = np.bincount(part_group, (totals / np.bincount(group, weight, count)[part_group]) ** 2, count)
    return np.bincount(part_group, minlength=count).astype(float), 1 / np.where(squares > 0, squares, np.inf)


def part_totals(group: Integers, part: Integers, values: Floats) -> tuple[Integers, Floats]:
    """For each distinct pair of group and part: its group, and the sum of its values."""
    parts = int(part.max(initial=0)) + 1
    pairs, place = np.unique(group.astype(np.int64) * parts + part, return_inverse=True)
    return pairs // parts, np.bincount(place, values).astype(float)


def student_interval(estimate: Floats, variance: Floats, design: DomainDesign, confidence: float) -> Floats:
    """(2, groups, k): the limits of `estimate` (groups, k), from Student's t."""
    margin = stdtrit(design.freedom, (1 + confidence) / 2)[:, None] * np.sqrt(variance)
    return np.stack([estimate - margin, estimate + margin])


def has_long_tail(sample: Sample) -> bool:
    y = sample.y[people_weights(sample) > 0]
    deviations = y - y.mean()
    return bool(np.mean(deviations**3) > _LONG_TAIL * np.mean(deviations**2) ** 1.5)


def upper_on_log_scale(mean: Floats, upper: Floats) -> Floats:
    """`mean exp(margin / mean)`, for a positive mean.

    A small sample often misses the rich. Its mean and variance are then both too low, so that Student's interval
    nearly always fails on its upper side.
    """
    relative = np.minimum((upper - mean) / np.where(mean > 0, mean, np.inf), _LARGEST_LOG_MARGIN)
    return mean + (upper - mean) * exprel(relative)


def beta_interval(rate: Floats, variance: Floats, design: DomainDesign, confidence: float) -> Floats:
    """(2, groups, k): Clopper and Pearson's limits on the effective sample size (Korn and Graubard 1998).

    That size is `p (1 - p) / variance` but at most the rows, or Kish's where the variance is zero. It is multiplied
    by `(t(rows - 1) / t(freedom))^2`.
    """
    rate, tail = np.clip(rate, 0, 1), (1 - confidence) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where(variance > 0, rate * (1 - rate) / variance, design.effective_rows[:, None])
    allowance = (stdtrit(np.maximum(design.rows - 1, 1), tail) / stdtrit(design.freedom, tail)) ** 2
    size = np.minimum(size, design.rows[:, None]) * allowance[:, None]
    poor, others = size * rate, size * (1 - rate)
    lower = np.where(poor > 0, betaincinv(poor, others + 1, tail), 0)
    return np.stack([lower, np.where(others > 0, betaincinv(poor + 1, others, 1 - tail), 1)])
