"""The survey's ids, set against those of the census."""

import polars as pl

from saepipe.schemas.rules import Rule, Schema


def links_schema(*, excludes_survey: bool) -> Schema:
    """One row for each survey row in a census area, with how many census rows its id could mean."""
    matches = pl.col("matches")
    if excludes_survey:
        advice = "With excludes_survey = true the census must hold unsampled units only."
        return Schema("links", {"matches": pl.Int8}, [Rule("apart", matches == 0, "is also in the census", advice)])
    advice = (
        "Correct the id or the area, or remove model.id to estimate without linking. "
        "If the census holds unsampled units only, set census.excludes_survey = true."
    )
    found = Rule("found", matches > 0, "is not found in the same area of the census", advice)
    fault = "could mean several census ids that differ only in zeros or letter case"
    clear = Rule("clear", matches < 2, fault, "Store it as text, spelled as in the census.")
    return Schema("links", {"matches": pl.Int8}, [found, clear])
