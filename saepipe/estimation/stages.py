"""From a sample and a population to the table of estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from saepipe.catalogue.notices import Notice
from saepipe.config import Settings
from saepipe.derived.benchmark import Benchmark
from saepipe.engine.engine import Engine
from saepipe.engine.groups import Groups, site_areas
from saepipe.engine.indicators import Indicators, choose_indicators
from saepipe.engine.profile import CensusProfile
from saepipe.engine.truth import population_values
from saepipe.estimation import notices, record, table
from saepipe.estimation.posterior import HbFit, fit_hb
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats, Population, Sample
from saepipe.models.direct import people_weights
from saepipe.models.eb import Estimator
from saepipe.models.fitted import FitSummary
from saepipe.predict import direct
from saepipe.predict.eb import predict_eb
from saepipe.predict.figures import Figures
from saepipe.predict.hb import predict_hb
from saepipe.predict.job import Job, Purpose, generator


@dataclass(frozen=True)
class Fitted:
    settings: Settings
    sample: Sample
    population: Population
    groups: Groups
    indicators: Indicators
    census: CensusProfile
    job: Job | None = None  # None if only direct methods are asked for
    hb: HbFit | None = None
    summary: FitSummary | None = None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Predicted:
    figures: list[Figures]
    direct: Figures
    notices: list[Notice]


@dataclass(frozen=True)
class Estimation:
    estimates: pl.DataFrame
    direct: pl.DataFrame  # of the additive indicators, whatever the methods: the checks need them
    model: dict[str, Any]
    notices: tuple[Notice, ...]
    fit: FitSummary | None
    census: CensusProfile


def estimate_areas(sample: Sample, population: Population, settings: Settings, executor: Executor) -> Estimation:
    fitted = fit(sample, population, settings, executor)
    return summarise(fitted, predict(fitted, executor))


def fit(sample: Sample, population: Population, settings: Settings, executor: Executor) -> Fitted:
    with executor.steady():
        return _fit(sample, population, settings, executor)


def _fit(sample: Sample, population: Population, settings: Settings, executor: Executor) -> Fitted:
    model, estimate = settings.model, settings.estimate
    groups, site_area = Groups.of(population.levels), site_areas(sample, population)
    is_unsampled = np.bincount(sample.area, minlength=site_area.max() + 1)[site_area] == 0

    if not {"eb", "hb"} & set(estimate.methods):
        indicators = choose_indicators(estimate, sample.y, people_weights(sample), sample.y.min() < 0)
        census = Engine(sample, population, groups, indicators, executor).profile(None, is_unsampled)
        return Fitted(settings, sample, population, groups, indicators, census)

    weight = sample.weight if model.weighted else None
    estimator = Estimator(sample.x, sample.area, model, sample.subarea, site_area, weight)
    reml = estimator.fit_survey(sample.y)
    indicators = choose_indicators(estimate, sample.y, people_weights(sample), reml.transform.shift[0] > 0)
    benchmark = None if estimate.benchmark is None else Benchmark(estimate.benchmark, sample, groups, indicators)
    job = Job(settings, sample, population, groups, indicators, estimator, reml, benchmark)

    census = job.engine(executor).profile(estimator.design.leverage_roots(), is_unsampled)
    found, hb = list(notices.about_fit(job, census)), None
    if "hb" in estimate.methods:
        hb = fit_hb(job, census)
        found += notices.about_posterior(job, hb, census)
    summary = estimator.summary(reml, sample.y)
    return Fitted(settings, sample, population, groups, indicators, census, job, hb, summary, tuple(found))


def predict(fitted: Fitted, executor: Executor) -> Predicted:
    with executor.steady():
        return _predict(fitted, executor)


def _predict(fitted: Fitted, executor: Executor) -> Predicted:
    estimate, survey = fitted.settings.estimate, (fitted.sample, fitted.groups, fitted.indicators)
    additive = direct.additive_figures(*survey, estimate.confidence)
    figures: list[Figures] = []
    found: list[Notice] = []
    if "direct" in estimate.methods:
        figures.append(additive)
        found += direct.design_notices(fitted.sample)
        if fitted.indicators.ranked:
            figures.append(direct.ranked_figures(*survey, estimate, generator(fitted.settings, Purpose.DIRECT)))
    for method in direct.OWN_SAMPLE_METHODS:
        if method in estimate.methods:
            own, own_notices = direct.own_sample_figures(method, *survey, estimate.confidence)
            figures, found = [*figures, own], found + own_notices
    if fitted.job is not None and "eb" in estimate.methods:
        eb, eb_notices = predict_eb(fitted.job, executor)
        figures, found = figures + eb, found + eb_notices
    if fitted.job is not None and fitted.hb is not None:
        figures += predict_hb(fitted.job, fitted.hb.draws, executor)
    return Predicted(figures, additive, found)


def summarise(fitted: Fitted, predicted: Predicted) -> Estimation:
    groups, settings = fitted.groups, fitted.settings
    survey_rows, census_rows = groups.survey_rows(fitted.sample), groups.census_rows(fitted.population)
    is_enumerated = (survey_rows >= census_rows) & (fitted.sample.census_row is not None)

    def as_table(figures: list[Figures]) -> pl.DataFrame:
        return table.long_table(
            figures, groups, fitted.indicators, survey_rows, census_rows, is_enumerated, settings.publish
        )

    model = {}
    if fitted.job is not None and "eb" in settings.estimate.methods:
        model["eb"] = record.eb_record(fitted.job)
    if fitted.job is not None and fitted.hb is not None:
        model["hb"] = record.hb_record(fitted.job, fitted.hb)
    found = (*fitted.notices, *predicted.notices)
    return Estimation(
        as_table(predicted.figures), as_table([predicted.direct]), model, found, fitted.summary, fitted.census
    )


def true_values(y: Floats, sample: Sample | None, population: Population, settings: Settings) -> pl.DataFrame:
    """Every indicator of the sorted census's incomes `y`. `sample` only fixes a line that is a share of the median."""
    blocks = [shard.load() for shard in population.shards]
    people = np.concatenate([block.people() for block in blocks])
    lines = {name: np.concatenate([block.lines[name] for block in blocks]) for name in blocks[0].lines}
    for_median = (y, people) if sample is None else (sample.y, people_weights(sample))
    groups, indicators = Groups.of(population.levels), choose_indicators(settings.estimate, *for_median, True)
    values = population_values(y, people, lines, np.repeat(groups.of_cell, population.cell_rows, axis=0), indicators)
    labels = table.row_labels(groups, indicators, *np.indices(values.shape).reshape(2, -1))
    return pl.DataFrame({**labels, "truth": pl.Series(values.ravel(), nan_to_null=True)})
