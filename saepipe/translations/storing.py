"""JSON keeps only a phrase's English. The manifest's `phrases` keep the rest, so a stored run can be translated."""

from collections.abc import Iterator, Mapping
from typing import Any

from saepipe.wording import Numeral, Phrase, with_texts


def phrases_in(*records: Any) -> dict[str, Any]:
    """The template and values of every phrase in `records`, by its English text."""
    return {stored.pop("text"): stored for stored in map(_stored, _found(records))}


def with_phrases(record: Any, phrases: Mapping[str, Any]) -> Any:
    """`record` as JSON gave it, with its phrases restored."""
    return with_texts(record, lambda text: _restored({"text": text, **phrases[text]}) if text in phrases else text)


def _found(record: Any) -> Iterator[Phrase]:
    if isinstance(record, Phrase):
        yield record
    elif isinstance(record, dict | list | tuple):
        for item in record.values() if isinstance(record, dict) else record:
            yield from _found(item)


def _stored(text: str) -> Any:
    if not isinstance(text, Phrase):
        return {"number": str(text)} if isinstance(text, Numeral) else text
    values = {place: _stored(value) for place, value in text.values.items()}
    count = {} if text.number is None else {"count": text.number}
    return {"text": str(text), "template": text.template, "values": values, **count}


def _restored(stored: Any) -> str:
    if isinstance(stored, str):
        return stored
    if "number" in stored:
        return Numeral(stored["number"])
    text = Phrase(stored["text"])
    text.template, text.number = stored["template"], stored.get("count")
    text.values = {place: _restored(value) for place, value in stored["values"].items()}
    return text
