"""Delimited text. Regular blocks go to polars; any other goes, row by row, to a strict parser."""

import codecs
import csv
import io
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from saepipe.config.sections import TableFile
from saepipe.decoding import decoded
from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.cleaning import numbers
from saepipe.tables.formats import dialect
from saepipe.tables.formats.base import Reader, Rows, codec_name, numbered, unpacked, wrong_encoding
from saepipe.tables.problems import in_rows
from saepipe.wording import SHOWN

FIRST_BLOCK_BYTES = 1 << 20
BLOCK_BYTES = 16 << 20
_NEWLINE, _QUOTE = ord("\n"), ord('"')


class Lines:
    """A text file, compressed or not, as blocks of whole UTF-8 lines."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.encoding = encoding and codec_name(path, encoding)  # else unknown while the text is ASCII

    def blocks(self) -> Iterator[bytes]:
        """Each block ends in a line feed, the only line ending left."""
        decoder, newlines = None, io.IncrementalNewlineDecoder(None, translate=True)
        rest, line = "", 1
        for chunk in self._chunks():
            if not self.encoding and not chunk.isascii() and (found := decoded(chunk)):
                self.encoding = codecs.lookup(found.encoding).name
            decoder = decoder or (codecs.getincrementaldecoder(self.encoding)() if self.encoding else None)
            try:
                text = decoder.decode(chunk, not chunk) if decoder else chunk.decode()
            except UnicodeError as error:
                row = line + chunk.count(b"\n", 0, getattr(error, "start", 0))
                raise wrong_encoding(f"{self.path}: row {row}", self.encoding) from None
            text = rest + newlines.decode(text, not chunk)
            if not chunk and (text := text.rstrip("\x1a")):
                text += "\n"
            if "\0" in text:
                row = line + text.count("\n", 0, text.index("\0"))
                raise InputError(
                    f"{self.path}: row {row} holds binary data. The file is truncated or damaged, or in a format that "
                    'cannot be read; export it as CSV or Parquet. For UTF-16 with no mark, set encoding = "utf-16-le".'
                )
            end = text.rfind("\n") + 1
            block, rest = text[:end], text[end:]
            if len(rest) > limits.LINE_BYTES:
                raise InputError(f"{self.path}: row {line} is longer than {limits.LINE_BYTES >> 20} MB. Is it a table?")
            if block:
                yield block.removeprefix("\ufeff").encode()
            line += block.count("\n")

    def _chunks(self) -> Iterator[bytes]:
        """Each ends between two characters, and the last is empty."""
        with unpacked(self.path, "text") as stream:
            size = FIRST_BLOCK_BYTES
            while chunk := stream.read(size - size % 4):
                while chunk[-1] > 127 and len(chunk) < size + 1000 and (more := stream.read(4)):
                    chunk += more
                yield chunk
                size = BLOCK_BYTES
        yield b""


class TextReader(Reader):
    def __init__(self, path: Path, file: TableFile, wanted: Collection[str]) -> None:
        self._path, self._file = path, file
        self._lines = Lines(path, file.encoding)
        self._dialect = found = dialect.detect(path, next(self._lines.blocks(), b"").decode(), file, wanted)
        super().__init__(found.header, format="text", delimiter=found.delimiter, header_row=found.header_row)

    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        strict = _StrictParser(self._path, self._dialect, places)
        skip = self._dialect.lines_before_data
        line, rest = skip + 1, b""
        types: dict[int, pl.DataType] = {}
        for block in self._lines.blocks():
            block, skip = rest + block.split(b"\n", skip)[-1] if skip or rest else block, 0
            if not block:
                continue
            if columns := self._parse_regular(block, places, types):
                piece, rest = numbered(columns, line), b""
                line += len(piece.numbers)
            else:
                piece, rest = strict.parse(block, line)
                line += block.count(b"\n") - rest.count(b"\n")
            self.detected["encoding"] = self._lines.encoding or "utf-8"
            yield piece
            by_place = dict(zip(places, piece.columns, strict=True))
            types = {place: kind for place in numeric if (kind := self._plain_type(by_place[place]))}
        strict.finish(rest, line)

    def _parse_regular(self, block: bytes, places: Sequence[int], types: dict[int, pl.DataType]) -> list[pl.Series]:
        """The columns, or none unless each line is plainly one full row."""
        lines = _count_regular_lines(block, ord(self._dialect.delimiter), len(self.header))
        for attempt in ([types, {}] if types else [{}]) if lines else []:
            try:
                frame = pl.read_csv(
                    b"\n" + block,  # polars would take a block that starts like a compressed file for one
                    skip_lines=1,
                    has_header=False,
                    separator=self._dialect.delimiter,
                    schema={f"column_{place + 1}": attempt.get(place, pl.String) for place in range(len(self.header))},
                    columns=sorted(places),
                )
            except pl.exceptions.PolarsError:
                continue
            columns = [frame[f"column_{place + 1}"] for place in places]
            return columns if frame.height == lines and not _has_blank_row(columns) else []
        return []

    def _plain_type(self, column: pl.Series) -> pl.DataType | None:
        """The type that polars can be left to parse in the next block, which is three times as fast."""
        if column.dtype != pl.String:
            return column.dtype
        if column.cast(pl.Int32, strict=False).null_count() == column.null_count():
            return pl.Int32()
        if self._file.thousands == "." or self._file.decimal == ",":
            return None
        is_plain = column.cast(pl.Float64, strict=False).null_count() == column.null_count()
        return pl.Float64() if is_plain and numbers.evidence(column.head(1000))[0]["."] else None


def _count_regular_lines(block: bytes, delimiter: int, width: int) -> int:
    """The number of lines, if each has `width` fields and quotes only enclose fields within a line; else 0."""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == _NEWLINE)
    is_delimiter = data == delimiter
    if _QUOTE in block:
        is_quote = data == _QUOTE
        inside = np.logical_xor.accumulate(is_quote)
        quotes = np.flatnonzero(is_quote)
        if inside[ends].any():
            return 0
        neighbours = np.concatenate([data[quotes[0::2] - 1], data[quotes[1::2] + 1]])
        if not np.isin(neighbours, [delimiter, _NEWLINE, _QUOTE]).all():
            return 0
        is_delimiter &= ~inside
    starts = np.concatenate([[0], ends[:-1] + 1])
    counter = np.min_scalar_type(int((ends - starts).max()))
    fields = np.add.reduceat(is_delimiter.view(np.uint8), starts, dtype=counter)
    return len(ends) if (fields == width - 1).all() else 0


def _has_blank_row(columns: list[pl.Series]) -> bool:
    blank = pl.repeat(True, len(columns[0]), eager=True)
    for column in sorted(columns, key=lambda column: column.dtype == pl.String):
        blank &= (column.str.strip_chars() == "").fill_null(True) if column.dtype == pl.String else column.is_null()
        if not blank.any():
            return False
    return True


class _StrictParser:
    """Skips empty rows, and counts those with too few or too many fields."""

    def __init__(self, path: Path, found: dialect.Dialect, places: Sequence[int]) -> None:
        self._path, self._delimiter, self._places = path, found.delimiter, places
        self._widest = len(found.header)
        self._narrowest = max(place for place, name in enumerate(found.header) if name.strip()) + 1
        self._ragged_count = 0
        self._ragged: list[int] = []

    def parse(self, block: bytes, first_line: int) -> tuple[Rows, bytes]:
        """The block's rows, and the start of a last row that goes on in the next block."""
        lines = block.decode().split("\n")[:-1]
        reader = dialect.records(lines, self._delimiter, strict=True)
        columns: list[list[str]] = [[] for _ in self._places]
        row_numbers, done = [], 0
        try:
            for row in reader:
                if reader.line_num > done + 1 and self._are_rows(lines[done : reader.line_num]):
                    raise self._bad_quote(first_line + done)
                number, done = first_line + done, reader.line_num
                if not "".join(row).strip():
                    continue
                if len(row) < self._narrowest or "".join(row[self._widest :]).strip():
                    self._ragged_count += 1
                    self._ragged = [*self._ragged, number][:SHOWN]
                    continue
                row_numbers.append(number)
                for column, place in zip(columns, self._places, strict=True):
                    column.append(row[place])
        except csv.Error as error:
            if "unexpected end of data" not in str(error):
                raise self._bad_quote(first_line + done) from None
        rest = "".join(line + "\n" for line in lines[done:]).encode()
        return Rows([pl.Series(column, dtype=pl.String) for column in columns], np.array(row_numbers, np.int64)), rest

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether the lines of one record are rows themselves, which two stray quotes have joined."""
        rows = sum(line.count(self._delimiter) == self._widest - 1 and any(map(str.isdigit, line)) for line in lines)
        return rows > max(len(lines) / 2, 1 if self._widest > 2 else 2)

    def finish(self, rest: bytes, line: int) -> None:
        if rest:
            raise self._bad_quote(line)
        if self._ragged_count:
            raise InputError(
                f"{self._path}: the header has {self._narrowest} fields, but there are more or fewer in "
                f"{in_rows(self._ragged_count, self._ragged)}. Look for a delimiter inside a value that lacks quotes, "
                "for a totals row or a note below the table, for R's row names, which lack a heading, "
                "or for a truncated file."
            )

    def _bad_quote(self, line: int) -> InputError:
        return InputError(
            f"{self._path}: row {line} has a quote that is not closed where its field ends. "
            "Correct the row; if it is the last, the file may be truncated."
        )
