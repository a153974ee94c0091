"""Which estimates would reveal a household. It is decided here, once, and stored in the column `withheld`."""

import polars as pl

from saepipe.config.sections import Publish
from saepipe.estimates.columns import IS_DIRECT


def is_withheld(publish: Publish) -> pl.Expr:
    few_in_census = pl.col("n_census") < publish.min_census
    few_in_survey = IS_DIRECT & (pl.col("n_survey") < publish.min_survey)
    return (few_in_census | few_in_survey).fill_null(False)
