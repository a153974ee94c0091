"""The error of EB and HB in a breakdown: the parts of an area may differ by more than their covariates say.

Each group gets an effect with the variance that the residuals show between the parts of an area, centred in each area.
It leaves the estimates as they are, and adds to their errors.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, mean_and_variance, nested, normal_score
from saepipe.estimates.values import GroupEstimates
from saepipe.inputs import Level
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.engine.fused import Stream
from saepipe.survey.clustering import intraclass_correlation

_USUAL_SHARE = np.array([0.1])  # of the errors' variance, where the survey cannot tell
_STEP = 0.25  # in standard deviations of the errors
_RANKED_DRAWS = 16


def with_part_errors(context: Context, values: GroupEstimates) -> GroupEstimates:
    groups, area = context.groups, context.groups.levels[0].of_cell
    levels = {place: level for place, level in enumerate(groups.levels) if level.columns and not level.holds(area)}
    if not levels or values.mse is None or values.lower is None or values.upper is None or values.draws is None:
        return values
    slopes = context.once(_additive_slopes if values.indicators == context.indicators.additive else _ranked_slopes)
    mse, lower, upper, draws = (one.copy() for one in (values.mse, values.lower, values.upper, values.draws))
    score = normal_score(context.settings.estimate.confidence)
    for place, level in levels.items():
        span, mixture = groups.span(place), _effects(context, level)
        variance = slopes[span] ** 2 * mixture.power(2).sum(axis=1)[:, None]
        mse[span] += variance
        for limit, side in ((lower, -1), (upper, 1)):
            distance = limit[span] - values.estimate[span]
            limit[span] = values.estimate[span] + side * np.sqrt(distance**2 + score**2 * variance)
        rng = np.random.default_rng(context.seeds(Purpose.PART_ERRORS, place))
        draws[span] += (
            slopes[span, :, None] * (mixture @ rng.standard_normal((len(level.codes), draws.shape[2])))[:, None]
        )
    return replace(values, mse=mse, lower=lower, upper=upper, draws=draws)


def _effects(context: Context, level: Level) -> sparse.csr_array:
    """(groups, groups): each group's effect, in errors' standard deviations, from independent standard normals."""
    sample, people = context.sample.one_per_household, context.population.counted_people
    residuals, part = context.once(nested_error.fit).residuals, nested(sample.area, sample.groups[level.name])
    share = intraclass_correlation(residuals[:, None], sample.area, part, _USUAL_SHARE)[0]
    parts = sparse.csr_array((people, (level.of_cell, context.population.areas.of_cell)))
    of_group, of_area = (sparse.diags_array(1 / one.sum(axis=1)) @ one for one in (parts, parts.T))
    return sparse.csr_array(np.sqrt(share) * (sparse.eye_array(len(level.codes)) - of_group @ of_area))


def _additive_slopes(context: Context) -> Floats:
    """(groups, indicators): how each value follows an effect of one standard deviation of the errors."""
    fitted, engine = context.once(nested_error.fit), nested_error.engine(context)
    at, step = fitted.estimator.predictive(fitted.reml, fitted.y[None]), _STEP * np.sqrt(fitted.reml.linear.sigma2[0])
    moved = (replace(at, effects=at.effects + side * step) for side in (-1, 1))
    below, above = (engine.exact_expectations(one, "Comparing the parts of areas").values[:, :, 0] for one in moved)
    return np.nan_to_num(above - below) / (2 * _STEP)


def _ranked_slopes(context: Context) -> Floats:
    fitted, engine = context.once(nested_error.fit), nested_error.engine(context)
    rng = context.generator(Purpose.PART_ERRORS)
    at = fitted.estimator.predictive_draws(fitted.reml, fitted.y[None], _RANKED_DRAWS, rng)
    stream, step = Stream.of(len(at), rng), _STEP * np.sqrt(fitted.reml.linear.sigma2[0])
    moved = (replace(at, effects=at.effects + side * step) for side in (-1, 1))
    below, above = (engine.ranked(one, stream, "Comparing the parts of areas") for one in moved)
    return np.nan_to_num(mean_and_variance(above - below)[0]) / (2 * _STEP)
