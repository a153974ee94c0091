"""Laying out a workbook's sheets, in one language. Cells are written by type, so `=1+1` and `007` stay text."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xlsxwriter
from xlsxwriter.worksheet import Worksheet

from saepipe.translations.language import Language
from saepipe.wording import Paragraph, Phrase

_NAVY = "#14365C"
_HEADER = {"bold": True, "text_wrap": True, "valign": "top", "font_color": "#FFFFFF"}
_HEADER_FILLS = (_NAVY, "#2F5F8F")
_LINE = 15  # points
TEXT = "@"  # as a number format
MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384  # of a sheet; xlsxwriter drops any other cell in silence


@dataclass(frozen=True)
class Column:
    title: str
    values: list[Any]
    number_format: str | list[str] | None = None  # None for text; a list has one for each row
    width: int = 12
    band: int = 0  # neighbouring groups of columns alternate in colour
    is_frozen: bool = False


def stacked(parts: Sequence[Sequence[Column]]) -> list[Column]:
    """Tables one below another. Columns are matched by their titles, and take the last table's format."""
    keyed = [dict(zip(_keys(part), part, strict=True)) for part in parts]
    latest = {key: column for part in keyed for key, column in part.items()}
    values: dict[tuple[str, int], list[Any]] = {key: [] for key in latest}
    for own, part in zip(keyed, parts, strict=True):
        for key, found in values.items():
            found += own[key].values if key in own else [None] * len(part[0].values)
    return [replace(column, values=values[key]) for key, column in latest.items()]


def _keys(columns: Sequence[Column]) -> list[tuple[str, int]]:
    titles = [column.title for column in columns]
    return [(title, titles[:place].count(title)) for place, title in enumerate(titles)]


class Sheets:
    def __init__(
        self, book: xlsxwriter.Workbook, language: Language, colours: Mapping[Phrase, str], reserved: Iterable[str]
    ) -> None:
        """`colours` shade the cells that hold certain words. No table's sheet takes a `reserved` name."""
        self._book, self._text, self._colours = book, language.text, colours
        self._taken = {"history", *(self._text(name).lower() for name in reserved)}

    def add_summary(
        self, name: str, title: str, lines: Sequence[str], tables: Sequence[tuple[str, Sequence[Column]]]
    ) -> None:
        """A page to read first: a title, some lines, and short tables with their headings."""
        sheet = self._book.add_worksheet(self._text(name))
        style = self._book.add_format({"bold": True, "font_size": 16, "font_color": _NAVY})
        sheet.write_string(0, 0, self._text(title), style)
        for row, line in enumerate(lines, start=1):
            sheet.write_string(row, 0, self._text(line))
        top = len(lines) + 2
        for heading, columns in tables:
            sheet.write_string(top, 0, self._text(heading), self._book.add_format({"bold": True, "font_size": 12}))
            self._write(sheet, top + 1, columns)
            sheet.set_row(top + 1, 2 * _LINE + 3)
            top += len(columns[0].values) + 3
        for place in (0, 1):
            values = (value for _, columns in tables for value in columns[place].values)
            texts = [self._text(value) for value in values if isinstance(value, str)]
            sheet.set_column(place, place, min(max([12, *map(len, texts)]) + 2, 70))
        sheet.set_column(2, max(len(columns) for _, columns in tables) - 1, 14)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def add_table(self, name: str, columns: Sequence[Column]) -> None:
        """A table that is too large for a sheet continues on others, each with its header and its frozen columns."""
        frozen, others = ([column for column in columns if column.is_frozen is side] for side in (True, False))
        height, width = MOST_ROWS - 1, MOST_COLUMNS - len(frozen)
        for left in range(0, max(len(others), 1), width):
            own = columns if len(others) <= width else [*frozen, *others[left : left + width]]
            for top in range(0, max(len(columns[0].values), 1), height):
                self._add_sheet(name, [replace(column, values=column.values[top : top + height]) for column in own])

    def _add_sheet(self, name: str, columns: Sequence[Column]) -> None:
        sheet = self._book.add_worksheet(self._free_name(self._text(name)))
        self._write(sheet, 0, columns)
        for place, column in enumerate(columns):
            sheet.set_column(place, place, column.width)
        sheet.set_row(0, _LINE * max(self._lines(column.title, column.width - 1) for column in columns) + 18)
        sheet.freeze_panes(1, sum(column.is_frozen for column in columns))
        sheet.autofilter(0, 0, len(columns[0].values), len(columns) - 1)
        sheet.set_landscape()
        sheet.repeat_rows(0)
        sheet.repeat_columns(0)

    def add_notes(self, name: str, notes: Sequence[Paragraph]) -> None:
        sheet = self._book.add_worksheet(self._text(name))
        heading = self._book.add_format({"bold": True, "valign": "top", "text_wrap": True})
        body = self._book.add_format({"valign": "top", "text_wrap": True})
        sheet.set_column(0, 0, 36)
        sheet.set_column(1, 1, 110)
        for row, note in enumerate(notes):
            sheet.set_row(row, _LINE * max(self._lines(note.heading, 34), self._lines(note.text, 105)) + 6)
            sheet.write_string(row, 0, self._text(note.heading), heading)
            sheet.write_string(row, 1, self._text(note.text), body)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def _lines(self, text: str, width: int) -> int:
        """Not every spreadsheet fits a row to wrapped text by itself."""
        return sum(len(textwrap.wrap(line, width)) for line in self._text(text).split("\n"))

    def _write(self, sheet: Worksheet, top: int, columns: Sequence[Column]) -> None:
        for place, column in enumerate(columns):
            side = "right" if column.number_format or column.band else "left"
            header = self._book.add_format({**_HEADER, "bg_color": _HEADER_FILLS[column.band % 2], "align": side})
            sheet.write_string(top, place, self._text(column.title), header)
            own = column.number_format or TEXT
            formats = own if isinstance(own, list) else [own] * len(column.values)
            styles = {code: self._book.add_format({"num_format": code, "align": side}) for code in sorted(set(formats))}
            for row, (value, code) in enumerate(zip(column.values, formats, strict=True), start=top + 1):
                if isinstance(value, str):
                    sheet.write_string(row, place, self._text(value), styles[code])
                elif value is not None:
                    sheet.write_number(row, place, value, styles[code])
        first_figure = next((place for place, column in enumerate(columns) if column.band), None)
        for word, colour in self._colours.items() if first_figure else ():
            shade = self._book.add_format({"bg_color": colour})
            rule = {"type": "cell", "criteria": "==", "value": f'"{self._text(word)}"', "format": shade}
            sheet.conditional_format(top + 1, first_figure, top + len(columns[0].values), len(columns) - 1, rule)

    def _free_name(self, wanted: str) -> str:
        """Excel allows 31 characters, forbids some, ignores case, and keeps the name History for itself."""
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", wanted)[:31]
        name, number = stem, 1
        while name.lower() in self._taken:
            number += 1
            name = f"{stem[:26]} ({number})"
        self._taken.add(name.lower())
        return name
