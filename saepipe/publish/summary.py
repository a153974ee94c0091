"""A run in a few lines of plain text."""

from collections.abc import Iterator, Sequence

import polars as pl

from saepipe.estimates.counting import counting
from saepipe.estimates.derived_tables import CHANGES
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.decisions.tables import shared_table, spans
from saepipe.publish.release import Measure, Release
from saepipe.wording import counted, listing, percent, phrase, sentences


def summary_text(result: Outputs) -> str:
    """The totals and the number of publishable areas, for standard output and Prefect's artifact."""
    release = Release.of(result)
    lines = [scope(release), basis(release), "", *aligned(summary_rows(release), "<<>>>>>"), ""]
    if changes := list(change_rows(result, release)):
        header = ("Indicator", "Method", "Periods", "Overall change", "Interval", "Areas: rose", "fell")
        lines += [*aligned([header, *changes], "<<<>>>>"), ""]
    if codes := dict.fromkeys(warning["code"] for warning in result.warnings):
        lines.append(f"Warnings: {', '.join(codes)}")
    if result.folder is not None:
        lines += [f"Results: {result.folder}", f"Report:  {result.folder / 'report.html'}"]
    return "\n".join(lines).rstrip()


def scope(release: Release) -> str:
    survey = phrase("{count:,} survey rows", count=release.rows("n_survey"))
    census = phrase("{count:,} census rows", count=release.rows("n_census"))
    sources = [rows for table, rows in (("survey", survey), ("census", census)) if table in release.config]
    text = phrase(
        "{areas} ({sampled:,} sampled), from {sources}",
        areas=counted(release.places(AREA).height, "area"),
        sampled=release.sampled_areas(),
        sources=listing(sources) or phrase("published estimates"),
    )
    if len(release.periods) < 2:
        return phrase("{name}: {value}", name=release.period, value=text) if release.period else text
    return phrase(
        "{period}, the latest of {count:,} periods: {scope}",
        period=release.period,
        count=len(release.periods),
        scope=text,
    )


def basis(release: Release) -> str:
    """What the estimates count, and in what unit."""
    unit = release.config.get("report", {}).get("unit")
    return sentences(counting(release.config), phrase("Amounts are in {unit}.", unit=unit) if unit else "")


def summary_rows(release: Release) -> list[tuple[str, ...]]:
    """A header, and a row for each measure and method."""
    interval = f"{percent(release.config['estimate']['confidence'])} interval"
    rows: list[tuple[str, ...]] = [("Indicator", "Method", "Overall", interval, "Areas: ok", "caution", "suppressed")]
    for measure in release.measures:
        for place, method in enumerate(release.methods_of(measure)):
            flags = release.flag_counts(measure, method)
            counts = (flags["ok"], flags["caution"], flags["suppress"] + flags["withheld"])
            overall = overall_figures(release, measure, method)
            title = "" if place else measure.title
            rows.append((title, labels.method_title(method), *overall, *(f"{count:,}" for count in counts)))
    return rows


def change_rows(result: Outputs, release: Release) -> Iterator[tuple[str, ...]]:
    """For each measure by its main method, the changes that end in the latest period. Only clear ones are counted."""
    for start, rows in spans(shared_table(result, CHANGES), release.period).items():
        for measure in release.measures:
            method, line = release.main_method(measure), pl.col("poverty_line").eq_missing(measure.line)
            own = rows.filter(line, indicator=measure.indicator, method=method)
            total, areas = own.filter(level=TOTAL).select("change", "lower", "upper"), own.filter(level=AREA)
            # The change of a rate is in points, not in percent.
            change, lower, upper = (measure.format(one) for one in next(total.iter_rows(), [None] * 3))
            change, lower, upper = change.replace("%", " points"), lower.rstrip("%"), upper.rstrip("%")
            counts = (f"{is_clear.sum():,}" for is_clear in (areas["lower"] > 0, areas["upper"] < 0))
            interval = "" if lower == "-" else f"{lower} to {upper}"
            yield measure.title, labels.method_title(method), f"{start} to {release.period}", change, interval, *counts


def overall_figures(release: Release, measure: Measure, method: str) -> tuple[str, str]:
    """The whole population's estimate and interval, as text."""
    total = release.total(measure, method)
    if total is None or total["estimate"] is None:
        return (phrase("suppressed") if total else "-"), ""
    if total["lower"] is None or total["upper"] is None:
        return measure.format(total["estimate"]), ""
    estimate, lower, upper = (measure.format(total[name]) for name in ("estimate", "lower", "upper"))
    return estimate, phrase("{lower} to {upper}", lower=lower, upper=upper)


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A table's lines. `sides` has a "<" or a ">" for each column."""
    columns = zip(*rows, strict=True)
    layouts = [f"{side}{max(map(len, column))}" for side, column in zip(sides, columns, strict=True)]
    return ["  ".join(map(format, row, layouts)).rstrip() for row in rows]
