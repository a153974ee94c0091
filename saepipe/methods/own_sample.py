"""Each area's mean from its own incomes, with an interval that respects their skewness.

Weights are taken as equal. An unusable sample raises InputError, with the reason.
"""

from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.indicators import MEAN
from saepipe.catalogue.methods import DIRECT_EL, DIRECT_LOGNORMAL, MethodKind
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.errors import InputError
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.inputs import AREA, Floats
from saepipe.lognormal.empirical import fit_empirical
from saepipe.lognormal.samples import check_count, finite_values, logs_of
from saepipe.lognormal.single import fit
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.wording import Paragraph, named, phrase

_FEWEST_VALUES = 3

AreaMean = tuple[float, float | None, float, float]  # estimate, variance, lower, upper


def lognormal_mean(values: Floats, confidence: float) -> AreaMean:
    """The posterior mean, variance and equal-tailed interval under the weak GIG prior."""
    check_count(len(values), _FEWEST_VALUES, phrase("this method"))
    logs_of(finite_values(values))  # here, so that the refusal of a zero offers no model for zeros
    summary = fit(values).summary(confidence)
    return summary.estimate, None if summary.sd is None else summary.sd * summary.sd, summary.lower, summary.upper


def empirical_likelihood_mean(values: Floats, confidence: float) -> AreaMean:
    """The sample mean and its usual variance, with the flat-prior, equal-tailed empirical-likelihood interval."""
    values = finite_values(values)
    check_count(len(values), _FEWEST_VALUES, phrase("this method"))
    return float(values.mean()), float(values.var(ddof=1)) / len(values), *fit_empirical(values).interval(confidence)


_INFERENCES = {DIRECT_LOGNORMAL: lognormal_mean, DIRECT_EL: empirical_likelihood_mean}


def _asked(settings: Settings) -> list[MethodKind]:
    return [method for method in _INFERENCES if settings.estimate.has(method)]


def refusals(settings: Settings) -> Iterator[str]:
    if MEAN not in settings.estimate.kinds:
        names = " and ".join(sorted(method.name for method in _asked(settings)))
        yield f'{names} estimate the mean only. Add "mean" to estimate.indicators.'


def estimate(context: Context) -> MethodResult:
    found = [_estimate(context, method) for method in _asked(context.settings)]
    return MethodResult([values for values, _ in found], notices=[one for _, notices in found for one in notices])


def _estimate(context: Context, method: MethodKind) -> tuple[GroupEstimates, list[Notice]]:
    survey, groups, confidence = context.survey, context.groups, context.settings.estimate.confidence
    codes, people = groups.levels[0].codes, survey.people
    values, has_row = np.full((4, len(groups), 1), np.nan), np.zeros(len(groups), bool)
    unequal, unusable, reason = [], [], ""
    for area, rows in ranked.sorted_members(survey.y, np.where(people > 0, survey.groups[AREA], -1)):
        try:
            values[:, area, 0] = np.array(_INFERENCES[method](survey.y[rows], confidence), float)
        except InputError as error:
            unusable.append(codes[area])
            reason = reason or error.problems[0]
            continue
        has_row[area] = True
        if np.ptp(people[rows]) > 1e-6 * people[rows].max():
            unequal.append(codes[area])

    notices = []
    if unequal:
        message = phrase(
            '{method} assumes equal weights within an area, and weight times size varies in {areas}. Prefer "direct" '
            "there.",
            method=method.name,
            areas=named(unequal, "area"),
        )
        notices.append(Notice(Code.UNEQUAL_WEIGHTS, message, areas=tuple(unequal)))
    if unusable:
        message = phrase(
            "{method} has no row for {areas}. In the first: {reason}",
            method=method.name,
            areas=named(unusable, "area"),
            reason=reason,
        )
        notices.append(Notice(Code.DIRECT_INTERVAL_UNAVAILABLE, message))
    mean = tuple(indicator for indicator in context.indicators.additive if indicator.name == MEAN.name)
    estimate, mse, lower, upper = values
    has_negative = survey.outcome.has_negative_values
    clusters = direct.of(context).additive.clusters
    return GroupEstimates(method, mean, estimate, mse, lower, upper, has_row, None, has_negative, clusters), notices


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    descriptions = {
        DIRECT_LOGNORMAL: phrase(
            "The direct log-normal estimate of the mean is Bayesian, and takes an area's sample as log-normal, "
            "with equal weights."
        ),
        DIRECT_EL: phrase(
            "The direct EL estimate is an area's unweighted sample mean, with an interval from its empirical "
            "likelihood, which assumes no distribution."
        ),
    }
    asked = [text for method, text in descriptions.items() if method.name in config["estimate"]["methods"]]
    yield Paragraph.of(phrase("Direct estimates of skewed means"), asked)
