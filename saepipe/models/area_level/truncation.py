"""What withholding does to the direct estimates that remain.

A poverty gap is withheld where a few sampled rows, but not none, lie on one side of the line. The other areas' gaps are
then too high on average. Taking the number of poor rows as binomial gives their expectation and variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from saepipe.inputs import Floats


@dataclass(frozen=True)
class Truncation:
    fewest: int  # rows on each side of the line, unless there are none
    per_poor: float  # the indicator over the poverty rate

    def restored(self, estimate: Floats, level: Floats, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """An estimate that is unbiased near `level`, the given one's expectation, and the growth of its variance."""
        n, rate = np.maximum(np.nan_to_num(rows), 1), np.clip(level / self.per_poor, 1e-6, 0.95)
        moments = np.stack([np.ones(rate.shape), n * rate, n * rate * (1 - rate + n * rate)])
        for few in range(1, self.fewest):
            for poor, is_new in ((few, few < n), (n - few, n - few >= self.fewest)):
                poor = np.where(is_new, poor, 0)
                ways = gammaln(n + 1) - gammaln(poor + 1) - gammaln(n - poor + 1)
                chance = is_new * np.exp(ways + poor * np.log(rate) + (n - poor) * np.log1p(-rate))
                moments -= [chance, chance * poor, chance * poor**2]
        mean, square = moments[1:] / np.maximum(moments[0], 1e-12)
        # In an exponential family, the mean's slope is the variance. A slope above 1 would count as a gain in
        # precision, which only an exactly binomial sample has.
        slope = np.clip((square - mean**2) / (n * rate * (1 - rate)), 0.1, 1)
        expected = level * mean / (n * rate)
        return level + (estimate - expected) / slope, expected, 1 / slope
