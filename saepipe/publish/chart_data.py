"""What a report's scripts draw: compact lists, with an entry for each place of a level."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN, MPI_H, POOR, indicator_kind
from saepipe.catalogue.methods import DIRECT, DIRECT_METHODS, TWINS
from saepipe.estimates.columns import MEASURE, is_measure
from saepipe.estimates.derived_tables import RANKINGS
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import shared
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import area_checks, labels
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.decisions.changes import changes_data
from saepipe.publish.decisions.tables import bands
from saepipe.publish.edition import FLAGS, Edition, Measure, series_data
from saepipe.wording import percent, phrase

MOST_NAMED_AREAS = 60  # a longer ranking is drawn as a curve
# A shared probability is rounded, so only one of 0 or 1 is sure to lie beyond the 2.5% in each tail.
_HIGHEST_CONFIDENCE = 0.95


def chart_data(result: Outputs, edition: Edition, boundaries: Boundaries | None) -> dict[str, Any]:
    config, fit = edition.config, result.diagnostics.get("fit") or {}
    return {
        "confidence": percent(config["estimate"]["confidence"]),
        "limits": {"caution": config["publish"]["caution_cv"], "suppress": config["publish"]["suppress_cv"]},
        "flags": FLAGS,
        "flagNames": labels.FLAG_TITLES,
        "mostNamedAreas": MOST_NAMED_AREAS,
        "methods": {
            name: {
                "title": labels.method_title(name),
                "meaning": labels.method_meaning(name),
                "isDirect": name in DIRECT_METHODS,
            }
            for name in edition.methods
        },
        "baseline": DIRECT.name,
        "twins": TWINS,
        "isSmoothed": "survey" in config,
        "period": edition.period,
        "measures": [_measure(result, edition, measure) for measure in edition.measures],
        "start": edition.measures.index(edition.main_measure),
        "countTitle": labels.indicator_title(POOR.name),
        "levels": [_level(result, edition, level, boundaries) for level in edition.levels],
        "changes": changes_data(result, edition),
        "residuals": fit.get("residuals"),
        "areaEffects": fit.get("area_effects"),
        "covariates": [
            {**row, "column": edition.names.term(row["column"])} for row in result.diagnostics.get("covariates") or ()
        ],
    }


def _measure(result: Outputs, edition: Edition, measure: Measure) -> dict[str, Any]:
    """A count has the CVs of its rate, and is compared as that rate."""
    rate, methods = indicator_kind(measure.indicator, edition.config).rate, edition.methods_of(measure)
    keys = [one.key for one in edition.measures]
    compared = (rate.name if rate else measure.indicator, measure.category, measure.line)

    def rows(name: str) -> list[dict[str, Any]]:
        found = (row for row in result.diagnostics.get(name) or () if row["method"] in methods)
        return [row for row in found if tuple(map(row.get, MEASURE)) == compared]

    return {
        "key": labels.measure_key(*measure.key),
        "title": measure.title,
        "meaning": labels.indicator_meaning(measure.indicator),
        "isShare": labels.is_share(measure.indicator),
        "isCount": rate is not None,
        "decimals": measure.decimals,
        "methods": methods,
        "comparedAs": keys.index(compared) if compared in keys else edition.measures.index(measure),
        "evaluation": edition.evaluation.filter(is_measure(measure.key)).to_dicts(),
        "gains": rows("precision"),
        "totals": [row for row in rows("comparisons") if row["level"] == TOTAL],
        "totalsTitle": labels.indicator_title(*compared) if rate else measure.title,
        "areaCheck": area_checks.chart_data(result, edition, measure),
        **partners(edition, measure),
    }


def _level(result: Outputs, edition: Edition, level: str, boundaries: Boundaries | None) -> dict[str, Any]:
    places = edition.places(level)
    ranks = area_ranks(result, edition) if level == AREA else {}
    return {
        "key": level,
        "name": edition.names.level(level),
        "isTotal": level == TOTAL,
        "codes": [phrase("total")] if level == TOTAL else places["area"].to_list(),
        "names": places["name"].to_list() if places["name"].is_not_null().any() else None,
        **(_regions(edition, result.manifest.get("regions", {})) if level == AREA else {}),
        "areaOf": [edition.names.area_of(level, code) for code in places["area"]]
        if edition.names.is_breakdown(level)
        else None,
        **(_shapes(edition, level, boundaries) if boundaries else {}),
        "population": edition.population(level, places).round().to_list(),
        "survey": places["n_survey"].to_list(),
        "census": places["n_census"].to_list(),
        "series": [
            {
                method: series_data(edition.aligned(places, level, measure, method), measure, "estimate", "cv")
                | {"ranks": ranks.get((measure, method))}
                for method in edition.methods_of(measure)
            }
            for measure in edition.measures
        ],
    }


def _regions(edition: Edition, regions: Mapping[str, Mapping[str, list[str]]]) -> dict[str, Any]:
    """Each area's group in the finest level that is made of whole areas, which best tells namesakes apart."""
    if not regions:
        return {}
    level = max(regions, key=lambda name: len(regions[name]))
    names = edition.names.groups(level)
    region = {area: names.get(group, group) for group, areas in regions[level].items() for area in areas}
    own = [region.get(code) for code in edition.places(AREA)["area"]]
    return {"regions": own, "regionTitle": edition.names.level(level)}


def _shapes(edition: Edition, level: str, boundaries: Boundaries) -> dict[str, Any]:
    """The boundaries' own level has the outlines. A level that is made of its places says which are where."""
    codes = edition.places(boundaries.level)["area"]
    if level == boundaries.level:
        return {"outlines": [boundaries.outlines.get(code) for code in codes]}
    groups = boundaries.groups.get(level)
    return {"groupOfShape": groups and [groups.get(code) for code in codes]}


def area_ranks(result: Outputs, edition: Edition) -> dict[tuple[Measure, str], dict[str, Any]]:
    """For web/standing.js, by measure and method: the ranks, and the sides of the total, from joint draws."""
    places = edition.places(AREA).with_columns(level=pl.lit(AREA))
    chance = pl.when(edition.config["estimate"]["confidence"] <= _HIGHEST_CONFIDENCE).then(pl.col("p_above_total"))
    side = (chance == 1).cast(pl.Int8) - (chance == 0).cast(pl.Int8)
    columns = {"lower": pl.col("rank_lower"), "upper": pl.col("rank_upper"), "side": side}
    return {
        (band.measure, band.method): band.values.select("rank", **columns).to_dict(as_series=False)
        for band in bands(RANKINGS, shared(result).rankings, edition, places)
    }


def partners(edition: Edition, measure: Measure) -> dict[str, Any]:
    """A poverty rate and its count are listed side by side, whichever of them is chosen."""
    kind = indicator_kind(measure.indicator, edition.config)
    at_line = {one.indicator: place for place, one in enumerate(edition.measures) if one.line == measure.line}
    is_headcount, is_poverty = (kind.rate or kind) in (FGT0, MPI_H), kind.needs_line and not measure.category
    return {
        "rate": at_line.get((kind.rate or kind).name) if is_headcount else None,
        "count": at_line.get(POOR.name) if is_headcount else None,
        "poorestAre": "highest" if is_poverty else "lowest" if kind is MEAN or kind.is_quantile else None,
    }
