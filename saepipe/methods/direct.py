"""Direct estimates for every level, from the survey alone."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from saepipe.catalogue.indicators import MEAN
from saepipe.catalogue.methods import DIRECT
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.config.area_level import PUBLISHED
from saepipe.estimates.values import GroupEstimates, mean_and_variance
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator, line_matrix
from saepipe.indicators.sums import unit_values
from saepipe.inputs import Floats, Sample
from saepipe.methods import published
from saepipe.methods.context import Context, Purpose
from saepipe.methods.notes import indicator_titles
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.models.direct import clusters_and_strata, domain_means, people_weights, replicate_multipliers
from saepipe.models.direct_intervals import (
    DomainDesign,
    beta_interval,
    has_long_tail,
    student_interval,
    upper_on_log_scale,
)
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
    survey, indicators = context.survey, context.indicators
    lacking = {
        line: np.ones(len(survey.y)) for line in indicators.lines if isinstance(line, str) and line not in survey.lines
    }
    chosen = tuple(indicator for indicator in indicators.additive if indicator.line not in lacking)
    values = unit_values(survey.y, line_matrix(indicators.lines, {**survey.lines, **lacking}, len(survey.y)))
    values = values[[indicator.slot for indicator in chosen]].T
    means = [domain_means(values, survey, survey.groups[one.name], len(one.codes)) for one in context.groups.levels]
    estimate, variance = np.concatenate([m.estimate for m in means]), np.concatenate([m.variance for m in means])
    return _with_interval(context, chosen, estimate, variance)


def ranked_estimates(context: Context) -> GroupEstimates:
    """Ranked indicators, with variances from the Rao-Wu bootstrap of the design's clusters."""
    survey, groups, functions = context.survey, context.groups, context.indicators.functions
    cluster, cluster_stratum = clusters_and_strata(survey)
    count = context.settings.estimate.replicates
    multipliers = replicate_multipliers(cluster_stratum, count, context.generator(Purpose.DIRECT))
    people = people_weights(survey)
    values, variances = np.full((2, len(groups), len(functions)), np.nan)
    for place, level in enumerate(groups.levels):
        for group, rows in ranked.sorted_members(survey.y, np.where(people > 0, survey.groups[level.name], -1)):
            y, a, number = survey.y[None, rows], people[None, rows], groups.starts[place] + group
            lines = {name: line[rows] for name, line in survey.lines.items()}
            values[number] = ranked.evaluate(functions, y, a, lines)[:, 0]
            if np.ptp(cluster[rows]) == 0:
                variances[number] = 0
            else:
                replicates = ranked.evaluate(functions, y, a * multipliers[:, cluster[rows]], lines)
                _, variances[number] = mean_and_variance(replicates)
    variances[variances < 1e-24 * values**2] = 0
    return _with_interval(context, context.indicators.ranked, values, variances)


def _with_interval(
    context: Context, indicators: tuple[Indicator, ...], estimate: Floats, variance: Floats
) -> GroupEstimates:
    has_row, has_negative = context.groups.survey_rows(context.survey) > 0, bool(context.survey.y.min() < 0)
    design, confidence = context.once(domain_design), context.settings.estimate.confidence
    limits = student_interval(estimate, variance, design, confidence)
    rates = [place for place, indicator in enumerate(indicators) if indicator.kind.is_proportion]
    limits[:, :, rates] = beta_interval(estimate[:, rates], variance[:, rates], design, confidence)
    lower, upper = limits
    if has_long_tail(context.survey):
        means = [place for place, indicator in enumerate(indicators) if indicator.kind is MEAN]
        upper[:, means] = upper_on_log_scale(estimate[:, means], upper[:, means])
    values = GroupEstimates(DIRECT, indicators, estimate, variance, lower, upper, has_row, None, has_negative)
    return replace(values, clusters=design.clusters, effective_clusters=design.effective_clusters)


def domain_design(context: Context) -> DomainDesign:
    survey = context.survey
    return DomainDesign.of(survey, [(survey.groups[level.name], len(level.codes)) for level in context.groups.levels])


def tied_fifths(context: Context) -> np.ndarray:
    """(groups,): where equal incomes in the survey distort the quintile share ratio."""
    is_tied, survey = np.zeros(len(context.groups), bool), context.survey
    people = people_weights(survey)
    for start, level in zip(context.groups.starts, context.groups.levels, strict=False):
        for group, rows in ranked.sorted_members(survey.y, np.where(people > 0, survey.groups[level.name], -1)):
            (is_tied[start + group],) = ranked.has_tied_fifth(
                ranked.Distribution(survey.y[None, rows], people[None, rows])
            )
    return is_tied


def _notices(survey: Sample) -> Iterator[Notice]:
    if lone := np.count_nonzero(np.bincount(clusters_and_strata(survey)[1]) == 1):
        count = (
            phrase("1 stratum has a single cluster.")
            if lone == 1
            else phrase("{count:,} strata have a single cluster.", count=int(lone))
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
