"""Combinations of settings that make no sense, each refused with its reason. A method's own are in its module."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe.catalogue.indicators import (
    AMOUNT,
    CATEGORIES,
    COUNT,
    DEPRIVATIONS,
    INDICATORS,
    OUTCOMES,
    RATIO,
    SHARE,
    Unit,
    built_in,
)
from saepipe.catalogue.methods import COMPOSITE, FH, METHODS, Need
from saepipe.catalogue.notices import Code
from saepipe.config import sections
from saepipe.config.sections import CELL, FROM_THE_MAP, METHODS_FOR_ANSWERS, PEOPLE, PLACES, PUBLISHED
from saepipe.config.types import indicator_name

if TYPE_CHECKING:
    from saepipe.config.settings import Config, Settings


def in_settings(settings: "Settings") -> Iterator[str]:
    model, estimate, deprivations = settings.model, settings.estimate, settings.deprivations
    if model.subarea and set(model.subarea) <= set(model.area):
        yield "model.subarea must divide the areas further, but it names a column of model.area."
    outcome, has_response = model.outcome, not model.formula.lstrip().startswith("~")
    if (outcome == DEPRIVATIONS) != (deprivations is not None):
        yield f'[deprivations] and model.outcome = "{DEPRIVATIONS}" go together. Give the section, and remove the key.'
    elif deprivations and has_response:
        yield 'With [deprivations], model.formula has no left side. Write it as in "~ urban + size".'
    elif not (deprivations or has_response):
        yield 'model.formula: it needs a response before the tilde, as in "income ~ age", or else [deprivations].'
    if settings.ratios and outcome != CATEGORIES:
        yield f'[ratios] needs model.outcome = "{CATEGORIES}".'
    yield from _of_amount(estimate) if outcome == AMOUNT else _of_answers(outcome, estimate, bool(settings.ratios))
    poverty = [kind.name for kind in estimate.kinds if kind.needs_line]
    if poverty and settings.has_incomes and not estimate.poverty_line:
        yield f"estimate.indicators asks for {', '.join(poverty)}, so estimate.poverty_line is required."
    yield from _in_estimate(estimate)
    yield from _in_publish(settings.publish)


def _setting(outcome: str) -> str:
    return "[deprivations]" if outcome == DEPRIVATIONS else f'model.outcome = "{outcome}"'


def _of_amount(estimate: sections.EstimateSection) -> Iterator[str]:
    for name in (kind.name for kind in estimate.kinds if kind.name not in (*INDICATORS, SHARE.name)):
        if suited := [outcome for outcome, own in OUTCOMES.items() if built_in(name) in own.kinds]:
            yield f"The indicator {name} needs {_setting(suited[0])}. If it is your function, give it another name."


def _of_answers(outcome: str, estimate: sections.EstimateSection, has_ratios: bool) -> Iterator[str]:
    known, setting = [kind.name for kind in OUTCOMES[outcome].kinds], _setting(outcome)
    if others := [kind.name for kind in estimate.kinds if kind.name not in known or not kind.is_additive]:
        yield f"With {setting}, estimate.indicators cannot hold {', '.join(others)}. Choose from {', '.join(known)}."
    elif RATIO in estimate.kinds and not has_ratios:
        yield f"estimate.indicators asks for {RATIO.name}, so [ratios] is required."
    if estimate.poverty_line:
        yield f"estimate.poverty_line is for an amount, and cannot go with {setting}. Remove it."
    if unsuited := [kind.name for kind in estimate.method_kinds if kind not in METHODS_FOR_ANSWERS]:
        yield (
            f"estimate.methods has {' and '.join(unsuited)}, for an amount such as an income. With {setting}, "
            f'use "{COMPOSITE.name}", or "{FH.name}" if you have no census.'
        )


def _in_estimate(estimate: sections.EstimateSection) -> Iterator[str]:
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


def _in_publish(publish: sections.Publish) -> Iterator[str]:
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


def in_tables(config: "Config") -> Iterator[str]:
    for name, file in (("survey", config.survey), (PUBLISHED, config.direct)):
        if file and file.period_order and not file.period:
            yield f"{name}.period_order needs {name}.period, the column of the periods."
    if config.targets and config.estimate.benchmark is None:
        yield '[targets] needs estimate.benchmark, the level that its values are for: "total" or one of the levels.'
    if config.survey:
        yield from _in_design(config, config.survey)
        yield from _in_incomes(config, config.survey)
    elif config.direct:
        yield from _in_direct(config, config.direct)
    else:
        yield "the section [survey] is required, or else [direct]."
    yield from with_neighbours(config, config.report.boundaries)
    if config.census:
        yield from _in_census(config, config.census)
    if config.subareas or config.grid:
        yield from _in_places(config)
    elif not config.census:
        yield from _without_census(config)


def _in_design(config: "Config", survey: sections.SurveyFile) -> Iterator[str]:
    model = config.model
    if model.weighted in (True, "all") and survey.weight is None:
        yield "model.weighted needs survey.weight, the column of design weights."
    if survey.period in (*model.area, *model.subarea, *model.id):
        yield "survey.period cannot be a column of model.area, model.subarea or model.id, which all periods share."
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
    if (survey.longitude or survey.latitude) and not config.grid:
        yield "survey.longitude and survey.latitude serve only [grid]. Give that section, or remove them."


def _in_incomes(config: "Config", survey: sections.SurveyFile) -> Iterator[str]:
    given = [f"survey.{key}" for key in survey.INEXACT if getattr(survey, key)]
    if given and (names := [kind.name for kind in config.estimate.method_kinds if not kind.takes_imputations]):
        others = ", ".join(name for name, kind in METHODS.items() if kind.takes_imputations)
        yield (
            f"{given[0]} cannot go with {', '.join(names)}, which would take every income as exact, and give errors "
            f"that are too small. In estimate.methods, choose from {others}."
        )
    if (survey.brackets or survey.top_code) and not config.has_incomes:
        yield "survey.brackets and survey.top_code are for an amount, such as an income. Remove them."
    if survey.brackets and survey.brackets.lower == survey.brackets.upper:
        yield "survey.brackets needs two columns: the lower limits and the upper limits."
    if survey.implicate and config.census and config.census.excludes_survey:
        yield "census.excludes_survey would add every survey.implicate to the census. Give a whole census instead."


def _in_direct(config: "Config", direct: sections.DirectFile) -> Iterator[str]:
    model, estimate = config.model, config.estimate
    if model.outcome != AMOUNT or model.where:
        yield 'model.outcome and model.where need [survey]. For published shares, set direct.indicator = "share".'
    given = list(direct.errors)
    if given != ["lower", "upper"] and (len(given) != 1 or given[0] in ("lower", "upper")):
        found = f", but has {' and '.join(given)}" if given else ""
        yield f"[direct] needs the errors in one form: variance, se, cv, moe, or lower and upper together{found}."
    columns, repeats = direct.columns.values(), direct.n is not None and direct.n == direct.clusters
    if len(set(columns)) < len(columns) - repeats or direct.period in columns:
        yield "[direct] names one column for two purposes."
    if direct.percent and not (direct.is_rate or direct.cv):
        yield 'direct.percent = true is for rates. If these are percentages, set direct.indicator = "share".'
    if config.areas is None:
        yield "published estimates need [areas], the table of all areas. It may be the same file."
    if others := [kind.name for kind in estimate.kinds if (kind.rate or kind).name != direct.indicator]:
        yield f"[direct] holds {direct.indicator} alone, so estimate.indicators cannot ask for {', '.join(others)}."
    if len(estimate.poverty_line) > 1 or not all(isinstance(line, float) for line in estimate.poverty_line):
        yield "with [direct], estimate.poverty_line only labels the estimates, so it must be a single number."
    if methods := [kind.name for kind in estimate.method_kinds if kind.shows_shape]:
        yield f"[direct] does not hold the survey's incomes. Remove {' and '.join(methods)} from estimate.methods."


def with_neighbours(settings: "Settings", boundaries: Path | None) -> Iterator[str]:
    is_from_the_map = settings.area_model.neighbours == FROM_THE_MAP and settings.estimate.needs(Need.AREA_COVARIATES)
    if is_from_the_map and boundaries is None:
        yield 'area_model.neighbours = "boundaries" takes the neighbours from the map, so it needs report.boundaries.'


def _in_census(config: "Config", census: sections.CensusFile) -> Iterator[str]:
    model, survey = config.model, config.survey
    if census.household and survey and survey.household == () and not model.size:
        yield (
            "census.household makes the census count people, so the survey must count them too. Give survey.household "
            "if its rows are persons, or model.size if they are households."
        )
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


def _without_census(config: "Config") -> Iterator[str]:
    estimate, survey, areas = config.estimate, config.survey, config.areas
    has_population = areas and areas.population
    sums_weights = survey and survey.weight and all(kind.is_direct for kind in estimate.method_kinds)
    if survey and COUNT in estimate.kinds and not (has_population or sums_weights):
        yield (
            "estimate.indicators asks for count, which needs each area's population. Give a census, or name its "
            "column in areas.population. For direct estimates alone, survey.weight is enough."
        )
    if estimate.needs(Need.AREA_COVARIATES):
        if areas is None:
            yield "an area-level model needs [areas], a table of all areas with their covariates, or else [census]."
        elif not has_population and (estimate.levels or estimate.benchmark):
            key = "estimate.levels" if estimate.levels else "estimate.benchmark"
            yield f"{key} needs each area's population, to weight the areas. Name that column in areas.population."
    if (counts := [kind.name for kind in estimate.kinds if kind.rate and kind.needs_line]) and not has_population:
        yield (
            f"estimate.indicators asks for {', '.join(counts)}, which needs each area's population. "
            "Give a census, or name the column of people in areas.population."
        )
    if names := [kind.name for kind in estimate.method_kinds if Need.UNIT_COVARIATES in kind.needs]:
        others = ", ".join(name for name, kind in METHODS.items() if Need.UNIT_COVARIATES not in kind.needs)
        yield f"the section [census] is required for {', '.join(names)}. Without a census, choose from {others}."


def _in_places(config: "Config") -> Iterator[str]:
    survey, model = config.survey, config.model
    given = [name for name in ("direct", "census", *PLACES) if getattr(config, name)]
    if len(given) > 1:
        yield f"[{given[-1]}] takes the place of a census, and cannot go with [{given[0]}]."
    if not model.subarea:
        yield "[subareas] needs model.subarea, the column of the sub-areas' codes in both tables."
    if model.id and not (survey and survey.period):
        yield f"model.id finds single units in a census, and [{given[-1]}] has none. Remove it."
    if config.grid and survey:
        yield from _of_grid(config, config.grid, survey.longitude, survey.latitude)


def _of_grid(config: "Config", grid: sections.Grid, longitude: str | None, latitude: str | None) -> Iterator[str]:
    model, levels = config.model, config.estimate.level_columns
    if not (longitude and latitude and longitude != latitude):
        yield "[grid] needs survey.longitude and survey.latitude, the two columns of the clusters' coordinates."
    if config.report.boundaries is None:
        yield "[grid] needs report.boundaries, the file of the areas' outlines."
    if model.subarea != (CELL,):
        yield "With [grid], the sub-areas are its cells. Remove model.subarea."
    if {CELL, longitude, latitude} & {*model.area, *levels}:
        yield "Estimates by cell or by coordinate would show where the clusters are. Choose other areas or levels."
    for name in (name for name in grid.covariates if name in (CELL, PEOPLE, *model.area, *levels)):
        yield f"grid.covariates: the grid's table has another column {name!r}. Give this raster another name."
