"""Each area's rank, and its chances of lying above the total and in the top fifth, from joint draws.

Withheld areas take no part: a gap in the ranks would place one between two published estimates.
"""

import math

import numpy as np
import polars as pl

from saepipe.arrays import slices
from saepipe.derived.series import DrawnSeries
from saepipe.indicators.ranked import sort
from saepipe.inputs import AREA, TOTAL, Floats, Integers

_DECIMALS = 4
_VALUES_IN_CACHE = 1 << 15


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
    return rows.with_columns(
        pl.Series(name, (values + known).round(_DECIMALS), nan_to_null=True) for name, values in columns.items()
    )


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
