"""One reader for each kind of file. A file's first bytes tell its kind; its name does not matter."""

import re
from collections.abc import Collection
from pathlib import Path

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.formats import r
from saepipe.tables.formats.base import Reader, unpacked
from saepipe.tables.formats.columnar import open_columnar
from saepipe.tables.formats.excel import ExcelReader
from saepipe.tables.formats.statistical import StatisticalReader, package_of
from saepipe.tables.formats.text import TextReader

_BINARY_SUFFIX = re.compile(r"\.(?:parquet|arrow|feather|dta|z?sav|sas7bdat|xpt|xlsx|rds|rda|rdata)", re.IGNORECASE)


def open_reader(path: Path, file: TableFile, wanted: Collection[str]) -> Reader:
    """`wanted` names columns that the table is likely to have, which helps to find its header."""
    with path.open("rb") as stream:
        start = stream.read(128)
    if not start:
        raise InputError(f"{path}: the file is empty.")
    if start.startswith((b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")):
        return open_columnar(path, start)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return ExcelReader(path, file, wanted)
    if package := package_of(start):
        return StatisticalReader(path, package, file)
    with unpacked(path, "a compressed file") as stream:
        start = stream.read(32)
    if r.MAGIC.match(start):
        return r.RReader(path, file, wanted)
    if _BINARY_SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path} is not a {path.suffix} file, or it is damaged. Export it again, or correct its name.")
    return TextReader(path, file, wanted)
