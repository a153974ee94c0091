"""Rewrites the cells of an .xlsx file that the workbook's reader would lose, or would fail on, as text."""

import io
import re
import zipfile

UNCALCULATED = b"#UNCALCULATED!"  # a formula that a program wrote, and that no spreadsheet has computed yet
FAR_CELL = "#FAR_CELL!"  # stands in for a sheet whose cells span a huge, nearly empty rectangle

_CELL = rb"<(?P<prefix>(?:\w+:)?)c\b"
_ERROR = re.compile(rb"""(%s[^>]*\st=["'])e(?=["'])""" % _CELL)
_FORMULA = re.compile(
    rb"%s(?P<keys>[^>]*)>\s*<(?P=prefix)f\b(?:[^>]*/>|[^<]*</(?P=prefix)f>)\s*" % _CELL
    + rb"(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<zero>0?)</(?P=prefix)v>)?\s*</(?P=prefix)c>"
)
_ADDRESS = re.compile(rb"""%s[^>]*?\sr=["']([A-Z]+)([0-9]+)[^>]*(?<!/)>""" % _CELL)
_MOST_PLACES, _PLACES_PER_CELL = 10_000_000, 20  # the reader allocates each place, and aborts the process if it cannot


def readable(book: bytes) -> bytes:
    """Other kinds of workbook stay as they are."""
    if not book.startswith(b"PK"):
        return book
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        books = (source.read(name) for name in source.namelist() if name.lower().endswith("workbook.xml"))
        is_stale = bool(re.search(rb"""fullCalcOnLoad=["'](?:1|true)""", b"".join(books)))
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, _sheet(content, is_stale) if b"sheetData>" in content else content)
    return copy.getvalue()


def _sheet(xml: bytes, is_stale: bool) -> bytes:
    """A program that computes nothing stores 0 as each result, and marks the workbook as stale."""

    def marked(cell: re.Match[bytes]) -> bytes:
        if not is_stale and (cell["zero"] or re.search(rb"""\st=["']str""", cell["keys"])):
            return cell[0]
        keys, prefix = re.sub(rb"""\st=["']\w+["']""", b"", cell["keys"]), cell["prefix"]
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (prefix, keys, prefix, UNCALCULATED, prefix, prefix)

    cells, columns, row = 0, {b""}, b"0"
    for cell in _ADDRESS.finditer(xml):
        cells, row = cells + 1, cell[3]
        columns.add(cell[2])
    width = max(sum((letter - 64) * 26**place for place, letter in enumerate(name[::-1])) for name in columns)
    if width * int(row) > max(_MOST_PLACES, _PLACES_PER_CELL * cells):
        return (
            f'<worksheet><sheetData><row><c r="A1" t="str"><v>{FAR_CELL}</v></c></row></sheetData></worksheet>'.encode()
        )
    xml = _ERROR.sub(rb"\1str", xml) if b'"e"' in xml or b"'e'" in xml else xml
    return _FORMULA.sub(marked, xml) if b"<f" in xml or b":f" in xml else xml
