"""Has it changed: each area's series and its changes for the report, and the periods' part of the methods note."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from saepipe.catalogue.methods import ROW_METHODS, Need
from saepipe.estimates.derived_tables import CHANGES
from saepipe.estimates.outputs import Outputs
from saepipe.publish import labels
from saepipe.publish.decisions.tables import shared_table
from saepipe.publish.edition import Edition, Measure, without_suppressed
from saepipe.wording import listing, phrase, quoted


def changes_data(result: Outputs, latest: Edition) -> dict[str, Any] | None:
    """For web/changes.js. Its lists follow the report's levels and measures, and within each method the places."""
    rows = shared_table(result, CHANGES)
    if len(latest.periods) < 2:
        return None
    editions = Edition.by_period(result)
    pairs = rows.select("from", "to").unique(maintain_order=True).rows()
    by_series = rows.partition_by("level", "indicator", "poverty_line", "method", "from", "to", as_dict=True)

    def figures(level: str, places: pl.DataFrame, measure: Measure, method: str) -> dict[str, Any]:
        own = {edition.period: edition.like(measure, latest) for edition in editions}
        digits = measure.decimals + (4 if labels.is_share(measure.indicator) else 2)
        shown = (without_suppressed(one.aligned(places, level, own[one.period], method)) for one in editions)
        keys = ((level, measure.indicator, own[end].line, method, start, end) for start, end in pairs)
        found = (
            places.join(by_series.get(key, rows.clear()), on="area", how="left", maintain_order="left") for key in keys
        )
        side = (
            pl.when(pl.col("lower") > 0).then(1).when(pl.col("upper") < 0).then(-1).when(pl.col("upper") >= 0).then(0)
        )
        return {
            "series": [
                one.select(pl.col("estimate", "lower", "upper").truncate(digits)).to_dict(as_series=False)
                for one in shown
            ],
            "changes": [
                one.select(pl.col("change", "lower", "upper").truncate(digits), side=side).to_dict(as_series=False)
                for one in found
            ],
        }

    places = {level: latest.places(level) for level in latest.levels}
    return {
        "periods": latest.periods,
        "pairs": [[latest.periods.index(name) for name in pair] for pair in pairs],
        "levels": [
            [
                {method: figures(level, own, measure, method) for method in latest.methods_of(measure)}
                for measure in latest.measures
            ]
            for level, own in places.items()
        ],
    }


def periods_note(edition: Edition) -> Iterator[str]:
    config, kinds = edition.config, [ROW_METHODS[name] for name in edition.config["estimate"]["methods"]]
    if len(edition.periods) < 2:
        return
    yield phrase(
        "Estimates were made for the periods {periods}. Where this note gives a number from the data or from a fit, "
        "it is that of {latest}.",
        periods=listing(edition.periods),
        latest=edition.period,
    )
    yield _sampling_errors(config)
    if joint := [kind.title for kind in kinds if not kind.is_direct and Need.NESTED_ERROR_FIT not in kind.needs]:
        yield phrase(
            "The periods share strength in these estimates: {methods}. An area's effect has a part that lasts and a "
            "part that follows an autoregression (Rao and Yu 1994), and the errors allow for the uncertainty of both. "
            "So a new period revises the earlier ones.",
            methods=listing(joint),
        )
    if alone := [kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs]:
        yield phrase(
            "Each period is fitted alone in these estimates: {methods}. The errors of their changes allow for area "
            "effects that last.",
            methods=listing(alone),
        )
    yield from _populations(config)
    yield from _lines(config)
    yield phrase(
        "A change is clear if its interval excludes zero. Each interval holds for one area alone, so some areas will "
        "show a clear change by chance."
    )


def _sampling_errors(config: dict[str, Any]) -> str:
    if "survey" not in config:
        return phrase("The published estimates' sampling errors are taken to be independent between periods.")
    if columns := config["survey"].get("psu") or config["model"].get("id"):
        return phrase(
            "Records with the same {columns} in two periods are taken to be a panel, and the errors of changes allow "
            "for their correlation.",
            columns=quoted(columns),
        )
    return phrase("No clusters or ids were declared, so the periods' samples are taken to be independent.")


def _populations(config: dict[str, Any]) -> Iterator[str]:
    if "census" in config:
        yield phrase(
            "One census serves all periods. That assumes that the areas' populations, and their characteristics, did "
            "not change. A change that came from migration or from new characteristics is seen only as far as the "
            "area's own sample shows it. A census unit's errors are taken to be independent between periods."
        )
    elif "areas" in config:
        yield phrase("One table of areas serves all periods, so their populations and covariates are taken as fixed.")


def _lines(config: dict[str, Any]) -> Iterator[str]:
    lines = config["estimate"]["poverty_line"]
    if "census" in config and any(isinstance(line, str) for line in lines):
        yield phrase("Where the survey has the poverty line's column, the census follows it in each period.")
    if any(isinstance(line, dict) for line in lines):
        yield phrase("A line that is a share of the median follows each period's own median, so it is a relative one.")
    yield phrase("No amount was adjusted for prices.")
