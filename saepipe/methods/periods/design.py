"""The errors of direct changes, from the design's covariance."""

import numpy as np
from scipy.special import stdtrit

from saepipe.derived.changes import ChangeErrors, correlation, mse_of_difference
from saepipe.estimates.values import GroupEstimates, mean_and_variance
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator, line_matrix
from saepipe.indicators.sums import unit_values
from saepipe.inputs import Floats
from saepipe.methods import direct
from saepipe.methods.context import Context, Purpose
from saepipe.methods.people import group_people
from saepipe.models.batches import GroupSums
from saepipe.models.direct import people_weights
from saepipe.models.periods.covariance import RoundDesign, covariance, shared_clusters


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
    """(n,): what an additive indicator is the mean of."""
    survey, lines = context.survey, context.indicators.lines
    columns = {line: np.ones(len(survey.y)) for line in lines if isinstance(line, str)} | dict(survey.lines)
    return unit_values(survey.y, line_matrix(lines, columns, len(survey.y)))[indicator.slot]


def _round_design(context: Context) -> RoundDesign:
    survey, groups = context.survey, context.groups
    places = np.column_stack([survey.groups[level.name] for level in groups.levels])
    return RoundDesign.of(survey, np.where(places >= 0, places + groups.starts[:-1], -1), len(groups))


def _is_panel(earlier: Context, later: Context) -> np.ndarray:
    """(groups,). The covariances of one household in three periods would give its incomes, so a few count as none."""
    designs = earlier.once(_round_design), later.once(_round_design)
    one, two = (own.rows_by_cluster()[:, at] for own, at in zip(designs, shared_clusters(*designs), strict=True))
    return one.minimum(two).sum(axis=1) >= max(later.settings.publish.min_survey, 1)


def _shows_a_cluster(context: Context) -> np.ndarray:
    """(groups,). The variance of very few clusters gives each one's mean, which matters if one has few rows."""
    rows, publish = context.once(_round_design).rows_by_cluster(), context.settings.publish
    clusters = (rows > 0).sum(axis=1)
    has_small = (rows >= max(publish.min_survey, 1)).sum(axis=1) < clusters
    return (clusters < publish.min_clusters) & has_small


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
    found, product = covariance(earlier.once(_round_design), later.once(_round_design), values), (one * two)[:, 0]
    return np.clip(found / np.sqrt(np.where(product > 0, product, np.inf)), -1, 1)


def _replicates(context: Context) -> Floats:
    """(groups, ranked indicators, B) errors in a Bayesian bootstrap that weights a cluster alike in every period."""
    survey, groups, design = context.survey, context.groups, context.once(_round_design)
    count, people = context.settings.estimate.replicates, people_weights(survey)
    lots = context.generator(Purpose.PERIODS).standard_exponential((count, len(design.key)), np.float32)
    lots[:, design.key >= 0] = context.once_for_all(_lots)[design.key[design.key >= 0]].T
    sizes = np.bincount(design.stratum)
    lots /= np.where(sizes > 1, GroupSums(design.stratum, len(sizes))(lots) / sizes, 1)[:, design.stratum]
    values = np.zeros((len(groups), len(context.indicators.functions), count))
    for start, level in zip(groups.starts, groups.levels, strict=False):
        for group, rows in ranked.sorted_members(survey.y, np.where(people > 0, survey.groups[level.name], -1)):
            weights = people[rows] * lots[:, design.cluster[rows]]
            lines = {name: line[rows] for name, line in survey.lines.items()}
            values[start + group] = ranked.evaluate(context.indicators.functions, survey.y[None, rows], weights, lines)
    return np.nan_to_num(values - mean_and_variance(values)[0][:, :, None])


def _lots(first: Context) -> Floats:
    keys = max(context.once(_round_design).key.max() for context in first.periods) + 1
    rng = np.random.default_rng(first.seeds(Purpose.PERIODS, 0))
    return rng.standard_exponential((keys, first.settings.estimate.replicates), np.float32)
