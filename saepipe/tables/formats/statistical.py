"""Stata, SPSS and SAS files. Their declared missing values arrive as nulls."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.formats.base import Reader, Rows, damaged, decoding, numbered

_FUNCTIONS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "sas-transport": "read_xport"}
_SAS_MAGIC = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT_RECORD = 80


def package_of(start: bytes) -> str | None:
    is_old_stata = len(start) > 3 and 104 <= start[0] <= 115 and start[1] in (1, 2) and start[2] == 1
    if start.startswith(b"<stata_dta>") or is_old_stata:
        return "stata"
    if start.startswith((b"$FL2", b"$FL3")):
        return "spss"
    if start[12:32] == _SAS_MAGIC:
        return "sas"
    return "sas-transport" if start.startswith(b"HEADER RECORD*******LIB") else None


class StatisticalReader(Reader):
    def __init__(self, path: Path, package: str, file: TableFile) -> None:
        self._path, self._package, self._encoding = path, package, file.encoding
        if package == "sas-transport" and path.stat().st_size % _TRANSPORT_RECORD:
            raise damaged(path, f"a {package} file")
        _, about = self._call(metadataonly=True)
        self._rows = about.number_rows
        self._single = {name for name, kind in about.readstat_variable_types.items() if kind == "float"}
        super().__init__(about.column_names, format=package)
        labels = about.variable_value_labels
        self.labels = {place: labels[name] for place, name in enumerate(self.header) if name in labels}

    def _call(self, **options: Any) -> tuple[dict[str, Any], Any]:
        import pyreadstat

        read = getattr(pyreadstat, _FUNCTIONS[self._package])
        with decoding(self._path, f"a {self._package} file"):
            try:
                return read(self._path, output_format="dict", encoding=self._encoding, **options)
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if not isinstance(error, UnicodeError) and "encoding" not in str(error).lower():
                    raise
                raise InputError(
                    f'{self._path}: its text is not in the encoding it declares. Set one, as in encoding = "cp1252".'
                ) from None

    def _column(self, name: str, cells: list[Any]) -> pl.Series:
        column = pl.Series(cells, strict=False)
        return column.cast(pl.Float32) if name in self._single and column.dtype.is_float() else column

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        names = [self.header[place] for place in places]
        start = 0
        while True:
            cells, _ = self._call(usecols=names, row_offset=start, row_limit=rows)
            piece = numbered([self._column(name, cells.pop(name)) for name in names], start + 1)
            yield piece
            start += len(piece.numbers)
            if len(piece.numbers) < rows or start == self._rows:
                break
        if self._rows is not None and start < self._rows:
            raise damaged(self._path, f"a {self._package} file")
