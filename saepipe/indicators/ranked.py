"""Indicators of a whole distribution. Each takes R versions of one group's incomes, and gives R values."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.survey.outcome import Amount

_TIE = 1e-11  # a tie in exact arithmetic must stay one after rounding, whatever the weights' scale
_UNCHANGED = np.ones((1, 1))


@dataclass
class Distribution:
    """Sorted incomes `y` (R, m) and their people-weights `a`. Either may have a single row that serves for all."""

    y: Floats
    a: Floats
    lines: Mapping[str, Floats] = field(default_factory=dict)  # poverty-line columns, each (m,) in the order of `y`

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.a, axis=1)

    @cached_property
    def income(self) -> Floats:
        return self.y * self.a


Function = Callable[[Distribution], Floats]
Functions = tuple[Function, ...]


def gini(group: Distribution) -> Floats:
    """`sum(a y (2A - a)) / (sum(a) sum(a y)) - 1`, with `A` the cumulative weights; none unless `sum(a y) > 0`."""
    ranks = 2 * np.vecdot(group.income, group.cumulative) - np.vecdot(group.income, group.a)
    total = group.income.sum(axis=1)
    return ranks / (group.cumulative[:, -1] * np.where(total > 0, total, np.nan)) - 1


def quantile(group: Distribution, share: float) -> Floats:
    """The first income whose cumulative weight reaches `share` of the whole; on a tie, its mean with the next."""
    cumulative, rows = group.cumulative, np.arange(len(group.y))
    target = share * cumulative[:, -1:]
    reached, passed = ((cumulative >= target * (1 + side * _TIE)).argmax(axis=1) for side in (-1, 1))
    return (group.y[rows, reached] + group.y[rows, passed]) / np.where(target[:, 0] > 0, 2, np.nan)


def quintile_share_ratio(group: Distribution) -> Floats:
    """The income above the 0.8 quantile over that at or below the 0.2 quantile; none unless both are positive."""
    top = group.income.sum(axis=1, where=group.y > quantile(group, 0.8)[:, None])
    bottom = group.income.sum(axis=1, where=group.y <= quantile(group, 0.2)[:, None])
    return top / np.where((bottom > 0) & (top > 0), bottom, np.nan)


def has_tied_fifth(group: Distribution) -> np.ndarray:
    """Whether equal incomes make the ratio's top or bottom "fifth" differ from a fifth by over a quarter of that."""
    is_tied = np.zeros(len(group.y), bool)
    for share in (0.2, 0.8):
        cut = quantile(group, share)[:, None]
        up_to_cut = (group.a * (group.y <= cut)).sum(axis=1) / group.cumulative[:, -1]
        is_tied |= ((group.y == cut).sum(axis=1) > 1) & (up_to_cut > share + 0.05)
    return is_tied


def own_function(function: Callable[..., float], group: Distribution) -> Floats:
    """A user's `function(incomes, sizes)`, given copies, since it may change them."""
    values = np.full(max(len(group.y), len(group.a)), np.nan)
    for row, (incomes, sizes) in enumerate(zip(*np.broadcast_arrays(group.y, group.a), strict=True)):
        if sizes.any():
            value = function(incomes[sizes != 0], sizes[sizes != 0])  # a replicate weight can be negative
            if np.ndim(value) or not isinstance(value, int | float | np.number | np.bool_ | np.ndarray):
                raise InputError(f"The indicator {getattr(function, '__name__', function)} must return one number.")
            values[row] = value
    return values


def is_users_own(function: Function) -> bool:
    return getattr(function, "func", None) is own_function


def of_equal_units(function: Function, group: Distribution, count: int | None = None) -> Floats:
    """For a function that may ignore the sizes: `count` equal units, each with the mean of its share's incomes."""
    count = count or group.y.shape[1]
    sums = (np.cumsum(one, axis=1) for one in np.broadcast_arrays(group.a, group.income))
    people, income = (np.pad(one, ((0, 0), (1, 0))) for one in sums)
    size = people[:, -1:] / count
    edges = [np.interp(step * np.arange(count + 1), *curve) for step, *curve in zip(size, people, income, strict=True)]
    return function(Distribution(np.diff(edges, axis=1) / size, np.repeat(size, count, axis=1)))


def evaluate(functions: Functions, y: Floats, a: Floats, lines: Mapping[str, Floats] | None = None) -> Floats:
    """(functions, R), from sorted incomes and their weights. Only the Watts index looks at the `lines`."""
    group = Distribution(np.ascontiguousarray(y, float), np.ascontiguousarray(a, float), lines or {})
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([function(group) for function in functions])


def sort(y: Floats, a: Floats) -> tuple[Floats, Floats]:
    if len(a) == 1 and a.min() == a.max():
        return np.sort(y, axis=1), a
    if y.dtype == a.dtype == np.float32 and np.little_endian:
        # Two float32s read as one float64 compare as the second does, and a plain sort is several times quicker.
        pairs = np.empty((*y.shape, 2), np.float32)
        pairs[..., 0], pairs[..., 1] = a, y
        pairs.view(np.float64)[..., 0].sort(axis=1)
        return pairs[..., 1], pairs[..., 0]
    order = np.argsort(y, axis=1)
    return np.take_along_axis(y, order, axis=1), np.take_along_axis(a, order, axis=1)


def sorted_members(y: np.ndarray, group: Integers) -> list[tuple[int, Integers]]:
    """Each group that has rows (-1 is none), and its rows in order of `y`."""
    order = np.lexsort((y, group))
    present, starts = np.unique(group[order], return_index=True)
    return [(int(g), rows) for g, rows in zip(present, np.split(order, starts)[1:], strict=True) if g >= 0]


def members_by_income(y: Floats, people: Floats, groups: Integers) -> Iterator[tuple[int, Integers]]:
    """The same for the rows that count, whose `groups` are (n, levels)."""
    for group in groups.T:
        yield from sorted_members(y, np.where(people > 0, group, -1))


def of_rows(
    functions: Functions, outcome: Amount, people: Floats, rows: Integers, multipliers: Floats = _UNCHANGED
) -> Floats:
    """(functions, B), from rows in order of income, with B `multipliers` of their weights."""
    incomes = outcome.take(rows)
    return evaluate(functions, incomes.y[None], people[rows] * multipliers, incomes.lines)


def thin(y: Floats, a: Floats, points: int) -> tuple[Floats, Floats]:
    """Sorted incomes merged with their neighbours into `points` weighted means, which keeps every sum."""
    if y.shape[1] <= points:
        return y, a
    starts = np.arange(points) * y.shape[1] // points
    people = np.add.reduceat(a, starts, axis=1)
    return np.add.reduceat(y * a, starts, axis=1) / people, people
