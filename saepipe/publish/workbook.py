"""estimates.xlsx: a wide sheet for each level, and a sheet of notes."""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.note import Paragraph, flag_meanings
from saepipe.publish.release import Release, without_suppressed
from saepipe.wording import percent

_HEADER = {"bold": True, "text_wrap": True, "valign": "top", "font_color": "#FFFFFF"}
_HEADER_FILLS = ("#14365C", "#2F5F8F")
_FLAG_COLOURS = {"caution": "#FCE8C3", "suppress": "#E1E4E8", "withheld": "#E1E4E8"}
_NOTES = "Notes"


@dataclass(frozen=True)
class _Column:
    title: str
    values: list[Any]
    number_format: str | None = None  # None for text
    width: int = 12
    band: int = 0  # neighbouring groups of columns alternate in colour


def write_workbook(release: Release, note: Sequence[Paragraph], warnings: Sequence[dict[str, str]], path: Path) -> None:
    cautions = [Paragraph(f"Warning: {labels.warning_title(w['code'])}", w["message"]) for w in warnings]
    # In memory, so that xlsxwriter leaves no temporary files, and a full disk is an ordinary OSError.
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for level, name in zip(release.levels, _sheet_names(release.levels), strict=True):
            _write_level(book, book.add_worksheet(name), list(_columns(release, level)))
        _write_notes(book, book.add_worksheet(_NOTES), [*cautions, *_key(release), *note])
    path.write_bytes(content.getvalue())


def _columns(release: Release, level: str) -> Iterator[_Column]:
    places = release.places(level)
    texts = {{AREA: "Area", TOTAL: "Total"}.get(level, level): places["area"]}
    if places["name"].is_not_null().any():
        texts["Name"] = places["name"]
    for title, text in texts.items():
        longest = max(map(len, text.drop_nulls()), default=0)
        yield _Column(title, text.to_list(), width=min(max(longest + 2, 10), 40))
    yield _Column("Survey rows", places["n_survey"].to_list(), "#,##0")
    if places["n_census"].is_not_null().any():
        yield _Column("Census rows", places["n_census"].to_list(), "#,##0")

    confidence = percent(release.config["estimate"]["confidence"])
    series = [(measure, method) for measure in release.measures for method in release.methods_of(measure)]
    for band, (measure, method) in enumerate(series, start=1):
        rows = without_suppressed(release.aligned(places, level, measure, method))
        digits = "#,##0" + ("." + "0" * measure.decimals if measure.decimals else "")
        digits += "%" if labels.is_share(measure.indicator) else ""
        for column, title, number_format in (
            ("estimate", "estimate", digits),
            ("lower", f"{confidence} lower", digits),
            ("upper", f"{confidence} upper", digits),
            ("cv", "CV", "0.0%"),
            ("flag", "flag", None),
        ):
            heading = f"{measure.title}\n{labels.method_title(method)}\n{title}"
            yield _Column(heading, rows[column].to_list(), number_format, width=14, band=band)


def _write_level(book: xlsxwriter.Workbook, sheet: Worksheet, columns: Sequence[_Column]) -> None:
    """Cells are written by type, so that `=1+1`, `007` and a web address all stay text."""
    last_row = len(columns[0].values)
    for place, column in enumerate(columns):
        side = "right" if column.number_format or column.band else "left"
        header = book.add_format({**_HEADER, "bg_color": _HEADER_FILLS[column.band % 2], "align": side})
        style = book.add_format({"num_format": column.number_format or "@", "align": side})
        write = sheet.write_number if column.number_format else sheet.write_string
        sheet.set_column(place, place, column.width)
        sheet.write_string(0, place, column.title, header)
        for row, value in enumerate(column.values, start=1):
            if value is not None:
                write(row, place, value, style)
    first_figure = sum(column.band == 0 for column in columns)
    for flag, colour in _FLAG_COLOURS.items():
        rule = {"type": "cell", "criteria": "==", "value": f'"{flag}"', "format": book.add_format({"bg_color": colour})}
        sheet.conditional_format(1, first_figure, last_row, len(columns) - 1, rule)
    sheet.set_row(0, 78)
    sheet.freeze_panes(1, first_figure - 2)
    sheet.autofilter(0, 0, last_row, len(columns) - 1)
    sheet.set_landscape()
    sheet.repeat_rows(0)
    sheet.repeat_columns(0)


def _key(release: Release) -> Iterator[Paragraph]:
    yield Paragraph("Sheets", "One for each level: the model's areas, each grouping of the census, and the total.")
    yield Paragraph("CV", "The coefficient of variation: an estimate's standard error, as a share of the estimate.")
    for flag, meaning in flag_meanings(release.config["publish"]).items():
        yield Paragraph(f"Flag: {flag}", meaning)
    yield Paragraph("No flag", "The method gives no estimate there. Direct estimates need a sample in the area.")


def _write_notes(book: xlsxwriter.Workbook, sheet: Worksheet, notes: Sequence[Paragraph]) -> None:
    heading = book.add_format({"bold": True, "valign": "top", "text_wrap": True})
    body = book.add_format({"valign": "top", "text_wrap": True})
    sheet.set_column(0, 0, 36)
    sheet.set_column(1, 1, 110)
    for row, note in enumerate(notes):
        # Not every spreadsheet fits a row to wrapped text by itself.
        lines = max(len(textwrap.wrap(note.heading, 34)), len(textwrap.wrap(note.text, 105)))
        sheet.set_row(row, 15 * lines + 6)
        sheet.write_string(row, 0, note.heading, heading)
        sheet.write_string(row, 1, note.text, body)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _sheet_names(levels: Sequence[str]) -> list[str]:
    """Excel allows 31 characters, forbids some, ignores case, and keeps the name History for itself."""
    taken, names = {_NOTES.lower(), "history"}, []
    for level in levels:
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", level)[:31]
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem[:26]} ({number})"
        taken.add(name.lower())
        names.append(name)
    return names
