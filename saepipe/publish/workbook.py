"""estimates.xlsx: a summary, a wide sheet for each level, and a sheet of notes."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import xlsxwriter

from saepipe.catalogue.indicators import indicator_kind
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels, summary
from saepipe.publish.edition import FLAGS, Derived, Edition
from saepipe.publish.measures import Measure
from saepipe.publish.note import flag_meanings
from saepipe.publish.sheets import TEXT, Column, Sheets, stacked
from saepipe.translations.language import language_of
from saepipe.wording import Paragraph, joined, percent, phrase

_SUMMARY, NOTES = phrase("Summary"), phrase("Notes")
# In English the levels' sheets keep the words of the exports, which programs may read.
_LEVELS = {AREA: phrase("area"), TOTAL: phrase("total")}
_FLAGS = {
    "ok": phrase("ok"),
    "caution": phrase("caution"),
    "suppress": phrase("suppress"),
    "withheld": phrase("withheld"),
}
_COLOURS = {"caution": "#FCE8C3", "suppress": "#E1E4E8", "withheld": "#E1E4E8"}


@contextmanager
def new_workbook(path: Path, language: str) -> Iterator[Sheets]:
    """It is made in memory, so that xlsxwriter leaves no temporary files, and a full disk is an ordinary OSError."""
    colours = {words[flag]: one for words in (_FLAGS, labels.FLAG_TITLES) for flag, one in _COLOURS.items()}
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        yield Sheets(book, language_of(language), colours, reserved=(_SUMMARY, NOTES))
    path.write_bytes(content.getvalue())


def write_workbook(edition: Edition, note: Sequence[Paragraph], path: Path) -> None:
    cautions = []
    for warning in labels.gravest_first(edition.run.warnings):
        heading = phrase("Warning: {title}", title=labels.warning_title(warning["code"]))
        cautions.append(Paragraph(heading, edition.names.in_message(warning["message"])))
    notes = [*cautions, *_key(edition)]
    with new_workbook(path, edition.language) as sheets:
        lines = [summary.scope(edition), summary.basis(edition), *dict.fromkeys(one.heading for one in cautions)]
        sheets.add_summary(_SUMMARY, edition.title, lines, [_overall(edition), _by_area(edition)])
        for level in edition.levels:
            sheets.add_table(_LEVELS.get(level, level), level_table(edition, level, _columns))
        for table in DERIVED_TABLES:
            if parts := [(one, own) for one in edition.by_period for own in one.derived if own.table is table]:
                sheets.add_table(table.title, stacked([list(_derived_columns(*part)) for part in parts]))
                notes.append(Paragraph(table.title, table.meaning))
        sheets.add_notes(NOTES, [*notes, *note])


def _overall(edition: Edition) -> tuple[str, list[Column]]:
    """Each measure by its main method, the headline first."""
    measures = sorted(edition.measures, key=lambda measure: measure != edition.main_measure)
    totals = pl.concat(edition.total(measure, measure.methods[0]) for measure in measures)
    flags = [edition.flag_counts(measure, measure.methods[0]) for measure in measures]
    formats = {name: [number_format(measure, name) for measure in measures] for name in limits(edition)}
    return phrase("Overall, and the number of areas with each status"), [
        Column(phrase("Indicator"), [measure.title for measure in measures]),
        Column(phrase("Method"), [labels.method_title(measure.methods[0]) for measure in measures]),
        *(Column(title, totals[name].to_list(), formats[name]) for name, title in limits(edition).items()),
        *(Column(labels.FLAG_TITLES[flag], [row[flag] for row in flags], "#,##0") for flag in FLAGS),
    ]


def _by_area(edition: Edition) -> tuple[str, list[Column]]:
    measure, method = edition.main_measure, edition.main_measure.methods[0]
    rows = edition.printed(AREA, measure, method)
    return phrase("By area: {measure} ({method})", measure=measure.title, method=labels.method_title(method)), [
        *_place_columns(edition.names.level(AREA), edition.places[AREA]),
        *(Column(title, rows[name].to_list(), number_format(measure, name)) for name, title in limits(edition).items()),
        Column(phrase("Status"), list(map(labels.FLAG_TITLES.get, rows["flag"])), band=2),
    ]


def limits(edition: Edition) -> dict[str, str]:
    confidence = percent(edition.config["estimate"]["confidence"])
    return {
        "estimate": phrase("Estimate"),
        "lower": phrase("{confidence} lower", confidence=confidence),
        "upper": phrase("{confidence} upper", confidence=confidence),
    }


def number_format(measure: Measure, column: str) -> str:
    """A limit was rounded outwards. It shows its further digits, or its interval could look narrower than it is."""
    decimals = "0" * measure.decimals + "##" * (column in ("lower", "upper"))
    return "#,##0" + ("." + decimals if measure.decimals else "") + ("%" if measure.is_share else "")


def level_table(latest: Edition, level: str, figures: Callable[[Edition, str], Iterable[Column]]) -> list[Column]:
    """The level's places and their `figures`, one period below another."""

    def columns(edition: Edition) -> list[Column]:
        places = _place_columns(latest.names.level(level), edition.places[level], (phrase("Period"), edition.period))
        return [*places, *figures(edition, level)]

    return stacked([columns(edition) for edition in latest.by_period if level in edition.levels])


