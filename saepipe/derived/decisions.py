"""The derived tables of one period, from joint draws: the ranks and the correlations.

Withheld areas take no part: a gap in the ranks would place one between two published estimates.
"""

import math
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from saepipe.arrays import slices
from saepipe.catalogue.indicators import IndicatorKind
from saepipe.derived.correlations import loadings
from saepipe.estimates.columns import MEASURE, PLACE, with_numbers
from saepipe.estimates.derived_tables import CORRELATIONS, RANKINGS, DerivedTable
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups
from saepipe.indicators.ranked import sort
from saepipe.inputs import AREA, TOTAL, Floats, Integers

_DECIMALS = 4
_VALUES_IN_CACHE = 1 << 15


@dataclass(frozen=True)
class DrawnSeries:
    """One method's estimates of one indicator at one line, for every level."""

    kind: IndicatorKind
    rows: pl.DataFrame  # of the table of estimates, with their place there as `row`
    draws: Floats | None  # (rows, K), all finite; a draw that had no value is the estimate


def drawn_series(values: Sequence[GroupEstimates], groups: Groups, estimates: pl.DataFrame) -> Iterator[DrawnSeries]:
    """`estimates` is the table of one period, made from `values`."""
    numbers = pl.DataFrame(groups.places, schema=PLACE, orient="row").with_row_index("group")
    usable = estimates.with_row_index("row").filter(~pl.col("withheld"), pl.col("estimate").is_not_null())
    by_series = usable.join(numbers, on=PLACE, maintain_order="left").partition_by("method", *MEASURE, as_dict=True)
    for one in values:
        for place, indicator in enumerate(one.indicators):
            rows = by_series.get((one.method.name, *indicator.key))
            if rows is None or one.method.is_direct:
                continue
            draws = None if one.draws is None else one.draws[rows["group"].to_numpy(), place]
            if draws is not None and not np.isfinite(draws).all():
                draws = np.where(np.isfinite(draws), draws, rows["estimate"].to_numpy()[:, None])
            yield DrawnSeries(indicator.kind, rows, draws)


def derive(
    values: Sequence[GroupEstimates], groups: Groups, estimates: pl.DataFrame, confidence: float, workers: int = 1
) -> dict[str, pl.DataFrame]:
    """By name. Their rows are in the order of `estimates`, the table that was made of `values`."""
    series = list(drawn_series(values, groups, estimates))
    drawn = [(one.rows, one.draws) for one in series if one.draws is not None]
    # BLAS is held to one thread, so that no rounding depends on the number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(min(workers, os.cpu_count() or 1)) as pool:
        ranked = list(pool.map(partial(rankings, confidence=confidence), series))
        correlated = list(pool.map(lambda one: loadings(*one), drawn))
    return {RANKINGS.name: _in_order(RANKINGS, ranked), CORRELATIONS.name: _in_order(CORRELATIONS, correlated)}


def _in_order(table: DerivedTable, parts: list[pl.DataFrame]) -> pl.DataFrame:
    return table.of([pl.concat(parts).sort("row")] if parts else [])


def rankings(series: DrawnSeries, confidence: float) -> pl.DataFrame:
    """The areas' rows, with the columns of rankings.csv. Without an MSE there is the rank alone."""
    is_area = (series.rows["level"] == AREA).to_numpy()
    rows = series.rows.filter(is_area).with_columns(rank=pl.col("estimate").rank("min", descending=True))
    columns = dict.fromkeys(("rank_lower", "rank_upper", "p_above_total", "p_top_fifth"), np.full(rows.height, np.nan))
    if series.draws is not None and rows.height:
        first, last = tied_ranks(series.draws[is_area])
        count, rank = first.shape[1], rows["rank"].to_numpy()
        # A further draw falls outside these order statistics with at most the stated probability.
        outer = max(math.floor((count + 1) * (1 - confidence) / 2 + 1e-9) - 1, 0)
        places_left = (math.ceil(rows.height / 5) + 1 - first).astype(np.float32)
        top_share = np.clip(places_left / (last - first + 1).astype(np.float32), 0, 1)
        columns = {
            "rank_lower": np.minimum(np.partition(first, outer, axis=1)[:, outer], rank),
            "rank_upper": np.maximum(np.partition(last, -1 - outer, axis=1)[:, -1 - outer], rank),
            "p_above_total": _above_total(series, series.draws)[is_area],
            "p_top_fifth": top_share.mean(axis=1, dtype=float),
        }
    known = np.where(rows["mse"].is_null(), np.nan, 0)
    return with_numbers(rows, {name: (values + known).round(_DECIMALS) for name, values in columns.items()})


def tied_ranks(draws: Floats) -> tuple[Integers, Integers]:
    """For `draws` (areas, K), the first and the last rank that each area shares in each draw. 1 is the highest."""
    count, places = len(draws), np.arange(1, len(draws) + 1, dtype=np.int32)
    first, last = np.empty((2, *draws.shape[::-1]), np.int32)
    for part in slices(draws.shape[1], _VALUES_IN_CACHE // count):
        values = np.negative(draws[:, part].T, order="C", dtype=np.float32)
        ordered, areas = sort(values, np.broadcast_to(np.arange(count, dtype=np.float32), values.shape))
        order = areas.astype(np.intp) + np.arange(len(values))[:, None] * count
        differs = np.ones((len(values), count + 1), bool)
        differs[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
        first[part].ravel()[order] = np.maximum.accumulate(places * differs[:, :-1], axis=1)
        last[part].ravel()[order[:, ::-1]] = count + 1 - np.maximum.accumulate(places * differs[:, :0:-1], axis=1)
    return np.ascontiguousarray(first.T), np.ascontiguousarray(last.T)


def _above_total(series: DrawnSeries, draws: Floats) -> Floats:
    """No area has more poor than the whole, so a count is compared as a rate. NaN if there is no total."""
    is_total = (series.rows["level"] == TOTAL).to_numpy()
    if not is_total.any():
        return np.full(len(draws), np.nan)
    if series.kind.rate:
        draws = draws / series.rows["population"].to_numpy()[:, None].astype(draws.dtype)
    return (draws > draws[is_total]).mean(axis=1)
