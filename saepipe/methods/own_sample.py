"""Each area's mean from its own incomes, with an interval that respects their skewness."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from saepipe.catalogue.indicators import MEAN
from saepipe.catalogue.methods import DIRECT_EL, DIRECT_LOGNORMAL, MethodKind
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.errors import InputError
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.inputs import AREA, Floats
from saepipe.lognormal import areas
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.wording import Paragraph, named, phrase

_INFERENCES: dict[MethodKind, Callable[[Floats, float], Any]] = {
    DIRECT_LOGNORMAL: areas.lognormal_mean,
    DIRECT_EL: areas.empirical_likelihood_mean,
}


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