def _place_columns(title: str, places: pl.DataFrame, *periods: tuple[str, str | None]) -> Iterator[Column]:
    for heading, text in ((title, places["area"]), (phrase("Name"), places["name"])):
        if (longest := max(map(len, text.drop_nulls()), default=None)) is not None:
            yield Column(heading, text.to_list(), width=min(max(longest + 2, 10), 40), is_frozen=True)
    yield from (Column(heading, [name] * places.height, is_frozen=True) for heading, name in periods if name)


def figure_column(measure: Measure, titles: Sequence[str], values: Iterable[object], band: int, style: str) -> Column:
    return Column(joined("\n", (measure.title, *titles)), list(values), style, width=14, band=band)


def _columns(edition: Edition, level: str) -> Iterator[Column]:
    places = edition.places[level]
    for name, title in (("n_survey", phrase("Survey rows")), ("n_census", phrase("Census rows"))):
        if places[name].count():
            yield Column(title, places[name].to_list(), "#,##0")
    if any(indicator_kind(measure.indicator).rate for measure in edition.measures):
        yield Column(phrase("Population"), places["population"].to_list(), "#,##0")
    for band, (measure, method) in enumerate(edition.series(), start=1):
        rows, by = edition.printed(level, measure, method), labels.method_title(method)
        for name, part in (limits(edition) | {"estimate": phrase("estimate")}).items():
            yield figure_column(measure, (by, part), rows[name], band, number_format(measure, name))
        yield figure_column(measure, (by, phrase("CV")), rows["cv"], band, "0.0%")
        yield figure_column(measure, (by, phrase("flag")), map(_FLAGS.get, rows["flag"]), band, TEXT)


def _derived_columns(edition: Edition, derived: Derived) -> Iterator[Column]:
    """By each measure's main method."""
    levels = [level for level in edition.levels if level in derived.rows["level"]]
    places = pl.concat(edition.places[level] for level in levels)
    if len(levels) > 1:
        yield Column(phrase("Level"), [edition.names.level(level) for level in places["level"]], is_frozen=True)
    periods = [(phrase("From"), derived.start), (phrase("To") if derived.start else phrase("Period"), edition.period)]
    yield from _place_columns(edition.names.level(levels[0]), places, *periods)
    measures = (one for one in edition.measures if derived.of(one, one.methods[0]).height)
    for band, measure in enumerate(measures, start=1):
        rows = derived.aligned(places, measure, measure.methods[0])
        for name, column in derived.table.shown.items():
            titles = (labels.method_title(measure.methods[0]), column.title)
            yield figure_column(measure, titles, rows[name], band, column.number_format or number_format(measure, name))


def _key(edition: Edition) -> Iterator[Paragraph]:
    sheets = phrase("After the summary there is one for each level: the areas, each grouping of them, and the total.")
    cv = phrase("The coefficient of variation: an estimate's standard error, as a share of the estimate.")
    yield from (Paragraph(phrase("Sheets"), sheets), Paragraph(phrase("CV"), cv))
    for flag, meaning in flag_meanings(edition.config["publish"]).items():
        yield Paragraph(phrase("Flag: {flag}", flag=_FLAGS[flag]), meaning)
    unflagged = phrase("The method gives no estimate there. Direct estimates need a sample in the area.")
    yield Paragraph(phrase("No flag"), unflagged)
