"""Runs of earlier formats, brought up to the current one as they are opened. Their folders are never changed."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from saepipe.config.sections import Publish
from saepipe.estimates.disclosure import is_withheld


def migrated(estimates: pl.DataFrame, manifest: Mapping[str, Any]) -> pl.DataFrame:
    """Format 1 keeps its stored columns, and gains the later ones."""
    if manifest["format_version"] > 1:
        return estimates
    return estimates.with_columns(
        period=pl.lit(None, pl.String),
        population=pl.lit(None, pl.Float64),
        withheld=is_withheld(Publish(**manifest["config"]["publish"])),
    )
