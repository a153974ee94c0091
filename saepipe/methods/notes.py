"""Words that several methods' notes use."""

from collections.abc import Mapping
from typing import Any

from saepipe.catalogue.indicators import indicator_kind
from saepipe.wording import listing, phrase, quoted


def response_of(formula: str) -> str:
    return formula.split("~")[0].strip().strip("`")


def indicator_titles(config: Mapping[str, Any], *, additive: bool) -> str:
    """The run's indicators that are averages over records, or else the others. Empty if there are none."""
    kinds = map(indicator_kind, config["estimate"]["indicators"])
    return listing(quoted(kind.title) for kind in kinds if kind.is_additive == additive)


def linking(config: Mapping[str, Any]) -> str:
    if identifiers := config["model"].get("id"):
        return phrase(
            "Survey records were linked to the census by {columns} and keep their observed values; "
            "all other census records are predicted.",
            columns=quoted(identifiers),
        )
    if config.get("census", {}).get("excludes_survey"):
        return phrase("Survey records keep their observed values; all other census records are predicted.")
    return phrase("Survey records were not linked to the census, so every census record is predicted.")
