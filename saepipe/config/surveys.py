"""Combinations of the keys of a survey's design and incomes that make no sense."""

from collections.abc import Iterator

from saepipe.catalogue.methods import METHODS
from saepipe.config.sections import CensusFile, EstimateSection, SurveyFile


def in_design(survey: SurveyFile) -> Iterator[str]:
    if bool(survey.replicate_weights) != bool(survey.replicate_type):
        yield "survey.replicate_weights and survey.replicate_type need each other. The survey's guide gives the type."
    for key, kind in (("fay", "fay"), ("replicate_scales", "jkn")):
        if (getattr(survey, key) not in (None, ())) != (survey.replicate_type == kind):
            yield f'survey.{key} and survey.replicate_type = "{kind}" need each other.'
    for key in ("replicate_weights", "calibrated_to"):
        if getattr(survey, key) and not survey.weight:
            yield f"survey.{key} needs survey.weight, the column of the full sample's weights."
    for key in ("fpc", "calibrated_to"):
        if getattr(survey, key) and survey.replicate_weights:
            yield f"survey.{key} cannot go with survey.replicate_weights, which must already allow for it. Remove it."


def in_incomes(
    survey: SurveyFile, estimate: EstimateSection, census: CensusFile | None, *, has_incomes: bool
) -> Iterator[str]:
    given = [f"survey.{key}" for key in survey.INEXACT if getattr(survey, key)]
    if given and (names := [kind.name for kind in estimate.method_kinds if not kind.takes_imputations]):
        others = ", ".join(name for name, kind in METHODS.items() if kind.takes_imputations)
        yield (
            f"{given[0]} cannot go with {', '.join(names)}, which would take every income as exact, and give errors "
            f"that are too small. In estimate.methods, choose from {others}."
        )
    if (survey.brackets or survey.top_code) and not has_incomes:
        yield "survey.brackets and survey.top_code are for an amount, such as an income. Remove them."
    if survey.brackets and survey.brackets.lower == survey.brackets.upper:
        yield "survey.brackets needs two columns: the lower limits and the upper limits."
    if survey.implicate and census and census.excludes_survey:
        yield "census.excludes_survey would add every survey.implicate to the census. Give a whole census instead."
