"""The area-level model's own checks, as the report's table and charts take them."""

from collections.abc import Mapping
from typing import Any

from saepipe.catalogue.indicators import Unit, indicator_kind
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA
from saepipe.publish.edition import Edition, Measure

CHARTS = ("area-residuals", "area-residual-quantiles", "shrinkage", "variances")


def checks_of(result: Outputs) -> list[dict[str, Any]]:
    return result.diagnostics.get("area_model", [])


def _check_of(measure: Measure, result: Outputs, edition: Edition) -> Mapping[str, Any] | None:
    """A count has the checks of its rate."""
    kind = indicator_kind(measure.indicator)
    line = [one for one in edition.measures if one.indicator == measure.indicator].index(measure) + 1
    wanted = (kind.rate or kind).name, line
    return next((check for check in checks_of(result) if (check["indicator"], check["line"]) == wanted), None)


def table_rows(result: Outputs, edition: Edition) -> list[dict[str, Any]]:
    rows: dict[int, dict[str, Any]] = {}
    for measure in edition.measures:
        if check := _check_of(measure, result, edition):
            rows.setdefault(id(check), {**check, "title": measure.title})
    return list(rows.values())


def chart_data(result: Outputs, edition: Edition) -> list[dict[str, Any] | None]:
    """For each measure. `places` are those of the checked areas among the report's."""
    if not checks_of(result):
        return []
    place = {code: number for number, code in enumerate(edition.places(AREA)["area"])}

    def data(check: Mapping[str, Any]) -> dict[str, Any]:
        series = {name: check[name] for name in ("fitted", "residuals", "normal", "shrinkage", "raw_se", "used_se")}
        is_share = indicator_kind(check["indicator"]).unit is Unit.SHARE
        return {**series, "places": [place[code] for code in check["areas"]], "isShare": is_share}

    return [data(check) if (check := _check_of(measure, result, edition)) else None for measure in edition.measures]
