"""Each group's change between two periods. Its error follows from the two estimates' errors and their correlation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from scipy.special import ndtri

from saepipe.estimates.columns import MEASURE, PLACE, key_without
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
    shown = [table.with_row_index("row").filter(~pl.col("withheld")).drop_nulls("estimate") for table in tables]
    key, parts = [*PLACE, *MEASURE, "method"], []
    for pair in pairs_of(len(tables)):
        both = zip(*(values[period] for period in pair), strict=True)
        rows = pl.concat(_rows(places, first, second, errors, pair) for first, second in both)
        before = shown[pair[0]].select(*key, before="estimate", **{"from": "period"})
        after = shown[pair[1]].select(*key, "row", "estimate", to="period")
        rows = rows.join(before.rename({"poverty_line": "earlier_line"}), on=_EARLIER_KEY, nulls_equal=True)
        change, margin, most = pl.col("estimate") - pl.col("before"), pl.col("margin"), pl.col("most")
        parts.append(
            rows.join(after, on=key, nulls_equal=True)
            .sort("row")
            .with_columns(change=change, lower=(change - margin).clip(-most), upper=(change + margin).clip(None, most))
        )
    return CHANGES.of(parts)


# A line that is a share of the median is another amount in each period.
_EARLIER_KEY = [*key_without("poverty_line", "period"), "earlier_line"]


def _rows(
    places: pl.DataFrame, first: GroupEstimates, second: GroupEstimates, errors: ErrorsOfChange, pair: Pair
) -> pl.DataFrame:
    unknown = np.full(second.estimate.shape, np.nan)
    has_errors = first.mse is not None and second.mse is not None and bool(second.indicators)
    found = errors(first, second, pair) if has_errors else ChangeErrors(unknown, unknown)
    measures = pl.DataFrame(
        {
            "indicator": [one.name for one in second.indicators],
            "category": [one.category for one in second.indicators],
            "earlier_line": [one.line for one in first.indicators],
            "poverty_line": [one.line for one in second.indicators],
            "most": np.maximum(first.bounds[1], second.bounds[1]) - np.minimum(first.bounds[0], second.bounds[0]),
        },
        schema_overrides=dict.fromkeys((*MEASURE, "earlier_line"), pl.String),
    )
    return places.join(measures, how="cross", maintain_order="left_right").with_columns(
        pl.lit(second.method.name).alias("method"),
        *(
            pl.Series(name, np.where(np.isfinite(one), one, np.nan).ravel(), pl.Float64, nan_to_null=True)
            for name, one in (("mse", found.mse), ("margin", found.margin))
        ),
    )
