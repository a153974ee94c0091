"""The report's opening: the poorest areas by rate and by number, and those clearly above or below the total."""

from typing import Any

import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN, POOR, indicator_kind
from saepipe.estimates.derived_tables import RANKINGS
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA
from saepipe.publish import labels
from saepipe.publish.decisions.tables import bands, shared_table
from saepipe.publish.edition import Edition, Measure

LISTED_AREAS = 10


def opening_data(result: Outputs, edition: Edition) -> dict[str, Any]:
    """For web/opening.js. Its lists follow the report's measures, and within each the methods and the areas."""
    places = edition.places(AREA).with_columns(level=pl.lit(AREA))
    least = (1 + edition.config["estimate"]["confidence"]) / 2
    chance = pl.col("p_above_total")
    side = pl.when(chance >= least).then(1).when(chance <= 1 - least + 1e-12).then(-1).when(chance >= 0).then(0)
    ranks: list[dict[str, Any]] = [{} for _ in edition.measures]
    for band in bands(RANKINGS, shared_table(result, RANKINGS), edition, places):
        columns = band.values.select("rank", lower="rank_lower", upper="rank_upper", side=side)
        ranks[edition.measures.index(band.measure)][band.method] = columns.to_dict(as_series=False)
    return {
        "listed": LISTED_AREAS,
        "ranks": ranks,
        "measures": [_partners(edition, measure) for measure in edition.measures],
        "countTitle": labels.indicator_title(POOR.name),
    }


def _partners(edition: Edition, measure: Measure) -> dict[str, Any]:
    """A poverty rate and its count are listed side by side, whichever of them is chosen."""
    kind = indicator_kind(measure.indicator)
    at_line = {one.indicator: place for place, one in enumerate(edition.measures) if one.line == measure.line}
    is_headcount = (kind.rate or kind) is FGT0
    return {
        "rate": at_line.get(FGT0.name) if is_headcount else None,
        "count": at_line.get(POOR.name) if is_headcount else None,
        "poorestAre": "highest" if kind.needs_line else "lowest" if kind is MEAN or kind.is_quantile else None,
    }
