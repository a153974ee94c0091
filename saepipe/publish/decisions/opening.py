"""The report's opening: the poorest areas by rate and by number, and those clearly above or below the total."""

from typing import Any

import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN, POOR, indicator_kind
from saepipe.estimates.derived_tables import RANKINGS
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA
from saepipe.publish.decisions.tables import bands, shared_table
from saepipe.publish.edition import Edition, Measure

# A shared probability is rounded, so only one of 0 or 1 is sure to lie beyond the 2.5% in each tail.
_HIGHEST_CONFIDENCE = 0.95


def area_ranks(result: Outputs, edition: Edition) -> dict[tuple[Measure, str], dict[str, Any]]:
    """For web/standing.js, by measure and method: the ranks, and the sides of the total, from joint draws."""
    places = edition.places(AREA).with_columns(level=pl.lit(AREA))
    chance = pl.when(edition.config["estimate"]["confidence"] <= _HIGHEST_CONFIDENCE).then(pl.col("p_above_total"))
    side = (chance == 1).cast(pl.Int8) - (chance == 0).cast(pl.Int8)
    columns = {"lower": pl.col("rank_lower"), "upper": pl.col("rank_upper"), "side": side}
    return {
        (band.measure, band.method): band.values.select("rank", **columns).to_dict(as_series=False)
        for band in bands(RANKINGS, shared_table(result, RANKINGS), edition, places)
    }


def partners(edition: Edition, measure: Measure) -> dict[str, Any]:
    """A poverty rate and its count are listed side by side, whichever of them is chosen."""
    kind = indicator_kind(measure.indicator)
    at_line = {one.indicator: place for place, one in enumerate(edition.measures) if one.line == measure.line}
    is_headcount = (kind.rate or kind) is FGT0
    return {
        "rate": at_line.get(FGT0.name) if is_headcount else None,
        "count": at_line.get(POOR.name) if is_headcount else None,
        "poorestAre": "highest" if kind.needs_line else "lowest" if kind is MEAN or kind.is_quantile else None,
    }
