"""What the model gains over the survey alone."""

from typing import cast

import polars as pl

from saepipe.config.sections import Publish
from saepipe.diagnostics.record import Precision
from saepipe.estimation import withheld
from saepipe.inputs import AREA


def gains(estimates: pl.DataFrame, direct: pl.DataFrame, publish: Publish) -> list[Precision]:
    """Medians over the areas, by the run's own estimated errors. A direct variance of zero is no measure."""
    is_direct = pl.col("method").str.starts_with("direct")
    usable = (pl.col("level") == AREA) & (pl.col("mse") > 0) & pl.col("cv").is_finite()
    own_direct = estimates.filter(pl.col("method") == "direct")
    direct = direct if own_direct.is_empty() else own_direct  # these cover every indicator
    pairs = estimates.filter(~withheld(estimates, publish), usable, ~is_direct).join(
        direct.filter(~withheld(direct, publish), usable),
        on=["area", "indicator", "poverty_line"],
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
