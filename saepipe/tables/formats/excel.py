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
from saepipe.tables.formats.error_cells import error_cells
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
            self._bytes = path.read_bytes()
            self._book = fastexcel.read_excel(self._bytes)
            loaded = {name: self._load(name, 0, dtypes="string") for name in self._sheet_names(file.sheet)}
            sheets = {name: sheet.to_polars() for name, sheet in loaded.items()}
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
        self._sheet_columns = [column.absolute_index for column in loaded[self._sheet].selected_columns]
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

    def _load(self, sheet: str, skip: int, **options: Any) -> Any:
        return self._book.load_sheet(sheet, header_row=None, skip_rows=skip, schema_sample_rows=None, **options)

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        if self._text.is_empty():
            return
        with decoding(self._path, _KIND):
            errors = self._errors()
            floats = self._load(self._sheet, self._header_row, dtypes="float").to_polars()
            typed = self._typed([place for place in places if place not in errors])
        is_used = self._text.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
        columns = []
        for place in places:
            text = self._text.to_series(place)
            column = _faithful(typed.get(place, text), text, floats.to_series(place))
            if place in errors:
                column = column.clone().scatter(list(errors[place]), list(errors[place].values()))
            columns.append(column.filter(is_used))
        yield Rows(columns, np.flatnonzero(is_used.to_numpy()) + self._header_row + 1)

    def _errors(self) -> dict[int, dict[int, str]]:
        """The text of each error cell, by the places of its column and row in the table."""
        found: dict[int, dict[int, str]] = {}
        for row, column, text in error_cells(self._bytes, self._sheet):
            if column in self._sheet_columns and 0 <= row - self._header_row < self._text.height:
                found.setdefault(self._sheet_columns.index(column), {})[row - self._header_row] = text
        return found

    def _typed(self, places: Sequence[int]) -> dict[int, pl.Series]:
        """The columns with the types that the library infers. It infers none beside some error cells."""
        import fastexcel

        as_text = {place: "string" for place in range(self._text.width) if place not in places}
        try:
            typed = self._load(self._sheet, self._header_row, dtypes=as_text or None).to_polars()
        except fastexcel.CalamineCellError:
            return {}
        return {place: typed.to_series(place) for place in places}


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
