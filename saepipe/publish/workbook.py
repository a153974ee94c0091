"""estimates.xlsx: a summary, a wide sheet for each level, and a sheet of notes."""

import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import polars as pl
import xlsxwriter

from saepipe.catalogue.indicators import indicator_kind
from saepipe.estimates.derived_tables import DerivedTable
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels, summary
from saepipe.publish.decisions.tables import bands, shown_tables, spans
from saepipe.publish.edition import FLAGS, Edition, Measure, without_suppressed
from saepipe.publish.note import flag_meanings
from saepipe.publish.sheets import Column, Sheets, stacked
from saepipe.wording import Paragraph, joined, percent, phrase

_SUMMARY, _NOTES = phrase("Summary"), phrase("Notes")
# In English the levels' sheets keep the words of the exports, which programs may read.
_LEVELS = {AREA: phrase("area"), TOTAL: phrase("total")}
_FLAGS = {
    "ok": phrase("ok"),
    "caution": phrase("caution"),
    "suppress": phrase("suppress"),
    "withheld": phrase("withheld"),
}
FLAG_COLOURS = {"caution": "#FCE8C3", "suppress": "#E1E4E8", "withheld": "#E1E4E8"}


def write_workbook(result: Outputs, edition: Edition, note: Sequence[Paragraph], path: Path) -> None:
    derived, editions = shown_tables(result), Edition.by_period(result) if len(edition.periods) > 1 else [edition]
    cautions = [
        Paragraph(
            phrase("Warning: {title}", title=labels.warning_title(warning["code"])),
            edition.names.in_message(warning["message"]),
        )
        for warning in labels.gravest_first(result.warnings)
    ]
    colours: dict[str, str] = {
        words[flag]: colour for words in (_FLAGS, labels.FLAG_TITLES) for flag, colour in FLAG_COLOURS.items()
    }
    # In memory, so that xlsxwriter leaves no temporary files, and a full disk is an ordinary OSError.
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheets = Sheets(book, edition.language, colours, reserved=(_SUMMARY, _NOTES))
        lines = [summary.scope(edition), summary.basis(edition), *dict.fromkeys(one.heading for one in cautions)]
        sheets.add_summary(_SUMMARY, edition.title, lines, [_overall(edition), _by_area(edition)])
        for level in edition.levels:
            parts = [with_periods(list(_columns(one, level)), one, None) for one in editions]
            sheets.add_table(_LEVELS.get(level, level), stacked(parts))
        for table, rows in derived:
            parts = [
                with_periods(list(_derived_columns(one, table, own)), one, start)
                for one in editions
                for start, own in spans(rows, one.period).items()
                if own.height
            ]
            sheets.add_table(table.title, stacked(parts))
        meanings = [Paragraph(table.title, table.meaning) for table, _ in derived]
        sheets.add_notes(_NOTES, [*cautions, *_key(edition), *meanings, *note])
    path.write_bytes(content.getvalue())


def _overall(edition: Edition) -> tuple[str, list[Column]]:
    """Each measure by its main method, the headline first."""
    measures = sorted(edition.measures, key=lambda measure: measure != edition.main_measure)
    methods = [edition.main_method(measure) for measure in measures]
    totals = [edition.total(measure, method) or {} for measure, method in zip(measures, methods, strict=True)]
    flags = [edition.flag_counts(measure, method) for measure, method in zip(measures, methods, strict=True)]
    formats = [number_format(measure) for measure in measures]
    return phrase("Overall, and the number of areas with each status"), [
        Column(phrase("Indicator"), [measure.title for measure in measures]),
        Column(phrase("Method"), [labels.method_title(method) for method in methods]),
        *(Column(title, [row.get(name) for row in totals], formats) for name, title in limits(edition).items()),
        *(Column(labels.FLAG_TITLES[flag], [row[flag] for row in flags], "#,##0") for flag in FLAGS),
    ]


def _by_area(edition: Edition) -> tuple[str, list[Column]]:
    measure, places = edition.main_measure, edition.places(AREA)
    method = edition.main_method(measure)
    rows = without_suppressed(edition.aligned(places, AREA, measure, method))
    names = list(place_columns(edition, AREA, places))
    return phrase("By area: {measure} ({method})", measure=measure.title, method=labels.method_title(method)), [
        *names,
        *(Column(title, rows[name].to_list(), number_format(measure)) for name, title in limits(edition).items()),
        Column(phrase("Status"), _words(rows["flag"], labels.FLAG_TITLES), band=2),
    ]


