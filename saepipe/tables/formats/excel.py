"""Excel and OpenDocument workbooks."""

import logging
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.cleaning import dates
from saepipe.tables.formats import xlsx
from saepipe.tables.formats.base import Reader, Rows, decoding
from saepipe.tables.reading import headers

_KIND = "a workbook (unpack a zip archive, and remove a password, first)"
_SAMPLE_ROWS = 100


class ExcelReader(Reader):
    def __init__(self, path: Path, file: TableFile, wanted: Collection[str]) -> None:
        import fastexcel

        logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it warns of every empty column
        self._path = path
        with decoding(path, _KIND):
            self._book = fastexcel.read_excel(xlsx.readable(path.read_bytes()))
            names = headers.named_sheets(path, self._book.sheet_names, file.sheet, "sheet")
            sheets = {name: self._load(name, 0, dtypes="string") for name in names}
        for name in (name for name, cells in sheets.items() if cells.shape == (1, 1) and cells.item() == xlsx.FAR_CELL):
            raise InputError(
                f"{path}: the sheet {name!r} has a cell so far from the others that it cannot be loaded. "
                "Press Ctrl+End there, and delete that cell. Or name the table's sheet, as in sheet = 1."
            )
        found = {name: top for name, cells in sheets.items() if (top := _header(cells, file.header_row, wanted))}
        if not found:
            raise InputError(f"{path}: the sheet is empty, or has no header in the row that header_row names.")
        self._sheet = headers.best_sheet(path, {name: header for name, (_, header) in found.items()}, wanted, "sheet")
        row, header = found[self._sheet]
        self._skipped = row + headers.tag_rows(path, _rows(sheets[self._sheet], row), row + 1, file.missing_values)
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
        is_used = self._text.select(pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)).to_series()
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
