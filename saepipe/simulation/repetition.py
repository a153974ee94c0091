"""One repetition: a population, a sample from it, and every variant's estimates by the code that production runs."""

from dataclasses import dataclass, field, replace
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
from saepipe.tables import check_identified

# What an unlucky draw can cause. Anything else is a fault in a method, and must stop the study.
_SAMPLE_FAULTS = (InputError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Outcome:
    """What one variant made of one sample."""

    values: Floats  # a column for each of `Variant.rows`: truth, survey rows, then `Estimates` method by method
    warnings: tuple[str, ...] = ()
    failure: str | None = None
    changes: Floats = field(default_factory=lambda: np.empty(0))  # the like of `values` for each pair of periods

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
        draws = {}
        for key, design in {id(one.design): one.design for one in study.variants}.items():
            random = random_for(study.seed, Randomness.SAMPLE, number)
            draws[key] = [design.draw(one, random) for one in (incomes[:1] if study.is_panel else incomes)]
    except _SAMPLE_FAULTS as error:
        return Repetition(number, (_failed(error),) * len(study.variants))
    seed = int(random_for(study.seed, Randomness.ESTIMATION, number).integers(2**31))
    counted = study.as_counted(censuses, incomes[0], number)
    outcomes = (
        _attempt(one, censuses[one.census], counted[one.census], incomes, draws[id(one.design)], seed)
        for one in study.variants
    )
    return Repetition(number, tuple(outcomes))


def _attempt(
    variant: Variant, census: Census, counted: Population, incomes: list[Floats], draws: list[Draw], seed: int
) -> Outcome:
    try:
        return _estimate(variant, census, counted, incomes, draws, seed)
    except _SAMPLE_FAULTS as error:
        return _failed(error)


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
    truths = [
        census.truth(y, sample, settings) if variant.fixed_truth is None else variant.fixed_truth
        for y, sample in zip(incomes, samples, strict=True)
    ]

    # A gain is measured against direct estimates whether or not they were asked for.
    estimates = estimated[-1].estimates
    if DIRECT.name not in variant.methods:
        estimates = pl.concat([estimates, estimated[-1].direct])
    n_survey = direct_source(contexts[-1]).rows[variant.row_group]
    warnings = tuple(dict.fromkeys(notice.code for one in estimated for notice in one.notices))
    outcome = Outcome(_beside_truth(variant, truths[-1], n_survey, estimates), warnings)
    if len(samples) == 1:
        return outcome
    changes, scored = table_of_changes(contexts, estimated).rename({"change": "estimate"}), []
    for start, end in pairs_of(len(samples)):
        truth = truths[end].with_columns(pl.col("truth") - truths[start]["truth"])
        rows = changes.filter(pl.col("from") == periods[start].name, to=periods[end].name)
        if DIRECT.name not in variant.methods:
            before, after = (_in_order(estimated[period].direct, truths[period]) for period in (start, end))
            direct = truth.select(*ROW_KEYS, method=pl.lit(DIRECT.name), estimate=after - before)
            rows = pl.concat([rows, direct], how="diagonal")
        scored.append(_beside_truth(variant, truth, n_survey, rows))
    return replace(outcome, changes=np.array(scored))


def _in_order(estimates: pl.DataFrame, truth: pl.DataFrame) -> pl.Series:
    return truth.join(estimates, on=ROW_KEYS, how="left", nulls_equal=True, maintain_order="left")["estimate"]


def _beside_truth(variant: Variant, truth: pl.DataFrame, n_survey: Floats, estimates: pl.DataFrame) -> Floats:
    grade = pl.col("flag").replace_strict(FLAGS, range(len(FLAGS))) if "flag" in estimates else pl.lit(None)
    estimates = estimates.with_columns(grade=grade.cast(pl.Float64))
    found = truth.with_row_index("row").join(estimates, on=ROW_KEYS, nulls_equal=True)
    method = found["method"].replace_strict(variant.scored_methods, range(len(variant.scored_methods)))
    by_method = np.full((len(variant.scored_methods), len(Estimates._fields), truth.height), np.nan)
    if found.height:
        by_method[method.to_numpy(), :, found["row"].to_numpy()] = found.select(Estimates._fields).to_numpy()
    return np.vstack([truth["truth"].to_numpy(), n_survey, *by_method])
