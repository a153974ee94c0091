"""Potuschak's correction of the posteriors of the mean and the variance under the prior 1 / sigma.

In repeated samples F(true value) should be uniform. F* = F - A F^0.7 (1 - F)^B is nearer to that, where A and B
give the correction the height and the place that section 6 of the paper fits as functions of n and sigma.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from saepipe.inputs import Floats

_POWER = 0.7


@dataclass(frozen=True)
class Correction:
    height: float
    mode: float
    power: float = _POWER

    @classmethod
    def of(cls, target: str, n: int, sigma: float) -> "Correction":
        if target == "variance":
            shifted = np.log(sigma) + 0.3
            return cls(-0.067 / np.sqrt(n + 1) * shifted * np.exp(-(shifted**2)), 0.5 - 1 / (n + 3))
        if np.log(sigma) < 1:
            standard = (np.log(sigma) - 0.063 + 0.72 / (n - 0.72)) / (0.9 + 0.34 / (n - 1))
            height = -0.3 / np.sqrt(n - 1.32) * np.exp(standard - np.exp(standard))
        else:
            height = -0.055 / np.sqrt(n) * np.exp(-(1.684 + 1.36 / n**1.5) * (np.log(sigma) - 1))
        return cls(height, 0.5 - min(sigma, 1) / (n + 2))

    def apply(self, probability: Floats) -> Floats:
        """F*, cut to [0, 1], which the formula leaves in the far tails."""
        upper_power = self.power * (1 / self.mode - 1)
        bump = (probability / self.mode) ** self.power * ((1 - probability) / (1 - self.mode)) ** upper_power
        return np.clip(probability - self.height * bump, 0, 1)

    def slope(self, probability: Floats) -> Floats:
        step = 1e-5 * np.minimum(probability, 1 - probability) + 1e-15
        above, below = np.minimum(probability + step, 1), np.maximum(probability - step, 0)
        return (self.apply(above) - self.apply(below)) / (above - below)

    def undo(self, scores: Floats) -> Floats:
        """The normal scores of the F at which F* has these scores, by bisection."""
        wanted, found = special.ndtr(scores), np.zeros_like(scores)
        for step in 4.0 / 2 ** np.arange(40):
            found += np.where(self.apply(special.ndtr(found)) < wanted, step, -step)
        return np.where(np.isfinite(scores), found, scores)
