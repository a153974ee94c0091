"""Direct estimates for every level, from the survey alone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from saepipe.catalogue.indicators import MEAN
from saepipe.catalogue.methods import DIRECT
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.config.area_level import PUBLISHED
from saepipe.estimates.flags import understates_inequality
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Floats, Integers, Sample
from saepipe.methods import published
from saepipe.methods.context import Context, Purpose
from saepipe.methods.notes import indicator_titles
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.survey.design import DomainSizes
from saepipe.survey.intervals import beta_interval, student_interval, upper_on_log_scale
from saepipe.wording import Paragraph, phrase, quoted, sentences


def refusals(settings: Settings) -> Iterable[str]:
    return ()


def estimate(context: Context) -> MethodResult:
    estimates = [context.once(additive_estimates)]
    if context.indicators.ranked:
        estimates.append(context.once(ranked_estimates))
    return MethodResult(estimates, notices=list(_notices(context.survey)) if context.inputs.has_survey else ())


def additive_estimates(context: Context) -> GroupEstimates:
    """Weighted means with linearised variances, but not for a line that the survey lacks."""
    if context.inputs.published:
        return published.estimates(context, context.inputs.published)
    survey, groups = context.survey, context.groups
    chosen = tuple(one for one in context.indicators.additive if one.is_measured_by(survey.outcome))
    values = np.reshape([one.values(survey.outcome) for one in chosen], (-1, survey.rows)).T
    means = survey.means(values, groups.of_rows(survey), len(groups))
    return _with_interval(context, chosen, means.estimate, means.variance)


def ranked_estimates(context: Context, only_total: bool = False) -> GroupEstimates:
    """Ranked indicators, with variances from the design's replicates."""
    survey, functions = context.survey, context.indicators.functions
    replicates = survey.design.replicates(context.settings.estimate.replicates, context.generator(Purpose.DIRECT))
    values, variances = np.full((2, len(context.groups), len(functions)), np.nan)
    for group, rows in members_by_income(context):
        if only_total and group < context.groups.starts[len(context.groups.levels) - 1]:
            continue
        statistics = partial(_ranked, functions, survey, rows)
        values[group], variances[group] = statistics(np.ones((1, 1)))[:, 0], replicates.variance(statistics, rows)
    variances[variances < 1e-24 * values**2] = 0
    return _with_interval(context, context.indicators.ranked, values, variances)


def _ranked(functions: tuple[ranked.Function, ...], survey: Sample, rows: Integers, multipliers: Floats) -> Floats:
    incomes = survey.amount.take(rows)
    return ranked.evaluate(functions, incomes.y[None], survey.people[rows] * multipliers, incomes.lines)


def members_by_income(context: Context) -> Iterator[tuple[int, Integers]]:
    """Each group that has a sample, and its rows from the lowest income up."""
    survey = context.survey
    for group in context.groups.of_rows(survey).T:
        yield from ranked.sorted_members(survey.y, np.where(survey.people > 0, group, -1))


def _with_interval(
    context: Context, indicators: tuple[Indicator, ...], estimate: Floats, variance: Floats
) -> GroupEstimates:
    has_row, has_negative = context.groups.survey_rows(context.survey) > 0, context.survey.outcome.has_negative_values
    design, confidence = context.once(domain_design), context.settings.estimate.confidence
    limits = student_interval(estimate, variance, design, confidence)
    rates = [place for place, indicator in enumerate(indicators) if indicator.kind.is_proportion]
    limits[:, :, rates] = beta_interval(estimate[:, rates], variance[:, rates], design, confidence)
    lower, upper = limits
    if context.survey.outcome.has_long_tail(context.survey.people > 0):
        means = [place for place, indicator in enumerate(indicators) if indicator.kind is MEAN]
        upper[:, means] = upper_on_log_scale(estimate[:, means], upper[:, means])
    values = GroupEstimates(DIRECT, indicators, estimate, variance, lower, upper, has_row, None, has_negative)
    values = replace(values, understates_errors=understates_inequality(indicators, design.effective_rows))
    return replace(values, clusters=design.clusters, effective_clusters=design.effective_clusters)


def domain_design(context: Context) -> DomainSizes:
    return context.survey.sizes(context.groups.of_rows(context.survey), len(context.groups))


def tied_fifths(context: Context) -> np.ndarray:
    """(groups,): where equal incomes in the survey distort the quintile share ratio."""
    is_tied, survey = np.zeros(len(context.groups), bool), context.survey
    for group, rows in members_by_income(context):
        (is_tied[group],) = ranked.has_tied_fifth(ranked.Distribution(survey.y[None, rows], survey.people[None, rows]))
    return is_tied


def _notices(survey: Sample) -> Iterator[Notice]:
    if lone := survey.design.lone_strata:
        count = (
            phrase("1 stratum has a single cluster.")
            if lone == 1
            else phrase("{count:,} strata have a single cluster.", count=lone)
        )
        advice = phrase(
            "Such a cluster is centred on the grand mean, so direct variances are rough. "
            "Merge such a stratum with a similar one in survey.strata."
        )
        yield Notice(Code.SINGLE_CLUSTER_STRATUM, sentences(count, advice))


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    yield Paragraph.of(
        phrase("Direct estimates"), published.note(config[PUBLISHED]) if PUBLISHED in config else _note(config)
    )


def _note(config: Keys) -> Iterator[str]:
    survey = config.get("survey", {})
    if weight := survey.get("weight"):
        yield phrase(
            "A direct estimate uses only the area's own sample, with the design weights {column}.",
            column=quoted(weight),
        )
    else:
        yield phrase("A direct estimate uses only the area's own sample, with equal design weights.")
    units = phrase("clusters ({columns})", columns=quoted(survey["psu"])) if survey.get("psu") else phrase("records")
    if strata := survey.get("strata"):
        yield phrase(
            "Variances treat {units} as drawn with replacement within strata ({columns}), "
            "with no finite-population correction.",
            units=units,
            columns=quoted(strata),
        )
    else:
        yield phrase(
            "Variances treat {units} as drawn with replacement, with no finite-population correction.", units=units
        )
    if additive := indicator_titles(config, additive=True):
        yield phrase("For {indicators} they are linearised.", indicators=additive)
    if others := indicator_titles(config, additive=False):
        yield phrase(
            "For {indicators} they come from a Rao-Wu bootstrap with {count:,} replicates.",
            indicators=others,
            count=config["estimate"]["replicates"],
        )
    if "min_clusters" in config["publish"]:  # an older run has normal intervals
        yield phrase(
            "Intervals use the area's own degrees of freedom: its clusters minus its strata. A poverty rate has the "
            "beta interval of Korn and Graubard (1998), and other indicators have Student's. If the survey's skewness "
            "is above 3, the mean's upper limit is found on the log scale."
        )
        yield phrase(
            "A direct estimate is suppressed if the number of its clusters is below {count:,}.",
            count=config["publish"]["min_clusters"],
        )
