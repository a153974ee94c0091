"""Array helpers: for rows in groups, and for batches, whose arrays hold one fit, replicate or draw per row."""

import dataclasses
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Batch = TypeVar("Batch")


def take(batch: Batch, rows: Integers | slice) -> Batch:
    """The given rows of every array in `batch`."""
    return combine([batch], lambda arrays: arrays[0][rows])


def repeat(batch: Batch, times: int) -> Batch:
    """Each row `times` times in a row."""
    return combine([batch], lambda arrays: np.repeat(arrays[0], times, axis=0))


def concatenate(batches: Sequence[Batch]) -> Batch:
    return combine(batches, np.concatenate)


def combine(batches: Sequence[Any], join: Callable[[Sequence[Any]], Any]) -> Any:
    """A batch of the same form, in which each array is `join` of the batches' arrays in that place."""
    first = batches[0]
    if isinstance(first, np.ndarray):
        return join(batches)
    if isinstance(first, tuple):
        return tuple(combine(items, join) for items in zip(*batches, strict=True))
    if not dataclasses.is_dataclass(first) or isinstance(first, type):
        return first
    names = [field.name for field in dataclasses.fields(first)]
    return dataclasses.replace(first, **{name: combine([getattr(b, name) for b in batches], join) for name in names})


def slices(total: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def ratio(above: Floats, below: Floats) -> Floats:
    """NaN unless `below` is positive, as for a group without people."""
    return above / np.where(below > 0, below, np.nan)


class GroupSums:
    """Sums the last axis of an array by fixed labels. A label of -1 belongs to no group."""

    def __init__(self, labels: Integers, count: int) -> None:
        self.count, self._order = count, None
        if (labels[:1] < 0).any() or (labels[1:] < labels[:-1]).any():
            self._order = np.argsort(labels, kind="stable")[np.count_nonzero(labels < 0) :]
            labels = labels[self._order]
        self._starts = np.flatnonzero(np.r_[len(labels) > 0, labels[1:] != labels[:-1]])
        self._present = labels[self._starts]

    def __call__(self, values: Floats) -> Floats:
        if self._order is not None:
            values = np.take(values, self._order, axis=-1)
        if len(self._starts) < values.shape[-1]:
            values = np.add.reduceat(values, self._starts, axis=-1)
        if len(self._present) == self.count:
            return values
        sums = np.zeros((*values.shape[:-1], self.count))
        sums[..., self._present] = values
        return sums


def membership(group: Integers) -> sparse.csr_array:
    """(n, groups), of zeros and ones."""
    return sparse.csr_array((np.ones(len(group)), group, np.arange(len(group) + 1)))


def renumbered(labels: np.ndarray) -> Integers:
    """From 0 with no gap, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def nested(area: Integers, group: Integers) -> Integers:
    """Numbers the distinct pairs of area and group from 0."""
    return renumbered(area.astype(np.int64) * (group.max() + 2) + group + 1)


def within(values: Floats, group: Integers) -> Floats:
    """`values` (n, k) minus their group's mean."""
    rows = np.bincount(group)
    return values - (GroupSums(group, len(rows))(values.T) / np.maximum(rows, 1)).T[group]


def part_totals(group: Integers, part: Integers, values: Floats) -> tuple[Integers, Floats]:
    """For each distinct pair of group and part: its group, and the sum of its values."""
    parts = int(part.max(initial=0)) + 1
    pairs, place = np.unique(group.astype(np.int64) * parts + part, return_inverse=True)
    return pairs // parts, np.bincount(place, values).astype(float)


def mean_and_variance(values: Floats) -> tuple[Floats, Floats]:
    """Over the last axis. NaNs, such as a ratio with no denominator, are left out while they are the minority."""
    is_known = ~np.isnan(values)
    if is_known.all():
        return values.mean(axis=-1), values.var(axis=-1, ddof=1)
    known = is_known.sum(axis=-1)
    count = np.where(2 * known > values.shape[-1], known, np.nan)
    mean = np.nansum(values, axis=-1) / count
    return mean, np.nansum((values - mean[..., None]) ** 2, axis=-1) / (count - 1)


def root_of(covariance: Floats) -> Floats:
    """The symmetric root, which also exists where the covariance is singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT


def mirrored(rng: np.random.Generator, rows: int | tuple[int, ...], count: int) -> Floats:
    """Standard normal values (*rows, count) in pairs of opposite sign, so that their means hold no noise."""
    half = rng.standard_normal((*np.atleast_1d(rows), count // 2), np.float32)
    return np.stack([half, -half], axis=-1).reshape(*half.shape[:-1], count)


def normal_score(confidence: float) -> float:
    """Such as 1.96, for a two-sided interval of 0.95."""
    return NormalDist().inv_cdf((1 + confidence) / 2)
