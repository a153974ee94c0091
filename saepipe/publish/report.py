"""A run's report: the words are written here, and the charts are drawn in the browser from compact data."""

from collections.abc import Sequence

from saepipe.catalogue.methods import DIRECT, DIRECT_METHODS, METHODS, TWINS, Need
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import area_checks, page, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import MOST_NAMED_AREAS, chart_data
from saepipe.publish.edition import Edition
from saepipe.publish.evaluation import verdicts
from saepipe.publish.note import flag_meanings
from saepipe.publish.records import method_records
from saepipe.wording import Paragraph, listing


def report_page(result: Outputs, edition: Edition, note: Sequence[Paragraph], boundaries: Boundaries | None) -> str:
    return page.render(
        "report.html",
        "report.js",
        chart_data(result, edition, boundaries),
        edition.language.code,
        edition=edition,
        manifest=result.manifest,
        diagnostics=result.diagnostics,
        note=note,
        fitted_by=nested_error_methods(edition),
        area_names=result.area_names,
        most_named_areas=MOST_NAMED_AREAS,
        boundaries=boundaries,
        charts=available_charts(result, edition, boundaries),
        flag_meanings=flag_meanings(edition.config["publish"]),
        area_checks=area_checks.table_rows(result, edition),
        area_charts=area_checks.CHARTS,
        records=method_records(result.model, edition),
        verdicts=list(verdicts(edition)),
        area_count=edition.places(AREA).height,
        scope=summary.scope(edition),
        basis=summary.basis(edition),
    )


def nested_error_methods(edition: Edition) -> str:
    kinds = (METHODS[name] for name in edition.config["estimate"]["methods"])
    return listing(kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs)


def available_charts(result: Outputs, edition: Edition, boundaries: Boundaries | None) -> list[str]:
    """The names, as in web/charts.html, of the charts that this run has the figures for."""
    methods, fit = set(edition.methods), result.diagnostics.get("fit")
    has_errors = edition.table["cv"].is_not_null().any()
    possible = {
        "map": boundaries is not None,
        "cv-map": boundaries is not None and has_errors,
        "contrast-map": boundaries is not None and has_errors and TOTAL in edition.levels,
        "ranking": True,
        "change-map": boundaries is not None and result.changes["lower"].is_not_null().any(),
        "series": len(edition.periods) > 1,
        "model-vs-direct": DIRECT.name in methods and methods - set(DIRECT_METHODS),
        "cv": has_errors,
        "eb-vs-hb": methods.issuperset(TWINS),
        "evaluation": edition.evaluation.height,
        "residuals": fit and fit["residuals"]["histogram"]["density"],
        "residual-quantiles": fit and fit["residuals"]["quantiles"]["normal"],
        "residuals-by-fitted": fit and fit["residuals"]["by_fitted"],
        "area-effects": fit and fit["area_effects"]["quantiles"]["normal"],
        "covariates": result.diagnostics.get("covariates"),
        **dict.fromkeys(area_checks.CHARTS, area_checks.checks_of(result)),
    }
    return [name for name, is_possible in possible.items() if is_possible]
