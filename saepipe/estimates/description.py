"""What a run's config says about its estimates, in words for the notes and the outputs."""

from collections.abc import Mapping
from typing import Any

from saepipe.catalogue.indicators import indicator_kind
from saepipe.config.sections import PLACES, PUBLISHED
from saepipe.wording import listing, phrase, quoted

PEOPLE, ROWS, AS_PUBLISHED = "people", "rows", "as published"

_SENTENCES = {
    PEOPLE: phrase("The estimates count people."),
    ROWS: phrase("The estimates count rows, whatever the number of people in each."),
    AS_PUBLISHED: phrase("The estimates count people or households, as the published estimates do."),
}


def counts(config: Mapping[str, Any]) -> str:
    """People or rows, in a word. A poverty rate differs by several points between them, so every output says."""
    if config.get(PUBLISHED):
        return AS_PUBLISHED
    return PEOPLE if _has_people(config) or any(map(config.get, PLACES)) else ROWS


def _has_people(config: Mapping[str, Any]) -> bool:
    return bool(config["model"].get("size") or config.get("survey", {}).get("household"))


def counting(config: Mapping[str, Any]) -> str:
    if counts(config) == PEOPLE and not _has_people(config):
        return phrase("The estimates count the sub-areas' people, and take each survey row as one person.")
    return _SENTENCES[counts(config)]


def response_of(formula: str) -> str:
    return formula.split("~")[0].strip().strip("`")


def indicator_titles(config: Mapping[str, Any], *, additive: bool) -> str:
    """The run's indicators that are averages over records, or else the others. Empty if there are none."""
    kinds = map(indicator_kind, config["estimate"]["indicators"])
    return listing(quoted(kind.title) for kind in kinds if kind.is_additive == additive)


def linking(config: Mapping[str, Any]) -> str:
    if "census" in config and (identifiers := config["model"].get("id")):
        return phrase(
            "Survey records were linked to the census by {columns} and keep their observed values; "
            "all other census records are predicted.",
            columns=quoted(identifiers),
        )
    if config.get("census", {}).get("excludes_survey"):
        return phrase("Survey records keep their observed values; all other census records are predicted.")
    return phrase("Survey records were not linked to the census, so every census record is predicted.")
