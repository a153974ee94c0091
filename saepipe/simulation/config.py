"""A study's config: a run's settings without `[survey]`, and with `[simulation]` and `[variants]`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from saepipe import methods
from saepipe.config import Settings
from saepipe.config.loading import apply_changes, parse, read_toml
from saepipe.config.sections import AreasFile, CensusFile, Column, Columns, Location, Report, Section
from saepipe.errors import InputError

BASE = "base"
_MOVING = {"persistence", "autocorrelation", "error_correlation", "trend"}

Sizes = Annotated[
    tuple[Annotated[int, Field(ge=1)], ...],
    BeforeValidator(lambda sizes: tuple(sizes) if isinstance(sizes, list) else sizes),
]


class Covariate(Section):
    """A generated column. `area_sd` moves each area's values by a normal amount of its own."""

    distribution: Literal["normal", "uniform", "bernoulli"] = "normal"
    mean: float = 0.0
    sd: float = Field(default=1.0, ge=0)
    area_sd: float = Field(default=0.0, ge=0)


class Superpopulation(Section):
    """The model that new populations come from. A parameter left out is fitted to the census's response."""

    coefficients: dict[str, float] | None = None
    sigma2: float | None = Field(default=None, gt=0)
    tau2: float | None = Field(default=None, ge=0)
    tau2_subarea: float | None = Field(default=None, ge=0)
    shift: float | None = None
    errors: Literal["normal", "student", "skewed"] = "normal"
    degrees_of_freedom: float = Field(default=5.0, gt=2)
    skewness: float = -1.0
    area_sizes: Sizes = ()
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    redraw_covariates: bool = False
    # With periods: the share of the effects' variance that lasts, and the correlation of the rest between periods.
    persistence: float = Field(default=0.8, ge=0, le=1)
    autocorrelation: float = Field(default=0.5, ge=0, le=1)
    error_correlation: float = Field(default=0.0, ge=0, le=1)
    trend: float = 0.0  # on the log scale, for each period

    @property
    def is_given(self) -> bool:
        return None not in (self.coefficients, self.sigma2, self.tau2)


class Simulation(Section):
    kind: Literal["design", "model"] = "design"
    repetitions: int = Field(default=200, ge=1, le=1_000_000)
    design: Literal["stratified", "srs", "two-stage", "pps", "informative"] = "stratified"
    fraction: float = Field(default=0.08, gt=0, le=1)
    strata: Columns = ()
    psu: Columns = ()
    psu_fraction: float | None = Field(default=None, gt=0, le=1)
    proportional_to: Column | None = None
    oversampling: float = Field(default=2.3, gt=0)
    periods: int = Field(default=1, ge=1, le=100)
    panel: bool = False
    census_drift: float = Field(default=0.0, ge=-1, le=1)
    census_drift_sd: float = Field(default=0.0, ge=0, le=1)
    population: Superpopulation = Field(default_factory=Superpopulation)


class Changes(Section):
    """The keys in which a variant differs from the study's own sections."""

    model: dict[str, Any] = Field(default_factory=dict)
    estimate: dict[str, Any] = Field(default_factory=dict)
    composite: dict[str, Any] = Field(default_factory=dict)
    area_model: dict[str, Any] = Field(default_factory=dict)
    prior: dict[str, Any] = Field(default_factory=dict)


class StudyConfig(Settings):
    output: Location = Field(default=Path("runs"), validate_default=True)
    census: CensusFile | None = None
    areas: AreasFile | None = None
    report: Report = Field(default_factory=Report)
    simulation: Simulation
    variants: dict[str, Changes] = Field(default_factory=dict)

    def conflicts(self) -> list[str]:
        return [*super().conflicts(), *_in_design(self), *_in_census(self), *_in_generated(self)]


@dataclass(frozen=True)
class Plan:
    """A checked config, and each variant's full settings."""

    config: StudyConfig
    variants: Mapping[str, Settings]


