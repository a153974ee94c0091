"""One repetition: a population, a sample from it, and every variant's estimates by the code that production runs."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from saepipe.catalogue.methods import DIRECT, Need
from saepipe.errors import InputError
from saepipe.execution.executor import InlineExecutor
from saepipe.faults import disclosable
from saepipe.inputs import Floats, Inputs
from saepipe.methods import stages
from saepipe.simulation.census import Census
from saepipe.simulation.designs import Draw
from saepipe.simulation.metrics import Estimates
from saepipe.simulation.study import ROW_KEYS, Randomness, Study, Variant, random_for
from saepipe.tables import check_identified

# What an unlucky draw can cause. Anything else is a fault in a method, and must stop the study.
_SAMPLE_FAULTS = (InputError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Outcome:
    """What one variant made of one sample."""

    values: Floats  # a column for each of `Variant.rows`: truth, survey rows, then `Estimates` method by method
    warnings: tuple[str, ...] = ()
    failure: str | None = None

    @property
    def truth(self) -> Floats:
        return self.values[0]

    @property
    def n_survey(self) -> Floats:
        return self.values[1]

    def estimates(self, variant: Variant, method: str) -> Estimates:
        by_method = self.values[2:].reshape(len(variant.scored_methods), len(Estimates._fields), -1)
        return Estimates(*by_method[variant.scored_methods.index(method)])


@dataclass(frozen=True)
class Repetition:
    number: int
    outcomes: tuple[Outcome, ...]  # one for each variant


def repeat(study: Study, number: int) -> Repetition:
    """Everything random depends on the seed and `number` alone."""
    try:
        censuses, incomes = study.population(number)
        if not np.isfinite(incomes).all():
            raise InputError(
                "some generated incomes are not finite. Check that simulation.population describes the logarithm "
                "of income, and that the formula is defined for every covariate that can be drawn."
            )
        draw = study.design.draw(incomes, random_for(study.seed, Randomness.SAMPLE, number))
    except _SAMPLE_FAULTS as error:
        return Repetition(number, (_failed(error),) * len(study.variants))
    seed = int(random_for(study.seed, Randomness.ESTIMATION, number).integers(2**31))
    outcomes = (_attempt(variant, censuses[variant.census], incomes, draw, seed) for variant in study.variants)
    return Repetition(number, tuple(outcomes))


def _attempt(variant: Variant, census: Census, incomes: Floats, draw: Draw, seed: int) -> Outcome:
    try:
        return _estimate(variant, census, incomes, draw, seed)
    except _SAMPLE_FAULTS as error:
        return _failed(error)


def _failed(error: Exception) -> Outcome:
    return Outcome(np.empty(0), failure=str(disclosable(error)))


def _estimate(variant: Variant, census: Census, incomes: Floats, draw: Draw, seed: int) -> Outcome:
    settings = variant.settings.model_copy(update={"seed": seed})
    sample = census.sample(draw, incomes, linked=bool(settings.model.id))
    if settings.estimate.needs(Need.UNIT_COVARIATES):
        check_identified(sample.y, sample.x, sample.area, census.population.columns, sample.subarea)
    estimated = stages.estimate_areas(
        Inputs(census.population.domains, sample, census.population), settings, InlineExecutor()
    )
    truth = variant.fixed_truth
    if truth is None:
        truth = stages.true_values(census.sort(incomes), sample, census.population, settings)

    # A gain is measured against direct estimates whether or not they were asked for.
    estimates = estimated.estimates
    if DIRECT.name not in variant.methods:
        estimates = pl.concat([estimates, estimated.direct])
    found = truth.with_row_index("row").join(estimates, on=ROW_KEYS, nulls_equal=True)
    method = found["method"].replace_strict(variant.scored_methods, range(len(variant.scored_methods)))
    by_method = np.full((len(variant.scored_methods), len(Estimates._fields), truth.height), np.nan)
    by_method[method.to_numpy(), :, found["row"].to_numpy()] = found.select(Estimates._fields).to_numpy()

    levels = census.population.levels
    n_survey = np.concatenate([np.bincount(sample.groups[level.name], minlength=len(level.codes)) for level in levels])
    values = np.vstack([truth["truth"].to_numpy(), n_survey[variant.row_group], *by_method])
    return Outcome(values, tuple(dict.fromkeys(notice.code for notice in estimated.notices)))
