"""Combinations of settings that make no sense, each refused with its reason. A method's own are in its module."""

import difflib
import re
from collections.abc import Iterator

from saepipe.catalogue.indicators import COUNT, Unit, built_in
from saepipe.catalogue.methods import METHODS, Need
from saepipe.catalogue.notices import Code
from saepipe.config.sections import AreasFile, CensusFile, EstimateSection, Model, Publish, SurveyFile, indicator_name


def with_survey(model: Model, survey: SurveyFile) -> Iterator[str]:
    if model.weighted in (True, "all") and survey.weight is None:
        yield "model.weighted needs survey.weight, the column of design weights."
    if survey.period in (*model.area, *model.subarea, *model.id):
        yield "survey.period cannot be a column of model.area, model.subarea or model.id, which all periods share."


def with_households(model: Model, survey: SurveyFile | None, census: CensusFile | None) -> Iterator[str]:
    if census and census.household and survey and survey.household == () and not model.size:
        yield (
            "census.household makes the census count people, so the survey must count them too. Give survey.household "
            "if its rows are persons, or model.size if they are households."
        )


def with_census(model: Model, census: CensusFile) -> Iterator[str]:
    if not census.count:
        return
    if census.weight:
        yield "census.count is for a complete table of counts, and census.weight for a sample. Remove one."
    if census.household:
        yield "census.household needs a row for each person, and with census.count a row stands for many. Remove one."
    if model.id and not census.excludes_survey:
        yield "model.id finds single units in the census, and with census.count a row stands for many. Remove one."
    if census.count == model.size:
        yield "census.count and model.size name the same column, so it would count twice. Remove model.size."


def without_census(estimate: EstimateSection, areas: AreasFile | None) -> Iterator[str]:
    if (counts := [kind.name for kind in estimate.kinds if kind.rate and kind.needs_line]) and not (
        areas and areas.population
    ):
        yield (
            f"estimate.indicators asks for {', '.join(counts)}, which needs each area's population. "
            "Give a census, or name the column of people in areas.population."
        )
    if names := [kind.name for kind in estimate.method_kinds if Need.UNIT_COVARIATES in kind.needs]:
        others = ", ".join(name for name, kind in METHODS.items() if Need.UNIT_COVARIATES not in kind.needs)
        yield f"the section [census] is required for {', '.join(names)}. Without a census, choose from {others}."


def with_totals(estimate: EstimateSection, survey: SurveyFile, areas: AreasFile | None) -> Iterator[str]:
    """Without a census or a population, a count is the sum of the weights."""
    is_direct = all(kind.is_direct for kind in estimate.method_kinds)
    if COUNT in estimate.kinds and not (areas and areas.population) and not (is_direct and survey.weight):
        yield (
            "estimate.indicators asks for count, which needs each area's population. Give a census, or name its "
            "column in areas.population. For direct estimates alone, survey.weight is enough."
        )


def with_targets(estimate: EstimateSection) -> Iterator[str]:
    if estimate.benchmark is None:
        yield '[targets] needs estimate.benchmark, the level that its values are for: "total" or one of the levels.'


def in_model(model: Model) -> Iterator[str]:
    if model.subarea and set(model.subarea) <= set(model.area):
        yield "model.subarea must divide the areas further, but it names a column of model.area."


def in_lines(estimate: EstimateSection) -> Iterator[str]:
    if (poverty := [kind.name for kind in estimate.kinds if kind.needs_line]) and not estimate.poverty_line:
        yield f"estimate.indicators asks for {', '.join(poverty)}, so estimate.poverty_line is required."


def in_estimate(estimate: EstimateSection) -> Iterator[str]:
    names = [kind.name for kind in estimate.kinds]
    if len(set(names)) < len(names):
        yield "Two of estimate.indicators have the same name. Give each function a name of its own."
    for name in (indicator_name(choice) for choice in estimate.indicators if callable(choice)):
        if (kind := built_in(name)) and kind.unit is Unit.SHARE and kind.needs_line:
            yield f"estimate.indicators has a function named {name}, which is a built-in rate. Give it another name."
    for reserved in sorted({"area", "total"} & set(estimate.level_names)):
        yield f"estimate.levels cannot hold {reserved!r}: every run has a level of that name. Remove or rename it."
    if len(set(estimate.level_names)) < len(estimate.levels):
        yield "estimate.levels has a column with the name of a breakdown. Rename the column."
    if estimate.evaluate and all(kind.is_direct for kind in estimate.method_kinds):
        yield "There is no model to evaluate. Add one to estimate.methods."
    if estimate.benchmark is None:
        return
    if estimate.benchmark not in ("total", *estimate.level_names):
        yield f'estimate.benchmark must be "total" or one of estimate.levels, not {estimate.benchmark!r}.'
    if all(kind.is_direct for kind in estimate.method_kinds):
        models = " or ".join(f'"{name}"' for name, kind in METHODS.items() if not kind.is_direct)
        yield f"estimate.benchmark adjusts model estimates. Add {models} to estimate.methods."
    if not any(kind.is_additive for kind in estimate.kinds):
        yield "estimate.benchmark applies to the mean, the FGT measures and poor, and none is in estimate.indicators."


def in_publish(publish: Publish) -> Iterator[str]:
    if publish.caution_cv > publish.suppress_cv:
        yield "publish.caution_cv cannot be above publish.suppress_cv."
    if publish.ok_se >= 0.5:
        yield "publish.ok_se is a share, not a percentage, and must be below 0.5. For 3 points, write 0.03."
    codes = [code.value for code in Code]
    for gate in publish.gates or ():
        if gate not in codes:
            (nearest,) = difflib.get_close_matches(gate, codes, n=1, cutoff=0)
            yield f"publish.gates: {gate!r} is not a warning code. Did you mean {nearest!r}?"
    for token in publish.accept:
        if not re.fullmatch(r"[a-z-]+:[0-9a-f]+", token):
            yield (
                f'publish.accept: {token!r} is not a token such as "extreme-income:3fa9". '
                "Copy it from the message of the run that stopped."
            )
