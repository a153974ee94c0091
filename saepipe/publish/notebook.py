"""What a `Result` shows in Python: its summary, a chart, or the difference of two areas. A refusal lists choices."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from saepipe.derived.correlations import differences
from saepipe.errors import InputError
from saepipe.estimates.columns import IS_DIRECT, KEY, MEASURE
from saepipe.estimates.derived_tables import CORRELATIONS
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import lines_of
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels, page, report, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import report_data
from saepipe.publish.edition import Edition
from saepipe.tables import codes


@dataclass(frozen=True, repr=False)
class Plot:
    """One chart as a page of its own, which a notebook shows in a frame."""

    html: str

    def _repr_html_(self) -> str:
        # A sandboxed frame cannot tell the notebook its height, so the reader may drag its corner.
        style = "width: 100%; max-width: 900px; height: 540px; border: 0; resize: vertical"
        source = html.escape(self.html)
        return f'<iframe sandbox="allow-scripts allow-downloads" style="{style}" srcdoc="{source}"></iframe>'

    def __repr__(self) -> str:
        return "<a saepipe chart: show it in a notebook, or write its .html to a file>"


def summary_html(result: Outputs) -> str:
    edition = Edition(result)
    rows, scope, basis = summary.summary_rows(edition), summary.scope(edition), summary.basis(edition)
    return page.fragment("summary.html", rows=rows, scope=scope, basis=basis, warnings=result.warnings)


def plot(result: Outputs, boundaries: Boundaries | None, chart: str, level: str, **choices: Any) -> Plot:
    """Of the first measure that has the `choices`."""
    edition, is_map = Edition(result), chart.endswith("map")
    if is_map and boundaries is None:
        raise InputError("a map needs boundaries. Give them to estimate(), or set report.boundaries in the config.")
    chart = _chosen("chart", chart, report.available_charts(edition, boundaries))
    level = _chosen("level", level, [boundaries.level, *boundaries.groups] if boundaries and is_map else edition.levels)

    indicator, line = choices["indicator"] or edition.main_measure.indicator, choices["poverty_line"]
    line = lines_of(result).get(f"{line:.12g}" if isinstance(line, float) else str(line), line)
    has_line = any(one.line for one in edition.measures if one.indicator == indicator)
    rows = _narrowed(edition.rows, choices | {"indicator": indicator, "poverty_line": line if has_line else None})
    measure = next(one for one in edition.measures if one.key == rows.select(MEASURE).row(0))

    method = rows["method"][0] if choices["method"] else ""
    state = {"level": level, "indicator": measure.for_scripts()["key"], "method": method}
    data = report_data(edition, boundaries if is_map else None) | {"state": state}
    fitted_by = report.nested_error_methods(edition)
    return Plot(page.render("plot", data, edition.language, shown=chart, fitted_by=fitted_by))


def difference(result: Outputs, area: Any, other: Any, level: str, **choices: Any) -> pl.DataFrame:
    rows = result.estimates.filter(~IS_DIRECT)
    if rows.is_empty() or choices["method"] in result.estimates.filter(IS_DIRECT)["method"].unique().to_list():
        raise InputError("A difference needs the joint errors of a model. Direct estimates have none.")
    correlations = result.derived_table(CORRELATIONS)
    if correlations.is_empty() and rows["mse"].is_not_null().any():
        raise InputError("This run does not hold the correlations of its errors. Repeat it with saepipe rerun.")
    level, rows = _chosen("level", level, rows["level"]), _narrowed(rows, choices)
    rows = rows.join(correlations, on=KEY, how="left", nulls_equal=True, maintain_order="left")
    first, second = (_rows_of(result, rows, code, level) for code in (area, other))
    return differences(first, second, result.manifest["config"]["estimate"]["confidence"])


def _narrowed(rows: pl.DataFrame, choices: Mapping[str, Any]) -> pl.DataFrame:
    """`choices` are values of the key's columns; None keeps all."""
    for column, choice in choices.items():
        if choice is not None:
            rows = rows.filter(pl.col(column) == _chosen(column, choice, rows[column].drop_nulls()))
    return rows


def _chosen(keyword: str, choice: Any, among: Iterable[str]) -> str:
    """`choice` as the run spells it."""
    known = list(dict.fromkeys(among))
    (place,) = codes.match([choice], known) if known else (-1,)
    if place < 0:
        advice = f" Choose from {labels.some(known, 20)}." if known else ""
        raise InputError(f"There is no {keyword} {choice!r} in these estimates.{advice}")
    return known[place]


def _rows_of(result: Outputs, rows: pl.DataFrame, code: Any, level: str) -> pl.DataFrame:
    """A group is named by its code, or an area by its name. The total can be set against any level."""
    own = rows.filter(pl.col("level") == level)
    known = own["area"].unique(maintain_order=True).to_list()
    (place,) = codes.match(["/".join(map(str, code)) if isinstance(code, tuple) else code], known) if known else (-1,)
    named = [area for area, name in result.area_names.items() if name == code] if level == AREA else []
    if place >= 0 or len(named) == 1:
        own = own.filter(pl.col("area") == (known[place] if place >= 0 else named[0]))
    elif named:
        raise InputError(f"Several areas are named {code!r}. Give one of their codes: {labels.some(named)}.")
    elif code == TOTAL and TOTAL in rows["level"]:
        own = rows.filter(pl.col("level") == TOTAL)
    else:
        raise InputError(f"The level {level!r} has no {code!r}. It has: {labels.some(known)}.")
    if own["withheld"].all():
        raise InputError(f"The estimates of {code!r} are withheld, and a difference would reveal them.")
    return own.filter(~pl.col("withheld"))
