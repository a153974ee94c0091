"""Finds records that two periods both hold: incomes that were carried forward, or samples that overlap in time."""

import numpy as np

from saepipe.estimates.differences import numbered
from saepipe.inputs import Floats, Integers

_REPEATED_SHARE = 0.25  # rounded incomes are equal by chance far less often
_FEWEST_REPEATED = 5

Records = tuple[Integers, Floats]  # each row's area and income


def differing_rows(first: Records, second: Records) -> np.ndarray | None:
    """For the rows of `first` and then of `second`, whether the other lacks it. None unless records are repeated."""
    area, y = (np.concatenate(pair) for pair in zip(first, second, strict=True))
    income = np.unique(y, return_inverse=True)[1]
    record, side = numbered(np.column_stack([area, income])), np.repeat([0, 1], [len(first[1]), len(second[1])])
    held, usual = (np.bincount(2 * one + side, minlength=2 * one.max() + 2).reshape(-1, 2) for one in (record, income))
    # Only an income that one household alone has is evidence of anything.
    is_distinct = (usual[income] <= 1).all(axis=1)
    is_repeated = is_distinct & (held[record] == 1).all(axis=1)
    repeated, distinct = is_repeated.sum() // 2, np.bincount(side[is_distinct], minlength=2).min()
    if repeated < max(_FEWEST_REPEATED, _REPEATED_SHARE * distinct):
        return None
    key = 2 * record + side
    order = np.argsort(key, kind="stable")
    copy = np.empty(len(key), int)
    copy[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return copy >= held[record, 1 - side]
