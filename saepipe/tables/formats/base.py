"""What every reader offers."""

import codecs
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import polars as pl
from xopen import xopen

from saepipe.decoding import decoded
from saepipe.errors import InputError
from saepipe.faults import quoted_errno
from saepipe.inputs import Integers

_BAD_SEEK = 22  # EINVAL: an offset in a damaged file


class Rows(NamedTuple):
    columns: list[pl.Series]
    numbers: Integers  # as an editor or a spreadsheet shows them


def numbered(columns: list[pl.Series], first: int) -> Rows:
    return Rows(columns, np.arange(first, first + len(columns[0])))


def opaque(rows: int) -> pl.Series:
    """Stands in for a column that holds neither numbers nor text, which is refused only if it is used."""
    return pl.repeat(None, rows, dtype=pl.List(pl.Null), eager=True)


class Reader(ABC):
    def __init__(self, header: Sequence[str], **detected: Any) -> None:
        self.header = list(header)
        self.detected = detected
        self.labels: dict[int, dict[Any, str]] = {}  # value labels, by the column's place
        self.variable_labels: dict[int, str | None] = {}
        self.categorical: set[int] = set()  # columns that are categories, whatever the type of their values
        self.exact_below: dict[int, float] = {}  # where whole numbers begin to lose digits, if their type does not tell

    @abstractmethod
    def read(self, places: Sequence[int], numeric: Collection[int], rows: int) -> Iterator[Rows]:
        """The columns at `places`, about `rows` at a time. Text in the `numeric` ones may come parsed."""


@contextmanager
def decoding(path: Path, kind: str) -> Iterator[None]:
    """Blame a library's failure on the file, unless the system failed. Its message may quote cells, so it goes."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        number = quoted_errno(error) or getattr(error, "errno", None)
        if isinstance(error, TimeoutError):
            raise
        if number and number != _BAD_SEEK:
            raise OSError(number, os.strerror(number), str(path)) from None
        raise damaged(path, kind) from None


@contextmanager
def unpacked(path: Path, kind: str) -> Iterator[BinaryIO]:
    """The file's content, whether it is compressed or not. xopen gets no name, or it would believe the suffix."""
    with (
        decoding(path, kind),
        path.open("rb") as file,
        open(file.fileno(), "rb", closefd=False) as nameless,
        xopen(nameless, "rb", threads=0) as stream,
    ):
        yield stream


def text_of(cell: bytes, where: object, code_page: str) -> str:
    if (found := cell.decode() if cell.isascii() else decoded(cell, code_page)) is None:
        raise wrong_encoding(f"{where}: its text", code_page)
    return str(found)


def wrong_encoding(what: str, encoding: str | None) -> InputError:
    advice = 'Save the whole file as UTF-8, or set its encoding, such as encoding = "cp1250".'
    return InputError(f"{what} is not valid {encoding or 'text'}. {advice}")


def codec_name(path: Path, encoding: str) -> str:
    """Python's own name for an encoding that the config gives."""
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f'{path}: {encoding!r} is not an encoding. Try "utf-8" or "cp1252".') from None
    return codecs.lookup(encoding).name


def damaged(path: Path, kind: str) -> InputError:
    return InputError(f"{path} cannot be read as {kind}: it is truncated or damaged. Copy or export it again.")
