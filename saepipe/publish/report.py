"""A run's report: the words are written here, and the charts are drawn in the browser from compact data."""

from collections.abc import Sequence
from pathlib import Path

from saepipe.catalogue.methods import DIRECT, DIRECT_METHODS, METHODS, TWINS, Need
from saepipe.estimates.description import response_of
from saepipe.inputs import TOTAL
from saepipe.publish import page, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import MOST_NAMED_AREAS, report_data
from saepipe.publish.edition import Edition
from saepipe.publish.note import flag_meanings
from saepipe.publish.records import method_records
from saepipe.wording import Paragraph, listing

_AREA_CHARTS = ("area-residuals", "area-residual-quantiles", "shrinkage", "variances")


def write_report(edition: Edition, note: Sequence[Paragraph], boundaries: Boundaries | None, path: Path) -> None:
    data = report_data(edition, boundaries)
    checks = {one["comparedTitle"]: one["areaCheck"] for one in data["measures"] if one["areaCheck"]}
    html = page.render(
        "report",
        data,
        edition.language,
        edition=edition,
        note=note,
        fitted_by=nested_error_methods(edition),
        response=edition.names.variable(response_of(edition.config["model"]["formula"])),
        most_named_areas=MOST_NAMED_AREAS,
        boundaries=boundaries,
        charts=available_charts(edition, boundaries),
        flag_meanings=flag_meanings(edition.config["publish"]),
        area_checks=[check | {"title": title} for title, check in checks.items()],
        records=method_records(edition.run.model, edition),
        verdicts=list(summary.verdicts(edition)),
        scope=summary.scope(edition),
        basis=summary.basis(edition),
    )
    path.write_bytes(html.encode())


def nested_error_methods(edition: Edition) -> str:
    kinds = (METHODS[name] for name in edition.config["estimate"]["methods"])
    return listing(kind.title for kind in kinds if Need.NESTED_ERROR_FIT in kind.needs)


def available_charts(edition: Edition, boundaries: Boundaries | None) -> list[str]:
    """The names, as in web/charts.html, of the charts that this run has the figures for."""
    methods, run = set(edition.methods), edition.run
    fit = run.diagnostics.get("fit")
    has_errors = edition.rows["cv"].is_not_null().any()
    possible = {
        "map": boundaries is not None,
        "cv-map": boundaries is not None and has_errors,
        "contrast-map": boundaries is not None and has_errors and TOTAL in edition.levels,
        "ranking": True,
        "change-map": boundaries is not None and run.changes["lower"].is_not_null().any(),
        "series": len(edition.periods) > 1,
        "model-vs-direct": DIRECT.name in methods and methods - set(DIRECT_METHODS),
        "cv": has_errors,
        "eb-vs-hb": methods.issuperset(TWINS),
        "evaluation": run.comparisons.height,
        "residuals": fit and fit["residuals"]["histogram"]["density"],
        "residual-quantiles": fit and fit["residuals"]["quantiles"]["normal"],
        "residuals-by-fitted": fit and fit["residuals"]["by_fitted"],
        "area-effects": fit and fit["area_effects"]["quantiles"]["normal"],
        "covariates": run.diagnostics.get("covariates"),
        **dict.fromkeys(_AREA_CHARTS, run.diagnostics.get("area_model")),
    }
    return [name for name, is_possible in possible.items() if is_possible]
