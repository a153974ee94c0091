"""The layout of the engine's sums: income, then the poor, the gap and its square for each line, and last the people."""

import numpy as np

from saepipe.catalogue.indicators import Sum
from saepipe.inputs import Floats

INCOME_SLOT = 0
PEOPLE_SLOT = -1
_BY_LINE = (Sum.POOR, Sum.GAP, Sum.SQUARED_GAP)  # in the order of their powers
_PER_LINE = len(_BY_LINE)


def gap_slot(line: int, power: int) -> int:
    return 1 + _PER_LINE * line + power


def slot(summed: Sum, line: int = 0) -> int:
    return INCOME_SLOT if summed is Sum.INCOME else gap_slot(line, _BY_LINE.index(summed))


def value_slots(lines: int) -> int:
    """How many slots there are before the people's."""
    return gap_slot(lines, 0)


def unit_values(y: Floats, lines: Floats) -> Floats:
    """Income, then `(1 - y/z)^j [y < z]` for j = 0, 1, 2 and each line (Foster, Greer and Thorbecke 1984).

    `y` is (..., n) and `lines` (n, L). The result is (value slots, ..., n).
    """
    values = [y]
    for z in lines.T:
        gap = np.maximum(z - y, 0) / z
        values += [y < z, gap, gap**2]
    return np.stack(values, dtype=float)
