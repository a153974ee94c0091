"""One repetition: a population, a sample from it, and every variant's estimates by the code that production runs."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import polars as pl

from saepipe.catalogue.methods import DIRECT, Need
from saepipe.derived.changes import pairs_of
from saepipe.errors import InputError
from saepipe.estimates.flags import FLAGS
from saepipe.execution.executor import InlineExecutor
from saepipe.faults import disclosable
from saepipe.inputs import Floats, Inputs, Period, Population, Survey
from saepipe.methods import stages
from saepipe.methods.changes import table_of_changes
from saepipe.methods.direct import of as direct_source
from saepipe.simulation.census import Census
from saepipe.simulation.designs import Draw
from saepipe.simulation.metrics import Estimates
from saepipe.simulation.study import ROW_KEYS, Randomness, Study, Variant, random_for
from saepipe.tables.formula.identification import check_identified

# What an unlucky draw can cause. Anything else is a fault in a method, and must stop the study.
_SAMPLE_FAULTS = (InputError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Outcome:
    """What one variant made of one sample."""

    values: Floats  # (1 + pairs of periods, `Estimates`, methods, rows): the last period's, and then the changes
    warnings: tuple[str, ...] = ()
    failure: str | None = None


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
        draws, sampled = {}, incomes[:1] if study.config.simulation.panel else incomes
        for key, design in {id(one.design): one.design for one in study.variants}.items():
            random = random_for(study.config.seed, Randomness.SAMPLE, number)
            draws[key] = [design.draw(one, random) for one in sampled]
    except _SAMPLE_FAULTS as error:
        return Repetition(number, (_failed(error),) * len(study.variants))
    seed = int(random_for(study.config.seed, Randomness.ESTIMATION, number).integers(2**31))
    counted = study.as_counted(censuses, incomes[0], number)
    outcomes = []
    for one in study.variants:
        try:
            own = censuses[one.census], counted[one.census], incomes, draws[id(one.design)]
            outcomes.append(_estimate(one, *own, seed))
        except _SAMPLE_FAULTS as error:
            outcomes.append(_failed(error))
    return Repetition(number, tuple(outcomes))


def _failed(error: Exception) -> Outcome:
    return Outcome(np.empty(0), failure=str(disclosable(error)))


def _estimate(
    variant: Variant, census: Census, counted: Population, incomes: list[Floats], draws: list[Draw], seed: int
) -> Outcome:
    """The last period's estimates, and all the changes. A panel has one draw for all periods."""
    settings, population = variant.settings.model_copy(update={"seed": seed}), census.population
    samples, is_linked = [], bool(settings.model.id)
    for y, draw in zip(incomes, cycle(draws)):
        sample = census.sample(draw, y, linked=is_linked)
        if settings.estimate.needs(Need.UNIT_COVARIATES) and settings.has_incomes and not population.of_subareas:
            check_identified(sample.y, sample.x, sample.area, population.columns, sample.subarea)
        followed = replace(sample, design=replace(sample.design, unit=draw.rows))
        samples.append(followed if is_linked or len(draws) < len(incomes) else sample)
    periods = tuple(Period(str(number), Survey(sample, sample)) for number, sample in enumerate(samples, 1))
    inputs = Inputs(population.domains, periods[-1].source, counted, periods=periods)
    contexts = stages.fit(inputs, settings, InlineExecutor())
    estimated = [stages.summarise(context, stages.predict(context)) for context in contexts]
    rows = [
        _with_direct(census.truth(y, sample, settings) if variant.fixed_truth is None else variant.fixed_truth, one)
        for y, sample, one in zip(incomes, samples, estimated, strict=True)
    ]
    grade = pl.col("flag").replace_strict(FLAGS, range(len(FLAGS)), return_dtype=pl.Float64)
    tables = [(rows[-1], estimated[-1].estimates.with_columns(grade=grade))]
    if len(samples) > 1:
        changes = table_of_changes(contexts, estimated).with_columns(estimate="change", grade=np.nan)
        for start, end in pairs_of(len(samples)):
            differences = rows[end].with_columns(pl.col(name) - rows[start][name] for name in ("truth", "direct"))
            tables.append((differences, changes.filter(pl.col("from") == periods[start].name, to=periods[end].name)))
    of_groups = direct_source(contexts[-1]).rows
    n_survey = np.repeat(of_groups, variant.rows.height // len(of_groups))
    values = [_by_method(variant, own.with_columns(n_survey=n_survey), estimates) for own, estimates in tables]
    return Outcome(np.array(values), tuple(dict.fromkeys(notice.code for one in estimated for notice in one.notices)))


def _with_direct(truth: pl.DataFrame, estimated: stages.Estimation) -> pl.DataFrame:
    """A gain is measured against direct estimates whether or not they were asked for."""
    asked = estimated.estimates.filter(method=DIRECT.name)
    direct = (asked if asked.height else estimated.direct).select(*ROW_KEYS, direct="estimate")
    return truth.join(direct, on=ROW_KEYS, how="left", nulls_equal=True, maintain_order="left")


def _by_method(variant: Variant, rows: pl.DataFrame, estimates: pl.DataFrame) -> Floats:
    """(`Estimates`, methods, rows)."""
    every = pl.DataFrame({"method": variant.methods}).join(rows, how="cross", maintain_order="left_right")
    found = every.join(estimates, on=[*ROW_KEYS, "method"], how="left", nulls_equal=True, maintain_order="left")
    return found.select(Estimates._fields).to_numpy().T.reshape(-1, len(variant.methods), rows.height)
