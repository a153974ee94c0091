"""Section 1: the survey's distribution of income, smoothed so that no single household shows in it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from saepipe.arrays import Floats, Integers
from saepipe.methods.composite.constants import CONSTANTS as C


def _excess(left: Floats, rows: int) -> Floats:
    """Equation 2: quantiles of an exponential variable whose mean, about 1, is known from `rows` values (Lomax)."""
    shape = C.tail_prior_rows + rows
    return (shape - 1) * (left ** (-1 / shape) - 1)


@dataclass(frozen=True)
class PowerTail:
    """Beyond `threshold`, which cuts off `share` of the people, log income moves on by `power` on average."""

    share: float
    threshold: float
    power: float
    rows: int

    def at(self, left: Floats) -> Floats:
        left = np.minimum(left / self.share, 1)
        logs = np.minimum(self.power * _excess(left, self.rows), -C.heaviest_tail * np.log(left))
        return self.threshold * np.exp(logs)


@dataclass(frozen=True)
class Losses:
    """Below `threshold`, which is not positive, income falls exponentially, by `depth` on average."""

    share: float
    threshold: float
    depth: float
    rows: int

    def at(self, left: Floats) -> Floats:
        return self.threshold - self.depth * _excess(left / self.share, self.rows)


class IncomeCurve:
    """A quantile function through the means of runs of at least `fewest` neighbouring incomes, with power-law tails.

    A value that so many rows share, such as zero or a minimum wage, stays exact. Rows of no weight do not count.
    """

    def __init__(self, y: Floats, people: Floats, fewest: int) -> None:
        counts = people > 0
        values, place, rows = np.unique(y[counts], return_inverse=True, return_counts=True)
        mass = np.bincount(place, people[counts]) / people.sum()
        fewest = max(fewest, int(rows.sum()) // C.most_runs)
        starts = _run_starts(rows, fewest)
        self.run_mass = np.add.reduceat(mass, starts)
        self.run_of_row = np.maximum(np.searchsorted(values[starts], y, side="right") - 1, 0)

        heap = np.maximum.reduceat(np.where(rows >= fewest, values, -np.inf), starts)
        is_heap = np.isfinite(heap)
        level = np.where(is_heap, heap, np.add.reduceat(mass * values, starts) / self.run_mass)
        self._middles = np.cumsum(self.run_mass) - self.run_mass / 2
        reach = np.where(is_heap, self.run_mass / 2, 0) * (1 - 1e-9)
        self._knots = np.column_stack([self._middles - reach, self._middles + reach]).ravel(), np.repeat(level, 2)

        in_tail = max(np.sqrt(rows.sum()) / 2, fewest)
        from_below, from_above = (np.cumsum(one) <= in_tail for one in (rows, rows[::-1]))
        self.upper = self._power_tail(values[::-1][from_above], mass[::-1][from_above], is_upper=True, fewest=fewest)
        self.lower: PowerTail | Losses | None
        if (is_loss := from_below & (values < 0)).any():
            self.lower = self._losses(values[is_loss], mass[is_loss], int(rows[is_loss].sum()), fewest)
        else:
            self.lower = self._power_tail(values[from_below], mass[from_below], is_upper=False, fewest=fewest)

    def _at(self, share: float) -> float:
        return float(np.interp(share, *self._knots))

    def _power_tail(self, values: Floats, mass: Floats, *, is_upper: bool, fewest: int) -> PowerTail | None:
        """Equation 2. The upper power is Hill's (1975) estimate. The lower one about keeps the tail's mean."""
        share = float(mass.sum())
        threshold = self._at(1 - share if is_upper else share)
        if len(values) < fewest or share >= 0.5 or threshold <= 0:
            return None
        if is_upper:
            index = np.average(np.log(np.maximum(values / threshold, 1)), weights=mass)
            return PowerTail(share, threshold, float(index), len(values))
        mean = float(np.average(values, weights=mass))
        return PowerTail(share, threshold, min(1 - threshold / mean, 0), len(values))

    def _losses(self, values: Floats, mass: Floats, rows: int, fewest: int) -> Losses:
        """Equation 2. The median income counts as one more loss. Of very few, only the order of magnitude may show."""
        threshold, median = min(self._at(float(mass.sum())), 0), abs(self._at(0.5))
        depth = max(threshold - float(np.average(values, weights=mass)), 0)
        if depth > 0 and median > 0:
            doublings = np.log2(depth / median) * rows / (rows + 1)
            depth = median * 2 ** (doublings if rows >= fewest else np.round(doublings))
        elif rows < fewest:
            depth = 0
        return Losses(float(mass.sum()), threshold, float(depth), rows)

    def quantiles(self, shares: Floats) -> Floats:
        incomes = np.interp(shares, *self._knots)
        for tail, left in ((self.lower, shares), (self.upper, 1 - shares)):
            if tail is not None:
                incomes = np.where(left < tail.share, tail.at(left), incomes)
        return incomes

    def classes(self, width: float) -> Integers:
        """Each run's income class. The classes are `width` wide on the scale of normal scores."""
        scores = np.clip(ndtri(self._middles), -C.outermost_score, C.outermost_score)
        return np.unique(np.round(scores / width), return_inverse=True)[1]


def _run_starts(rows: Integers, fewest: int) -> Integers:
    """Cuts distinct values into runs of at least `fewest` rows. What is left at the end joins the last run."""
    before = np.r_[0, np.cumsum(rows)]
    starts = [0]
    while True:
        start = int(np.searchsorted(before, before[starts[-1]] + fewest))
        if start >= len(rows) or before[-1] - before[start] < fewest:
            return np.array(starts)
        starts.append(start)
