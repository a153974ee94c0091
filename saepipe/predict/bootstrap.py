"""The parametric bootstrap MSE of EB (Molina and Rao 2010).

Each replicate draws effects, a population and a sample from the fitted model, fits the sample afresh, and
compares the estimate with that population's value.
"""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.derived.benchmark import Benchmark, Targets
from saepipe.engine.fused import Stream
from saepipe.execution.executor import Executor
from saepipe.inputs import Floats
from saepipe.models.batches import concatenate, slices, take
from saepipe.models.eb import Estimator, Fit
from saepipe.models.hb import plausible_variances
from saepipe.models.parameters import Parameters
from saepipe.predict.figures import mean_and_variance
from saepipe.predict.job import Job, Purpose, generator, seeds

# Where the estimate has no quick closed form, a replicate takes the mean of this many draws, and the
# variance that so few draws add is measured and taken off again.
INNER_DRAWS = 5
_BATCH_VALUES = 500_000


@dataclass(frozen=True)
class Replicates:
    truth: Parameters  # of each replicate's population
    refitted: Parameters | None  # for the closed forms
    inner: Parameters | None  # INNER_DRAWS vectors for each replicate
    targets: Targets | None


@dataclass(frozen=True)
class Variation:
    """What may differ between the models that B replicates are drawn from."""

    tau2: Floats  # (B, 1 or 2)
    error_scales: Floats | None = None  # (B, sites)


def draw_replicates(job: Job, executor: Executor) -> Replicates:
    is_log, variation = job.fit.transform.power is None, _variation(job)
    needs_closed_form, needs_draws = is_log and bool(job.indicators.additive), not is_log or bool(job.indicators.ranked)
    shared = (job.estimator, job.fit, job.benchmark, needs_closed_form, needs_draws, job.sample.census_row is not None)
    size = np.clip(_BATCH_VALUES // max(len(job.sample.y), job.sample.x.shape[1] ** 2), 1, 250)
    tasks = [
        (take(variation, part), seeds(job.settings, Purpose.REPLICATES, part.start), *shared)
        for part in slices(len(variation.tau2), size)
    ]
    return concatenate(executor.map(_replicate, tasks, "Refitting the bootstrap samples"))


def _variation(job: Job) -> Variation:
    """The textbook bootstrap takes the fit for the truth. With empirical errors it spans what the survey allows."""
    count, fitted = job.settings.estimate.replicates, (job.fit, job.sample.y)
    if job.settings.model.errors == "normal":
        return Variation(np.repeat(job.fit.linear.tau2, count, axis=0))
    rng = generator(job.settings, Purpose.REPLICATE_VARIANCES)
    tau2 = plausible_variances(job.estimator, *fitted, count, rng)
    return Variation(tau2, job.estimator.draw_error_scales(*fitted, count, rng))


def _replicate(
    variation: Variation,
    seed: np.random.SeedSequence,
    estimator: Estimator,
    fit: Fit,
    benchmark: Benchmark | None,
    needs_closed_form: bool,
    needs_draws: bool,
    is_linked: bool,
) -> Replicates:
    rng = np.random.default_rng(seed)
    truth, y = estimator.simulate(fit, variation.tau2, rng, variation.error_scales)
    refit = estimator.fit(y, near=fit, rounds=1)

    def compact(parameters: Parameters) -> Parameters:
        variances = parameters.effect_variances
        return replace(
            parameters,
            effects=parameters.effects.astype(np.float32),
            effect_variances=None if variances is None else variances.astype(np.float32),
            observed=np.repeat(y.astype(np.float32), len(parameters) // len(y), axis=0) if is_linked else None,
        )

    return Replicates(
        compact(truth),
        compact(estimator.predictive(refit, y)) if needs_closed_form else None,
        compact(estimator.predictive_draws(refit, y, INNER_DRAWS, rng)) if needs_draws else None,
        None if benchmark is None else benchmark.replicate_targets(y),
    )


def additive_mse(job: Job, replicates: Replicates, executor: Executor) -> dict[str, Floats]:
    """(groups, indicators) by method."""
    engine, (stream, inner_stream) = job.additive_engine(executor), _streams(job)
    truth = engine.matched(replicates.truth, stream, "Simulating the bootstrap populations").values[: len(job.groups)]
    targets = None if replicates.targets is None else replicates.targets.values
    label = "Predicting the bootstrap replicates"
    if replicates.refitted is not None:
        estimates = job.variants("eb", engine.expected(replicates.refitted, label), targets)
        return {method: mean_and_variance((values - truth) ** 2)[0] for method, values in estimates.items()}
    assert replicates.inner is not None
    targets = None if targets is None else np.repeat(targets, INNER_DRAWS, axis=0)
    draws = job.variants("eb", engine.drawn(replicates.inner, inner_stream, label), targets)
    return {method: _mse_from_draws(values, truth) for method, values in draws.items()}


def ranked_mse(job: Job, replicates: Replicates, executor: Executor) -> Floats:
    assert replicates.inner is not None
    engine, (stream, inner_stream) = job.engine(executor), _streams(job)
    truth = engine.ranked(replicates.truth, stream, "Ranking the bootstrap populations")
    return _mse_from_draws(engine.ranked(replicates.inner, inner_stream, "Ranking the bootstrap predictions"), truth)


def _streams(job: Job) -> tuple[Stream, Stream]:
    rng, count = generator(job.settings, Purpose.REPLICATE_ERRORS), job.settings.estimate.replicates
    return Stream.of(count, rng), Stream.of(count * INNER_DRAWS, rng)


def _mse_from_draws(draws: Floats, truth: Floats) -> Floats:
    """`E (mean of L draws - truth)^2` is the MSE plus the draws' variance over L."""
    means, variances = mean_and_variance(draws.reshape(*truth.shape, INNER_DRAWS))
    squared_error, noise = mean_and_variance((means - truth) ** 2)[0], mean_and_variance(variances)[0] / INNER_DRAWS
    # The difference is about five sixths of the squared error. Only very few replicates can bring it near zero.
    return np.maximum(squared_error - noise, squared_error / 2)
