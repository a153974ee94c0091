"""Float32 functions made of plain arithmetic, because a loop that calls the C library's cannot use vector instructions.

Each is good to a few parts in ten million.
"""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64
from numpy.polynomial import Chebyshev, Polynomial

from saepipe.methods.nested_error.engine.compiling import inlined

ZERO, HALF, ONE, TWO = float32(0), float32(0.5), float32(1), float32(2)


def _highest_first(coefficients: list[float] | np.ndarray) -> tuple[float32, ...]:
    return tuple(float32(value) for value in coefficients[::-1])


def _mills_coefficients() -> tuple[float32, ...]:
    """`R(x) / q` as a polynomial in `q = 3.5 / (3.5 + x)`. It is fitted for x up to 9, beyond which phi is nil."""

    def scaled(q: np.ndarray) -> np.ndarray:
        mills = [math.sqrt(math.pi / 2) * math.erfc(x / math.sqrt(2)) * math.exp(x * x / 2) for x in 3.5 / q - 3.5]
        return mills / q

    return _highest_first(Chebyshev.interpolate(scaled, 7, domain=[0.28, 1]).convert(kind=Polynomial).coef)


_EXPM1_OVER_X = _highest_first([1 / math.factorial(k + 1) for k in range(6)])
_ATANH_OVER_X = _highest_first([1 / (2 * k + 1) for k in range(4)])
_SINE_OVER_X = _highest_first([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)])
_COSINE = _highest_first([(-1) ** k / math.factorial(2 * k) for k in range(6)])
_QUANTILE_ABOVE = _highest_first([2.515517, 0.802853, 0.010328, 0])
_QUANTILE_BELOW = _highest_first([1, 1.432788, 0.189269, 0.001308])
_MILLS = _mills_coefficients()
_LN2 = float32(math.log(2))
_LN2_HEAD = float32(355 / 512)  # its multiples are exact
_LN2_TAIL = float32(math.log(2) - 355 / 512)
_SQRT_HALF_BITS = float32(math.sqrt(0.5)).view(int32)


@inlined
def _polynomial(x: float32, coefficients: tuple[float32, ...]) -> float32:
    """Of an even number of terms, taken in pairs: the processor waits on a chain half as long as Horner's."""
    total = coefficients[0] * x + coefficients[1]
    for k in range(2, len(coefficients), 2):
        total = total * (x * x) + (coefficients[k] * x + coefficients[k + 1])
    return total


@inlined
def exp_minus(x: float32, base: float32) -> float32:
    """`exp(x) - base`, with no digits lost near 0 when `base` is 1. It is at least `exp(-60) - base`."""
    x = x if x > float32(-60) else float32(-60)
    x = x if x < float32(88.7) else float32(88.7)
    twos = np.floor(x * float32(1 / math.log(2)) + HALF)
    rest = x - twos * _LN2_HEAD - twos * _LN2_TAIL
    scale = int32(int32(int32(twos) + int32(127)) << int32(23)).view(float32)
    return scale * (rest * _polynomial(rest, _EXPM1_OVER_X)) + (scale - base)


@inlined
def log(x: float32) -> float32:
    bits = float32(x).view(int32)
    twos = int32(int32(bits - _SQRT_HALF_BITS) >> int32(23))
    mantissa = int32(bits - int32(twos << int32(23))).view(float32)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    return float32(twos) * _LN2 + TWO * ratio * _polynomial(ratio * ratio, _ATANH_OVER_X)


@inlined
def log1p(x: float32) -> float32:
    """`log(1 + x)`; about -69 where `x <= -1`."""
    rounded = ONE + x
    is_inside = rounded > float32(1e-30)
    correction = (x - (rounded - ONE)) / rounded
    return log(rounded if is_inside else float32(1e-30)) + (correction if is_inside else ZERO)


@inlined
def normal_density(t: float32) -> float32:
    return exp_minus(-HALF * t * t, ZERO) * float32(1 / math.sqrt(2 * math.pi))


@inlined
def mills_ratio(x: float32) -> float32:
    """`R(x) = Phi(-x) / phi(x)`, for `x >= 0`."""
    q = float32(3.5) / (float32(3.5) + x)
    return q * _polynomial(q, _MILLS)


@inlined
def random_words(seed: uint64, counter: int) -> tuple[uint32, uint32]:
    """Two random words: output number `counter` of the SplitMix64 generator."""
    state = seed + uint64(counter) * uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    state ^= state >> uint64(31)
    return uint32(state), uint32(state >> uint64(32))


@inlined
def scramble(word: uint32) -> uint32:
    """A bijection in which every input bit moves every output bit. The constants are MurmurHash3's."""
    word = uint32(word)
    word = uint32(uint32(word ^ (word >> uint32(16))) * uint32(0x85EBCA6B))
    word = uint32(uint32(word ^ (word >> uint32(13))) * uint32(0xC2B2AE35))
    return uint32(word ^ (word >> uint32(16)))


@inlined
def normal_pair(first: uint32, second: uint32) -> tuple[float32, float32]:
    """Two independent standard normals from two random words, by Box and Muller's method."""
    height = (float32(int32(second >> uint32(1))) + HALF) * float32(2.0**-31)
    radius = np.sqrt(abs(TWO * log(height)))
    angle = float32(int32(first)) * float32(math.pi * 2.0**-32)  # half a circle; a spare bit picks the half
    signed = radius if second & uint32(1) else -radius
    return radius * angle * _polynomial(angle * angle, _SINE_OVER_X), signed * _polynomial(angle * angle, _COSINE)


@inlined
def normal_quantile(chance: float32) -> float32:
    """Abramowitz and Stegun's 26.2.23. It alone is rougher: its error swings within 0.00045."""
    tail = chance if chance < HALF else ONE - chance
    t = np.sqrt(-TWO * log(tail if tail > float32(1e-8) else float32(1e-8)))
    score = t - _polynomial(t, _QUANTILE_ABOVE) / _polynomial(t, _QUANTILE_BELOW)
    return -score if chance < HALF else score


@inlined
def uniform(word: uint32) -> float32:
    return float32(int32(word >> uint32(8))) * float32(2.0**-24)
