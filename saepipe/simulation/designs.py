"""Sampling designs. A row's weight is one over its chance of being drawn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.stats import rankdata

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.simulation.config import Sampling
from saepipe.wording import counted

Fraction = float | Floats  # for all groups, or for each
_POWERS = {"proportional": 1.0, "square-root": 0.5, "equal": 0.0}


@dataclass(frozen=True)
class Draw:
    """A sample's n rows, as places in the population."""

    rows: Integers
    weight: Floats
    stratum: Integers
    cluster: Integers | None = None


@dataclass(frozen=True)
class Partition:
    """The places of a numbering's members, group by group."""

    number: Integers  # each member's group, from 0 with no gaps
    members: Integers
    bounds: Integers  # (groups + 1,) into `members`

    @classmethod
    def of(cls, number: Integers) -> Self:
        return cls(number, np.argsort(number, kind="stable"), np.append(0, np.cumsum(np.bincount(number))))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def sizes(self) -> Integers:
        return np.diff(self.bounds)

    def __getitem__(self, group: int) -> Integers:
        return self.members[self.bounds[group] : self.bounds[group + 1]]

    def sample(self, groups: Integers, fraction: Fraction, random: Generator) -> tuple[Integers, Floats]:
        """A simple random sample of the members of each of `groups`, and their weights."""
        sizes = self.sizes[groups]
        takes = sample_size(sizes, fraction)
        drawn = [random.choice(self[group], take, replace=False) for group, take in zip(groups, takes, strict=True)]
        return np.concatenate(drawn), np.repeat(sizes / takes, takes)


def sample_size(sizes: Integers, fraction: Fraction) -> Integers:
    """`max(2, round(fraction * N))`, and at most N. Two is the least that gives a variance."""
    return np.minimum(np.maximum(2, np.round(fraction * sizes)), sizes).astype(np.int64)


def allocate(total: int, measure: Floats, sizes: Integers) -> Integers:
    """`total` shared in proportion to `measure`, within the limits of `sample_size`. It must be possible."""
    least = sample_size(sizes, 0)
    scale = brentq(lambda scale: np.clip(scale * measure, least, sizes).sum() - total, 0, 2 * (sizes / measure).max())
    exact = np.clip(scale * measure, least, sizes)
    takes = np.floor(exact).astype(np.int64)
    takes[np.argsort(takes - exact, kind="stable")[: total - takes.sum()]] += 1
    return takes


@dataclass(frozen=True)
class Stratified:
    """Simple random sampling without replacement within strata."""

    strata: Partition
    fraction: Fraction

    def draw(self, incomes: Floats, random: Generator) -> Draw:
        rows, weight = self.strata.sample(np.arange(len(self.strata)), self.fraction, random)
        return Draw(rows, weight, self.strata.number[rows])


@dataclass(frozen=True)
class TwoStage:
    """A sample of each stratum's clusters, and then a simple random sample of each drawn cluster's rows."""

    first: "Stratified | ProportionalToSize"  # of clusters
    clusters: Partition  # of rows
    fraction: Floats  # of each cluster's rows

    @staticmethod
    def frame(stratum: Integers, cluster: Integers) -> tuple[Partition, Partition]:
        """The strata of the clusters, and the clusters of the rows. A code that occurs in two strata means two."""
        pairs, cluster = np.unique(np.column_stack([stratum, cluster]), axis=0, return_inverse=True)
        return Partition.of(pairs[:, 0]), Partition.of(cluster.ravel())

    @classmethod
    def of(cls, stratum: Integers, cluster: Integers, fraction: Fraction, cluster_fraction: Fraction) -> Self:
        """With equal chances for a stratum's clusters."""
        strata, clusters = cls.frame(stratum, cluster)
        within = np.broadcast_to(fraction / cluster_fraction, len(strata))[strata.number]
        return cls(Stratified(strata, cluster_fraction), clusters, within)

    def draw(self, incomes: Floats, random: Generator) -> Draw:
        first = self.first.draw(incomes, random)
        rows, second_stage = self.clusters.sample(first.rows, self.fraction[first.rows], random)
        cluster_weight = np.zeros(len(self.clusters))
        cluster_weight[first.rows] = first.weight
        cluster = self.clusters.number[rows]
        return Draw(rows, cluster_weight[cluster] * second_stage, self.first.strata.number[cluster], cluster)


