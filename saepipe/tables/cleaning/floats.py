"""Numbers that a file stores in fewer than eight bytes."""

import numpy as np
import polars as pl

_TYPES: dict[pl.DataType, type[np.floating]] = {pl.Float32(): np.float32, pl.Float16(): np.float16}
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # those that a double holds exactly


def is_short(kind: pl.DataType) -> bool:
    return kind in _TYPES


def widened(values: pl.Series) -> pl.Series:
    """Each float as the shortest decimal that is stored that way, which is what a text file would hold.

    Four bytes store 1.9 as 1.89999998, and a plain cast would put that below a poverty line of 1.9.
    """
    if not is_short(values.dtype):
        return values.cast(pl.Float64)
    kind = _TYPES[values.dtype]
    wide = values.cast(pl.Float64).to_numpy(writable=True)
    about = np.finfo(kind)
    left = np.flatnonzero(np.isfinite(wide) & ((wide != np.rint(wide)) | (np.abs(wide) > 2.0 ** (about.nmant + 1))))
    exact = wide[left]
    shift = about.precision - 1 - np.floor(np.log10(np.abs(exact))).astype(np.int64)
    if (is_extreme := np.abs(shift) + 4 >= len(_POWERS)).any():
        wide[left[is_extreme]] = exact[is_extreme].astype(kind).astype(str).astype(np.float64)
        left, exact, shift = left[~is_extreme], exact[~is_extreme], shift[~is_extreme]
    with np.errstate(over="ignore"):
        for more_digits in range(4):  # printing each value would take three times as long
            up, down = _POWERS[np.maximum(shift + more_digits, 0)], _POWERS[np.maximum(-shift - more_digits, 0)]
            rounded = np.rint(exact * up / down) * down / up
            wide[left] = rounded
            is_lossy = np.flatnonzero(rounded.astype(kind) != exact)
            left, exact, shift = left[is_lossy], exact[is_lossy], shift[is_lossy]
    return pl.Series(values.name, wide, nan_to_null=True)
