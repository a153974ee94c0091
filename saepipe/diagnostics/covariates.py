"""`covariate-shift`: a coefficient fitted on the survey only holds in a census that measures the same thing."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from saepipe.arrays import membership
from saepipe.catalogue.methods import Need
from saepipe.census.profile import CensusProfile
from saepipe.config import Settings
from saepipe.diagnostics.verdict import Verdict
from saepipe.estimates.rounding import in_message, significant
from saepipe.inputs import AREA, Floats, Inputs, Integers, Sample
from saepipe.models import chance
from saepipe.wording import SHOWN, listed, phrase, sentences

# However large the survey, smaller gaps than these pass: in standard deviations, and as their ratio.
_HARMLESS_DIFFERENCE = 0.1
_HARMLESS_SD_RATIO = 1.5


class CovariateShift(TypedDict):
    """A model column in the weighted survey and in the census."""

    column: str
    term: str
    survey_mean: float
    census_mean: float
    survey_sd: float
    census_sd: float
    difference: float  # survey mean minus census mean, in pooled standard deviations
    margin: float  # the largest absolute `difference` that passes
    failed: bool  # by its mean or by its spread


def applies(inputs: Inputs, settings: Settings) -> bool:
    """Sub-areas lend the survey their own covariates, so the two cannot differ."""
    return settings.estimate.needs(Need.UNIT_COVARIATES) and not inputs.population.of_subareas


def check(compared: list[CovariateShift], sample: Sample) -> Verdict:
    if not compared:
        return Verdict("skipped", phrase("There is no covariate, or too few sampled clusters in the census's areas."))
    failed = sorted((row for row in compared if row["failed"]), key=lambda row: -abs(row["difference"]))
    if not failed:
        return Verdict("passed", phrase("Every covariate has much the same mean and spread in both tables."))
    finding = phrase(
        "The survey and the census disagree on {covariates}. If the census is only older, composite corrects for "
        "that by default, but EB and HB do not. Otherwise check that both tables use the same unit and coding, or "
        "take the covariate out of the formula.",
        covariates=described(failed),
    )
    return Verdict("failed", with_advice(finding, sample))


def with_advice(finding: str, sample: Sample) -> str:
    weights = phrase("If the survey has design weights, name them in survey.weight.")
    return sentences(finding, weights if sample.weight is None else "")


def described(rows: list[CovariateShift]) -> str:
    return listed(map(describe, rows[:SHOWN]), len(rows))


def describe(row: CovariateShift) -> str:
    return phrase(
        "{column} (mean {survey_mean:.4g} and sd {survey_sd:.3g} in the survey, "
        "{census_mean:.4g} and {census_sd:.3g} in the census)",
        column=row["column"],
        survey_mean=in_message(row["survey_mean"], row["survey_sd"] * _HARMLESS_DIFFERENCE),
        census_mean=in_message(row["census_mean"], row["census_sd"] * _HARMLESS_DIFFERENCE),
        survey_sd=float(significant(row["survey_sd"])),
        census_sd=float(significant(row["census_sd"])),
    )


def compare(inputs: Inputs, census: CensusProfile) -> list[CovariateShift]:
    """Test each column's weighted survey mean and variance against the census's.

    Only survey rows in the census's areas count. A column fails if its gap is both beyond chance and
    large enough to matter.
    """
    sample, population, means, sds = inputs.sample, inputs.population, census.column_means, census.column_sds
    places = [place for place, column in enumerate(population.columns) if column != "Intercept"]
    sample = replace(sample, design=sample.design.or_clustered_by(sample.subarea))
    support = chance.support(sample, population.domains, population, population.levels[-1])
    sample = replace(sample, size=None)
    if not places or support.clusters[0] < chance.MIN_CLUSTERS:
        return []
    x, census_mean, census_variance = sample.x[:, places], means[places], sds[places] ** 2
    mean, mean_error, mean_freedom = _mean_and_error(x, sample, support)
    is_dummy = ((x == 0) | (x == 1)).all(axis=0)  # its mean says it all
    spreads = np.array([mean * (1 - mean), mean_error, mean_freedom])
    spreads[:, ~is_dummy] = _mean_and_error((x[:, ~is_dummy] - mean[~is_dummy]) ** 2, sample, support)
    variance, variance_error, variance_freedom = spreads
    tiny = (1e-9 * np.abs(x).max(axis=0)) ** 2 + 1e-200  # a measured deprivation may be 0 in every row
    variance_ratio = (census_variance + tiny) / (variance + tiny)
    pooled_sd = np.sqrt((variance + census_variance) / 2 + tiny)

    # A sample that misses a rare value understates the column's variance, and so its own error.
    mean_error = np.maximum(mean_error * np.sqrt(np.maximum(variance_ratio, 1)), sds[places] / np.sqrt(support.rows))
    tests = 2 * len(places)
    margin = np.maximum(chance.critical_value(mean_freedom, tests) * mean_error / pooled_sd, _HARMLESS_DIFFERENCE)
    difference = (mean - census_mean) / pooled_sd

    chance_ratio = chance.critical_value(variance_freedom, tests) * variance_error / (variance + tiny)
    spread_differs = np.abs(np.log(variance_ratio)) > 2 * np.log(_HARMLESS_SD_RATIO) + chance_ratio
    failed = (np.abs(difference) > margin) | (spread_differs & ~is_dummy)
    return [
        CovariateShift(
            column=population.columns[place],
            term=population.terms[place],
            survey_mean=float(mean[j]),
            census_mean=float(census_mean[j]),
            survey_sd=float(np.sqrt(variance[j])),
            census_sd=float(sds[place]),
            difference=float(difference[j]),
            margin=float(margin[j]),
            failed=bool(failed[j]),
        )
        for j, place in enumerate(places)
    ]


def _mean_and_error(values: Floats, sample: Sample, support: chance.Support) -> tuple[Floats, Floats, Floats]:
    outside = sample.groups[AREA] < 0
    direct = sample.means(values, outside.astype(np.int64), 1 + int(outside.any()))
    between_areas = _variance_between(values[~outside], sample.area[~outside])
    error, freedom = support.error(np.zeros(values.shape[1], dtype=int), direct.variance[0], between_areas)
    return direct.estimate[0], error, freedom


def _variance_between(values: Floats, area: Integers) -> Floats:
    """The variance of the areas' true means: that of their sample means, less the sampling noise in those."""
    _, area, rows = np.unique(area, return_inverse=True, return_counts=True)
    if len(rows) < 2:
        return values.var(axis=0)
    means = membership(area).T @ values / rows[:, None]
    within = ((values - means[area]) ** 2).sum(axis=0) / max(len(area) - len(rows), 1)
    return np.maximum(means.var(axis=0, ddof=1) - within * np.mean(1 / rows), 0)
