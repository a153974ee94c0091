"""The errors of direct changes, from the design's covariance between periods."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from saepipe.arrays import Floats
from saepipe.derived.changes import ChangeErrors, correlation, mse_of_difference
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, Sample
from saepipe.methods.context import Context, Purpose
from saepipe.survey.design import Replicates
from saepipe.survey.overlap import joint_replicates
from saepipe.survey.panel import Panel

if TYPE_CHECKING:
    from saepipe.methods.direct.from_survey import FromSurvey


def change_errors(
    earlier: "FromSurvey", later: "FromSurvey", first: GroupEstimates, second: GroupEstimates
) -> ChangeErrors:
    assert first.mse is not None and second.mse is not None
    confidence, publish = later.context.settings.estimate.confidence, later.context.settings.publish
    # The covariances of one household in three periods would give its incomes, so a few count as none.
    is_panel = earlier.round.shared_households(later.round)[:, None] >= max(publish.min_survey, 1)
    correlations = np.zeros(second.estimate.shape)
    if is_panel.any():
        pairs = zip(first.indicators, second.indicators, strict=True)
        found = np.column_stack([_correlation(earlier, later, one.rate or one, two.rate or two) for one, two in pairs])
        correlations = np.where(is_panel, found, 0)
    mse = mse_of_difference(first.mse, second.mse, correlations)
    mse = np.where(mse < 1e-12 * (first.mse + second.mse), 0, mse)

    sizes = earlier.sizes, later.sizes
    one, two = (own.freedom[:, None] for own in sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        welch = (first.mse + second.mse) ** 2 / (first.mse**2 / one + second.mse**2 / two)
    freedom = np.where(is_panel, np.minimum(one, two), np.where(np.isfinite(welch), welch, one + two))
    # A rate's variance is zero if the sample has no poor, or none that moved. One more of each kind would not be.
    added = sum((own.effective_rows[:, None] + 2) ** -2.0 for own in sizes) * _proportion_scales(later.people, second)
    margin = stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(np.where(mse + added > 0, mse + added, np.nan))
    is_lone = np.minimum(earlier.sizes.clusters, later.sizes.clusters)[:, None] < 2
    is_hidden = (_shows_a_cluster(earlier) | _shows_a_cluster(later))[:, None]
    return ChangeErrors(np.where(is_hidden, np.nan, mse), np.where(is_hidden | is_lone, np.nan, margin))


def _shows_a_cluster(source: "FromSurvey") -> np.ndarray:
    """(groups,). The variance of very few clusters gives each one's mean, which matters if one has few rows."""
    publish = source.context.settings.publish
    return (source.sizes.clusters < publish.min_clusters) & source.round.has_cluster_below(publish.min_survey)


def _proportion_scales(people: Floats, values: GroupEstimates) -> Floats:
    """(groups, indicators): 1 for a proportion, the people squared for its count, and else 0."""
    scales = [people**2 if one.rate else np.ones(len(people)) for one in values.indicators]
    return np.column_stack(scales) * [(one.rate or one).kind.is_proportion for one in values.indicators]


def _correlation(earlier: "FromSurvey", later: "FromSurvey", first: Indicator, second: Indicator) -> Floats:
    both = (earlier, first), (later, second)
    if second.function is not None:
        return correlation(
            *(own.context.once(_replicates)[:, own.context.indicators.ranked.index(one)] for own, one in both)
        )
    one, two = (own.additive.select([indicator]).mse for own, indicator in both)
    assert one is not None and two is not None
    values = first.values(earlier.survey.outcome), second.values(later.survey.outcome)
    found, product = earlier.round.covariance(later.round, values), (one * two)[:, 0]
    return np.clip(found / np.sqrt(np.where(product > 0, product, np.inf)), -1, 1)


def _replicates(context: Context) -> Floats:
    """(groups, ranked indicators, B) errors, which are joint over the periods."""
    survey, functions = context.survey, context.indicators.functions
    replicates = context.once_for_all(_joint_replicates)[context.place]
    errors = np.zeros((len(context.groups), len(functions), len(replicates.multipliers)))
    for group, rows in ranked.members_by_income(survey.y, survey.people, context.groups.of_rows(survey)):
        errors[group] = replicates.errors(partial(ranked.of_rows, functions, survey.amount, survey.people, rows), rows)
    return np.nan_to_num(errors)


def _joint_replicates(first: Context) -> list[Replicates]:
    designs, own = zip(*((one.survey.design, one.generator(Purpose.PERIODS)) for one in first.periods), strict=True)
    common = np.random.default_rng(first.seeds(Purpose.PERIODS, 0))
    return joint_replicates(designs, first.settings.estimate.replicates, common, own)


def area_correlation(context: Context, indicators: Sequence[Indicator]) -> Floats:
    surveys = [own.survey.among(one.among) for own, one in zip(context.periods, indicators, strict=True)]
    scores = [_scores(*one) for one in zip(surveys, indicators, strict=True)]
    return context.once_for_all(_panel).errors(scores, [survey.people for survey in surveys]).site_correlation()


def _panel(first: Context) -> Panel:
    surveys = [context.survey for context in first.periods]
    return Panel.of(surveys, [survey.groups[AREA] for survey in surveys], len(first.groups.levels[0].codes))


def _scores(survey: Sample, indicator: Indicator) -> Floats:
    """(n,): what the direct estimate is the mean of, or for a ranked indicator something that moves like it."""
    if indicator.function is None:
        return indicator.values(survey.outcome) if indicator.is_measured_by(survey.outcome) else np.zeros(survey.rows)
    y = survey.y
    if indicator.kind.is_quantile:
        return (y <= np.quantile(y, indicator.kind.cuts[0])).astype(float)
    return np.minimum(y, np.median(y)) if indicator.line else np.abs(y - np.median(y))
