"""Whether the estimates count people or rows. A poverty rate differs by several points, so every output says."""

from collections.abc import Mapping
from typing import Any

from saepipe.config.area_level import PUBLISHED
from saepipe.wording import phrase

PEOPLE, ROWS, AS_PUBLISHED = "people", "rows", "as published"

_SENTENCES = {
    PEOPLE: phrase("The estimates count people."),
    ROWS: phrase("The estimates count rows, whatever the number of people in each."),
    AS_PUBLISHED: phrase("The estimates count people or households, as the published estimates do."),
}


def counts(config: Mapping[str, Any]) -> str:
    """In a word, for programs."""
    if config.get(PUBLISHED):
        return AS_PUBLISHED
    return PEOPLE if config["model"].get("size") or config.get("survey", {}).get("household") else ROWS


def counting(config: Mapping[str, Any]) -> str:
    return _SENTENCES[counts(config)]