def limits(edition: Edition) -> dict[str, str]:
    confidence = percent(edition.config["estimate"]["confidence"])
    return {
        "estimate": phrase("Estimate"),
        "lower": phrase("{confidence} lower", confidence=confidence),
        "upper": phrase("{confidence} upper", confidence=confidence),
    }


def _words(flags: pl.Series, words: Mapping[str, str]) -> list[str | None]:
    return [words.get(flag) for flag in flags]


def number_format(measure: Measure) -> str:
    digits = "#,##0" + ("." + "0" * measure.decimals if measure.decimals else "")
    return digits + ("%" if labels.is_share(measure.indicator) else "")


def place_columns(edition: Edition, level: str, places: pl.DataFrame) -> Iterator[Column]:
    texts = [(edition.names.level(level), places["area"]), (phrase("Name"), places["name"])]
    for title, text in texts:
        if (longest := max(map(len, text.drop_nulls()), default=None)) is not None:
            yield Column(title, text.to_list(), width=min(max(longest + 2, 10), 40), is_frozen=True)


def with_periods(columns: list[Column], edition: Edition, start: str | None) -> list[Column]:
    """After the columns that name the place."""
    periods = {phrase("From"): start, phrase("To"): edition.period} if start else {phrase("Period"): edition.period}
    named, rows = sum(column.is_frozen for column in columns), len(columns[0].values)
    added = [Column(title, [name] * rows, is_frozen=True) for title, name in periods.items() if name]
    return [*columns[:named], *added, *columns[named:]]


def _columns(edition: Edition, level: str) -> Iterator[Column]:
    places = edition.places(level)
    yield from place_columns(edition, level, places)
    for name, title in (("n_survey", phrase("Survey rows")), ("n_census", phrase("Census rows"))):
        if places[name].is_not_null().any():
            yield Column(title, places[name].to_list(), "#,##0")
    if any(indicator_kind(measure.indicator).rate for measure in edition.measures):
        yield Column(phrase("Population"), edition.population(level, places).to_list(), "#,##0")

    titles = limits(edition) | {"estimate": phrase("estimate"), "cv": phrase("CV"), "flag": phrase("flag")}
    series = [(measure, method) for measure in edition.measures for method in edition.methods_of(measure)]
    for band, (measure, method) in enumerate(series, start=1):
        rows = without_suppressed(edition.aligned(places, level, measure, method))
        for name, part in titles.items():
            heading = joined("\n", (measure.title, labels.method_title(method), part))
            values = _words(rows[name], _FLAGS) if name == "flag" else rows[name].to_list()
            style = {"cv": "0.0%", "flag": None}.get(name, number_format(measure))
            yield Column(heading, values, style, width=14, band=band)


def _derived_columns(edition: Edition, table: DerivedTable, rows: pl.DataFrame) -> Iterator[Column]:
    """By each measure's main method."""
    levels = [level for level in edition.levels if level in rows["level"].unique()]
    places = pl.concat(edition.places(level).with_columns(level=pl.lit(level)) for level in levels)
    if len(levels) > 1:
        yield Column(phrase("Level"), [edition.names.level(level) for level in places["level"]], is_frozen=True)
    yield from place_columns(edition, levels[0], places)
    main = (one for one in bands(table, rows, edition, places) if one.method == edition.main_method(one.measure))
    for number, band in enumerate(main, start=1):
        for name, column in table.shown.items():
            titles = (band.measure.title, labels.method_title(band.method), column.title)
            style = column.number_format or number_format(band.measure)
            yield Column(joined("\n", titles), band.values[name].to_list(), style, width=14, band=number)


def _key(edition: Edition) -> Iterator[Paragraph]:
    yield Paragraph(
        phrase("Sheets"),
        phrase("After the summary there is one for each level: the areas, each grouping of them, and the total."),
    )
    yield Paragraph(
        phrase("CV"), phrase("The coefficient of variation: an estimate's standard error, as a share of the estimate.")
    )
    for flag, meaning in flag_meanings(edition.config["publish"]).items():
        yield Paragraph(phrase("Flag: {flag}", flag=_FLAGS[flag]), meaning)
    yield Paragraph(
        phrase("No flag"), phrase("The method gives no estimate there. Direct estimates need a sample in the area.")
    )
