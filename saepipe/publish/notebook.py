"""How a result shows itself in Jupyter."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

from saepipe.errors import InputError
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import lines_of, shared
from saepipe.publish import labels, page, report, summary
from saepipe.publish.boundaries import Boundaries
from saepipe.publish.chart_data import chart_data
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
    edition = Edition.of(result)
    header, *rows = summary.summary_rows(edition)
    return page.fragment(
        "summary.html",
        scope=summary.scope(edition),
        basis=summary.basis(edition),
        header=header,
        rows=rows,
        warnings=result.warnings,
    )


def plot(
    result: Outputs,
    boundaries: Boundaries | None,
    chart: str,
    indicator: str | None,
    category: str | None,
    line: float | str | None,
    method: str | None,
    level: str,
) -> Plot:
    lines, result = lines_of(result), shared(result)
    edition = Edition.of(result)
    is_map = chart.endswith("map")
    if is_map and boundaries is None:
        raise InputError("a map needs boundaries. Give them to estimate(), or set report.boundaries in the config.")
    _check("chart", chart, report.available_charts(result, edition, boundaries))
    _check("level", level, [boundaries.level, *boundaries.groups] if boundaries and is_map else edition.levels)

    indicator = indicator or edition.main_measure.indicator
    _check("indicator", indicator, [measure.indicator for measure in edition.measures])
    measures = [measure for measure in edition.measures if measure.indicator == indicator]
    if category is not None:
        _check("category", str(category), [measure.category for measure in measures if measure.category])
        measures = [measure for measure in measures if measure.category == str(category)]
    measures = [measure for measure in measures if measure.category == measures[0].category]
    measure = measures[0]
    if line is not None and measure.line is not None:
        line = lines.get(f"{line:.12g}" if isinstance(line, float) else str(line), line)
        by_line = {labels.line_title(str(measure.line)): measure for measure in measures}
        _check("poverty_line", labels.line_title(str(line)), list(by_line))
        measure = by_line[labels.line_title(str(line))]
    _check("method", method or edition.main_method(measure), edition.methods_of(measure))

    state = {"level": level, "indicator": labels.measure_key(*measure.key), "method": method or ""}
    data = chart_data(result, edition, boundaries if is_map else None) | {"state": state}
    fitted_by = report.nested_error_methods(edition)
    return Plot(page.render("plot.html", "plot.js", data, edition.language.code, name=chart, fitted_by=fitted_by))


def _check(keyword: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        known = labels.some(list(dict.fromkeys(choices)), most=20)
        raise InputError(f"this run has no {keyword} {value!r} to plot. Choose from {known}.")
