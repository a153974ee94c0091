"""From a plan to a study. Whatever can be refused before the first repetition is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from saepipe import tables
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.config.area_level import FROM_THE_MAP, with_neighbours
from saepipe.config.sections import CensusFile, MedianShare
from saepipe.errors import InputError
from saepipe.inputs import Domains, Floats, Integers
from saepipe.methods import stages
from saepipe.publish import read_boundaries
from saepipe.simulation.census import Census
from saepipe.simulation.config import Plan, StudyConfig
from saepipe.simulation.designs import Design, Informative, Partition, ProportionalToSize, Stratified, TwoStage
from saepipe.simulation.study import ROW_KEYS, Randomness, Study, Variant, random_for
from saepipe.simulation.superpopulation import IncomeModel, generate_census
from saepipe.tables.formula.parsing import parse_formula
from saepipe.tables.problems import in_rows
from saepipe.wording import SHOWN, counted

_GENERATED = "the generated census"


@dataclass(frozen=True)
class _Source:
    """The population's table, for the columns that a run never reads from a census."""

    file: CensusFile
    generated: pl.DataFrame | None
    kept: Integers  # the file's rows that `model.missing` leaves, in order

    def read(self, columns: Sequence[str], purpose: str, *, numeric: bool = False) -> pl.DataFrame:
        if self.generated is None:
            try:
                frame = tables.read_table(self.file, columns, columns if numeric else ())[self.kept]
            except InputError as error:
                raise InputError(*(f"{purpose}: {problem}" for problem in error.problems)) from None
        elif absent := [name for name in columns if name not in self.generated]:
            raise InputError(f"{purpose}: {_GENERATED} has no column {absent[0]!r}.")
        else:
            frame = self.generated.select(columns)
        for column in frame:
            self.refuse(
                column.is_null().to_numpy(), f"{column.name!r} is missing", f"{purpose} needs every row's value"
            )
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
    file, generated = config.census, None
    if file is None:
        file = CensusFile(path=Path("generated"))
        generated = generate_census(choices, config.model, random_for(config.seed, Randomness.COVARIATES, 0))

    distinct: dict[tuple[Any, ...], Settings] = {}
    for settings in (config, *plan.variants.values()):
        distinct.setdefault(_census_key(settings), settings)
    prepared = [tables.prepare_population(settings, file, config.areas, generated) for settings in distinct.values()]
    source = _Source(file, generated, np.sort(prepared[0][1]))
    if any(not np.array_equal(np.sort(file_row), source.kept) for _, file_row in prepared):
        raise InputError(
            'model.missing = "drop" leaves the variants different rows. Remove those rows from the census.'
        )
    borders = _borders(plan, prepared[0][0].domains)
    censuses = tuple(Census.of(replace(one, domains=one.domains.with_borders(borders)), rows) for one, rows in prepared)

    incomes = _incomes(plan, source, censuses[0], response)
    places = {name: list(distinct).index(_census_key(settings)) for name, settings in plan.variants.items()}
    is_redrawn = generated is not None and choices.redraw_covariates
    return Study(
        seed=config.seed,
        model=config.model,
        censuses=censuses,
        variants=tuple(_variant(name, plan.variants[name], at, censuses[at], incomes) for name, at in places.items()),
        design=_design(config, source, censuses[0], response, incomes),
        incomes=incomes,
        redrawn=tuple(parse_formula(own.model.formula) for own in distinct.values()) if is_redrawn else (),
        records=_records(config, len(source.kept)),
        notices=_dropped(config, source),
        periods=config.simulation.periods,
        is_panel=config.simulation.panel,
        drift=(config.simulation.census_drift, config.simulation.census_drift_sd),
    )


def _borders(plan: Plan, domains: Domains) -> Integers | None:
    """The map is read only for a variant that takes its neighbours from it."""
    for settings in plan.variants.values():
        if settings.estimate.needs(Need.AREA_COVARIATES) and settings.area_model.neighbours == FROM_THE_MAP:
            if problems := list(with_neighbours(settings.area_model, settings.estimate, plan.config.report.boundaries)):
                raise InputError(*problems)
            changes = {"estimate": settings.estimate, "area_model": settings.area_model}
            boundaries = read_boundaries(plan.config.model_copy(update=changes), domains)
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
    return *columns, area_model and (area_model.formula, area_model.neighbours)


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


