"""R's data frames in .rds and .rda files, and the labels of columns from R's haven. `rdata` parses the bytes."""

import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.formats.base import Reader, Rows, codec_name, decoding, numbered, opaque, text_of, unpacked
from saepipe.tables.reading import headers

MAGIC = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n[0-9]{6}\r?\n")
_KIND = "R data"


class Vector:
    """An R object. `where` names it in messages, and `code_page` is that of its text that is not UTF-8."""

    def __init__(self, node: Any, where: object, code_page: str) -> None:
        self._node, self._where, self._code_page = node, where, code_page
        self._type = node.info.type.name if node else None

    @classmethod
    def parse(cls, data: bytes, where: object, encoding: str | None = None) -> "Vector":
        from rdata.parser import DEFAULT_ALTREP_MAP as known
        from rdata.parser import parse_data

        # rdata 1.1 cuts a falling sequence of integers short, and does not know wrapped lists.
        compact = {**known, b"compact_intseq": known[b"compact_realseq"], b"wrap_list": known[b"wrap_real"]}
        with warnings.catch_warnings(action="ignore"):
            parsed = parse_data(data, altrep_constructor_dict=compact)
        native = parsed.extra.encoding or ""
        return cls(parsed.object, where, encoding or (native if native.startswith(("CP", "ISO")) else "cp1252"))

    def _pairs(self, node: Any) -> Iterator[tuple[str, "Vector"]]:
        while node and node.info.type.name == "LIST":
            name = (node.tag.referenced_object or node.tag).value.value
            yield text_of(name, self._where, self._code_page), Vector(node.value[0], self._where, self._code_page)
            node = node.value[1]

    @cached_property
    def attributes(self) -> dict[str, "Vector"]:
        return dict(self._pairs(self._node.attributes))

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].stored().to_list() if name in self.attributes else []

    def members(self) -> list[tuple[str, "Vector"]]:
        """The named elements of a list, or the objects of an .rda file."""
        if self._type != "VEC":
            return list(self._pairs(self._node))
        elements = (Vector(node, self._where, self._code_page) for node in self._node.value)
        return [(name or "", element) for name, element in zip(self.attribute("names"), elements, strict=False)]

    def stored(self) -> pl.Series:
        values = self._node.value
        if self._type == "STR":
            cells = [cell.value for cell in values]
            texts = {cell: text_of(cell, self._where, self._code_page) for cell in set(cells) - {None}}
            return pl.Series([texts.get(cell) for cell in cells], dtype=pl.String)
        if self._type not in ("LGL", "INT", "REAL"):
            return opaque(0)
        if "integer64" in self.attribute("class"):
            return pl.Series(values.view(np.int64)).replace(-(2**63), None)
        column = pl.Series(np.ma.getdata(values), nan_to_null=True)
        return column.scatter(np.flatnonzero(np.ma.getmaskarray(values)), None)

    def column(self) -> pl.Series:
        values, classes = self.stored(), self.attribute("class")
        if "factor" in classes:
            return self.attributes["levels"].stored().gather(values.cast(pl.Int64) - 1).cast(pl.Categorical)
        if "Date" in classes:
            return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
        if "POSIXct" in classes:
            zone = next(filter(None, self.attribute("tzone")), "UTC")
            return (values * 1e6).round().cast(pl.Int64, strict=False).cast(pl.Datetime("us", zone))
        return self.without_missing(values)

    def without_missing(self, column: pl.Series) -> pl.Series:
        """SPSS's user-defined missing values become nulls, as they do when the .sav file is read."""
        spans = [(code, code) for code in self.attribute("na_values") if code is not None]
        for low, high in spans + [limits for limits in [self.attribute("na_range")] if len(limits) == 2]:
            column = column.set(((column >= low) & (column <= high)).fill_null(False), None)
        return column

    def describe(self, reader: Reader, place: int) -> None:
        reader.variable_labels[place] = next(iter(self.attribute("label")), None)
        names = self.attributes["labels"].attribute("names") if "labels" in self.attributes else []
        pairs = zip(self.attribute("labels"), names, strict=False)
        if labels := {code: label for code, label in pairs if code is not None and label}:
            reader.labels[place] = labels


class RReader(Reader):
    def __init__(self, path: Path, file: TableFile, wanted: Collection[str]) -> None:
        self._path = path
        with unpacked(path, _KIND) as stream:
            top = Vector.parse(stream.read(), path, file.encoding and codec_name(path, file.encoding))
            objects = [("", top)] if "data.frame" in top.attribute("class") else top.members()
            frames = {name: one for name, one in objects if "data.frame" in one.attribute("class")}
            if not frames:
                raise InputError(f"{path} holds no data frame. Save the table itself, as in saveRDS(table, file).")
            names = headers.named_sheets(path, list(frames), file.sheet, "data frame")
            columns = {name: frames[name].attribute("names") for name in names}
            name = headers.best_sheet(path, columns, wanted, "data frame")
            members = frames[name].members()
            super().__init__([name for name, _ in members], format="r", **({"sheet": name} if name else {}))
            self._columns = [column for _, column in members]
            for place, column in enumerate(self._columns):
                column.describe(self, place)
            numbers = frames[name].attribute("row.names")  # the usual ones are stored as NA and their count
            self._rows = abs(numbers[1]) if len(numbers) == 2 and numbers[0] is None else len(numbers)

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        with decoding(self._path, _KIND):
            columns = [self._columns[place].column() for place in places]
        columns = [column if len(column) == self._rows else opaque(self._rows) for column in columns]  # as a matrix
        for start in range(0, self._rows, rows):
            yield numbered([column.slice(start, rows) for column in columns], start + 1)
