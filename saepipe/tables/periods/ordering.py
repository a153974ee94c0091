"""Puts the periods in order: as `period_order` says, or else from their names."""

import re
from collections.abc import Iterable, Iterator, Sequence

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import PUBLISHED, DirectFile, SurveyFile
from saepipe.errors import InputError
from saepipe.tables import codes
from saepipe.tables.problems import quoted
from saepipe.tables.vocabulary import words
from saepipe.wording import listed, phrase

YEAR = re.compile(r"(?<![0-9.])(?:19|20)[0-9]{2}(?![0-9])")
_MOST_PERIODS = 100
_NUMBER = re.compile(r"[0-9]+(?:\.[0-9]+$)?")
_STAGES = (("baseline", "midline", "endline"), ("before", "after"), ("pre", "post"))
_MONTHS = (
    "jan|january|janv|janvier|ene|enero",
    "feb|february|fev|fevr|fevrier|febrero",
    "mar|march|mars|marzo",
    "apr|april|avr|avril|abr|abril",
    "may|mai|mayo",
    "jun|june|juin|junio",
    "jul|july|juil|juillet|julio",
    "aug|august|aout|ago|agosto",
    "sep|sept|september|septembre|septiembre",
    "oct|october|octobre|octubre",
    "nov|november|novembre|noviembre",
    "dec|december|decembre|dic|diciembre",
)
_MONTH_OF = {word: month for month, spellings in enumerate(_MONTHS) for word in spellings.split("|")}


def table_of(file: SurveyFile | DirectFile) -> str:
    return PUBLISHED if isinstance(file, DirectFile) else "survey"


def months_in(name: str) -> list[int]:
    return [_MONTH_OF[word] for word in re.findall("[a-z]+", words(name)) if word in _MONTH_OF]


def in_time_order(names: Iterable[str], label: str, file: SurveyFile | DirectFile) -> tuple[str, ...]:
    """By year if every name has one, so that "Q4 2020" comes before "Q1 2021"; and then by their words or numbers."""
    ordered = sorted(set(names), key=codes.natural)
    if len(ordered) > _MOST_PERIODS:
        raise InputError(
            f"{label}: column {file.period!r} has {len(ordered):,} different periods, and a run takes at most "
            f"{_MOST_PERIODS}. Name the column of the survey's round, not that of the interview's date."
        )
    typed = [name for name in ordered if re.fullmatch(r"[0-9]{1,2}\W+\w+\W+[0-9]{2,4}|[2-5][0-9]{4}", name)]
    if typed and any(re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", name) for name in ordered):
        raise InputError(
            f"{label}: column {file.period!r} has dates in different forms, so {quoted(typed)} may repeat another "
            "period. Write all of them like 2024-03-31."
        )
    if file.period_order:
        given = [ordered[place] for place in codes.match(file.period_order, ordered) if place >= 0]
        if sorted(given) != sorted(ordered):
            raise InputError(
                f"{table_of(file)}.period_order must list each period once. "
                f"In {label}, column {file.period!r} has the periods {quoted(ordered, shown=12)}."
            )
        return tuple(given)
    if places := _by_words(ordered):
        ordered.sort(key=places.__getitem__)
    years = {name: found[0] for name in ordered if (found := YEAR.search(name))}
    return tuple(sorted(ordered, key=years.__getitem__) if len(years) == len(ordered) else ordered)


def _by_words(names: Sequence[str]) -> dict[str, int] | None:
    """Each name's place, if all are stages of one kind, or all are a month and a year."""
    rest = {name: YEAR.sub("", words(name)).strip() for name in names}
    if all(YEAR.search(name) and rest[name] in _MONTH_OF for name in names):
        return {name: _MONTH_OF[rest[name]] for name in names}
    stages = next((stages for stages in _STAGES if set(rest.values()) <= set(stages)), None)
    return stages and {name: stages.index(rest[name]) for name in names}


def order_notices(names: Sequence[str], file: SurveyFile | DirectFile) -> Iterator[Notice]:
    """Other words, dates that do not start with the year, and years such as 99 and 01 may not sort as time does."""
    years = [found[0] for name in names if (found := YEAR.search(name))]
    if file.period_order or len(names) < 2 or len(set(years)) == len(names) or _by_words(names):
        return
    has_words = len({_NUMBER.sub("", name) for name in names}) > 1
    numbers = [_NUMBER.findall(name) for name in names if not YEAR.match(name)]
    has_days = any(len(found) > 2 for found in numbers)
    has_short_year = not years and all(len(found) > 1 for found in numbers)  # such as Q4 20, or 12/19
    has_short_year = has_short_year and all(len(set(part)) > 1 for part in zip(*numbers, strict=False))
    firsts = [float(found[0]) for found in numbers if found]
    has_two_centuries = bool(firsts) and min(firsts) < 40 and 80 <= max(firsts) < 100 and len(names) < 40
    if has_words or has_days or has_short_year or has_two_centuries:
        message = phrase(
            "The names in column {column} do not show the periods' order in time. They would be put in this order: "
            "{periods}. List them from the first to the last in {key}.",
            column=repr(file.period),
            periods=listed(names, shown=12),
            key=f"{table_of(file)}.period_order",
        )
        yield Notice(Code.PERIOD_ORDER, message, (table_of(file),))
