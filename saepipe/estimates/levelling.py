"""Scales on which an estimate's error hardly depends on its level.

A bootstrap replicate draws new area effects, so its errors are those of an average area. Subtracted as they are, they
would make a poor area's rank too certain. A cube root, folded for a rate, removes most of that.
"""

import numpy as np

from saepipe.catalogue.indicators import IndicatorKind, Unit
from saepipe.inputs import Floats


def levelled(kind: IndicatorKind, values: Floats) -> Floats:
    return np.cbrt(values) - np.cbrt(1 - values) if kind.unit is Unit.SHARE else np.cbrt(values)


def unlevelled(kind: IndicatorKind, roots: Floats) -> Floats:
    """For a rate with `d = u - v` and `u^3 + v^3 = 1`, the sum `s = u + v` solves `s^3 + 3 d^2 s = 4` (Cardano)."""
    if kind.unit is Unit.SHARE:
        square = roots * roots
        larger = np.cbrt(2 + np.sqrt(4 + square * square * square))
        roots = (roots + larger - square / larger) / 2
    return roots * roots * roots
