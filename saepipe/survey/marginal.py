"""The distribution of income that a survey's ranges and exact values imply, and what is uncertain about it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from saepipe.arrays import Floats
from saepipe.errors import InputError

_CELL_ROWS, _MOST_CUTS = 10, 100
_STEPS = 50  # of EM. Stopping early smooths the cells that only overlapping ranges tell apart
_POWER_TAIL = 0.05  # incomes are about log-normal, apart from this share at each end
_TAIL_WINDOW = 3  # a tail's slope is measured from where this many times its people lie beyond
_HEAVIEST_TAIL = 0.75  # below 1, so that there is a mean
_LOSS_DEPTH = 0.25  # of the median
# Standard deviations: of the logarithms of the top's excess and the bottom's slope, and of a cell's tilt.
_TOP_DOUBT, _BOTTOM_DOUBT, _CELL_DOUBT = 0.45, 0.5, 0.15
_IN_CELL, _IN_TAIL = np.arange(16) / 16, np.geomspace(1, 1e-7, 100)[1:]


@dataclass(frozen=True)
class Curve:
    """A quantile function, on a fine grid."""

    scores: Floats  # the normal quantiles of the shares below
    incomes: Floats

    def score(self, incomes: Floats) -> Floats:
        return np.interp(incomes, self.incomes, self.scores)

    def income(self, scores: Floats) -> Floats:
        return np.interp(scores, self.scores, self.incomes)


class Marginal:
    """Turnbull's (1976) estimate on cells, which the limits cut, and the exact incomes' quantiles and heaps."""

    def __init__(self, lower: Floats, upper: Floats, people: Floats) -> None:
        is_exact, counts = lower == upper, people > 0
        exact, limits = np.sort(lower[is_exact & counts]), np.r_[lower[~is_exact & counts], upper[~is_exact & counts]]
        limits = np.sort(limits[np.isfinite(limits)])
        sizes = np.abs(np.r_[exact, limits])
        self._unit = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        self.step = 1e-9 * self._unit  # the width of a single income
        if len(np.unique(limits)) > _MOST_CUTS:
            limits = limits[np.linspace(0, len(limits) - 1, _MOST_CUTS).astype(int)]
        rows = max(_CELL_ROWS, len(exact) // _MOST_CUTS)
        values, repeats = np.unique(exact, return_counts=True)
        heaps = values[repeats >= rows]
        self._cuts = np.unique(np.r_[limits, exact[rows : len(exact) - _CELL_ROWS : rows], heaps, heaps + self.step])
        first = np.searchsorted(self._cuts, lower, "right")
        last = np.maximum(np.searchsorted(self._cuts, upper), first)
        self._spans, self._span = np.unique(np.stack([first, last + 1]), axis=1, return_inverse=True)

        mass, least = self._mass(people), 0.1 / counts.sum()
        below = np.cumsum(mass)[:-1]
        self._is_knot = (below > least) & (below < 1 - least) & (mass[1:] > 1e-3 * least)
        self.knots = self._cuts[self._is_knot]  # nothing is known of the shape beyond them
        if np.count_nonzero(self.knots > 2 * self.step) < 2:
            raise InputError(
                "survey.brackets and survey.top_code leave too little to show the distribution of income. The survey "
                "needs rows in three brackets above zero, or some exact incomes."
            )

    def _mass(self, people: Floats) -> Floats:
        (start, stop), cells = self._spans, len(self._cuts) + 1
        share, mass = np.bincount(self._span, people) / people.sum(), np.full(cells, 1 / cells)
        for _ in range(_STEPS):
            below = np.r_[0, np.cumsum(mass)]
            pull = share / np.maximum(below[stop] - below[start], 1e-12)
            mass = mass * np.cumsum(np.bincount(start, pull, cells + 1) - np.bincount(stop, pull, cells + 1))[:-1]
            mass = np.maximum(mass, 1e-13)
        return mass / mass.sum()

    def curve(self, people: Floats, noise: Floats) -> Curve:
        """Monotone and cubic between the knots, in log income against the normal score.

        `noise` (knots + 1,) is standard normal, for the lower tail, each cell between knots, and the upper tail.
        """
        from scipy.interpolate import PchipInterpolator  # slow to import, and exact incomes do not need it

        knots, below, unit = self.knots, np.cumsum(self._mass(people))[:-1][self._is_knot], self._unit / 10
        tilted = _IN_CELL + np.clip(_CELL_DOUBT * noise[1:-1, None], -0.9, 0.9) * _IN_CELL * (1 - _IN_CELL)
        even, shares = (below[:-1, None] + np.diff(below)[:, None] * inside for inside in (_IN_CELL, tilted))
        body = unit * np.sinh(PchipInterpolator(ndtri(below), np.arcsinh(knots / unit))(ndtri(even)))
        is_positive = knots > 2 * self.step
        top = _tail(knots[is_positive][::-1], 1 - below[is_positive][::-1])
        top = knots[-1] + (top - knots[-1]) * np.exp(_TOP_DOUBT * noise[-1] - _TOP_DOUBT**2 / 2)
        if is_positive[0]:
            bottom = 1 / _tail(1 / knots, below, np.exp(_BOTTOM_DOUBT * noise[0]))
        elif knots[0] > 0:  # a heap of zeros, and no losses
            bottom = knots[0] * _IN_TAIL
        else:
            bottom = knots[0] + _LOSS_DEPTH * self._unit * np.exp(_BOTTOM_DOUBT * noise[0]) * np.log(_IN_TAIL)
        scores = ndtri(np.r_[below[0] * _IN_TAIL[::-1], shares.ravel(), below[-1]]), -ndtri((1 - below[-1]) * _IN_TAIL)
        return Curve(np.concatenate(scores), np.r_[bottom[::-1], body.ravel(), knots[-1], top])


def _tail(knots: Floats, beyond: Floats, factor: float = 1.0) -> Floats:
    """The incomes above the first of the falling `knots`: log-normal, and then Pareto's with the same slope."""
    inner = min(int(np.searchsorted(beyond, _TAIL_WINDOW * beyond[0])), len(knots) - 1)
    edge, left = -ndtri(beyond[0]), beyond[0] * _IN_TAIL
    slope = factor * min(np.log(knots[0] / knots[inner]) / (edge + ndtri(beyond[inner])), 2)
    start = max(edge, -ndtri(_POWER_TAIL))
    power = min(slope * ndtr(-start) * np.sqrt(2 * np.pi) * np.exp(start**2 / 2), _HEAVIEST_TAIL)
    logs = slope * (np.minimum(-ndtri(left), start) - edge) + power * np.maximum(np.log(ndtr(-start) / left), 0)
    return knots[0] * np.exp(logs)
