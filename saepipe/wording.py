"""Sentences, counts and lists as every message and report writes them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from string import Formatter
from typing import Any, SupportsInt

SHOWN = 5
ENGLISH = "en"
CATALOGUES = Path(__file__).parent / "translations"


def languages() -> list[str]:
    """English, and every language that has a catalogue."""
    return [ENGLISH, *sorted(path.stem for path in CATALOGUES.glob("*.po"))]


class Numeral(str):
    """A number as English writes it. A report in another language changes its marks."""


class Phrase(str):
    """English text that remembers its template and values, so that a report can give it in another language.

    The values are kept as they are shown, so a stored phrase holds no digit that its text does not.
    """

    template: str
    values: dict[str, str]  # by the template's places, such as "rows:,"
    number: int | None = None  # the count that chooses among a language's plural forms


def places(template: str) -> list[tuple[str, str | None]]:
    """Each stretch of literal text, with the place that follows it."""
    return [
        (text, name and name + (f"!{conversion}" if conversion else "") + (f":{style}" if style else ""))
        for text, name, style, conversion in Formatter().parse(template)
    ]


def filled(template: str, values: Mapping[str, str]) -> str:
    return "".join(text + (values[place] if place else "") for text, place in places(template))


def phrase(template: str, /, **values: Any) -> Phrase:
    """`template` must be a literal, with named places: the translations are found by it. A value may be a phrase."""
    shown = {place: _shown(place, values) for _, place in places(template) if place}
    text = Phrase(filled(template, shown))
    text.template, text.values = template, shown
    return text


def _shown(place: str, values: Mapping[str, Any]) -> str:
    if isinstance(values.get(place), Phrase | Numeral):
        return values[place]
    text = f"{{{place}}}".format(**values)
    value = values.get(place.partition(":")[0])
    return Numeral(text) if isinstance(value, Real) and not isinstance(value, bool) else text


def plural(one: str, many: str, count: SupportsInt, /, **values: Any) -> Phrase:
    """A phrase whose form depends on `count`. Both templates must be literals, and may use the place `count`."""
    english = phrase(many, count=int(count), **values)
    text = phrase(one, count=1, **values) if count == 1 else english
    text.template, text.number = one, int(count)
    text.values = english.values | text.values
    return text


def joined(separator: str, parts: Iterable[object]) -> Phrase:
    """`separator.join(parts)`, for parts that may be phrases. The separator holds no word."""
    values = {f"part{number}": part if isinstance(part, str) else str(part) for number, part in enumerate(parts)}
    return phrase(separator.join(f"{{{name}}}" for name in values), **values)


def sentences(*parts: str) -> Phrase:
    """The phrases that are not empty, one after another."""
    return joined(" ", filter(None, parts))


@dataclass(frozen=True)
class Paragraph:
    heading: str
    text: str

    @classmethod
    def of(cls, heading: str, phrases: Iterable[str]) -> "Paragraph":
        return cls(heading, sentences(*phrases))


def noun_forms(noun: str) -> tuple[str, str]:
    return f"{{count:,}} {noun}", f"{{count:,}} {noun}s"


def counted(count: SupportsInt, noun: str) -> Phrase:
    """`noun` must be a literal if a report can show it."""
    return plural(*noun_forms(noun), count)


def listed(items: Iterable[object], count: int | None = None, shown: int = SHOWN) -> Phrase:
    """The first few items, and how many more there are."""
    texts = list(items)
    more = (len(texts) if count is None else count) - len(texts[:shown])
    first = joined(", ", texts[:shown])
    return phrase("{items} and {more:,} more", items=first, more=more) if more > 0 else first


def named(codes: Sequence[str], noun: str) -> Phrase:
    """Such as "2 areas (Faro, Porto)"."""
    return phrase("{count} ({codes})", count=counted(len(codes), noun), codes=listed(codes))


def printable(text: str) -> str:
    """A code or a column name may hold control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def amount(value: float) -> Numeral:
    """To the cent, or to six significant digits if that is finer."""
    rounded = round(value, 2) if abs(value) >= 1000 else float(f"{value:.6g}")
    return Numeral(f"{rounded:,.15g}")


def percent(share: float) -> Numeral:
    return Numeral(f"{100 * share:.6g}%")


def listing(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return phrase("{first} and {last}", first=joined(", ", first), last=last) if first else last


def quoted(columns: str | Sequence[str]) -> str:
    return listing(phrase("“{text}”", text=text) for text in ([columns] if isinstance(columns, str) else columns))


def with_texts(record: Any, change: Callable[[str], str]) -> Any:
    """A JSON value with `change` applied to every text in it, apart from the keys."""
    if isinstance(record, Mapping):
        return {key: with_texts(item, change) for key, item in record.items()}
    if isinstance(record, list):
        return [with_texts(item, change) for item in record]
    return change(record) if isinstance(record, str) else record
