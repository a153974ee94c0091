"""Checks across the tables. Each takes a small frame that sets the survey against the census."""

from functools import cache

import polars as pl

from saepipe.schemas.rules import Rule, Schema


@cache
def levels_schema() -> Schema:
    """One row for each level of a category in the census."""
    advice = "The model has no coefficient for it. Code both tables alike, or merge it with another level."
    rule = Rule("seen", pl.col("in_survey"), "that the survey lacks", advice)
    return Schema("category levels", {"level": pl.String, "in_survey": pl.Boolean}, [rule])


@cache
def links_schema(*, excludes_survey: bool) -> Schema:
    """One row for each survey row in a census area, with how many census rows its id could mean."""
    matches = pl.col("matches")
    if excludes_survey:
        advice = "With excludes_survey = true the census must hold unsampled units only."
        return Schema("links", {"matches": pl.Int8}, [Rule("apart", matches == 0, "is also in the census", advice)])
    rules = [
        Rule(
            "found",
            matches > 0,
            "is not found in the same area of the census",
            "Correct the id or the area, or remove model.id to estimate without linking. "
            "If the census holds unsampled units only, set census.excludes_survey = true.",
        ),
        Rule(
            "clear",
            matches < 2,
            "could mean several census ids that differ only in zeros or letter case",
            "Store it as text, spelled as in the census.",
        ),
    ]
    return Schema("links", {"matches": pl.Int8}, rules)


@cache
def groups_schema() -> Schema:
    """One row for each area or group of the census."""
    rule = Rule("inhabited", pl.col("people") > 0, "is zero in every row of", "An average over nobody does not exist.")
    return Schema("groups", {"code": pl.String, "people": pl.Float64}, [rule])
