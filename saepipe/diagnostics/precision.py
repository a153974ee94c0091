"""What the model gains over the survey alone."""

from typing import cast

import polars as pl

from saepipe.catalogue.methods import DIRECT
from saepipe.diagnostics.record import Precision
from saepipe.estimates.columns import IS_DIRECT, key_without
from saepipe.inputs import AREA


def gains(estimates: pl.DataFrame, direct: pl.DataFrame) -> list[Precision]:
    """Medians over the areas, by the run's own estimated errors. A direct variance of zero is no measure."""
    usable = (pl.col("level") == AREA) & (pl.col("mse") > 0) & pl.col("cv").is_finite() & ~pl.col("withheld")
    own_direct = estimates.filter(pl.col("method") == DIRECT.name)
    direct = direct if own_direct.is_empty() else own_direct  # these cover every indicator
    pairs = estimates.filter(usable, ~IS_DIRECT).join(
        direct.filter(usable),
        on=key_without("method"),
        nulls_equal=True,
        suffix="_direct",
        maintain_order="left",
    )
    medians = pairs.group_by("method", "indicator", "poverty_line", maintain_order=True).agg(
        areas=pl.len(),
        direct_cv=pl.col("cv_direct").median(),
        model_cv=pl.col("cv").median(),
        rmse_ratio=(pl.col("mse") / pl.col("mse_direct")).sqrt().median(),
    )
    return cast(list[Precision], medians.to_dicts())