@dataclass(frozen=True)
class ProportionalToSize:
    """Systematic sampling from a shuffled list within strata, which gives each row exactly its chance (Madow 1949)."""

    strata: Partition
    fraction: Fraction
    measure: Floats | Callable[[Floats], Floats]  # a function of the incomes makes the design informative

    def draw(self, incomes: Floats, random: Generator) -> Draw:
        measure = self.measure(incomes) if callable(self.measure) else self.measure
        if not (measure > 0).all():
            raise InputError("simulation.proportional_to names the response, but some incomes are not positive.")
        rows, chances = [], []
        for stratum, take in enumerate(sample_size(self.strata.sizes, self.fraction)):
            members = random.permutation(self.strata[stratum])
            chance = inclusion_probabilities(measure[members], take)
            hit = np.diff(np.floor(np.append(0, np.cumsum(chance)) + random.random())) > 0
            rows.append(members[hit])
            chances.append(chance[hit])
        drawn = np.concatenate(rows)
        return Draw(drawn, 1 / np.concatenate(chances), self.strata.number[drawn])


def inclusion_probabilities(measure: Floats, take: int) -> Floats:
    """Proportional to `measure` and summing to `take`, but for rows so large that they are certain."""
    chance = np.ones(len(measure))
    uncertain = np.ones(len(measure), dtype=bool)
    while uncertain.any():
        chance[uncertain] = measure[uncertain] * (take - np.count_nonzero(~uncertain)) / measure[uncertain].sum()
        if chance.max() <= 1:
            break
        uncertain &= chance < 1
        chance[~uncertain] = 1
    return chance


def by_rank(oversampling: float, incomes: Floats) -> Floats:
    """A measure that is linear in the income's rank: `oversampling` for the poorest, and 1 for the richest."""
    rank = (rankdata(incomes) - 0.5) / len(incomes)
    return oversampling * (1 - rank) + rank


Design = Stratified | TwoStage | ProportionalToSize


def two_stage(sampling: Sampling, stratum: Integers, cluster: Integers) -> TwoStage:
    """With a `take`, a cluster's chance is proportional to its rows, so that a stratum's rows have equal weights."""
    rows = np.bincount(stratum)
    if sampling.take is None:
        fraction = fractions(sampling, rows)
        return TwoStage.of(stratum, cluster, fraction, np.maximum(sampling.psu_fraction or np.sqrt(fraction), fraction))
    strata, clusters = TwoStage.frame(stratum, cluster)
    each = np.average(np.minimum(sampling.take, clusters.sizes), weights=clusters.sizes)
    takes = _allocated(sampling, rows, strata.sizes, float(each), "cluster")
    first = ProportionalToSize(strata, takes / strata.sizes, clusters.sizes.astype(float))
    return TwoStage(first, clusters, sampling.take / clusters.sizes)


def fractions(sampling: Sampling, rows: Integers) -> Fraction:
    if sampling.size is None and sampling.allocation == "proportional":
        return sampling.fraction
    return _allocated(sampling, rows, rows, 1, "row") / rows


def _allocated(sampling: Sampling, rows: Integers, units: Integers, each: float, unit: str) -> Integers:
    """How many of its `units` each stratum gives, if a unit brings `each` of its `rows`."""
    size = sampling.size or round(sampling.fraction * rows.sum())
    total, least = round(size / each), sample_size(units, 0).sum()
    key = "simulation.size" if sampling.size else "simulation.fraction"
    start = f"A sample of {size:,} rows ({key}) has {counted(total, unit)}"
    if total < least:
        advice = "Enlarge it, or give fewer simulation.strata"
        raise InputError(f"{start}, and each stratum needs two: {least:,} in all. {advice}.")
    if total > units.sum():
        advice = "Make it smaller" if unit == "row" else "Raise simulation.take, or give smaller simulation.psu"
        raise InputError(f"{start}, but the population has only {units.sum():,}. {advice}.")
    return allocate(total, rows ** _POWERS[sampling.allocation], units)
