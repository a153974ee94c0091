"""Puts the periods in order, from their names alone."""

import re
from collections.abc import Iterable, Iterator, Sequence

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.tables import codes
from saepipe.wording import listed, phrase

_MOST_PERIODS = 100
_YEAR = re.compile(r"(?<![0-9.])(?:19|20)[0-9]{2}(?![0-9])")
_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+$)?")


def in_time_order(names: Iterable[str], label: str, column: str) -> tuple[str, ...]:
    """By year if every name has one, so that "Q4 2020" comes before "Q1 2021"; and then by their numbers."""
    ordered = sorted(set(names), key=codes.natural)
    if len(ordered) > _MOST_PERIODS:
        raise InputError(
            f"{label}: column {column!r} has {len(ordered):,} different periods, and a run takes at most "
            f"{_MOST_PERIODS}. Name the column of the survey's round, not that of the interview's date."
        )
    years = {name: found[0] for name in ordered if (found := _YEAR.search(name))}
    return tuple(sorted(ordered, key=years.__getitem__) if len(years) == len(ordered) else ordered)


def order_notices(names: Sequence[str]) -> Iterator[Notice]:
    """Words, and dates that do not start with the year, are sorted in a way that may not be that of time."""
    years = [found[0] for name in names if (found := _YEAR.search(name))]
    if len(set(years)) == len(names):
        return
    has_words = len({_NUMBER.sub("", name) for name in names}) > 1
    has_days = any(len(_NUMBER.findall(name)) > 2 and not _YEAR.match(name) for name in names)
    if len(names) > 1 and (has_words or has_days):
        message = phrase(
            "The periods were put in this order: {periods}. If that is not their order in time, the changes are "
            "wrong. Name the periods by numbers, or like 2024-03.",
            periods=listed(names, shown=12),
        )
        yield Notice(Code.PERIOD_ORDER, message)
