"""A run in a few lines of plain text: its scope, its totals, and the evaluation's verdict."""

from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import Any

from saepipe.config.sections import PLACES
from saepipe.estimates.columns import is_measure
from saepipe.estimates.description import counting
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.edition import Edition
from saepipe.wording import Paragraph, counted, listing, percent, phrase, sentences


def summary_text(result: Outputs) -> str:
    """The totals and the number of publishable areas, for standard output and Prefect's artifact."""
    edition = Edition(result)
    lines = [scope(edition), basis(edition), "", *aligned(summary_rows(edition), "<<>>>>>"), ""]
    if changes := list(_change_rows(edition)):
        header = ("Indicator", "Method", "Periods", "Overall change", "Interval", "Areas: rose", "fell")
        lines += [*aligned([header, *changes], "<<<>>>>"), ""]
    lines += [line for one in verdicts(edition) for line in (*wrap(f"{one.heading}. {one.text}", 110), "")]
    if codes := dict.fromkeys(warning["code"] for warning in result.warnings):
        lines.append(f"Warnings: {', '.join(codes)}")
    if result.folder is not None:
        lines += [f"Results: {result.folder}", f"Report:  {result.folder / 'report.html'}"]
    return "\n".join(lines).rstrip()


def scope(edition: Edition) -> str:
    survey = phrase("{count:,} survey rows", count=edition.count("n_survey"))
    census = phrase("{count:,} census rows", count=edition.count("n_census"))
    sources = [rows for table, rows in (("survey", survey), ("census", census)) if table in edition.config]
    if edition.config.keys() & set(PLACES):
        sources.append(phrase("{count:,} people in sub-areas", count=edition.count("n_census")))
    text = phrase(
        "{areas} ({sampled:,} sampled), from {sources}",
        areas=counted(edition.places[AREA].height, "area"),
        sampled=edition.sampled_areas(),
        sources=listing(sources) or phrase("published estimates"),
    )
    period, count = edition.period, len(edition.periods)
    if count < 2:
        return phrase("{name}: {value}", name=period, value=text) if period else text
    return phrase("{period}, the latest of {count:,} periods: {scope}", period=period, count=count, scope=text)


def basis(edition: Edition) -> str:
    """What the estimates count, in what unit, and that they are rounded."""
    unit = edition.config.get("report", {}).get("unit")
    rounded = phrase("Values are rounded, so sums hold exactly only in the office's exact table.")
    return sentences(counting(edition.config), phrase("Amounts are in {unit}.", unit=unit) if unit else "", rounded)


def summary_rows(edition: Edition) -> list[tuple[str, ...]]:
    """A header, and a row for each measure and method."""
    interval = f"{percent(edition.config['estimate']['confidence'])} interval"
    rows: list[tuple[str, ...]] = [("Indicator", "Method", "Overall", interval, "Areas: ok", "caution", "suppressed")]
    for measure, method in edition.series():
        flags, total = edition.flag_counts(measure, method), measure.outwards(edition.total(measure, method))
        counts = (flags["ok"], flags["caution"], flags["suppress"] + flags["withheld"])
        value, lower, upper = map(measure.format, total["estimate", "lower", "upper"].row(0))
        is_suppressed = total["flag"].count() > total["estimate"].count()
        overall = "suppressed" if is_suppressed else value, _interval(lower, upper)
        title = measure.title if method == measure.methods[0] else ""
        rows.append((title, labels.method_title(method), *overall, *(f"{count:,}" for count in counts)))
    return rows


def _change_rows(edition: Edition) -> Iterator[tuple[str, ...]]:
    """For each measure by its main method, the changes that end in the latest period. Only clear ones are counted."""
    for start, changes in edition.changes.items():
        for measure in edition.measures:
            own, method = changes.of(measure, measure.methods[0]), labels.method_title(measure.methods[0])
            total, areas = measure.outwards(own.filter(level=TOTAL)), own.filter(level=AREA)
            value, lower, upper = map(measure.format, next(total["change", "lower", "upper"].iter_rows(), [None] * 3))
            # The change of a rate is in points, not in percent.
            overall = value.replace("%", " points"), _interval(lower, upper).replace("%", "")
            counts = (f"{is_clear.sum():,}" for is_clear in (areas["lower"] > 0, areas["upper"] < 0))
            yield measure.title, method, f"{start} to {edition.period}", *overall, *counts


def _interval(lower: str, upper: str) -> str:
    return "" if "-" in (lower, upper) else f"{lower} to {upper}"


def verdicts(edition: Edition) -> Iterator[Paragraph]:
    for measure in edition.measures:
        if rows := edition.run.comparisons.filter(is_measure(measure.key)).to_dicts():
            yield Paragraph.of(measure.title, _verdict(rows, edition.config["estimate"]["confidence"]))


def _verdict(rows: list[dict[str, Any]], confidence: float) -> Iterator[str]:
    (best,) = (row for row in rows if row["recommended"])
    method, others = labels.method_title(best["method"]), [row for row in rows if row is not best]
    if not best["areas"]:
        yield phrase("Too few areas can be tested, so the survey cannot tell. {method} is the default.", method=method)
        return
    yield phrase("Use {method}.", method=method) if others else phrase("{method} is the only model.", method=method)
    if worse := [labels.method_title(row["method"]) for row in others if row["clearly_worse"]]:
        yield phrase("Clearly worse: {methods}.", methods=listing(worse))
    if alike := [labels.method_title(row["method"]) for row in others if not row["clearly_worse"]]:
        yield phrase("The survey cannot tell whether it is better than {methods}.", methods=listing(alike))
    yield from _gain(*(best[f"rmse_over_direct{side}"] for side in ("", "_lower", "_upper")))
    if best["coverage"] is not None:
        yield phrase(
            "Its {confidence} intervals, widened by the sampling error of the held-out values, held {share} of them.",
            confidence=percent(confidence),
            share=percent(best["coverage"]),
        )
    if narrow := [labels.method_title(row["method"]) for row in rows if row["too_narrow"]]:
        yield phrase("The intervals of {methods} are too narrow.", methods=listing(narrow))


def _gain(ratio: float | None, lower: float, upper: float) -> Iterator[str]:
    if ratio is None:
        return
    yield phrase(
        "Its errors are about {ratio:.2f} times those of direct estimates, and probably at most {upper:.2f} times.",
        ratio=ratio,
        upper=upper,
    )
    if lower > 1:
        yield phrase("So the direct estimates are better.")
    elif upper >= 1:
        yield phrase("So the survey does not show that a model gains anything.")


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A table's lines. `sides` has a "<" or a ">" for each column."""
    columns = zip(*rows, strict=True)
    layouts = [f"{side}{max(map(len, column))}" for side, column in zip(sides, columns, strict=True)]
    return ["  ".join(map(format, row, layouts)).rstrip() for row in rows]
