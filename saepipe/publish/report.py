"""A run's report: the words are written here, and the charts are drawn in the browser from compact data."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from saepipe.catalogue.methods import DIRECT, DIRECT_METHODS, METHODS, TWINS, Need
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import area_checks, labels, page, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.decisions.changes import changes_data
from saepipe.publish.decisions.opening import opening_data
from saepipe.publish.edition import FLAGS, Edition, Measure
from saepipe.publish.note import flag_meanings
from saepipe.publish.records import method_records
from saepipe.wording import Paragraph, listing, percent, phrase

CHART_SCRIPTS = (
    "selection.js",
    "projection.js",
    "outlines.js",
    "maps.js",
    "estimates.js",
    "opening.js",
    "changes.js",
    "diagnostics.js",
    "area_checks.js",
)
MOST_NAMED_AREAS = 60  # a longer ranking is drawn as a curve


def report_page(result: Outputs, edition: Edition, note: Sequence[Paragraph], boundaries: Boundaries | None) -> str:
    kinds = [METHODS[name] for name in edition.config["estimate"]["methods"]]
    return page.render(
        "report.html",
        (*CHART_SCRIPTS, "table.js", "report.js"),
        chart_data(result, edition, boundaries),
        edition.language.code,
        edition=edition,
        manifest=result.manifest,
        diagnostics=result.diagnostics,
        note=note,
        fitted_by=listing(kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs),
        area_names=result.area_names,
        most_named_areas=MOST_NAMED_AREAS,
        boundaries=boundaries,
        charts=available_charts(result, edition, boundaries),
        headlines=[_headline(edition, measure) for measure in edition.measures],
        flag_meanings=flag_meanings(edition.config["publish"]),
        area_checks=area_checks.table_rows(result, edition),
        area_charts=area_checks.CHARTS,
        records=method_records(result.model, edition),
        area_count=edition.places(AREA).height,
        scope=summary.scope(edition),
        basis=summary.basis(edition),
    )


def available_charts(result: Outputs, edition: Edition, boundaries: Boundaries | None) -> list[str]:
    """The names, as in web/charts.html, of the charts that this run has the figures for."""
    methods, fit = set(edition.methods), result.diagnostics.get("fit")
    has_errors = edition.table["cv"].is_not_null().any()
    possible = {
        "map": boundaries is not None,
        "cv-map": boundaries is not None and has_errors,
        "contrast-map": boundaries is not None and result.rankings["p_above_total"].is_not_null().any(),
        "ranking": True,
        "change-map": boundaries is not None and result.changes["lower"].is_not_null().any(),
        "series": len(edition.periods) > 1,
        "model-vs-direct": DIRECT.name in methods and methods - set(DIRECT_METHODS),
        "cv": has_errors,
        "eb-vs-hb": methods.issuperset(TWINS),
        "residuals": fit and fit["residuals"]["histogram"]["density"],
        "residual-quantiles": fit and fit["residuals"]["quantiles"]["normal"],
        "residuals-by-fitted": fit and fit["residuals"]["by_fitted"],
        "area-effects": fit and fit["area_effects"]["quantiles"]["normal"],
        "covariates": result.diagnostics.get("covariates"),
        **dict.fromkeys(area_checks.CHARTS, area_checks.checks_of(result)),
    }
    return [name for name, is_possible in possible.items() if is_possible]


def chart_data(result: Outputs, edition: Edition, boundaries: Boundaries | None) -> dict[str, Any]:
    fit = result.diagnostics.get("fit") or {}
    codes = edition.places(AREA)["area"]
    return {
        "confidence": percent(edition.config["estimate"]["confidence"]),
        "limits": {
            "caution": edition.config["publish"]["caution_cv"],
            "suppress": edition.config["publish"]["suppress_cv"],
        },
        "flags": FLAGS,
        "flagNames": labels.FLAG_TITLES,
        "mostNamedAreas": MOST_NAMED_AREAS,
        "methods": {method: labels.method_title(method) for method in edition.methods},
        "directMethods": DIRECT_METHODS,
        "baseline": DIRECT.name,
        "twins": TWINS,
        "meanings": {method: labels.method_meaning(method) for method in edition.methods},
        "measures": [
            {
                "title": measure.title,
                "meaning": labels.indicator_meaning(measure.indicator),
                "isShare": labels.is_share(measure.indicator),
                "decimals": measure.decimals,
                "methods": edition.methods_of(measure),
            }
            for measure in edition.measures
        ],
        "start": {"level": 0, "measure": edition.measures.index(edition.main_measure), "method": None},
        "levels": [_level(edition, level, boundaries) for level in edition.levels],
        "opening": opening_data(result, edition),
        "changes": changes_data(result, edition),
        "outlines": boundaries and [boundaries.outlines.get(code) for code in codes],
        "areaChecks": area_checks.chart_data(result, edition),
        "residuals": fit.get("residuals"),
        "areaEffects": fit.get("area_effects"),
        "covariates": [
            {**row, "column": edition.names.term(row["column"])} for row in result.diagnostics.get("covariates") or ()
        ],
    }


def _level(edition: Edition, level: str, boundaries: Boundaries | None) -> dict[str, Any]:
    places = edition.places(level)
    groups = boundaries.groups.get(level) if boundaries else None
    return {
        "name": edition.names.level(level),
        "isTotal": level == TOTAL,
        "groupOfArea": groups and [groups.get(code) for code in edition.places(AREA)["area"]],
        "codes": [phrase("total")] if level == TOTAL else places["area"].to_list(),
        "names": places["name"].to_list() if places["name"].is_not_null().any() else None,
        "population": edition.population(level, places).round().to_list(),
        "survey": places["n_survey"].to_list(),
        "census": places["n_census"].to_list(),
        "series": [
            {
                method: _series(edition.aligned(places, level, measure, method), measure)
                for method in edition.methods_of(measure)
            }
            for measure in edition.measures
        ],
    }


def _series(rows: pl.DataFrame, measure: Measure) -> dict[str, list[Any]]:
    flag = pl.col("flag").replace_strict({flag: number for number, flag in enumerate(FLAGS)}, return_dtype=pl.Int8)
    shown = measure.decimals + (2 if labels.is_share(measure.indicator) else 0)
    figures = rows.select(_cut(pl.col("estimate", "lower", "upper"), shown + 2), _cut(pl.col("cv"), 5), flag)
    return figures.to_dict(as_series=False)


def _cut(figures: pl.Expr, places: int) -> pl.Expr:
    """Fewer digits keep the page small. Rounding here and again on screen could disagree with the workbook."""
    return (figures * (1 + 1e-12)).truncate(places)


def _headline(edition: Edition, measure: Measure) -> dict[str, str]:
    method = edition.main_method(measure)
    estimate, interval = summary.overall_figures(edition, measure, method)
    return {
        "title": measure.title,
        "method": labels.method_title(method),
        "estimate": estimate,
        "interval": interval,
    }
