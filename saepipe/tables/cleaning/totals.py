"""Finds a row of totals above or below a table."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from saepipe.schemas.rows import code, number

_WORD = (
    r"(?i)^(?:(?:grand|gran|sub)[\s-]?)?(?:totals?|totale|totaux|totales|sum|summe|somme|suma|gesamt|итого|jumla)"
    r"(?:\s(?:général|general|geral))?\s?:?$"
)
_FEWEST_TERMS = 10


def totals_rows(rows: pl.DataFrame, coded: Sequence[str], numeric: Sequence[str] = ()) -> pl.DataFrame:
    """The first or last row, if it alone is called a total, or if one of its numbers is the sum of the others."""
    found = [
        row
        for row in ((0, rows.height - 1) if rows.height > 2 else ())
        if any(_is_called_total(rows[code(name)], row) for name in coded)
        or any(_is_sum(rows[number(name)], row) for name in numeric)
    ]
    return rows[found]


def _is_called_total(text: pl.Series, row: int) -> bool:
    return bool(text.slice(row, 1).str.contains(_WORD).item()) and (text == text[row]).sum() == 1


def _is_sum(values: pl.Series, row: int) -> bool:
    total = values[row]
    if total is None or not 0 < total < np.inf or len(values) <= _FEWEST_TERMS:
        return False
    neighbours = values.slice(1 if row == 0 else row - _FEWEST_TERMS, _FEWEST_TERMS).to_numpy()
    if (neighbours >= total / 2).any():  # which spares nearly every column its sum
        return False
    others = np.nan_to_num(np.delete(values.cast(pl.Float64).to_numpy(), row), posinf=0, neginf=0)
    is_plausible = np.count_nonzero(others) >= max(_FEWEST_TERMS, len(others) / 2) and total > 2 * np.abs(others).max()
    return bool(is_plausible and np.isclose(others.sum(), total, rtol=1e-5))
