"""Each model-based series of the table beside its draws, without the rows that are withheld or empty."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import IndicatorKind
from saepipe.estimates.columns import MEASURE, PLACE
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats


@dataclass(frozen=True)
class DrawnSeries:
    """One method's estimates of one indicator at one line, for every level."""

    kind: IndicatorKind
    rows: pl.DataFrame  # of the table of estimates, with their place there as `row`
    draws: Floats | None  # (rows, K), all finite; a draw that had no value is the estimate


def drawn_series(values: Sequence[GroupEstimates], groups: Groups, estimates: pl.DataFrame) -> Iterator[DrawnSeries]:
    """`estimates` is the table of one period, made from `values`."""
    places = [(level.name, code) for level in groups.levels for code in level.codes]
    numbers = pl.DataFrame(places, schema=PLACE, orient="row").with_row_index("group")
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
