"""What the rule of rounding needs to know beyond the table of estimates. It is stored with the run."""

import numpy as np
import polars as pl

from saepipe.estimates import rounding
from saepipe.estimates.columns import PLACE, key_without
from saepipe.estimates.table import row_labels
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.protocol import Keys
from saepipe.methods.stages import Estimation


def table_of_steps(context: Context, estimation: Estimation, config: Keys) -> pl.DataFrame:
    groups, indicators = context.groups, context.indicators
    households = direct.of(context).effective_rows
    places = pl.DataFrame(groups.places, PLACE, orient="row")
    rows = estimation.estimates.join(places.with_columns(households=households), on=PLACE, maintain_order="left")
    targets = rows.select(key_without("period")).clear()
    for values in estimation.values:
        if values.is_given is not None and values.method.is_benchmarked and context.inputs.targets:
            group, place = np.nonzero(values.is_given)
            listed = np.array([indicators.listed.index(one) for one in values.indicators], int)
            given = pl.DataFrame(row_labels(groups, indicators, group, listed[place]))
            given = given.filter(level=context.settings.estimate.benchmark)
            targets = targets.vstack(given.with_columns(method=pl.lit(values.method.name)).select(targets.columns))
    marked = targets.with_columns(is_target=True)
    rows = rows.join(marked, on=targets.columns, how="left", nulls_equal=True, maintain_order="left")
    return rounding.steps(rows.with_columns(pl.col("is_target").fill_null(False)), config)
