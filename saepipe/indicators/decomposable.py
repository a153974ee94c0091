"""Indicators that are functions of a few means over people: the Watts index and the generalised entropies.

They are evaluated on whole distributions, as the ranked ones are. But their sums add up across shards, so a large
group needs neither sorting nor thinning, which would flatten the tails that they weigh most.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from saepipe.indicators.ranked import Distribution
from saepipe.inputs import Floats


@dataclass(frozen=True)
class Decomposable:
    unit_terms: Callable[[Floats], list[Floats]]
    of_means: Callable[..., Floats]
    lowest: float | None = None  # what stands for an income that is not positive
    line: float | str | None = None  # incomes are taken as shares of it

    def terms(self, y: Floats, lines: Mapping[str, Floats]) -> list[Floats]:
        """Each is shaped as `y`. They are NaN if the line is a column that `lines` lacks."""
        if self.lowest is not None:
            y = np.where(y <= 0, self.lowest, y)
        if self.line is not None:
            y = y / (lines.get(self.line, np.nan) if isinstance(self.line, str) else self.line)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return self.unit_terms(y)

    def value(self, means: list[Floats]) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            value = self.of_means(*means)
        return np.where(np.isfinite(value), value, np.nan)

    def __call__(self, group: Distribution) -> Floats:
        sums = [np.where(group.a != 0, term * group.a, 0).sum(axis=1) for term in self.terms(group.y, group.lines)]
        return self.value([one / group.a.sum(axis=1) for one in sums])


def _log_shortfall(share: Floats) -> list[Floats]:
    return [-np.log(np.minimum(share, 1))]


def _watts(log_shortfall: Floats) -> Floats:
    """The mean of `log(z / y) [y < z]`."""
    return log_shortfall + 0.0  # never -0.0


def _with_log(y: Floats) -> list[Floats]:
    return [y, np.log(y)]


def _mean_log_deviation(mean: Floats, mean_log: Floats) -> Floats:
    """The mean of `log(m / y)`, with `m` the mean income."""
    return np.log(mean) - mean_log


def _with_entropy(y: Floats) -> list[Floats]:
    return [y, xlogy(y, y)]


def _theil(mean: Floats, mean_entropy: Floats) -> Floats:
    """The mean of `(y / m) log(y / m)`. An income of zero adds its limit, which is zero."""
    return mean_entropy / mean - np.log(mean)


def _with_square(y: Floats) -> list[Floats]:
    return [y, y * y]


def _half_squared_cv(mean: Floats, mean_square: Floats) -> Floats:
    """Half the mean of `(y / m)^2 - 1`."""
    return np.where(mean > 0, mean_square / mean**2 - 1, np.nan) / 2


STATISTICS = {
    "watts": Decomposable(_log_shortfall, _watts),
    "mean_log_deviation": Decomposable(_with_log, _mean_log_deviation),
    "theil": Decomposable(_with_entropy, _theil),
    "half_squared_cv": Decomposable(_with_square, _half_squared_cv),
}
