"""A study's config: a run's settings, with `[simulation]` and `[variants]`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from saepipe import methods
from saepipe.catalogue.methods import COMPOSITE
from saepipe.config import Config, Settings, defaults
from saepipe.config.conflicts import with_neighbours
from saepipe.config.loading import apply_changes, parse
from saepipe.config.sections import PLACES
from saepipe.config.settings import WithTables
from saepipe.config.toml import read_toml
from saepipe.config.types import Column, Columns, Section, as_tuple
from saepipe.errors import InputError

BASE = "base"
_MOST_UNITS = 10**12
_ALTERNATIVES = ({"size", "fraction"}, {"take", "psu_fraction"})
_MOVING = {"persistence", "autocorrelation", "error_correlation", "trend"}

Sizes = Annotated[tuple[Annotated[int, Field(ge=1, le=_MOST_UNITS)], ...], BeforeValidator(as_tuple)]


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


class Sampling(Section):
    """The keys of `[simulation]` that a variant may change."""

    design: Literal["stratified", "srs", "two-stage", "pps", "informative"] = "stratified"
    fraction: float = Field(default=0.08, gt=0, le=1)
    size: int | None = Field(default=None, ge=2, le=_MOST_UNITS)
    allocation: Literal["proportional", "square-root", "equal"] = "proportional"
    strata: Columns = ()
    psu: Columns = ()
    psu_fraction: float | None = Field(default=None, gt=0, le=1)
    take: int | None = Field(default=None, ge=2, le=_MOST_UNITS)
    proportional_to: Column | None = None
    oversampling: float = Field(default=2.3, gt=0)


class Simulation(Sampling):
    kind: Literal["design", "model", "fitted"] = "design"
    repetitions: int = Field(default=200, ge=1, le=1_000_000)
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
    simulation: dict[str, Any] = Field(default_factory=dict)


class StudyConfig(WithTables):
    simulation: Simulation
    variants: dict[str, Changes] = Field(default_factory=dict)

    def conflicts(self) -> list[str]:
        return [*super().conflicts(), *_in_design(self), *_in_census(self), *_in_generated(self), *_in_fitted(self)]


@dataclass(frozen=True)
class Plan:
    """A checked config, and each variant's full settings."""

    config: StudyConfig
    variants: Mapping[str, Settings]
    samplings: Mapping[str, Sampling]
    run: Config | None  # of a fitted study, the run whose tables it reads


def load_plan(path: str | Path, changes: Iterable[str] = ()) -> Plan:
    path = Path(path)
    keys = apply_changes(read_toml(path)[0], changes)
    keys = defaults.of_places(keys) if keys.keys() & set(PLACES) else keys
    config = parse(StudyConfig, keys, base=path.parent, source=str(path))
    variants, samplings, problems = {}, {}, list[str]()
    for name, variant in (config.variants or {BASE: Changes()}).items():
        source = f"{path}: variants.{name}" if config.variants else str(path)
        merged = keys | {section: {**keys.get(section, {}), **own} for section, own in variant}
        try:
            variants[name] = parse(Settings, _only(Settings, merged), base=path.parent, source=source)
            samplings[name] = _sampling(config.simulation, variant.simulation, source)
        except InputError as error:
            problems += error.problems
            continue
        found = [*methods.refusals(variants[name]), *_in_sampling(samplings[name], config)]
        found += with_neighbours(variants[name], config.report.boundaries)
        if (variants[name].model.area, variants[name].model.outcome) != (config.model.area, config.model.outcome):
            found.append("variants are compared area by area, so they cannot change model.area or model.outcome.")
        problems += [f"{source}: {problem}" for problem in found]
    if any(one.take for one in samplings.values()) and all(one.design != "two-stage" for one in samplings.values()):
        problems.append(f'{path}: simulation.take is the sample of a cluster, so it needs design = "two-stage".')
    if problems:
        raise InputError(*problems)
    if config.simulation.kind != "fitted":
        return Plan(config, variants, samplings, None)
    keys = _only(Config, keys) | {"estimate": keys.get("estimate", {}) | {"methods": [COMPOSITE.name]}}
    return Plan(config, variants, samplings, parse(Config, keys, base=path.parent, source=str(path)))


def _only(section: type[Section], keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key in section.model_fields}


def _sampling(simulation: Simulation, changes: dict[str, Any], source: str) -> Sampling:
    """A variant's key replaces the study's alternative to it."""
    if others := sorted(changes.keys() & Simulation.model_fields.keys() - Sampling.model_fields.keys()):
        raise InputError(f"{source}: variants share their populations, so they cannot change simulation.{others[0]}.")
    replaced = {key for pair in _ALTERNATIVES if pair & changes.keys() for key in pair}
    own = _only(Sampling, simulation.model_dump(exclude_unset=True, exclude=replaced))
    return parse(Sampling, own | changes, source=source)


def _in_sampling(sampling: Sampling, config: StudyConfig) -> Iterator[str]:
    design = sampling.design
    for pair in (pair for pair in _ALTERNATIVES if pair <= sampling.model_fields_set):
        yield "give simulation.{} or simulation.{}, and not both.".format(*sorted(pair))
    if design == "pps" and not (sampling.proportional_to or config.model.size):
        yield 'simulation.design = "pps" needs simulation.proportional_to, a positive column. It may be the response.'
    if design == "informative" and not config.has_incomes:
        yield 'simulation.design = "informative" needs incomes. Choose another design.'
    if design == "two-stage" and not sampling.size and (sampling.psu_fraction or 1) < sampling.fraction:
        yield "simulation.psu_fraction cannot be below simulation.fraction: the sampled clusters would be too few."
    has_strata = design in ("stratified", "informative") or (sampling.strata and design != "srs")
    if sampling.allocation != "proportional" and not has_strata:
        yield "simulation.allocation shares the sample among strata. Give simulation.strata, and a stratified design."


def _in_fitted(config: StudyConfig) -> Iterator[str]:
    simulation = config.simulation
    if simulation.kind != "fitted":
        if name := next((name for name in ("survey", *PLACES) if getattr(config, name)), None):
            yield f'a study draws its own samples, so take out [{name}], or set simulation.kind = "fitted".'
        if simulation.kind == "model" and not config.has_incomes:
            yield 'simulation.kind = "model" generates incomes. For this outcome, use "design" or "fitted".'
        return
    if not (config.survey and (config.census or config.subareas or config.grid)):
        yield 'simulation.kind = "fitted" makes populations from [survey] and [census], so it needs both.'
    for key in sorted(simulation.model_fields_set & {"periods", "population", "census_drift", "census_drift_sd"}):
        yield f'simulation.{key} cannot go with simulation.kind = "fitted", which takes the population from the survey.'


def _in_design(config: StudyConfig) -> Iterator[str]:
    simulation = config.simulation
    if simulation.panel and simulation.periods == 1:
        yield "simulation.panel keeps one sample through the periods, so it needs simulation.periods above 1."
    if simulation.kind == "design" and (moving := sorted(simulation.population.model_fields_set & _MOVING)):
        yield f'simulation.population.{moving[0]} needs simulation.kind = "model": a census does not change over time.'


def _in_census(config: StudyConfig) -> Iterator[str]:
    census, population = config.census, config.simulation.population
    if census is None:
        if config.simulation.kind == "design":
            yield "a design-based study needs [census], a population that holds the true response."
        elif config.simulation.kind == "model" and not population.area_sizes:
            yield "a model-based study needs [census], or simulation.population.area_sizes to generate one."
        return
    if census.count and config.simulation.kind != "fitted":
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
