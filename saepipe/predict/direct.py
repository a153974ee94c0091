"""Direct estimates for every level, from the survey alone."""

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Estimate
from saepipe.engine import ranked
from saepipe.engine.groups import Groups
from saepipe.engine.indicators import Indicators, line_matrix, unit_values
from saepipe.errors import InputError
from saepipe.inputs import AREA, Sample
from saepipe.models.direct import clusters_and_strata, domain_means, people_weights, replicate_multipliers
from saepipe.predict.figures import Figures, mean_and_variance
from saepipe.wording import named

OWN_SAMPLE_METHODS = ("direct-lognormal", "direct-el")


def additive_figures(sample: Sample, groups: Groups, indicators: Indicators, confidence: float) -> Figures:
    """Weighted means with linearised variances, but not for a line that the survey lacks."""
    lacking = {
        line: np.ones(len(sample.y)) for line in indicators.lines if isinstance(line, str) and line not in sample.lines
    }
    chosen = tuple(indicator for indicator in indicators.additive if indicator.line not in lacking)
    values = unit_values(sample.y, line_matrix(indicators.lines, {**sample.lines, **lacking}, len(sample.y)))
    values = values[[indicator.slot for indicator in chosen]].T
    means = [domain_means(values, sample, sample.groups[level.name], len(level.codes)) for level in groups.levels]
    estimate, variance = np.concatenate([m.estimate for m in means]), np.concatenate([m.variance for m in means])
    return Figures.with_normal_interval(
        "direct", chosen, estimate, variance, confidence, groups.survey_rows(sample) > 0
    )


def ranked_figures(
    sample: Sample, groups: Groups, indicators: Indicators, estimate: Estimate, rng: np.random.Generator
) -> Figures:
    """Ranked indicators, with variances from the Rao-Wu bootstrap of the design's clusters."""
    cluster, cluster_stratum = clusters_and_strata(sample)
    multipliers = replicate_multipliers(cluster_stratum, estimate.replicates, rng)
    people, functions = people_weights(sample), indicators.functions
    values, variances = np.full((2, len(groups), len(functions)), np.nan)
    for place, level in enumerate(groups.levels):
        for group, rows in ranked.sorted_members(sample.y, np.where(people > 0, sample.groups[level.name], -1)):
            y, a, number = sample.y[None, rows], people[None, rows], groups.starts[place] + group
            values[number] = ranked.evaluate(functions, y, a)[:, 0]
            if np.ptp(cluster[rows]) == 0:
                variances[number] = 0
            else:
                variances[number] = mean_and_variance(ranked.evaluate(functions, y, a * multipliers[:, cluster[rows]]))[
                    1
                ]
    variances[variances < 1e-24 * values**2] = 0
    has_row = groups.survey_rows(sample) > 0
    return Figures.with_normal_interval("direct", indicators.ranked, values, variances, estimate.confidence, has_row)


def own_sample_figures(
    method: str, sample: Sample, groups: Groups, indicators: Indicators, confidence: float
) -> tuple[Figures, list[Notice]]:
    """Each area's mean from its own incomes, with an interval that respects their skewness."""
    from saepipe.lognormal import areas

    infer = areas.lognormal_mean if method == "direct-lognormal" else areas.empirical_likelihood_mean
    codes, people = groups.levels[0].codes, people_weights(sample)
    figures, has_row = np.full((4, len(groups), 1), np.nan), np.zeros(len(groups), bool)
    unequal, unusable, reason = [], [], ""
    for area, rows in ranked.sorted_members(sample.y, np.where(people > 0, sample.groups[AREA], -1)):
        try:
            figures[:, area, 0] = np.array(infer(sample.y[rows], confidence), float)
        except InputError as error:
            unusable.append(codes[area])
            reason = reason or str(error)
            continue
        has_row[area] = True
        if np.ptp(people[rows]) > 1e-6 * people[rows].max():
            unequal.append(codes[area])

    notices = []
    if unequal:
        message = (
            f"{method} assumes equal weights within an area, and weight times size varies in {named(unequal, 'area')}."
        )
        notices.append(Notice(Code.UNEQUAL_WEIGHTS, f'{message} Prefer "direct" there.'))
    if unusable:
        message = f"{method} has no row for {named(unusable, 'area')}. In the first: {reason}"
        notices.append(Notice(Code.DIRECT_INTERVAL_UNAVAILABLE, message))
    mean = tuple(indicator for indicator in indicators.additive if indicator.name == "mean")
    return Figures(method, mean, figures[0], figures[1], figures[2], figures[3], has_row), notices


def design_notices(sample: Sample) -> list[Notice]:
    lone = np.count_nonzero(np.bincount(clusters_and_strata(sample)[1]) == 1)
    if not lone:
        return []
    message = (
        f"{lone} {'stratum has' if lone == 1 else 'strata have'} a single cluster. Such a cluster is centred on the "
        "grand mean, so direct variances are rough. Merge such a stratum with a similar one in survey.strata."
    )
    return [Notice(Code.SINGLE_CLUSTER_STRATUM, message)]
