"""One reader for each kind of file. A file's first bytes tell its kind; its name does not matter."""

from collections.abc import Collection
from pathlib import Path

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.formats.base import Reader
from saepipe.tables.formats.columnar import ArrowReader, ParquetReader
from saepipe.tables.formats.excel import ExcelReader
from saepipe.tables.formats.statistical import StatisticalReader, package_of
from saepipe.tables.formats.text import TextReader

_BINARY_SUFFIXES = (".parquet", ".arrow", ".feather", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".xlsx")


def open_reader(path: Path, file: TableFile, wanted: Collection[str]) -> Reader:
    """`wanted` names columns that the table is likely to have, which helps to find its header."""
    with path.open("rb") as stream:
        start = stream.read(128)
    if not start:
        raise InputError(f"{path}: the file is empty.")
    if start.startswith(b"PAR1"):
        return ParquetReader(path)
    if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return ArrowReader(path, is_stream=not start.startswith(b"ARROW1"))
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return ExcelReader(path, file, wanted)
    if package := package_of(start):
        return StatisticalReader(path, package, file)
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise InputError(f"{path} is not a {path.suffix} file, or it is damaged. Export it again, or correct its name.")
    return TextReader(path, file, wanted)
