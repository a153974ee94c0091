"""From a plan to a study. Whatever can be refused before the first repetition is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe import tables
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.config.sections import FROM_THE_MAP, CensusFile, MedianShare
from saepipe.errors import InputError, reworded
from saepipe.execution.executor import InlineExecutor
from saepipe.execution.memory import require
from saepipe.indicators.groups import Groups
from saepipe.inputs import Domains, Floats, Inputs, Integers, Survey
from saepipe.methods.context import Context
from saepipe.methods.memory import needed_bytes
from saepipe.publish.boundaries import read_boundaries
from saepipe.simulation import designs, fitted
from saepipe.simulation.census import Census
from saepipe.simulation.config import Plan, Sampling, StudyConfig
from saepipe.simulation.designs import Design, Partition, ProportionalToSize, Stratified, TwoStage
from saepipe.simulation.metrics import MAX_GROUPS, SUMS
from saepipe.simulation.study import ROW_KEYS, Randomness, Study, Variant, random_for
from saepipe.simulation.superpopulation import IncomeModel, generate_census
from saepipe.survey.answers import Answers
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.problems import in_rows
from saepipe.wording import SHOWN, counted

_GENERATED = "the generated census"
_UNIT, _UNIT_VALUE = 100, 24  # measured bytes, with their copies: of a unit, and of its value of a column or a period


@dataclass(frozen=True)
class _Source:
    """The population's table, for the columns that a run never reads from a census."""

    file: CensusFile
    generated: pl.DataFrame | None
    kept: Integers  # the file's rows that `model.missing` leaves, in order, and as often as they are counted

    def read(self, columns: Sequence[str], purpose: str, *, numeric: bool = False) -> pl.DataFrame:
        if self.generated is None:
            with reworded(lambda problem: f"{purpose}: {problem}"):
                frame = tables.read_table(self.file, columns, columns if numeric else ())[self.kept]
        elif absent := [name for name in columns if name not in self.generated]:
            raise InputError(f"{purpose}: {_GENERATED} has no column {absent[0]!r}.")
        else:
            frame = self.generated.select(columns)[self.kept]
        for one in frame:
            self.refuse(one.is_null().to_numpy(), f"{one.name!r} is missing", f"{purpose} needs every row's value")
        return frame

    def refuse(self, faulty: np.ndarray, fault: str, advice: str) -> None:
        if faulty.any():
            label = self.file.path if self.generated is None else _GENERATED
            rows = in_rows(int(faulty.sum()), (self.kept[faulty][:SHOWN] + 1).tolist())
            raise InputError(f"{label}: {fault} in {rows}, counting from the first row of data. {advice}.")

    def numbering(self, columns: Sequence[str], purpose: str) -> Integers:
        ranks = self.read(columns, purpose).select(pl.struct(pl.all()).rank("dense")).to_series()
        return ranks.to_numpy().astype(np.int64) - 1


