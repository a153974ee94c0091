"""Sentences, counts and lists as every message and report writes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsInt

SHOWN = 5
ENGLISH = "en"
CATALOGUES = Path(__file__).parent / "locale"


def languages() -> list[str]:
    """English, and every language that has a catalogue."""
    return [ENGLISH, *sorted(path.stem for path in CATALOGUES.glob("*.po"))]


class Phrase(str):
    """English text that remembers its template and values, so that a report can give it in another language."""

    template: str
    values: dict[str, Any]


def phrase(template: str, /, **values: Any) -> Phrase:
    """`template` must be a literal, with named places: the translations are found by it. A value may be a phrase."""
    text = Phrase(template.format(**values))
    text.template, text.values = template, values
    return text


def sentences(*parts: str) -> Phrase:
    """The phrases that are not empty, one after another."""
    values = {f"part{number}": part for number, part in enumerate(parts) if part}
    return phrase(" ".join(f"{{{name}}}" for name in values), **values)


@dataclass(frozen=True)
class Paragraph:
    heading: str
    text: str

    @classmethod
    def of(cls, heading: str, phrases: Iterable[str]) -> "Paragraph":
        return cls(heading, sentences(*phrases))


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")


def listed(items: Iterable[object], count: int | None = None, shown: int = SHOWN) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = (len(texts) if count is None else count) - len(texts[:shown])
    return ", ".join(texts[:shown]) + (f" and {more:,} more" if more > 0 else "")


def named(codes: Sequence[str], noun: str) -> str:
    """Such as "2 areas (Faro, Porto)"."""
    return f"{counted(len(codes), noun)} ({listed(codes)})"


def printable(text: str) -> str:
    """A code or a column name may hold control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def amount(value: float) -> str:
    """To the cent, or to six significant digits if that is finer."""
    rounded = round(value, 2) if abs(value) >= 1000 else float(f"{value:.6g}")
    return f"{rounded:,.15g}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def listing(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def quoted(columns: str | Sequence[str]) -> str:
    return listing(f"“{column}”" for column in ([columns] if isinstance(columns, str) else columns))
