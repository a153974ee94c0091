"""The error of EB and HB in a level that divides areas, whose groups may differ by more than the model allows.

Two terms add to the errors, and leave the estimates as they are.

- A *class*, such as all rural households, may be unlike the model in level, spread or shape. The survey's rows show
  by how much, for each indicator.
- Each part of an area has an effect of its own, with the variance that the residuals show between an area's parts.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, Integers, mean_and_variance, membership, nested, normal_score, ratio
from saepipe.catalogue.indicators import MEAN
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Level
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.engine.exact import exact_sums
from saepipe.methods.nested_error.engine.fused import Stream
from saepipe.models.parameters import Parameters
from saepipe.survey.clustering import intraclass_correlation
from saepipe.survey.outcome import Amount

_USUAL_SHARE = np.array([0.1])  # of the errors' variance, where the survey cannot tell
_STEP = 0.25  # in standard deviations of the errors
_RANKED_DRAWS = 16
_LABEL = "Comparing the parts of areas"
_SIMULATED_SURVEYS = 32
_FEWEST_ROWS = 10  # of a class whose own misfit is used

# An error is `sizes * (mixing @ z)`, for standard normal z. `sizes` is (groups, indicators), and `mixing` is sparse.
Term = tuple[Floats, sparse.csr_array]


def with_part_errors(context: Context, values: GroupEstimates) -> GroupEstimates:
    groups, area = context.groups, context.groups.levels[0].of_cell
    is_textbook = context.settings.model.errors == "normal"  # its MSE is the papers' formula, except in a breakdown
    levels = ((place, level) for place, level in enumerate(groups.levels) if level.columns or not is_textbook)
    dividing = [place for place, level in levels if not level.holds(area)]
    if not dividing or values.mse is None or values.lower is None or values.upper is None or values.draws is None:
        return values
    added, is_doubted, draws = np.zeros(values.mse.shape), np.zeros(values.mse.shape, bool), values.draws.copy()
    for place in dividing:
        span, rng = groups.span(place), context.generator(Purpose.PART_ERRORS, place)
        is_doubted[span] = _may_miss_the_rich(context, values.indicators, groups.levels[place])
        for sizes, mixing in _terms(context, values, place):
            added[span] += sizes**2 * mixing.power(2).sum(axis=1)[:, None]
            normals = mixing @ rng.standard_normal((mixing.shape[1], draws.shape[2]))
            draws[span] += sizes[:, :, None] * normals[:, None]
    margin = normal_score(context.settings.estimate.confidence) * np.sqrt(added)
    lower, upper = (
        np.where(added > 0, values.estimate + side * np.hypot(limit - values.estimate, margin), limit)
        for limit, side in ((values.lower, -1), (values.upper, 1))
    )
    return replace(values, mse=values.mse + added, lower=lower, upper=upper, draws=draws, understates_errors=is_doubted)


def _may_miss_the_rich(context: Context, indicators: tuple[Indicator, ...], level: Level) -> np.ndarray:
    """(indicators,). With a long tail the survey cannot show the bias of inequality, or of a large group's mean."""
    is_large = not context.population.areas.holds(level.of_cell)
    is_concerned = np.array([one.kind.is_inequality or (is_large and one.kind is MEAN) for one in indicators])
    return is_concerned & context.sample.outcome.has_long_tail(context.sample.people > 0)


def _terms(context: Context, values: GroupEstimates, place: int) -> Iterator[Term]:
    level, span = context.groups.levels[place], context.groups.span(place)
    if level.columns or len(level.codes) >= len(context.population.areas.codes):
        slopes = context.once(_additive_slopes if values.indicators == context.indicators.additive else _ranked_slopes)
        yield slopes[span], _effects(context, level)

    of_group = _classes(level, context.population.areas.of_cell)
    expected, bias = _class_biases(context, values.indicators, level, of_group)
    # A bias is in proportion to the group's value. Linked rows keep their observed values, and so have none.
    scale = np.nan_to_num(ratio(np.abs(values.estimate[span]), np.abs(expected[of_group])), nan=1)
    if context.sample.census_row is not None:
        observed = context.groups.survey_rows(context.sample) / context.census_rows
        scale *= np.maximum(1 - observed[span, None], 0)
    yield scale * bias[of_group], membership(of_group)


