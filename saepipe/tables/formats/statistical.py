"""Stata, SPSS and SAS files. Their declared missing values arrive as nulls."""

import mmap
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.cleaning import dates, floats
from saepipe.tables.cleaning.missing import MissingValues
from saepipe.tables.formats.base import Reader, Rows, codec_name, damaged, decoding, numbered, text_of, wrong_encoding

_FUNCTIONS = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "sas-transport": "read_xport"}
_SAS_MAGIC = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_TRANSPORT_RECORD = 80
_MEMBER = b"HEADER RECORD*******MEMB"  # opens each data set of a transport file
_UNICODE_STATA = re.compile(rb"<stata_dta><header><release>(?!117)")  # Stata 14 and later
_BYTES = "ISO-8859-1"  # gives each byte the character of the same number


def package_of(start: bytes) -> str | None:
    is_old_stata = len(start) > 3 and 104 <= start[0] <= 115 and start[1] in (1, 2) and start[2] == 1
    if start.startswith(b"<stata_dta>") or is_old_stata:
        return "stata"
    if start.startswith((b"$FL2", b"$FL3")):
        return "spss"
    if start[12:32] == _SAS_MAGIC:
        return "sas"
    return "sas-transport" if start.startswith(b"HEADER RECORD*******LIB") else None


def _check_transport(path: Path) -> None:
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if len(content) % _TRANSPORT_RECORD:
            raise damaged(path, "a sas-transport file")
        if content.find(_MEMBER, content.find(_MEMBER) + 1) >= 0:
            raise InputError(f"{path} holds several data sets. Export the one that you need to a file of its own.")


class StatisticalReader(Reader):
    """Where the text's encoding is set or unknown, the library passes its bytes through, and Python decodes them.

    So `encoding` takes the same names as for a text file, on any system.
    """

    def __init__(self, path: Path, package: str, file: TableFile) -> None:
        self._path, self._package, self._missing = path, package, file.missing_in
        self._encoding = file.encoding and codec_name(path, file.encoding)
        if package == "sas-transport":
            _check_transport(path)
        with path.open("rb") as stream:
            self._says_utf8 = bool(_UNICODE_STATA.match(stream.read(64)))
        is_undeclared = package in ("stata", "sas-transport") and not self._says_utf8
        self._passes_bytes = bool(self._encoding) or is_undeclared
        _, about = self._call(metadataonly=True)
        self._rows, self._names = about.number_rows, about.column_names
        self._single = {name for name, kind in about.readstat_variable_types.items() if kind == "float"}
        self._displays = about.original_variable_types
        widths = about.variable_storage_width if package.startswith("sas") else {}
        types = about.readstat_variable_types
        self._short = {name: width for name, width in widths.items() if 0 < width < 8 and types[name] == "double"}
        super().__init__([self._text(name) for name in self._names], format=package)
        for place, name in enumerate(self._names):
            self.variable_labels[place] = self._text(about.column_names_to_labels.get(name))
            if name in self._short:
                self.exact_below[place] = 2.0 ** (8 * self._short[name] - (11 if package == "sas" else 8))
            if labels := about.variable_value_labels.get(name):
                self.labels[place] = {self._text(code): self._text(label) for code, label in labels.items()}

    def _call(self, **options: Any) -> tuple[dict[str, Any], Any]:
        import pyreadstat

        read, encoding = getattr(pyreadstat, _FUNCTIONS[self._package]), _BYTES if self._passes_bytes else None
        with decoding(self._path, f"a {self._package} file"):
            try:
                return read(self._path, output_format="dict", encoding=encoding, **options)
            except (UnicodeError, pyreadstat.ReadstatError) as error:
                if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error).lower()):
                    raise
                raise wrong_encoding(f"{self._path}: its text", self._encoding) from None

    def _text(self, value: Any) -> Any:
        if not self._passes_bytes or not isinstance(value, str) or max(value, default="") > "\xff":
            return value  # the library does not convert Stata's long strings
        if self._says_utf8 or not self._encoding:
            return text_of(value.encode(_BYTES), self._path, self._encoding or "cp1252")
        try:
            return value.encode(_BYTES).decode(self._encoding)
        except UnicodeError:
            raise wrong_encoding(f"{self._path}: its text", self._encoding) from None

    def _column(self, name: str, cells: list[Any]) -> pl.Series:
        column, missing = pl.Series(cells, strict=False), self._missing(name)
        if column.dtype == pl.String and self._passes_bytes:
            texts = column.filter(column.str.contains(r"[^\x00-\x7f]")).unique()
            return column.replace({text: self._text(text) for text in texts}) if len(texts) else column
        if column.dtype.is_numeric():
            if name in self._short:
                column = floats.uncut(column, self._short[name], missing, is_ibm=self._package != "sas")
            column = dates.from_counts(column, self._package, self._displays.get(name) or "", MissingValues(missing))
        return column.cast(pl.Float32) if name in self._single and column.dtype.is_float() else column

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        names = [self._names[place] for place in places]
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
