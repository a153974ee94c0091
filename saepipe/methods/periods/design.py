"""The errors of direct changes, from the design's covariance."""

import numpy as np
from scipy.special import stdtrit

from saepipe.arrays import Floats, mean_and_variance
from saepipe.derived.changes import ChangeErrors, correlation, mse_of_difference
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator
from saepipe.methods import direct
from saepipe.methods.context import Context, Purpose
from saepipe.methods.people import group_people
from saepipe.survey.design import Replicates
from saepipe.survey.overlap import Round, joint_replicates


def change_errors(earlier: Context, later: Context, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors:
    assert first.mse is not None and second.mse is not None
    confidence = later.settings.estimate.confidence
    if not later.inputs.has_survey:
        return ChangeErrors.normal(np.where(first.mse * second.mse > 0, first.mse + second.mse, np.nan), confidence)
    is_panel = _is_panel(earlier, later)[:, None]
    correlations = np.zeros(second.estimate.shape)
    if is_panel.any():
        pairs = zip(first.indicators, second.indicators, strict=True)
        found = np.column_stack([_correlation(earlier, later, one.rate or one, two.rate or two) for one, two in pairs])
        correlations = np.where(is_panel, found, 0)
    mse = mse_of_difference(first.mse, second.mse, correlations)
    mse = np.where(mse < 1e-12 * (first.mse + second.mse), 0, mse)

    designs = [context.once(direct.domain_design) for context in (earlier, later)]
    one, two = (design.freedom[:, None] for design in designs)
    with np.errstate(divide="ignore", invalid="ignore"):
        welch = (first.mse + second.mse) ** 2 / (first.mse**2 / one + second.mse**2 / two)
    freedom = np.where(is_panel, np.minimum(one, two), np.where(np.isfinite(welch), welch, one + two))
    # A rate's variance is zero if the sample has no poor, or none that moved. One more of each kind would not be.
    added = sum((design.effective_rows[:, None] + 2) ** -2.0 for design in designs) * _proportion_scales(later, second)
    margin = stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(np.where(mse + added > 0, mse + added, np.nan))
    is_lone = np.minimum(designs[0].clusters, designs[1].clusters)[:, None] < 2
    is_hidden = (_shows_a_cluster(earlier) | _shows_a_cluster(later))[:, None]
    return ChangeErrors(np.where(is_hidden, np.nan, mse), np.where(is_hidden | is_lone, np.nan, margin))


def row_values(context: Context, indicator: Indicator) -> Floats:
    outcome = context.survey.outcome
    return indicator.values(outcome) if indicator.is_measured_by(outcome) else np.zeros(context.survey.rows)


def _round(context: Context) -> Round:
    return Round.of(context.survey, context.groups.of_rows(context.survey), len(context.groups))


def _is_panel(earlier: Context, later: Context) -> np.ndarray:
    """(groups,). The covariances of one household in three periods would give its incomes, so a few count as none."""
    return earlier.once(_round).shared_households(later.once(_round)) >= max(later.settings.publish.min_survey, 1)


def _shows_a_cluster(context: Context) -> np.ndarray:
    """(groups,). The variance of very few clusters gives each one's mean, which matters if one has few rows."""
    publish, clusters = context.settings.publish, context.once(direct.domain_design).clusters
    return (clusters < publish.min_clusters) & context.once(_round).has_cluster_below(publish.min_survey)


def _proportion_scales(context: Context, values: GroupEstimates) -> Floats:
    """(groups, indicators): 1 for a proportion, the people squared for its count, and else 0."""
    people = context.once(group_people)
    scales = [people**2 if one.rate else np.ones(len(people)) for one in values.indicators]
    return np.column_stack(scales) * [(one.rate or one).kind.is_proportion for one in values.indicators]


def _correlation(earlier: Context, later: Context, first: Indicator, second: Indicator) -> Floats:
    both = (earlier, first), (later, second)
    if second.function is not None:
        return correlation(*(own.once(_replicates)[:, own.indicators.ranked.index(one)] for own, one in both))
    one, two = (own.once(direct.additive_estimates).select([indicator]).mse for own, indicator in both)
    assert one is not None and two is not None
    values = row_values(earlier, first), row_values(later, second)
    found, product = earlier.once(_round).covariance(later.once(_round), values), (one * two)[:, 0]
    return np.clip(found / np.sqrt(np.where(product > 0, product, np.inf)), -1, 1)


def _replicates(context: Context) -> Floats:
    """(groups, ranked indicators, B) errors in a Bayesian bootstrap that weights a cluster alike in every period."""
    survey, functions = context.survey, context.indicators.functions
    replicates = context.once_for_all(_joint_replicates)[context.place]
    values = np.zeros((len(context.groups), len(functions), context.settings.estimate.replicates))
    for group, rows in direct.members_by_income(context):
        incomes = survey.amount.take(rows)
        weights = survey.people[rows] * replicates.of(rows)
        values[group] = ranked.evaluate(functions, incomes.y[None], weights, incomes.lines)
    return np.nan_to_num(values - mean_and_variance(values)[0][:, :, None])


def _joint_replicates(first: Context) -> list[Replicates]:
    designs, own = zip(*((one.survey.design, one.generator(Purpose.PERIODS)) for one in first.periods), strict=True)
    common = np.random.default_rng(first.seeds(Purpose.PERIODS, 0))
    return joint_replicates(designs, first.settings.estimate.replicates, common, own)
