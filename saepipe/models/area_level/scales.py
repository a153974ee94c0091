"""The scales on which the model is linear, and the exact way back from each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, wofz

from saepipe.inputs import Floats

QUARTER_TURN = np.pi / 2


@dataclass(frozen=True)
class BackTransformed:
    """Moments of `h(eta)` for a normal `eta`, where `h` leads back to the indicator's own scale."""

    mean: Floats
    variance: Floats
    slope: Floats  # the mean of h'(eta)


@dataclass(frozen=True)
class ModelScale:
    name: str
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    moments: Callable[[Floats, Floats], BackTransformed]  # from eta's mean and variance
    low: float  # `forward` has a finite slope strictly between these
    high: float


def _normal_moments(mean: Floats, variance: Floats) -> BackTransformed:
    return BackTransformed(mean, variance, np.ones_like(mean))


def _lognormal_moments(mean: Floats, variance: Floats) -> BackTransformed:
    level = np.exp(mean + variance / 2)
    return BackTransformed(level, level**2 * np.expm1(variance), level)


def _angle(rate: Floats) -> Floats:
    return np.arcsin(np.sqrt(np.clip(rate, 0, 1)))


def _rate(angle: Floats) -> Floats:
    return np.sin(np.clip(angle, 0, QUARTER_TURN)) ** 2


def _wave_above(limit: float, frequency: float, mean: Floats, sd: Floats) -> np.ndarray:
    """`E[exp(i frequency eta); eta > limit]`, by Faddeeva's function, taken where it cannot overflow."""
    distance = (limit - mean) / sd
    side = np.where(distance >= 0, 1, -1)
    tail = np.exp(1j * frequency * limit - distance**2 / 2) * wofz(side * (frequency * sd + 1j * distance) / np.sqrt(2))
    return np.where(side > 0, tail / 2, np.exp(1j * frequency * mean - (frequency * sd) ** 2 / 2) - tail / 2)


def _arcsine_moments(mean: Floats, variance: Floats) -> BackTransformed:
    """Over the whole normal distribution: an angle below 0 is a rate of 0, and one above a quarter turn is 1."""
    is_high = mean > QUARTER_TURN / 2  # worked out from the nearer end, where the digits are
    mean, sd = np.where(is_high, QUARTER_TURN - mean, mean), np.sqrt(np.maximum(variance, 1e-300))
    above = ndtr((mean - QUARTER_TURN) / sd)
    inside = ndtr(mean / sd) - above
    twice, four_times = (_wave_above(0, k, mean, sd) - _wave_above(QUARTER_TURN, k, mean, sd) for k in (2, 4))
    first = np.clip((inside - twice.real) / 2 + above, 0, 1)
    second = (3 * inside - 4 * twice.real + four_times.real) / 8 + above
    # With a tiny variance the difference of moments is all rounding, and the delta method is exact.
    spread = np.where(variance < 1e-9, twice.imag**2 * variance, np.maximum(second - first**2, 0))
    return BackTransformed(np.where(is_high, 1 - first, first), spread, twice.imag)


IDENTITY = ModelScale("none", np.asarray, np.asarray, _normal_moments, -np.inf, np.inf)
LOG = ModelScale("log", np.log, np.exp, _lognormal_moments, 0, np.inf)
ARCSINE = ModelScale("arcsine", _angle, _rate, _arcsine_moments, 0, 1)
SCALES = {scale.name: scale for scale in (IDENTITY, LOG, ARCSINE)}