def load_plan(path: str | Path, changes: Iterable[str] = ()) -> Plan:
    path = Path(path)
    keys = apply_changes(read_toml(path), changes)
    if "survey" in keys:
        raise InputError(
            f"{path}: a study draws its own samples, so take out [survey], and describe them in [simulation]."
        )
    config = parse(StudyConfig, keys, base=path.parent, source=str(path))
    variants, problems = {}, list[str]()
    for name, variant in (config.variants or {BASE: Changes()}).items():
        source = f"{path}: variants.{name}"
        merged = {key: value for key, value in keys.items() if key in Settings.model_fields}
        merged |= {section: {**keys.get(section, {}), **own} for section, own in variant}
        try:
            variants[name] = parse(Settings, merged, base=path.parent, source=source)
        except InputError as error:
            problems += error.problems
            continue
        problems += [f"{source}: {problem}" for problem in methods.refusals(variants[name])]
        if variants[name].model.area != config.model.area:
            problems.append(f"{source}: variants are compared area by area, so they cannot change model.area.")
    if problems:
        raise InputError(*problems)
    return Plan(config, variants)


def _in_design(config: StudyConfig) -> Iterator[str]:
    simulation = config.simulation
    if simulation.panel and simulation.periods == 1:
        yield "simulation.panel keeps one sample through the periods, so it needs simulation.periods above 1."
    if simulation.kind == "design" and (moving := sorted(simulation.population.model_fields_set & _MOVING)):
        yield f'simulation.population.{moving[0]} needs simulation.kind = "model": a census does not change over time.'
    if simulation.design == "pps" and not (simulation.proportional_to or config.model.size):
        yield 'simulation.design = "pps" needs simulation.proportional_to, a positive column. It may be the response.'
    if simulation.design == "two-stage" and (simulation.psu_fraction or 1) < simulation.fraction:
        yield "simulation.psu_fraction cannot be below simulation.fraction: the sampled clusters would be too few."


def _in_census(config: StudyConfig) -> Iterator[str]:
    census, population = config.census, config.simulation.population
    if census is None:
        if config.simulation.kind == "design":
            yield "a design-based study needs [census], a population that holds the true response."
        elif not population.area_sizes:
            yield "a model-based study needs [census], or simulation.population.area_sizes to generate one."
        return
    if census.count:
        yield "a study samples single units, so it needs a row for each, and not census.count."
    if census.weight or census.excludes_survey:
        yield "a study samples from a whole population, so take out census.weight and census.excludes_survey."
    if config.simulation.kind == "model" and (population.area_sizes or population.covariates):
        yield "simulation.population.area_sizes and covariates generate a census. Take out either them or [census]."
    if config.simulation.kind == "model" and population.redraw_covariates:
        yield "simulation.population.redraw_covariates applies to generated covariates, not to those of [census]."


def _in_generated(config: StudyConfig) -> Iterator[str]:
    population = config.simulation.population
    if config.simulation.kind != "model":
        return
    if population.tau2_subarea and not config.model.subarea:
        yield "simulation.population.tau2_subarea needs model.subarea."
    if config.census is not None or not population.area_sizes:
        return
    if not population.is_given:
        yield "a generated census has no response to fit, so simulation.population needs coefficients, sigma2 and tau2."
    if len(population.area_sizes) < 2:
        yield "simulation.population.area_sizes needs two areas or more."
    if len(config.model.area) > 1:
        yield "in a generated census, model.area is one column."
    if population.redraw_covariates and config.areas:
        yield "simulation.population.redraw_covariates cannot go with [areas]."
    for name, covariate in population.covariates.items():
        key = f"simulation.population.covariates.{name}"
        if name in (*config.model.area, *config.model.id):
            yield f"{key} has the name of model.area or model.id. Give it another."
        if covariate.distribution == "bernoulli" and (covariate.area_sd or not 0 < covariate.mean < 1):
            yield f"{key} is Bernoulli, so it needs a mean between 0 and 1, and takes no area_sd."
