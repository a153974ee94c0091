"""JSON keeps only a phrase's English. The manifest's `phrases` keep the rest, so a stored run can be translated."""

from collections.abc import Iterator, Mapping
from typing import Any

from saepipe.wording import Numeral, Phrase, with_texts


def phrases_in(*records: Any) -> dict[str, Any]:
    """The template and values of every phrase in `records`, by its English text."""
    return {str(text): _stored(text) for text in _found(records)}


def with_phrases(record: Any, phrases: Mapping[str, Any]) -> Any:
    """`record` as JSON gave it, with its phrases restored."""
    return with_texts(record, lambda text: _restored(text, phrases[text]) if text in phrases else text)


def _found(record: Any) -> Iterator[Phrase]:
    if isinstance(record, Phrase):
        yield record
    elif isinstance(record, dict | list | tuple):
        for item in record.values() if isinstance(record, dict) else record:
            yield from _found(item)


def _stored(text: Phrase) -> dict[str, Any]:
    values = {place: _stored_value(value) for place, value in text.values.items()}
    return {"template": text.template, "values": values} | ({} if text.number is None else {"count": text.number})


def _stored_value(value: str) -> Any:
    if isinstance(value, Phrase):
        return {"text": str(value), **_stored(value)}
    return {"number": str(value)} if isinstance(value, Numeral) else value


def _restored(english: str, stored: Mapping[str, Any]) -> Phrase:
    text = Phrase(english)
    text.template, text.number = stored["template"], stored.get("count")
    text.values = {place: _restored_value(value) for place, value in stored["values"].items()}
    return text


def _restored_value(value: Any) -> str:
    if isinstance(value, str):
        return value
    return Numeral(value["number"]) if "number" in value else _restored(value["text"], value)
