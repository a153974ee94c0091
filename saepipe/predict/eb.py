"""Empirical Bayes estimates: each indicator's expectation given the sample, at the fitted parameters."""

from saepipe.catalogue.notices import Notice
from saepipe.engine.fused import Stream
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats
from saepipe.predict import bootstrap
from saepipe.predict.figures import Figures, mean_and_variance
from saepipe.predict.jackknife import jackknife_mse
from saepipe.predict.job import Job, Purpose, generator


def predict_eb(job: Job, executor: Executor) -> tuple[list[Figures], list[Notice]]:
    estimate, y = job.settings.estimate, job.sample.y[None]
    replicates = bootstrap.draw_replicates(job, executor) if estimate.mse == "bootstrap" else None
    figures: list[Figures] = []
    notices: list[Notice] = []

    if indicators := job.indicators.additive:
        means = job.additive_engine(executor).exact(job.estimator.predictive(job.fit, y), "Predicting the census")
        errors: dict[str, Floats] = {}
        if replicates is not None:
            errors = bootstrap.additive_mse(job, replicates, executor)
            if job.benchmark is not None and replicates.targets is not None:
                parts = slice(len(job.groups), None)
                errors["eb-benchmarked"] += job.benchmark.unmodelled_mse(
                    means.values[parts], means.people[parts], replicates.targets
                )
        elif estimate.mse == "jackknife":
            errors["eb"], notices = jackknife_mse(job, executor)
        figures += [
            Figures.with_normal_interval(method, indicators, values[:, :, 0], errors.get(method), estimate.confidence)
            for method, values in job.variants("eb", means, job.targets).items()
        ]

    if indicators := job.indicators.ranked:
        rng = generator(job.settings, Purpose.EB_DRAWS)
        draws = job.estimator.predictive_draws(job.fit, y, estimate.draws, rng)
        drawn = job.engine(executor).ranked(draws, Stream.of(len(draws), rng), "Ranking simulated incomes")
        values, variance = mean_and_variance(drawn)
        mse = None if replicates is None else bootstrap.ranked_mse(job, replicates, executor) + variance / len(draws)
        figures.append(Figures.with_normal_interval("eb", indicators, values, mse, estimate.confidence))
    return figures, notices
