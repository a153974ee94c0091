"""Whether residuals depart from a normal distribution."""

import numpy as np

from saepipe.arrays import Floats

# By Edgeworth's expansion, more than this moves a poverty rate by over 3% at a typical line.
_HARMLESS_SKEWNESS = 0.25
_HARMLESS_KURTOSIS = 0.5
# In large-sample standard errors. The kurtosis of a small normal sample has a long right tail.
_CHANCE_SKEWNESS = 3.0
_CHANCE_KURTOSIS = 4.3


def shape(values: Floats) -> tuple[float, float]:
    """Skewness and excess kurtosis."""
    centred = values - values.mean()
    squares = centred**2
    if not squares.any():
        return 0.0, 0.0
    variance = squares.mean()
    return float((squares * centred).mean() / variance**1.5), float((squares**2).mean() / variance**2 - 3)


def departures(skewness: float, kurtosis: float, rows: int) -> tuple[bool, bool]:
    """Whether each is both beyond chance and large enough to matter."""
    is_skewed = abs(skewness) > max(_HARMLESS_SKEWNESS, _CHANCE_SKEWNESS * np.sqrt(6 / rows))
    return is_skewed, abs(kurtosis) > max(_HARMLESS_KURTOSIS, _CHANCE_KURTOSIS * np.sqrt(24 / rows))
