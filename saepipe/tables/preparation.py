"""The whole way from a config to `Inputs`."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from saepipe.catalogue.methods import Need
from saepipe.config import Config, Settings
from saepipe.config.sections import GRID, SUBAREAS, AreasFile, CensusFile, SurveyFile, TableFile
from saepipe.errors import InputError, reworded
from saepipe.inputs import AREA, Domains, Inputs, Integers, MemoryShard, Population, Survey
from saepipe.schemas.rows import number
from saepipe.survey.answers import Answers
from saepipe.tables import codes
from saepipe.tables.answers import answers_of
from saepipe.tables.areas import area_names, with_population
from saepipe.tables.by_area.covariates import with_area_data
from saepipe.tables.by_area.preparation import Groups, from_published, from_survey
from saepipe.tables.census.cells import Cells
from saepipe.tables.census.households import CensusHouseholds, as_census_rows
from saepipe.tables.census.scan import ORDINAL, CensusScan
from saepipe.tables.census.sorting import shard_bounds
from saepipe.tables.cleaning.screening import KEPT, OBSERVED
from saepipe.tables.design import cluster_notices
from saepipe.tables.formula.design import INTERCEPT
from saepipe.tables.formula.identification import check_sample
from saepipe.tables.households import by_household, describes_households
from saepipe.tables.inexact import with_imputations
from saepipe.tables.intake import Intake
from saepipe.tables.linking import Linker, without_lost
from saepipe.tables.periods.splitting import with_periods
from saepipe.tables.places.subareas import in_own_words, lent_covariates, under_own_name
from saepipe.tables.plausibility.counts import count_notices
from saepipe.tables.plausibility.merged_areas import merged_area_notices
from saepipe.tables.plausibility.missing_codes import Ends, code_notices
from saepipe.tables.plausibility.nested_areas import nested_area_notices
from saepipe.tables.plausibility.spellings import spelling_notices
from saepipe.tables.roles import Roles
from saepipe.tables.survey import direct_sample, full_sample_notices, outside_notices, whole_survey
from saepipe.tables.targets import with_targets

if TYPE_CHECKING:
    from saepipe.execution.cluster import ClusterExecutor


def prepare(
    config: Config,
    scratch: Path | None,
    frames: Mapping[str, Any] = MappingProxyType({}),
    cluster: "ClusterExecutor | None" = None,
    *,
    with_file_rows: bool = False,
) -> Inputs:
    """Validate the tables, and shard the census. A large one goes into `scratch`, unless that is None.

    `frames["survey"]`, `["census"]` and `["areas"]` stand in for the files. One InputError lists every fault found.
    The workers of a `cluster` read the census and keep its shards, if they can.
    """
    roles = Roles.of(config, config.survey, config.any_census, config.areas)
    roles = replace(roles, direct=config.direct, with_file_rows=with_file_rows)
    if roles.subareas:
        with reworded(partial(in_own_words, roles.subareas)):
            inputs = _with_subareas(config, roles, scratch, frames)
    else:
        inputs = _prepare(roles, frames, scratch, cluster)
    return with_targets(inputs, config, frames.get("targets"))


def _with_subareas(config: Config, roles: Roles, scratch: Path | None, frames: Mapping[str, Any]) -> Inputs:
    """`frames["grid"]` is what `read_grid` gave before."""
    if roles.subareas == SUBAREAS:
        return under_own_name(_prepare(roles, {**frames, "census": frames.get(SUBAREAS)}, scratch), SUBAREAS, {})
    from saepipe.tables.places.coordinates import with_levels
    from saepipe.tables.places.grid import read_grid

    grid = frames.get(GRID) or read_grid(config, frames.get("report"))
    table = with_levels(grid, config, frames)
    inputs = _prepare(roles, {**frames, "census": table, GRID: grid}, scratch)
    inputs = replace(inputs, notices=(*grid.notices, *inputs.notices), grid_table=table)
    return under_own_name(inputs, GRID, grid.record)


def _prepare(
    roles: Roles, frames: Mapping[str, Any], scratch: Path | None, cluster: "ClusterExecutor | None" = None
) -> Inputs:
    with ExitStack() as stack:
        intake = Intake(roles, frames, stack)
        roles, areas = intake.roles, intake.areas
        if roles.census:
            inputs, groups = _with_census(intake, scratch, cluster)
        else:
            inputs, groups = from_survey(intake) if roles.survey else from_published(intake)
        if roles.survey:
            survey, census = intake.cleaners["survey"].table, intake.cleaners["census"].table if roles.census else None
            inputs = inputs.with_notices(
                *cluster_notices(inputs.sample, roles.survey, roles.settings.model),
                *merged_area_notices(inputs, roles, survey, census),
                *(count_notices(census, survey, roles) if census else ()),
            )
            inputs = with_periods(inputs, roles, survey, census)
        if areas:
            inputs = with_population(inputs, areas, groups[AREA], roles)
            inputs = replace(inputs, records={**inputs.records, "areas": areas.cleaner.record(areas.rows.height)})
        if areas and not roles.census:
            in_file = codes.places(areas.rows.select(roles.area_key), groups[AREA])
            inputs = inputs.with_notices(*nested_area_notices(inputs, in_file[in_file >= 0], roles.settings.model.area))
        return with_imputations(with_area_data(inputs, inputs.is_sampled, groups[AREA], intake), roles)


def _with_census(intake: Intake, scratch: Path | None, cluster: "ClusterExecutor | None") -> tuple[Inputs, Groups]:
    roles, covariates, problems = intake.roles, intake.covariates, intake.problems
    screened, screen = intake.survey()
    units = screened.select(roles.unit_key).drop_nulls() if roles.settings.model.id and not roles.subareas else None
    census = intake.census(scratch, units, cluster)
    if not screened[KEPT].any():
        raise problems.error()
    rows = without_lost(Linker(screened.filter(KEPT), screen, census, problems).link(), screen, problems)
    rows, lent, unknown = lent_covariates(rows, screen, census, covariates, problems)
    covariates.settle(lent, census, problems)
    in_full = tuple(full_sample_notices(rows, census.areas, roles))  # before the census takes the survey's rows
    ordinals = None if problems else _census_ordinals(rows, census, roles)
    cells, x = Cells(census, problems), covariates.matrix(lent)
    subarea = codes.numbered(rows, cells.subareas) if roles.subarea else None
    sample = replace(direct_sample(rows, roles, cells.groups), x=x, subarea=subarea, census_row=ordinals)
    households = None
    if not problems:
        if roles.household("census"):
            households = CensusHouseholds(cells, merges=describes_households(sample, roles))
        sample = by_household(sample, roles)
    # With most rows unusable, what the rest cannot identify says nothing about the survey.
    if roles.has_model and (not problems or 2 * rows.height > screen.rows):
        with problems.collecting(), threadpool_limits(1):  # BLAS threads only slow so thin a matrix
            if roles.subareas and not roles.settings.estimate.needs(Need.NESTED_ERROR_FIT):  # the terms are candidates
                check_sample(replace(sample, x=np.ones((sample.rows, 1)), subarea=None), [INTERCEPT])
            else:
                check_sample(sample, covariates.recipe.design.names, roles.added_terms)
    problems.stop_if_any()
    population, census_row = _population(intake, cells, sample.census_row, scratch, households)
    sample = replace(sample, census_row=census_row)
    whole, observed = sample, rows.height
    if rows.height < screened.height:
        whole, observed = whole_survey(screened, screen, cells, sample.lines)
    measured = () if roles.subareas else census.ends
    ends = {name: Ends.of(rows[number(name)].to_numpy()) for name in measured if number(name) in rows}
    notices = (
        *outside_notices(rows, roles),
        *in_full,
        *unknown,
        *screen.notices(still_direct=observed - rows.height),
        *census.screen.notices(remaining=["/".join(area) for area in cells.groups[AREA].iter_rows()]),
        *intake.notices,
        *code_notices("survey", ends, census.ends),
        *code_notices(roles.subareas or "census", census.ends, ends),
        *spelling_notices(rows, census.cells.known, (census.screen.case, screen.case), roles, census.levels),
        *covariates.notices(),
    )
    records = {"survey": screen.record(), "census": census.screen.record()}
    return Inputs(population.domains, Survey(sample, whole), population, notices, records), cells.groups


def prepare_population(
    settings: Settings, census: CensusFile, areas: AreasFile | None, frame: pl.DataFrame | None = None
) -> Population:
    """The census alone, in memory and with its `file_rows`."""
    if census.household:
        raise InputError("census.household: a study samples rows. Give it a census with one row for each household.")
    roles = Roles.of(settings, None, census, areas)
    with ExitStack() as stack:
        intake = Intake(replace(roles, with_file_rows=True), {"census": frame}, stack)
        scan = intake.census(None, None)
        intake.covariates.settle(None, scan, intake.problems)
        cells = Cells(scan, intake.problems)
        intake.problems.stop_if_any()
        population, _ = _population(intake, cells, None, None, None)
        inputs, any_area = Inputs(population.domains, None, population), np.ones(len(population.areas.codes), bool)
        population = with_area_data(inputs, any_area, cells.groups[AREA], intake).population
    shards = tuple(MemoryShard(shard.start, shard.rows, shard.load()) for shard in population.shards)
    return replace(population, shards=shards)


def population_answers(settings: Settings, census: CensusFile, areas: AreasFile | None) -> tuple[Answers, np.ndarray]:
    """Of a study's census, read as a survey is, for the rows that `read_table` gives. Also which rows have them."""
    file = SurveyFile(household=False, **census.model_dump(include={*TableFile.model_fields, "where"}))
    with ExitStack() as stack:
        intake = Intake(Roles.of(settings, file, None, areas), {}, stack)
        rows = intake.survey()[0]
    intake.problems.stop_if_any()
    return answers_of(rows, intake.roles), rows[OBSERVED].to_numpy()


