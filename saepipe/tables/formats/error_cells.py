"""Finds the cells of an .xlsx sheet whose formula failed. The workbook's reader gives them as empty."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

UNCALCULATED = "#UNCALCULATED!"  # a formula that a program wrote, and that no spreadsheet has computed yet

_SUSPECT = re.compile(rb"""t=["']e["']|f>(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></|</)""")
_ADDRESS = re.compile(r"([A-Z]+)([0-9]+)")


def error_cells(book: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and the column of each, both from 0, and its text. None are found in other kinds of workbook."""
    content = _sheet_xml(book, sheet)
    if not _SUSPECT.search(content):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            address = _ADDRESS.fullmatch(cell.get("r", ""))
            column = _column_number(address[1]) if address else column + 1
            value, kind = cell.findtext("{*}v"), cell.get("t", "n")
            if kind == "e" or (kind == "n" and not value and cell.find("{*}f") is not None):
                yield row, column, value or UNCALCULATED
        element.clear()


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sheet_xml(book: bytes, sheet: str) -> bytes:
    if not book.startswith(b"PK"):
        return b""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        if "xl/workbook.xml" not in names:
            return b""
        sheets = ElementTree.fromstring(archive.read(names["xl/workbook.xml"])).iterfind(".//{*}sheet")
        keys = next(entry for entry in sheets if entry.get("name") == sheet).attrib
        link = next(value for key, value in keys.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read(names["xl/_rels/workbook.xml.rels"]))
        target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
        path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower()
        return archive.read(names.get(path) or names[target.lower()])
