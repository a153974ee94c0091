"""The parametric bootstrap MSE of EB (Molina and Rao 2010).

Each replicate draws effects, a population and a sample from the fitted model, fits the sample afresh, and
compares the estimate with that population's value.
"""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, concatenate, mean_and_variance, slices, take
from saepipe.estimates.values import kept
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.engine.fused import Stream
from saepipe.models.eb import Estimator, Fit
from saepipe.models.hb import plausible_variances
from saepipe.models.parameters import Parameters

# Where the estimate has no quick closed form, a replicate takes the mean of this many draws, and the
# variance that so few draws add is measured and taken off again.
INNER_DRAWS = 5
_BATCH_VALUES = 500_000


@dataclass(frozen=True)
class Replicates:
    truth: Parameters  # of each replicate's population
    refitted: Parameters | None  # for the closed forms
    inner: Parameters | None  # INNER_DRAWS vectors for each replicate


@dataclass(frozen=True)
class Variation:
    """What may differ between the models that B replicates are drawn from."""

    tau2: Floats  # (B, 1 or 2)
    error_scales: Floats | None = None  # (B, sites)


@dataclass(frozen=True)
class ReplicatePlan:
    """What every batch of replicates needs."""

    estimator: Estimator
    fit: Fit
    needs_closed_form: bool
    needs_draws: bool
    is_linked: bool


@dataclass(frozen=True)
class Errors:
    mse: Floats  # (groups, indicators)
    values: Floats  # (groups, indicators, K): the replicates' estimates minus their truths
    truths: Floats | None = None  # likewise; None if the errors are conditional on the survey


def draw_replicates(context: Context) -> Replicates:
    fitted, indicators, sample = context.once(nested_error.fit), context.indicators, context.sample.one_per_household
    is_log, variation = fitted.reml.transform.power is None, _variation(context)
    plan = ReplicatePlan(
        fitted.estimator,
        fitted.reml,
        needs_closed_form=is_log and bool(indicators.additive),
        needs_draws=not is_log or bool(indicators.ranked),
        is_linked=sample.census_row is not None,
    )
    size = np.clip(_BATCH_VALUES // max(len(sample.y), sample.x.shape[1] ** 2), 1, 250)
    tasks = [
        (take(variation, part), context.seeds(Purpose.REPLICATES, part.start), plan)
        for part in slices(len(variation.tau2), size)
    ]
    return concatenate(context.executor.map(_replicate, tasks, "Refitting the bootstrap samples"))


def _variation(context: Context) -> Variation:
    """The textbook bootstrap takes the fit for the truth. With empirical errors it spans what the survey allows."""
    count, fitted = context.settings.estimate.replicates, context.once(nested_error.fit)
    if context.settings.model.errors == "normal":
        return Variation(np.repeat(fitted.reml.linear.tau2, count, axis=0))
    rng = context.generator(Purpose.REPLICATE_VARIANCES)
    tau2 = plausible_variances(fitted.estimator, fitted.reml, fitted.y, count, rng)
    return Variation(tau2, fitted.estimator.draw_error_scales(fitted.reml, fitted.y, count, rng))


def _replicate(variation: Variation, seed: np.random.SeedSequence, plan: ReplicatePlan) -> Replicates:
    rng, estimator = np.random.default_rng(seed), plan.estimator
    truth, y = estimator.simulate(plan.fit, variation.tau2, rng, variation.error_scales)
    refit = estimator.fit(y, near=plan.fit, rounds=1)

    def compact(parameters: Parameters) -> Parameters:
        variances = parameters.effect_variances
        return replace(
            parameters,
            effects=parameters.effects.astype(np.float32),
            effect_variances=None if variances is None else variances.astype(np.float32),
            observed=np.repeat(y.astype(np.float32), len(parameters) // len(y), axis=0) if plan.is_linked else None,
        )

    return Replicates(
        compact(truth),
        compact(estimator.predictive(refit, y)) if plan.needs_closed_form else None,
        compact(estimator.predictive_draws(refit, y, INNER_DRAWS, rng)) if plan.needs_draws else None,
    )


def additive_errors(context: Context, replicates: Replicates) -> Errors:
    engine, (stream, inner_stream) = nested_error.engine(context), _streams(context)
    truth = engine.simulate_moments(replicates.truth, stream, "Simulating the bootstrap populations").values
    label = "Predicting the bootstrap replicates"
    if replicates.refitted is not None:
        errors = engine.expectations(replicates.refitted, label).values - truth
        return Errors(mean_and_variance(errors**2)[0], kept(errors), kept(truth))
    assert replicates.inner is not None
    return _errors_from_draws(engine.simulate(replicates.inner, inner_stream, label).values, truth)


def ranked_errors(context: Context, replicates: Replicates) -> Errors:
    assert replicates.inner is not None
    engine, (stream, inner_stream) = nested_error.engine(context), _streams(context)
    truth = engine.ranked(replicates.truth, stream, "Ranking the bootstrap populations")
    return _errors_from_draws(engine.ranked(replicates.inner, inner_stream, "Ranking the bootstrap predictions"), truth)


def _streams(context: Context) -> tuple[Stream, Stream]:
    rng, count = context.generator(Purpose.REPLICATE_ERRORS), context.settings.estimate.replicates
    return Stream.of(count, rng), Stream.of(count * INNER_DRAWS, rng)


def _errors_from_draws(draws: Floats, truth: Floats) -> Errors:
    """`E (mean of L draws - truth)^2` is the MSE plus the draws' variance over L."""
    means, variances = mean_and_variance(draws.reshape(*truth.shape, INNER_DRAWS))
    squared_error, noise = mean_and_variance((means - truth) ** 2)[0], mean_and_variance(variances)[0] / INNER_DRAWS
    # The difference is about five sixths of the squared error. Only very few replicates can bring it near zero.
    return Errors(np.maximum(squared_error - noise, squared_error / 2), kept(means - truth), kept(truth))