def _classes(level: Level, area: Integers) -> Integers:
    """Each group's class. In a breakdown, that is its combination of the columns that divide areas."""
    of_cell = np.zeros_like(level.of_cell)
    for column in level.columns or (level.of_cell,):
        if not replace(level, of_cell=column).holds(area):
            of_cell = nested(of_cell, column)
    return replace(level, of_cell=of_cell).group_of(level.of_cell)


def _class_biases(
    context: Context, indicators: tuple[Indicator, ...], level: Level, of_group: Integers
) -> tuple[Floats, Floats]:
    """(classes, indicators): the model's values for the sampled rows, and the root of their expected squared bias.

    The misfit is that value minus the observed one. Its variance is that of the simulated surveys.
    """
    sample, incomes = context.sample.one_per_household, context.once(_observed_and_simulated)
    group = sample.groups[level.name]
    found = np.full((of_group.max() + 1, len(indicators), len(incomes)), np.nan)
    for one, rows in ranked.sorted_members(sample.y, np.where((group >= 0) & (sample.people > 0), of_group[group], -1)):
        if len(rows) >= _FEWEST_ROWS:
            order = rows[np.argsort(incomes[:, rows], axis=1)]
            own = Amount(np.take_along_axis(incomes, order, axis=1), sample.amount.take(order).lines)
            found[one] = [indicator.of_sorted(own, sample.people[order]) for indicator in indicators]
    found[np.isinf(found)] = np.nan
    expected, variance = mean_and_variance(found[:, :, 1:])
    misfits = expected - found[:, :, 0]
    return expected, np.column_stack([_root_expected_squares(*one) for one in zip(misfits.T, variance.T, strict=True)])


def _root_expected_squares(misfit: Floats, variance: Floats) -> Floats:
    """The classes' biases have the variance `t`, a weighted mean of `misfit^2 - variance`.

    With `g = t / (t + variance)`, a class expects the square `(g misfit)^2 + (1 - g) t`, or `t` if it has no misfit.
    """
    if not (known := np.isfinite(misfit) & (variance > 0)).any():
        return np.zeros(len(misfit))
    weight = (1 + variance[known] / np.median(variance[known])) ** -2
    least = np.sqrt(2 / np.sum(variance[known] ** -2.0))  # its standard error: so much cannot be ruled out
    prior = max(np.average((misfit**2 - variance)[known], weights=weight), least)
    share = prior / (prior + np.where(known, variance, np.inf))
    return np.sqrt((share * np.nan_to_num(misfit)) ** 2 + (1 - share) * prior)


def _observed_and_simulated(context: Context) -> Floats:
    """(1 + B, n): the survey's incomes, and then B sets of those that the model predicts for its rows."""
    fitted, rng = context.once(nested_error.fit), context.generator(Purpose.PART_ERRORS)
    effects = fitted.estimator.effects(fitted.reml, fitted.y[None])
    drawn = np.vstack([effects.draw(rng) for _ in range(_SIMULATED_SURVEYS)])
    return np.vstack([context.sample.one_per_household.y, fitted.estimator.incomes(fitted.reml, drawn, rng)])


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
    return _slopes(lambda at: engine.means(exact_sums, at, _LABEL).values, fitted.predictive, fitted.sigma)


def _ranked_slopes(context: Context) -> Floats:
    fitted, rng = context.once(nested_error.fit), context.generator(Purpose.PART_ERRORS)
    draws = fitted.estimator.predictive_draws(fitted.reml, fitted.y[None], _RANKED_DRAWS, rng)
    engine, stream = nested_error.engine(context), Stream.of(len(draws), rng)
    return _slopes(lambda at: engine.ranked(at, stream, _LABEL), draws, fitted.sigma)


def _slopes(values: Callable[[Parameters], Floats], at: Parameters, sigma: float) -> Floats:
    below, above = (values(replace(at, effects=at.effects + side * _STEP * sigma)) for side in (-1, 1))
    return np.nan_to_num(above - below).mean(axis=2) / (2 * _STEP)
