"""Indicators that are functions of a few means over people: the Watts index and the generalised entropies.

They are evaluated on whole distributions, as the ranked ones are. But their sums add up across shards, so a large
group needs neither sorting nor thinning, which would flatten the tails that they weigh most.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from saepipe.catalogue.indicators import GE0, GE1, GE2, WATTS
from saepipe.indicators.ranked import Distribution
from saepipe.inputs import Floats

ORDERS = {WATTS: None, GE0: 0, GE1: 1, GE2: 2}


@dataclass(frozen=True)
class Decomposable:
    order: int | None  # of a generalised entropy; None for the Watts index
    lowest: float | None = None  # what stands for an income that is not positive
    line: float | str | None = None  # incomes are taken as shares of it

    def terms(self, y: Floats, lines: Mapping[str, Floats]) -> list[Floats]:
        """Each is shaped as `y`. They are NaN if the line is a column that `lines` lacks."""
        if self.lowest is not None:
            y = np.where(y <= 0, self.lowest, y)
        if self.line is not None:
            y = y / (lines.get(self.line, np.nan) if isinstance(self.line, str) else self.line)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.order is None:
                return [-np.log(np.minimum(y, 1))]
            return [y, np.log(y) if self.order == 0 else xlogy(y, y) if self.order == 1 else y * y]

    def value(self, means: list[Floats]) -> Floats:
        """From the means of the `terms`. Below, `m` is the mean income."""
        mean, other = means[0], means[-1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.order is None:  # the mean of log(z / y) [y < z], and never -0.0
                value = mean + 0.0
            elif self.order == 0:  # of log(m / y)
                value = np.log(mean) - other
            elif self.order == 1:  # of (y / m) log(y / m), which is zero for an income of zero
                value = other / mean - np.log(mean)
            else:  # half that of (y / m)^2 - 1
                value = np.where(mean > 0, other / mean**2 - 1, np.nan) / 2
        return np.where(np.isfinite(value), value, np.nan)

    def __call__(self, group: Distribution) -> Floats:
        sums = [np.where(group.a != 0, term * group.a, 0).sum(axis=1) for term in self.terms(group.y, group.lines)]
        return self.value([one / group.a.sum(axis=1) for one in sums])
