"""Numbers that a file stores in fewer than eight bytes."""

from collections.abc import Iterable

import numpy as np
import polars as pl

SHORT: dict[pl.DataType, type[np.floating]] = {pl.Float32(): np.float32, pl.Float16(): np.float16}
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # those that a double holds exactly


def widened(values: pl.Series) -> pl.Series:
    """Each float as the shortest decimal that is stored that way, which is what a text file would hold.

    Four bytes store 1.9 as 1.89999998, and a plain cast would put that below a poverty line of 1.9.
    """
    if values.dtype not in SHORT:
        return values.cast(pl.Float64)
    kind = SHORT[values.dtype]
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


def uncut(values: pl.Series, length: int, missing: Iterable[object], *, is_ibm: bool) -> pl.Series:
    """SAS keeps a number's first `length` bytes. This is a `missing` code that is cut so, or the shortest decimal."""
    stored = values.cast(pl.Float64).to_numpy()
    size, exponent = np.abs(stored), np.frexp(stored)[1]
    step = np.ldexp(1.0, -(-exponent // 4) * 4 - (8 * length - 8) if is_ibm else exponent - (8 * length - 11))
    found, left = size.copy(), np.flatnonzero((size > 0) & ((step > 1) | (size != np.rint(size))))
    for up, down in (*((1, power) for power in _POWERS[:0:-1]), *((power, 1) for power in _POWERS)):
        rounded = np.ceil(size[left] * up / down) * down / up
        fits = rounded < size[left] + step[left]
        found[left[fits]], left = rounded[fits], left[~fits]
    for code in pl.Series(list(map(str, missing)), dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls():
        found[(stored * code > 0) & (size <= abs(code)) & (abs(code) < size + step)] = abs(code)
    return pl.Series(np.copysign(found, stored), nan_to_null=True)
