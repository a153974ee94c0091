"""All the derived tables of one period."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import polars as pl
from threadpoolctl import threadpool_limits

from saepipe.derived.correlations import loadings
from saepipe.derived.rankings import rankings
from saepipe.derived.series import drawn_series
from saepipe.estimates.derived_tables import CORRELATIONS, RANKINGS, DerivedTable
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups


def derive(
    values: Sequence[GroupEstimates], groups: Groups, estimates: pl.DataFrame, confidence: float, workers: int = 1
) -> dict[str, pl.DataFrame]:
    """By name. Their rows are in the order of `estimates`, the table that was made of `values`."""
    series = list(drawn_series(values, groups, estimates))
    # BLAS is held to one thread, so that no rounding depends on the number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(min(workers, os.cpu_count() or 1)) as pool:
        ranked = list(pool.map(partial(rankings, confidence=confidence), series))
        correlated = list(pool.map(loadings, (one for one in series if one.draws is not None)))
    return {RANKINGS.name: _in_order(RANKINGS, ranked), CORRELATIONS.name: _in_order(CORRELATIONS, correlated)}


def _in_order(table: DerivedTable, parts: list[pl.DataFrame]) -> pl.DataFrame:
    return table.of([pl.concat(parts).sort("row")] if parts else [])
