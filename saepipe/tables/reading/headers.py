"""Finds a table's header among its first rows, and a column among the header's names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from saepipe.errors import InputError
from saepipe.tables.problems import quoted

_NUMBER = re.compile(r"[+-]?[0-9][0-9.,]*")
_VALUE = re.compile(r"\W*[0-9](?:[\W0-9]|[eET][+-]?[0-9])*")
_SHORT_NAME = re.compile(r"[0-9]{1,2}(?:-[0-9]{1,2}|\+)?|(?:19|20)[0-9]{2}(?:[-/][0-9]{2,4})?")
_HXL_TAG = re.compile(r"#[a-z]\w*(?:\s*\+\w+)*")


def tidy(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\ufeff", "").replace("\u200b", "").split())


def fold(name: str) -> str:
    return tidy(name).casefold()


def candidates(name: str, header: Sequence[str]) -> list[int]:
    """The places of the columns that `name` could mean: by exact name, else in any case, else with _ for a space."""
    for form in (tidy, fold, lambda text: fold(text).replace(" ", "_")):
        wanted = form(name)
        if found := [place for place, column in enumerate(header) if column and form(column) == wanted]:
            return found
    return []


def hits(row: Sequence[str], wanted: Collection[str]) -> int:
    return len({fold(cell) for cell in row} & {fold(name) for name in wanted})


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def looks_like_data(row: Sequence[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row) >= filled(row)


def has_values(row: Sequence[str]) -> bool:
    """Whether any cell is a number, an amount or a date, which a column's name hardly ever is."""
    return any(_VALUE.fullmatch(cell.strip()) for cell in row)


def is_record(row: Sequence[str]) -> bool:
    """Mostly numbers, or any number that is not a year or a short serial number."""
    return looks_like_data(row) or has_values([cell for cell in row if not _SHORT_NAME.fullmatch(cell.strip())])


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> int | None:
    """The row that names most of the `wanted` columns; failing that, the first that is as full as the data."""
    used = [place for place, row in enumerate(rows) if filled(row)]
    if not used:
        return None
    folded = {fold(name) for name in wanted}
    scores = {place: len(folded.intersection(map(fold, rows[place]))) for place in used} if folded else {}
    if any(scores.values()):
        return max(used, key=lambda place: (scores[place], filled(rows[place])))
    usual = Counter(filled(rows[place]) for place in reversed(used)).most_common(1)[0][0]
    first_full = next(place for place in used if filled(rows[place]) >= max(usual - 1, min(usual, 2)))
    return used[0] if looks_like_data(rows[first_full]) else first_full


def tag_rows(path: Path, rows: Sequence[Sequence[str]], number: int, missing: Collection[object]) -> int:
    """1 if the `rows` below a header begin with HXL tags, else 0. Descriptions are refused: they could be a record."""
    first = [cell.strip() for cell in rows[0]] if rows else []
    if any(first) and all(map(_HXL_TAG.fullmatch, filter(None, first))):
        return 1
    below = zip(*(row for row in rows[1:] if len(row) == len(first)), strict=True)
    above_numbers = [top for top, own in zip(first, below, strict=False) if filled(own) > 2 and looks_like_data(own)]
    words = {top for top in above_numbers if re.search(r"[^\W\d]{3}", top) and top[0] != "#" and top not in missing}
    if len(words) == len(above_numbers) and len(" ".join(words).split()) > 1 and not has_values(first):
        raise InputError(f"{path}: row {number} has words above the numbers, like a second row of headings. Remove it.")
    return 0


def named_sheets(path: Path, names: list[str], sheet: str | int | None, noun: str) -> list[str]:
    """Those of a file's tables that the setting `sheet` allows."""
    if sheet is None:
        return names
    if len(named := candidates(str(sheet), names)) == 1:
        return [names[named[0]]]
    if isinstance(sheet, int) and 1 <= sheet <= len(names):
        return [names[sheet - 1]]
    raise InputError(f"{path} has no {noun} {sheet!r}. Its {noun}s, counted from 1, are {quoted(names)}.")


def best_sheet(path: Path, sheets: Mapping[str, Sequence[str]], wanted: Collection[str], noun: str) -> str:
    """The one whose header has most of the `wanted` columns."""
    best = max(hits(header, wanted) for header in sheets.values())
    fitting = [name for name, header in sheets.items() if hits(header, wanted) == best]
    if len(fitting) > 1:
        raise InputError(f"{path} has several {noun}s: {quoted(fitting)}. Choose one, as in sheet = {fitting[0]!r}.")
    return fitting[0]
