"""Excel and OpenDocument workbooks."""

import io
import logging
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.cleaning import dates
from saepipe.tables.formats.base import Reader, Rows, decoding
from saepipe.tables.reading import headers

_KIND = "a workbook (unpack a zip archive, and remove a password, first)"
_SAMPLE_ROWS = 100
_NOTE = r"^\s*(?:(?i:sources?|notes?|fuentes?|fontes?|notas?)\s*:|\*+\s*\w+\s+\w)"  # alone in a row, it is no record
UNCALCULATED = b"#UNCALCULATED!"  # a formula that a program wrote, and that no spreadsheet has computed yet
FAR_CELL = "#FAR_CELL!"  # stands in for a sheet whose cells span a huge, nearly empty rectangle
_FAR_SHEET = f'<worksheet><sheetData><row><c r="A1" t="str"><v>{FAR_CELL}</v></c></row></sheetData></worksheet>'

_CELL = rb"<(?P<prefix>(?:\w+:)?)c\b"
_ERROR = re.compile(rb"""(%s[^>]*\st=["'])e(?=["'])""" % _CELL)
_FORMULA = re.compile(
    rb"%s(?P<keys>[^>]*)>\s*<(?P=prefix)f\b(?:[^>]*/>|[^<]*</(?P=prefix)f>)\s*" % _CELL
    + rb"(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<zero>0?)</(?P=prefix)v>)?\s*</(?P=prefix)c>"
)
_ADDRESS = re.compile(rb"""%s[^>]*?\sr=["']([A-Z]+)([0-9]+)[^>]*(?<!/)>""" % _CELL)
_MOST_PLACES, _PLACES_PER_CELL = 10_000_000, 20  # the reader allocates each place, and aborts the process if it cannot


class ExcelReader(Reader):
    def __init__(self, path: Path, file: TableFile, wanted: Collection[str]) -> None:
        import fastexcel

        logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column
        self._path = path
        with decoding(path, _KIND):
            self._book = fastexcel.read_excel(readable(path.read_bytes()))
            names = headers.named_sheets(path, self._book.sheet_names, file.sheet, "sheet")
            sheets = {name: self._load(name, 0, dtypes="string") for name in names}
        for name in (name for name, cells in sheets.items() if cells.shape == (1, 1) and cells.item() == FAR_CELL):
            raise InputError(
                f"{path}: the sheet {name!r} has a cell so far from the others that it cannot be loaded. "
                "Press Ctrl+End there, and delete that cell. Or name the table's sheet, as in sheet = 1."
            )
        found = {name: top for name, cells in sheets.items() if (top := _header(cells, file.header_row, wanted))}
        if not found:
            raise InputError(f"{path}: the sheet is empty, or has no header in the row that header_row names.")
        self._sheet = headers.best_sheet(path, {name: header for name, (_, header) in found.items()}, wanted, "sheet")
        row, header = found[self._sheet]
        self._skipped = row + headers.tag_rows(path, _rows(sheets[self._sheet], row), row + 1, file.missing_in())
        self._text = sheets[self._sheet].slice(self._skipped)
        super().__init__(header, format="excel", sheet=self._sheet, header_row=row)
        self.exact_below = dict.fromkeys(range(len(header)), 1e15)

    def _load(self, sheet: str, skip: int, **options: Any) -> pl.DataFrame:
        loaded = self._book.load_sheet(sheet, header_row=None, skip_rows=skip, schema_sample_rows=None, **options)
        return loaded.to_polars()

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        import fastexcel

        if self._text.is_empty():
            return
        with decoding(self._path, _KIND):
            floats = self._load(self._sheet, self._skipped, dtypes="float")
            as_text = {place: "string" for place in range(self._text.width) if place not in places}
            try:
                typed = self._load(self._sheet, self._skipped, dtypes=as_text or None)
            except fastexcel.CalamineCellError:  # it infers no types beside some error cells
                typed = self._text
        is_filled = (pl.all().str.strip_chars() != "") & ~pl.all().str.contains(_NOTE)
        is_used = self._text.select(pl.any_horizontal(is_filled).fill_null(False)).to_series()
        columns = [_faithful(*(cells.to_series(place) for cells in (typed, self._text, floats))) for place in places]
        yield Rows([one.filter(is_used) for one in columns], np.flatnonzero(is_used.to_numpy()) + self._skipped + 1)


def _rows(cells: pl.DataFrame, first: int, count: int = _SAMPLE_ROWS) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in cells.slice(first, count).rows()]


def _header(cells: pl.DataFrame, header_row: int | None, wanted: Collection[str]) -> tuple[int, list[str]] | None:
    first = min(header_row or 1, cells.height + 1) - 1
    rows = _rows(cells, first, 1 if header_row else _SAMPLE_ROWS)
    place = headers.find_header(rows, wanted)
    return None if place is None else (first + place + 1, rows[place])


def _faithful(typed: pl.Series, text: pl.Series, floats: pl.Series) -> pl.Series:
    """The typed column, unless typing loses a cell. Else text, with the decimals that fastexcel rounds away."""
    if typed.dtype != pl.String and typed.null_count() == text.null_count():
        return typed
    is_rounded = (text.cast(pl.Float64, strict=False) != floats) & floats.is_finite()
    return dates.spelled_alike(floats.cast(pl.String).zip_with(is_rounded.fill_null(False), text))


def readable(book: bytes) -> bytes:
    """With the cells of an .xlsx file that the reader would lose, or fail on, as text. Other kinds stay as they are."""
    if not book.startswith(b"PK"):
        return book
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        books = (source.read(name) for name in source.namelist() if name.lower().endswith("workbook.xml"))
        is_stale = bool(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", b"".join(books)))
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, _sheet(content, is_stale) if b"sheetData>" in content else content)
    return copy.getvalue()


def _sheet(xml: bytes, is_stale: bool) -> bytes:
    """A program that computes nothing stores 0 as each result, and marks the workbook as stale."""

    def marked(cell: re.Match[bytes]) -> bytes:
        if not is_stale and (cell["zero"] or re.search(rb"""\st=["']str""", cell["keys"])):
            return cell[0]
        keys, prefix = re.sub(rb"""\st=["']\w+["']""", b"", cell["keys"]), cell["prefix"]
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (prefix, keys, prefix, UNCALCULATED, prefix, prefix)

    cells, columns, row = 0, {b""}, b"0"
    for cell in _ADDRESS.finditer(xml):
        cells, row = cells + 1, cell[3]
        columns.add(cell[2])
    width = max(sum((letter - 64) * 26**place for place, letter in enumerate(name[::-1])) for name in columns)
    if width * int(row) > max(_MOST_PLACES, _PLACES_PER_CELL * cells):
        return _FAR_SHEET.encode()
    xml = _ERROR.sub(rb"\1str", xml) if b'"e"' in xml or b"'e'" in xml else xml
    return _FORMULA.sub(marked, xml) if b"<f" in xml or b":f" in xml else xml
