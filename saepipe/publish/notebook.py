"""How a result shows itself in Jupyter."""

import html
from dataclasses import dataclass
from typing import Any

from saepipe.errors import InputError
from saepipe.estimates.columns import MEASURE
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import lines_of
from saepipe.publish import page, report, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import report_data
from saepipe.publish.difference import chosen, narrowed
from saepipe.publish.edition import Edition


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
    chart = chosen("chart", chart, report.available_charts(edition, boundaries))
    level = chosen("level", level, [boundaries.level, *boundaries.groups] if boundaries and is_map else edition.levels)

    indicator, line = choices["indicator"] or edition.main_measure.indicator, choices["poverty_line"]
    line = lines_of(result).get(f"{line:.12g}" if isinstance(line, float) else str(line), line)
    has_line = any(one.line for one in edition.measures if one.indicator == indicator)
    rows = narrowed(edition.rows, choices | {"indicator": indicator, "poverty_line": line if has_line else None})
    measure = next(one for one in edition.measures if one.key == rows.select(MEASURE).row(0))

    method = rows["method"][0] if choices["method"] else ""
    state = {"level": level, "indicator": measure.for_scripts()["key"], "method": method}
    data = report_data(edition, boundaries if is_map else None) | {"state": state}
    return Plot(
        page.render("plot", data, edition.language, shown=chart, fitted_by=report.nested_error_methods(edition))
    )
