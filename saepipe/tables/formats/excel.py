"""Excel and OpenDocument workbooks."""

import logging
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.formats.base import Reader, Rows, decoding
from saepipe.tables.problems import quoted
from saepipe.tables.reading import headers

_KIND = "a workbook (unpack a zip archive, and remove a password, first)"
_SAMPLE_ROWS = 100


class ExcelReader(Reader):
    def __init__(self, path: Path, file: TableFile, wanted: Collection[str]) -> None:
        import fastexcel

        logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column
        self._path = path
        with decoding(path, _KIND):
            self._book = fastexcel.read_excel(path.read_bytes())
            sheets = {name: self._load(name, 0, dtypes="string") for name in self._sheet_names(file.sheet)}
        found = {name: top for name, cells in sheets.items() if (top := _header(cells, file.header_row, wanted))}
        if not found:
            raise InputError(f"{path}: the sheet is empty, or has no header in the row that header_row names.")
        best = max(headers.hits(header, wanted) for _, header in found.values())
        fitting = [name for name, (_, header) in found.items() if headers.hits(header, wanted) == best]
        if len(fitting) > 1:
            raise InputError(f"{path} has several sheets: {quoted(fitting)}. Choose one, as in sheet = {fitting[0]!r}.")
        self._sheet = fitting[0]
        self._header_row, header = found[self._sheet]
        self._text = sheets[self._sheet].slice(self._header_row)
        super().__init__(header, format="excel", sheet=self._sheet, header_row=self._header_row)

    def _sheet_names(self, sheet: str | int | None) -> list[str]:
        names: list[str] = self._book.sheet_names
        if sheet is None:
            return names
        if len(named := headers.candidates(str(sheet), names)) == 1:
            return [names[named[0]]]
        if isinstance(sheet, int) and 1 <= sheet <= len(names):
            return [names[sheet - 1]]
        raise InputError(f"{self._path} has no sheet {sheet!r}. Its sheets, counted from 1, are {quoted(names)}.")

    def _load(self, sheet: str, skip: int, **options: Any) -> pl.DataFrame:
        loaded = self._book.load_sheet(sheet, header_row=None, skip_rows=skip, schema_sample_rows=None, **options)
        return loaded.to_polars()

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        if self._text.is_empty():
            return
        with decoding(self._path, _KIND):
            typed = self._load(self._sheet, self._header_row)
            floats = self._load(self._sheet, self._header_row, dtypes="float")
        is_used = self._text.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
        views = (typed, self._text, floats)
        columns = [_faithful(*(view.to_series(place) for view in views)).filter(is_used) for place in places]
        yield Rows(columns, np.flatnonzero(is_used.to_numpy()) + self._header_row + 1)


def _header(cells: pl.DataFrame, header_row: int | None, wanted: Collection[str]) -> tuple[int, list[str]] | None:
    first = min(header_row or 1, cells.height + 1) - 1
    rows = [[cell or "" for cell in row] for row in cells.slice(first, 1 if header_row else _SAMPLE_ROWS).rows()]
    place = headers.find_header(rows, wanted)
    return None if place is None else (first + place + 1, rows[place])


def _faithful(typed: pl.Series, text: pl.Series, floats: pl.Series) -> pl.Series:
    """The typed column, unless typing loses a cell. Else text, with the decimals that fastexcel rounds away."""
    if typed.dtype != pl.String and typed.null_count() == text.null_count():
        return typed
    is_rounded = (text.cast(pl.Float64, strict=False) != floats) & floats.is_finite()
    return floats.cast(pl.String).zip_with(is_rounded.fill_null(False), text)
