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
from saepipe.methods.nested_error.engine.fused import Stream, drawn_sums, expected_sums, matched_sums, pooled_sums
from saepipe.models.eb import Estimator, Fit
from saepipe.models.hb import plausible_variances
from saepipe.models.parameters import Parameters

# Where the estimate has no quick closed form, a replicate takes the mean of this many draws, and the
# variance that so few draws add is measured and taken off again.
INNER_DRAWS = 5
_BATCH_VALUES = 500_000

Variances = tuple[Floats, Floats | None]  # the replicates' tau2 (B, 1 or 2), and their errors' scales (B, sites)


@dataclass(frozen=True)
class Replicates:
    truth: Parameters  # of each replicate's population
    refitted: Parameters | None  # for the closed forms
    inner: Parameters | None  # INNER_DRAWS vectors for each replicate


@dataclass(frozen=True)
class Errors:
    mse: Floats  # (groups, indicators)
    values: Floats  # (groups, indicators, K): the replicates' estimates minus their truths
    truths: Floats | None = None  # likewise; None if the errors are conditional on the survey


def draw_replicates(context: Context) -> Replicates:
    fitted, indicators, sample = context.once(nested_error.fit), context.indicators, context.sample.one_per_household
    is_log, variances = fitted.reml.transform.power is None, _variances(context)
    needs = is_log and bool(indicators.additive), not is_log or bool(indicators.ranked), sample.census_row is not None
    size = np.clip(_BATCH_VALUES // max(len(sample.y), sample.x.shape[1] ** 2), 1, 250)
    tasks = [
        (fitted.estimator, fitted.reml, take(variances, part), context.seeds(Purpose.REPLICATES, part.start), needs)
        for part in slices(context.settings.estimate.replicates, size)
    ]
    return concatenate(context.executor.map(_replicate, tasks, "Refitting the bootstrap samples"))


def _variances(context: Context) -> Variances:
    """The textbook bootstrap takes the fit for the truth. With empirical errors it spans what the survey allows."""
    count, fitted = context.settings.estimate.replicates, context.once(nested_error.fit)
    if context.settings.model.errors == "normal":
        return np.repeat(fitted.reml.linear.tau2, count, axis=0), None
    rng = context.generator(Purpose.REPLICATE_VARIANCES)
    tau2 = plausible_variances(fitted.estimator.design, fitted.response, fitted.reml.linear, count, rng)
    return tau2, fitted.error_scales(count, rng)


def _replicate(
    estimator: Estimator, fit: Fit, variances: Variances, seed: np.random.SeedSequence, needs: tuple[bool, bool, bool]
) -> Replicates:
    needs_closed_form, needs_draws, needs_observed = needs
    rng, (tau2, scales) = np.random.default_rng(seed), variances
    truth, y = estimator.simulate(fit, tau2, rng, scales)
    refit = estimator.fit(y, near=fit, rounds=1)

    def compact(parameters: Parameters) -> Parameters:
        variances = parameters.effect_variances
        return replace(
            parameters,
            effects=parameters.effects.astype(np.float32),
            effect_variances=None if variances is None else variances.astype(np.float32),
            observed=np.repeat(y.astype(np.float32), len(parameters) // len(y), axis=0) if needs_observed else None,
        )

    return Replicates(
        compact(truth),
        compact(estimator.predictive(refit, y)) if needs_closed_form else None,
        compact(estimator.predictive_draws(refit, y, INNER_DRAWS, rng)) if needs_draws else None,
    )


def additive_errors(context: Context, replicates: Replicates) -> Errors:
    engine, (stream, inner_stream) = nested_error.engine(context), _streams(context)
    truth = engine.means(matched_sums, replicates.truth, "Simulating the bootstrap populations", stream).values
    label = "Predicting the bootstrap replicates"
    if replicates.refitted is not None:
        sums = pooled_sums if engine.is_large else expected_sums
        errors = engine.means(sums, replicates.refitted, label).values - truth
        return Errors(mean_and_variance(errors**2)[0], kept(errors), kept(truth))
    assert replicates.inner is not None
    return _errors_from_draws(engine.means(drawn_sums, replicates.inner, label, inner_stream).values, truth)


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