def prepare_study(plan: Plan) -> Study:
    config, choices = plan.config, plan.config.simulation.population
    response = _response(plan)
    file, generated = plan.run.any_census if plan.run else config.census, None
    if file is None:
        file = CensusFile(path=Path("generated"))
        _require_population(sum(choices.area_sizes), len(choices.covariates) + 1, config.simulation.periods)
        generated = generate_census(choices, config.model, random_for(config.seed, Randomness.COVARIATES, 0))

    distinct: dict[tuple[Any, ...], Settings] = {}
    for settings in (config, *plan.variants.values()):
        distinct.setdefault(_census_key(settings), settings)
    runs = [fitted.run_of(plan.run, settings) for settings in distinct.values()] if plan.run else []
    read, answers = [fitted.read_inputs(run) for run in runs], None
    if read:
        generated, outcome = read[0].grid_table, read[0].sample.outcome
        populations, answers = [one.population for one in read], outcome if isinstance(outcome, Answers) else None
    else:
        populations = [tables.prepare_population(own, file, config.areas, generated) for own in distinct.values()]
        if not config.has_incomes:
            answers, is_known = tables.population_answers(config, file, config.areas)
    borders, columns = _borders(plan, populations[0].domains), sum(len(one.columns) for one in populations)
    _require_population(int(populations[0].cell_units.sum()), columns, config.simulation.periods)
    censuses = tuple(Census.of(replace(one, domains=one.domains.with_borders(borders)), answers) for one in populations)
    source = _Source(file, generated, censuses[0].file_rows)
    if any(not np.array_equal(census.file_rows, source.kept) for census in censuses):
        advice = "Remove those rows from the census"
        raise InputError(f'model.missing = "drop" leaves the variants different rows. {advice}.')

    incomes: Any = None if read or answers else _incomes(plan, source, censuses[0], response)
    if answers and not read:
        incomes = answers.pattern[source.kept]
        source.refuse(~is_known[source.kept], "an answer is missing", "A study needs every row's")
    by_sampling = {one: _design(one, config, source, censuses[0], response) for one in plan.samplings.values()}
    if incomes is None:
        staged = (one.clusters.number for one in by_sampling.values() if isinstance(one, TwoStage))
        incomes = fitted.FittedModel.of(read[0], runs[0], censuses[0], next(staged, censuses[0].subareas()))
    fixed, variants = incomes if isinstance(incomes, np.ndarray) else None, []
    for name, settings in plan.variants.items():
        place = list(distinct).index(_census_key(settings))
        rows, truth = _rows_and_truth(settings, censuses[place], fixed)
        variants.append(Variant(name, settings, place, rows, truth, by_sampling[plan.samplings[name]]))
    is_redrawn = generated is not None and choices.redraw_covariates
    redrawn = tuple(parse_formula(own.model.formula) for own in distinct.values()) if is_redrawn else ()
    records = read[0].records if read else _records(config, len(source.kept))
    notices = read[0].notices if read else _dropped(config, source)
    return Study(config, censuses, tuple(variants), incomes, redrawn, records, notices)


def _borders(plan: Plan, domains: Domains) -> Integers | None:
    """The map is read only for a variant that takes its neighbours from it."""
    for settings in plan.variants.values():
        if settings.estimate.needs(Need.AREA_COVARIATES) and settings.area_model.neighbours == FROM_THE_MAP:
            boundaries = read_boundaries(settings, plan.config.report, domains)
            return boundaries.borders if boundaries else None
    return None


def _response(plan: Plan) -> str:
    response = parse_formula(plan.config.model.formula).response
    for name, settings in plan.variants.items():
        if parse_formula(settings.model.formula).response != response:
            raise InputError(f"variants.{name}: every variant's formula must have the study's response, {response!r}.")
    return response


def _census_key(settings: Settings) -> tuple[Any, ...]:
    """The settings that a prepared population depends on."""
    model, estimate = settings.model, settings.estimate
    area_model = settings.area_model if estimate.needs(Need.AREA_COVARIATES) else None
    columns = model.formula, model.subarea, model.id, model.size, model.missing, estimate.levels, estimate.line_columns
    return *columns, model.where, area_model and (area_model.formula, area_model.neighbours)


def _incomes(plan: Plan, source: _Source, census: Census, response: str) -> Floats | IncomeModel:
    config, choices = plan.config, plan.config.simulation.population
    is_model_based = config.simulation.kind == "model"
    if is_model_based and choices.is_given:
        return IncomeModel.of(choices, config.model, census, None)
    purpose = "fitting simulation.population" if is_model_based else "a design-based study"
    incomes = source.read([response], purpose, numeric=True).to_series().to_numpy()
    if is_model_based:
        shifts = [config.model.shift if choices.shift is None else choices.shift]
    else:
        shifts = [own.model.shift for own in plan.variants.values() if own.estimate.needs(Need.NESTED_ERROR_FIT)]
    for shift in shifts:
        if shift != "auto":
            advice = 'Set model.shift = "auto" or a larger number, or take those rows out'
            source.refuse(incomes + shift <= 0, f"{response!r} plus the shift of {shift:g} is not positive", advice)
    return IncomeModel.of(choices, config.model, census, incomes) if is_model_based else incomes


