"""Finds a text file's delimiter and header from its first lines."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.reading import headers

_DELIMITERS = (",", ";", "\t", "|", " ")
_SAMPLE_LINES = 100
_DECLARATION = re.compile(r'"?sep=(.)"?\s*')  # Excel's first line

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))  # a column of outlines passes the default


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: list[str]
    header_row: int
    lines_before_data: int
    first_rows: list[list[str]]


def records(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=strict)


def detect(path: Path, text: str, file: TableFile, wanted: Collection[str]) -> Dialect:
    skipped = (file.header_row or 1) - 1
    lines = text.split("\n", min(skipped, len(text)) + _SAMPLE_LINES)[:-1]
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    if declared and not skipped:
        skipped = 1
    given = _checked(path, file.delimiter if file.delimiter is not None else declared[1] if declared else None)
    options = [
        option
        for delimiter in ([given] if given else _DELIMITERS)
        for option in _try(lines[skipped:], skipped, delimiter, wanted, is_first=file.header_row is not None)
        if given or delimiter != " " or option[0][0] > 1
    ]
    if not options:
        reason = "no header was found. Check header_row and the quotes" if text.strip() else "the file is empty"
        raise InputError(f"{path}: {reason}.")
    found = max(options, key=lambda option: option[0])[1]
    if _has_fixed_widths(lines, found, wanted):
        raise InputError(
            f"{path} seems to have fixed widths: its lines are equally long, and no delimiter parts their fields. "
            "Only its codebook tells the columns apart. Read it with the codebook, and save it as CSV or Parquet."
        )
    tags = headers.tag_rows(path, found.first_rows, found.lines_before_data + 1, file.missing_in())
    return replace(found, lines_before_data=found.lines_before_data + tags)


def _has_fixed_widths(lines: list[str], found: Dialect, wanted: Collection[str]) -> bool:
    data = [line for line in lines[found.lines_before_data :] if line]
    if len(data) < 3 or any(len(line) != len(data[0]) or re.search(r"[,;\t|]", line) for line in data):
        return False
    has_no_header = len(lines[found.header_row - 1]) == len(data[0]) > 9 and not headers.hits(found.header, wanted)
    return has_no_header or any(0 < len(row) < len(found.header) for row in found.first_rows)


def _checked(path: Path, delimiter: str | None) -> str | None:
    if delimiter in ("tab", "\\t"):
        return "\t"
    if delimiter is not None and (len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\n\r\0'):
        raise InputError(f'{path}: the delimiter must be one plain character, or "tab", not {delimiter!r}.')
    return delimiter


def _try(
    lines: list[str], skipped: int, delimiter: str, wanted: Collection[str], *, is_first: bool
) -> Iterator[tuple[tuple[int, ...], Dialect]]:
    """The dialect under one delimiter, if there is one, and how well it fits."""
    reader = records(lines, delimiter, strict=False)
    rows, ends = [], [0]
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # a fault in the data is reported when the rows are read
    place = (0 if rows and headers.filled(rows[0]) else None) if is_first else headers.find_header(rows, wanted)
    if place is None:
        return
    header = rows[place]
    agreeing = sum(len(row) == len(header) for row in rows[place:])
    score = (headers.hits(header, wanted), not headers.looks_like_data(header), len(header) > 1, agreeing, len(header))
    yield score, Dialect(delimiter, header, skipped + ends[place] + 1, skipped + ends[place + 1], rows[place + 1 :])