def _design(
    config: StudyConfig, source: _Source, census: Census, response: str, incomes: Floats | IncomeModel
) -> Design:
    simulation, fraction = config.simulation, config.simulation.fraction
    area = census.groups(census.population.areas)

    def numbering(columns: tuple[str, ...], key: str) -> Integers:
        # A level may be a column of [areas], which the census's own file lacks.
        level = next((level for level in census.population.levels[1:-1] if (level.name,) == columns), None)
        return source.numbering(columns, f"simulation.{key}") if level is None else census.groups(level)

    stratum = area if simulation.design in ("stratified", "informative") else np.zeros_like(area)
    if simulation.strata and simulation.design != "srs":
        stratum = numbering(simulation.strata, "strata")
    if simulation.design == "two-stage":
        cluster = numbering(simulation.psu, "psu") if simulation.psu else census.subareas()
        cluster_fraction = simulation.psu_fraction or np.sqrt(fraction)
        return TwoStage.of(stratum, area if cluster is None else cluster, fraction, cluster_fraction)
    if simulation.design == "informative":
        return Informative(Partition.of(stratum), fraction, simulation.oversampling)
    if simulation.design != "pps":
        return Stratified(Partition.of(stratum), fraction)
    column = simulation.proportional_to or config.model.size or ""
    if column == response and isinstance(incomes, IncomeModel):
        return ProportionalToSize(Partition.of(stratum), fraction, None)
    measure = source.read([column], "simulation.proportional_to", numeric=True).to_series().to_numpy()
    source.refuse(
        measure <= 0, f"{column!r} is not positive", "With simulation.proportional_to, they could never be drawn"
    )
    return ProportionalToSize(Partition.of(stratum), fraction, measure)


def _variant(name: str, settings: Settings, place: int, census: Census, incomes: Floats | IncomeModel) -> Variant:
    population = census.population
    is_fixed = not isinstance(incomes, IncomeModel)
    # Made-up incomes are enough to lay out the rows.
    y = np.sqrt(np.arange(len(census.cell)) + 2.0) if isinstance(incomes, IncomeModel) else census.sort(incomes)
    truth = stages.true_values(y, None, population, settings)
    groups = pl.concat(
        pl.DataFrame(
            {"area": level.codes, "n_census": np.bincount(level.of_cell, population.cell_rows).astype(int)}
        ).with_columns(level=pl.lit(level.name))
        for level in population.levels
    ).with_row_index("group")
    rows = truth.select(ROW_KEYS).join(groups, on=["level", "area"], maintain_order="left")

    # A share of the median is another number in each sample, so its rows are named after the share.
    lines = zip(
        rows["poverty_line"].drop_nulls().unique(maintain_order=True), settings.estimate.lines_in_use, strict=False
    )
    shares = {label: f"{line.median_share:g} of median" for label, line in lines if isinstance(line, MedianShare)}
    rows = rows.with_columns(pl.col("poverty_line").replace(shares))
    return Variant(
        name, settings, place, rows.drop("group"), rows["group"].to_numpy(), truth if is_fixed and not shares else None
    )


def _records(config: StudyConfig, rows: int) -> dict[str, Any]:
    named = {"census": config.census, "areas": config.areas}
    records: dict[str, Any] = {name: {"files": tables.fingerprint(file)} for name, file in named.items() if file}
    return records | {"census": {"files": [], **records.get("census", {}), "rows": rows}}


def _dropped(config: StudyConfig, source: _Source) -> tuple[Notice, ...]:
    if config.model.missing != "drop" or source.generated is not None:
        return ()
    dropped = tables.read_table(source.file, config.model.area).height - len(source.kept)
    message = f"{source.file.path}: {counted(dropped, 'row')} with missing values are left out of the population."
    return (Notice(Code.ROWS_DROPPED, message),) if dropped else ()
