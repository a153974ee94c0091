"""Each group's change between two periods. Its error follows from the two estimates' errors and their correlation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from scipy.special import ndtri

from saepipe.estimates.columns import MEASURE, PLACE, with_numbers
from saepipe.estimates.derived_tables import CHANGES
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats

Pair = tuple[int, int]  # the places of two periods, the earlier first


@dataclass(frozen=True)
class ChangeErrors:
    """Each array is (groups, indicators), with NaN for what cannot be computed or may not be shown."""

    mse: Floats
    margin: Floats  # of the interval

    @classmethod
    def normal(cls, mse: Floats, confidence: float) -> "ChangeErrors":
        return cls(mse, ndtri((1 + confidence) / 2) * np.sqrt(mse))


ErrorsOfChange = Callable[[GroupEstimates, GroupEstimates, Pair], ChangeErrors]


def pairs_of(periods: int) -> list[Pair]:
    """Consecutive periods, and then the first and the last."""
    return [*pairwise(range(periods)), *([(0, periods - 1)] if periods > 2 else [])]


def errors_of(values: GroupEstimates) -> Floats:
    """(groups, indicators, K); zero for a draw that has no value."""
    assert values.draws is not None
    errors = values.draws - np.clip(values.estimate, *values.bounds)[:, :, None].astype(np.float32)
    return np.where(np.isfinite(errors), errors, 0)


def correlation(first: Floats, second: Floats) -> Floats:
    """Of errors along the last axis, about zero. It is 0 where either has none."""
    products, own, other = (
        np.einsum("...k,...k->...", a, b, dtype=float) for a, b in ((first, second), (first, first), (second, second))
    )
    return np.clip(products / np.where(own * other > 0, np.sqrt(own * other), np.inf), -1, 1)


def mse_of_difference(first: Floats, second: Floats, correlation: Floats) -> Floats:
    return (np.sqrt(first) - np.sqrt(second)) ** 2 + 2 * (1 - correlation) * np.sqrt(first * second)


def changes(
    values: Sequence[Sequence[GroupEstimates]], tables: Sequence[pl.DataFrame], groups: Groups, errors: ErrorsOfChange
) -> pl.DataFrame:
    """The rows of changes.csv, from each period's `values` and the table that was made of them."""
    places = pl.DataFrame(groups.places, PLACE, orient="row")
    shown = [table.with_row_index("row").filter(~pl.col("withheld")) for table in tables]

    def rows(period: int, own: GroupEstimates) -> pl.DataFrame:
        """In the order of its arrays, since a line that is a share of the median is another amount in each period."""
        measures = pl.DataFrame([one.key for one in own.indicators], dict.fromkeys(MEASURE, pl.String), orient="row")
        keys = places.with_columns(method=pl.lit(own.method.name))
        keys = keys.join(measures, how="cross", maintain_order="left_right")
        return keys.join(shown[period], on=keys.columns, how="left", nulls_equal=True, maintain_order="left")

    def between(first: GroupEstimates, second: GroupEstimates, pair: Pair) -> pl.DataFrame:
        before, after = rows(pair[0], first), rows(pair[1], second)
        change = (after["estimate"] - before["estimate"]).to_numpy().reshape(second.estimate.shape)
        has_errors = first.mse is not None and second.mse is not None and bool(second.indicators)
        found = errors(first, second, pair) if has_errors else ChangeErrors(change * np.nan, change * np.nan)
        mse, margin = (np.where(np.isfinite(one), one, np.nan) for one in (found.mse, found.margin))
        most = np.maximum(first.bounds[1], second.bounds[1]) - np.minimum(first.bounds[0], second.bounds[0])
        columns = change, mse, np.maximum(change - margin, -most), np.minimum(change + margin, most)
        numbers = {name: one.ravel() for name, one in zip(CHANGES.values, columns, strict=True)}
        return with_numbers(after.with_columns(before["period"].alias("from"), to="period"), numbers)

    def of_pair(pair: Pair) -> pl.DataFrame:
        by_method = (between(*both, pair) for both in zip(values[pair[0]], values[pair[1]], strict=True))
        return pl.concat(by_method).drop_nulls("change").sort("row")

    return CHANGES.of([of_pair(pair) for pair in pairs_of(len(tables))])
