"""The area-level model's own checks, as the report's table and charts take them."""

from collections.abc import Mapping
from typing import Any

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.methods import FH
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA
from saepipe.publish import labels
from saepipe.publish.edition import Edition, Measure

CHARTS = ("area-residuals", "area-residual-quantiles", "shrinkage", "variances")


def checks_of(result: Outputs) -> list[dict[str, Any]]:
    return result.diagnostics.get("area_model", [])


def _check_of(measure: Measure, result: Outputs, edition: Edition) -> Mapping[str, Any] | None:
    """A count has the checks of its rate."""
    kind = indicator_kind(measure.indicator, edition.config)
    line = [one for one in edition.measures if one.indicator == measure.indicator].index(measure) + 1
    wanted = (kind.rate or kind).name, line
    return next((check for check in checks_of(result) if (check["indicator"], check["line"]) == wanted), None)


def table_rows(result: Outputs, edition: Edition) -> list[dict[str, Any]]:
    rows: dict[int, dict[str, Any]] = {}
    for measure in edition.measures:
        if check := _check_of(measure, result, edition):
            rows.setdefault(id(check), {**check, "title": _title(check, measure)})
    return list(rows.values())


def chart_data(result: Outputs, edition: Edition, measure: Measure) -> dict[str, Any] | None:
    """`places` are those of the checked areas among the report's."""
    if not (check := _check_of(measure, result, edition)):
        return None
    place = {code: number for number, code in enumerate(edition.places(AREA)["area"])}
    return {
        **{name: check[name] for name in ("fitted", "residuals", "normal", "shrinkage", "raw_se", "used_se")},
        "places": [place[code] for code in check["areas"]],
        "sampled": check["sampled"],
        "isShare": labels.is_share(check["indicator"]),
        "title": _title(check, measure),
        "method": FH.name,
    }


def _title(check: Mapping[str, Any], measure: Measure) -> str:
    is_own = check["indicator"] == measure.indicator
    return measure.title if is_own else labels.indicator_title(check["indicator"], measure.line, measure.category)