def _design(sampling: Sampling, config: StudyConfig, source: _Source, census: Census, response: str) -> Design:
    area = census.groups(census.population.areas)

    def numbering(columns: tuple[str, ...], key: str) -> Integers:
        # A level may be a column of [areas], which the census's own file lacks.
        level = next((level for level in census.population.levels[1:-1] if (level.name,) == columns), None)
        return source.numbering(columns, f"simulation.{key}") if level is None else census.groups(level)

    stratum = area if sampling.design in ("stratified", "informative") else np.zeros_like(area)
    if sampling.strata and sampling.design != "srs":
        stratum = numbering(sampling.strata, "strata")
    if sampling.design == "two-stage":
        cluster = numbering(sampling.psu, "psu") if sampling.psu else census.subareas()
        return designs.two_stage(sampling, stratum, area if cluster is None else cluster)
    strata = Partition.of(stratum)
    fraction = designs.fractions(sampling, strata.sizes)
    if sampling.design == "informative":
        return ProportionalToSize(strata, fraction, partial(designs.by_rank, sampling.oversampling))
    if sampling.design != "pps":
        return Stratified(strata, fraction)
    column = sampling.proportional_to or config.model.size or ""
    if column == response and config.simulation.kind != "design":  # each repetition draws it again
        return ProportionalToSize(strata, fraction, np.asarray)
    measure = source.read([column], "simulation.proportional_to", numeric=True).to_series().to_numpy()
    advice = "With simulation.proportional_to, they could never be drawn"
    source.refuse(measure <= 0, f"{column!r} is not positive", advice)
    return ProportionalToSize(strata, fraction, measure)


def _rows_and_truth(
    settings: Settings, census: Census, fixed: Floats | None
) -> tuple[pl.DataFrame, pl.DataFrame | None]:
    """As `Variant` holds them."""
    units, groups = np.arange(len(census.cell)), Groups.of(census.population.levels)
    made_up = units * 0 + 1 if census.answers else np.sqrt(units + 2.0)  # enough to lay out the rows
    truth = census.truth(made_up if fixed is None else fixed, None, settings)
    n_census = np.repeat(groups.census_rows(census.population), truth.height // len(groups))

    # A share of the median is another number in each sample, so its rows are named after the share.
    labels = truth["poverty_line"].drop_nulls().unique(maintain_order=True)
    lines = zip(labels, settings.estimate.lines_in_use, strict=False)
    shares = {label: f"{line.median_share:g} of median" for label, line in lines if isinstance(line, MedianShare)}
    rows = truth.select(ROW_KEYS).with_columns(pl.col("poverty_line").replace(shares), n_census=n_census)
    return rows, None if fixed is None or shares else truth


def _records(config: StudyConfig, rows: int) -> dict[str, Any]:
    named = {"census": config.census, "areas": config.areas}
    records: dict[str, Any] = {name: {"files": tables.fingerprint(file)} for name, file in named.items() if file}
    return records | {"census": {"files": [], **records.get("census", {}), "rows": rows}}


def _dropped(config: StudyConfig, source: _Source) -> tuple[Notice, ...]:
    if config.model.missing != "drop" or source.generated is not None:
        return ()
    dropped = tables.read_table(source.file, config.model.area).height - len(source.kept)
    why = "with missing values" + (", or that are not studied," if config.model.where or source.file.where else "")
    message = f"{source.file.path}: {counted(dropped, 'row')} {why} are left out of the population."
    return (Notice(Code.ROWS_DROPPED, message),) if dropped else ()


def _require_population(units: int, columns: int, periods: int) -> None:
    sizes = f"the population's units ({units:,}), the model's columns ({columns:,}) and the periods ({periods:,})"
    require(units * (_UNIT + _UNIT_VALUE * (columns + periods)), f"{sizes}, since a study holds a row for each unit")


def require_repetitions(study: Study, workers: int) -> None:
    """Each worker makes a run at a time. The sums over the repetitions come afterwards."""
    simulation = study.config.simulation
    for variant in study.variants:
        census, workers = study.censuses[variant.census], min(workers, simulation.repetitions)
        draw = variant.design.draw(np.sqrt(np.arange(len(census.cell)) + 2.0), np.random.default_rng(0))
        sample = census.sample(draw, np.ones(len(census.cell), int), linked=False)
        inputs = Inputs(census.population.domains, Survey(sample, sample), census.population)
        needed, sizes = needed_bytes(Context(variant.settings, inputs, InlineExecutor(), None), simulation.periods)
        require(needed * workers, f"--workers ({workers:,}), {sizes}")
    rows = sum(variant.rows.height * len(variant.methods) for variant in study.variants)
    sums = 2 * min(simulation.periods, 3) * min(simulation.repetitions, MAX_GROUPS) * len(SUMS)
    require(8 * rows * sums, f"the estimates of all variants ({rows:,}), and simulation.repetitions up to {MAX_GROUPS}")