def _census_ordinals(rows: pl.DataFrame, census: CensusScan, roles: Roles) -> Integers | None:
    """With linking, each survey row's ordinal in the census, or -1. Adds the rows that the census excludes."""
    if roles.excludes_survey:
        first = census.sorter.rows
        census.add(as_census_rows(rows, roles))
        return np.arange(first, census.sorter.rows)
    return rows[ORDINAL].fill_null(-1).to_numpy() if roles.is_linked else None


def _population(
    intake: Intake, cells: Cells, tracked: Integers | None, scratch: Path | None, households: CensusHouseholds | None
) -> tuple[Population, Integers | None]:
    """Sort the census into shards. Also gives the sorted places of the `tracked` ordinals."""
    census, recipe, levels = cells.census, intake.covariates.recipe, intake.covariates.levels
    names = area_names(cells.groups[AREA], cells.levels[0], intake.areas, census.screen.cleaner.labels)
    recoding = {known.columns[0]: codes.places(census.levels[name].known, known) for name, known in levels.items()}
    ordinals = np.arange(census.sorter.rows * intake.roles.with_file_rows) if tracked is None else tracked
    if households:
        (recipe, ordinals), recoding = households.regroup(recipe, recoding, ordinals), {}
    area_rows = np.bincount(cells.levels[0].of_cell, cells.rows).astype(np.int64)
    bounds = shard_bounds(area_rows, len(recipe.design.columns), is_counted=bool(recipe.count))
    places = census.sorter.deal(cells.rank, cells.rows, bounds, ordinals)
    shards = tuple(census.sorter.shards(recoding, recipe, scratch))
    population = Population(
        columns=recipe.design.names,
        terms=recipe.design.terms,
        domains=Domains(cells.levels, names),
        cell_rows=cells.rows,
        cell_people=cells.people,
        cell_counts=cells.units if recipe.count else None,
        households=households.counts if households else None,
        shards=shards,
        of_subareas=bool(intake.roles.subareas),
        cell_subarea=cells.subarea_of_cell,
        references=intake.covariates.references,
        area_lines=cells.area_lines,
        line_ranges=cells.line_ranges,
    )
    if intake.roles.with_file_rows:  # a household has the row of its first member
        kept, order = np.concatenate(census.file_rows), np.argsort(places)
        population = replace(population, file_rows=kept[order[places[order] >= 0]])
    return population, None if tracked is None else places
