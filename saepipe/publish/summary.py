"""A run in a few lines of plain text."""

from collections.abc import Iterator, Sequence
from textwrap import wrap

from saepipe.config.places import PLACES
from saepipe.estimates.columns import is_measure
from saepipe.estimates.description import counting
from saepipe.estimates.outputs import Outputs
from saepipe.estimates.sharing import shared
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.decisions.tables import shown_changes, spans
from saepipe.publish.edition import Edition, Measure
from saepipe.publish.evaluation import verdicts
from saepipe.wording import counted, listing, percent, phrase, sentences


def summary_text(result: Outputs) -> str:
    """The totals and the number of publishable areas, for standard output and Prefect's artifact."""
    result = shared(result)
    edition = Edition.of(result)
    lines = [scope(edition), basis(edition), "", *aligned(summary_rows(edition), "<<>>>>>"), ""]
    if changes := list(change_rows(result, edition)):
        header = ("Indicator", "Method", "Periods", "Overall change", "Interval", "Areas: rose", "fell")
        lines += [*aligned([header, *changes], "<<<>>>>"), ""]
    lines += [line for one in verdicts(edition) for line in (*wrap(f"{one.heading}. {one.text}", 110), "")]
    if codes := dict.fromkeys(warning["code"] for warning in result.warnings):
        lines.append(f"Warnings: {', '.join(codes)}")
    if result.folder is not None:
        lines += [f"Results: {result.folder}", f"Report:  {result.folder / 'report.html'}"]
    return "\n".join(lines).rstrip()


def scope(edition: Edition) -> str:
    survey = phrase("{count:,} survey rows", count=edition.rows("n_survey"))
    census = phrase("{count:,} census rows", count=edition.rows("n_census"))
    sources = [rows for table, rows in (("survey", survey), ("census", census)) if table in edition.config]
    if edition.config.keys() & set(PLACES):
        sources.append(phrase("{count:,} people in sub-areas", count=edition.rows("n_census")))
    text = phrase(
        "{areas} ({sampled:,} sampled), from {sources}",
        areas=counted(edition.places(AREA).height, "area"),
        sampled=edition.sampled_areas(),
        sources=listing(sources) or phrase("published estimates"),
    )
    if len(edition.periods) < 2:
        return phrase("{name}: {value}", name=edition.period, value=text) if edition.period else text
    return phrase(
        "{period}, the latest of {count:,} periods: {scope}",
        period=edition.period,
        count=len(edition.periods),
        scope=text,
    )


def basis(edition: Edition) -> str:
    """What the estimates count, in what unit, and that they are rounded."""
    unit = edition.config.get("report", {}).get("unit")
    rounded = phrase("Values are rounded, so sums hold exactly only in the office's exact table.")
    return sentences(counting(edition.config), phrase("Amounts are in {unit}.", unit=unit) if unit else "", rounded)


def summary_rows(edition: Edition) -> list[tuple[str, ...]]:
    """A header, and a row for each measure and method."""
    interval = f"{percent(edition.config['estimate']['confidence'])} interval"
    rows: list[tuple[str, ...]] = [("Indicator", "Method", "Overall", interval, "Areas: ok", "caution", "suppressed")]
    for measure in edition.measures:
        for place, method in enumerate(edition.methods_of(measure)):
            flags = edition.flag_counts(measure, method)
            counts = (flags["ok"], flags["caution"], flags["suppress"] + flags["withheld"])
            overall = overall_figures(edition, measure, method)
            title = "" if place else measure.title
            rows.append((title, labels.method_title(method), *overall, *(f"{count:,}" for count in counts)))
    return rows


def change_rows(result: Outputs, edition: Edition) -> Iterator[tuple[str, ...]]:
    """For each measure by its main method, the changes that end in the latest period. Only clear ones are counted."""
    for start, rows in spans(shown_changes(result), edition.period).items():
        for measure in edition.measures:
            method = edition.main_method(measure)
            own = rows.filter(is_measure(measure.key), method=method)
            total, areas = own.filter(level=TOTAL).select("change", "lower", "upper"), own.filter(level=AREA)
            # The change of a rate is in points, not in percent.
            value, *limits = next(total.iter_rows(), [None] * 3)
            change = measure.format(value).replace("%", " points")
            lower, upper = (one.rstrip("%") for one in measure.limits(*limits))
            counts = (f"{is_clear.sum():,}" for is_clear in (areas["lower"] > 0, areas["upper"] < 0))
            interval = "" if lower == "-" else f"{lower} to {upper}"
            yield measure.title, labels.method_title(method), f"{start} to {edition.period}", change, interval, *counts


def overall_figures(edition: Edition, measure: Measure, method: str) -> tuple[str, str]:
    """The whole population's estimate and interval, as text."""
    total = edition.total(measure, method)
    if total is None or total["estimate"] is None:
        return (phrase("suppressed") if total else "-"), ""
    if total["lower"] is None or total["upper"] is None:
        return measure.format(total["estimate"]), ""
    lower, upper = measure.limits(total["lower"], total["upper"])
    return measure.format(total["estimate"]), phrase("{lower} to {upper}", lower=lower, upper=upper)


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A table's lines. `sides` has a "<" or a ">" for each column."""
    columns = zip(*rows, strict=True)
    layouts = [f"{side}{max(map(len, column))}" for side, column in zip(sides, columns, strict=True)]
    return ["  ".join(map(format, row, layouts)).rstrip() for row in rows]
