"""`covariate-mismatch`: a covariate that the survey and the census give in other codes or units.

An old census drifts, and `covariate-shift` reports that. These rules ask for what no ten years do: they move a mean by
less than a standard deviation, stay within the same range of values, and do not turn the areas' order upside down.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import stdtr

from saepipe.catalogue.notices import Code, Notice
from saepipe.census.profile import CensusProfile
from saepipe.diagnostics.covariates import CovariateShift, described, with_advice
from saepipe.inputs import AREA, Floats, Inputs
from saepipe.wording import phrase

_LARGEST_DRIFT = 1.0  # in standard deviations
_OTHER_UNIT, _OTHER_SPREAD = 2.5, 3.0  # ratios of means, and of standard deviations where a mean says nothing
_OUTSIDE_SHARE, _FEWEST_CENSUS_ROWS = 0.1, 200
_LEAST_REVERSAL = 0.15  # between a share and its complement
_BY_CHANCE, _LIKELY_POSITIVE = 1e-6, 0.95
_FEWEST_AREAS = 6


def mismatched(inputs: Inputs, census: CensusProfile, compared: Sequence[CovariateShift]) -> list[CovariateShift]:
    inside = inputs.sample.groups[AREA] >= 0
    x, area, found = inputs.sample.x[inside], inputs.sample.groups[AREA][inside], []
    has_range, area_means = inputs.population.cell_units.sum() >= _FEWEST_CENSUS_ROWS, census.group_means
    for row in compared:
        place = inputs.population.columns.index(row["column"])
        values, (low, high) = x[:, place], census.column_ranges[:, place]
        slack = 0.01 * (high - low)  # for rounding
        is_outside = has_range and np.mean((values < low - slack) | (values > high + slack)) >= _OUTSIDE_SHARE
        agreement = _agreement(values, area, area_means[:, place])
        is_complement = inputs.population.terms.count(row["term"]) == 1 and _is_complement(row, values)
        is_reversed = agreement < (_LIKELY_POSITIVE if is_complement else _BY_CHANCE)
        is_far = abs(row["difference"]) > max(_LARGEST_DRIFT, 1.5 * row["margin"])
        if is_outside or is_reversed or is_far or (row["failed"] and _has_other_unit(row, values, low, high)):
            found.append(row)
    return found


def mismatch_notices(inputs: Inputs, census: CensusProfile, compared: Sequence[CovariateShift]) -> Iterator[Notice]:
    if found := mismatched(inputs, census, compared):
        finding = phrase(
            "The survey and the census seem to use other codes or units for {covariates}. Recode one table, or take "
            "the covariate out of model.formula.",
            covariates=described(found),
        )
        terms = " ".join(dict.fromkeys(row["term"] for row in found))
        yield Notice(Code.COVARIATE_MISMATCH, with_advice(finding, inputs.sample), ("survey", "census"), terms)


def _has_other_unit(row: CovariateShift, values: Floats, low: float, high: float) -> bool:
    if np.isin(values, (0, 1)).all() and (low, high) == (0, 1):
        return False
    if min(low, values.min()) < 0:
        sds = row["survey_sd"], row["census_sd"]
        return max(sds) > _OTHER_SPREAD * min(sds)
    (small, small_top), (large, large_top) = sorted([(row["survey_mean"], values.max()), (row["census_mean"], high)])
    # A column that is mostly zero has a larger mean once more units have the thing, but no larger values.
    return large > _OTHER_UNIT * small and bool(large_top > 2 * small_top or np.mean(values > 0) > 0.8)


def _is_complement(row: CovariateShift, values: Floats) -> bool:
    """Whether a column of two values has the share in the census that it would have with yes and no exchanged."""
    low, high = values.min(), values.max()
    if not (row["failed"] and high > low and np.isin(values, (low, high)).all()):
        return False
    ours, theirs = ((mean - low) / (high - low) for mean in (row["survey_mean"], row["census_mean"]))
    return bool(abs(ours - theirs) > _LEAST_REVERSAL and abs(ours + theirs - 1) < 0.01 + 1.5 / np.sqrt(len(values)))


def _agreement(values: Floats, area: np.ndarray, census_means: Floats) -> float:
    """Student's probability for the correlation of the areas' means in both tables. Near 0, it is clearly negative."""
    sampled, area, rows = np.unique(area, return_inverse=True, return_counts=True)
    means = np.stack([np.bincount(area, values) / rows, census_means[sampled]])
    if len(sampled) < _FEWEST_AREAS or (np.ptp(means, axis=1) <= 1e-9 * np.abs(means).max()).any():
        return 0.5
    covariance = np.cov(means, aweights=np.sqrt(rows))
    correlation = np.clip(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]), -0.9999, 0.9999)
    return float(stdtr(len(sampled) - 2, correlation * np.sqrt((len(sampled) - 2) / (1 - correlation**2))))
