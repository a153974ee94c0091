"""Where periods lie on an axis of time."""

import re
from collections.abc import Sequence
from itertools import pairwise

_DATE = re.compile(r"(\d{4})(?:[-/ ]?([QTSHM])(\d\d?)|[-/](\d\d?)(?:[-/](\d\d?))?)?", re.IGNORECASE)
_PARTS_OF_A_YEAR = {"Q": 4, "T": 4, "S": 2, "H": 2, "M": 12}


def times_of(periods: Sequence[str]) -> list[float] | None:
    """None unless the periods' names are dates or numbers that rise."""
    times = [time for name in periods if (time := _time_of(name)) is not None]
    return times if len(times) == len(periods) and all(a < b for a, b in pairwise(times)) else None


def _time_of(name: str) -> float | None:
    if name.isdecimal() and len(name) < 4:
        return float(name)
    if re.fullmatch(r"\d{6}|\d{8}", name):
        name = "-".join(filter(None, (name[:4], name[4:6], name[6:])))
    if re.fullmatch(r"\d{4}[-/]\d{4}", name):
        name = name[:4]
    if not (date := _DATE.fullmatch(name)):
        return None
    year, letter, part, month, day = date.groups()
    if letter:
        return int(year) + (int(part) - 1) / _PARTS_OF_A_YEAR[letter.upper()]
    if month and not day and (int(month) > 12 or ("/" in name and int(month) == (int(year) + 1) % 100)):
        return float(year)  # a survey's year, such as 2018/19
    return int(year) + (int(month or 1) - 1) / 12 + (int(day or 1) - 1) / 366
