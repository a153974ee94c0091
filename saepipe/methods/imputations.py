"""Incomes that are not exact. A model runs on each imputation as on any survey, so no method knows of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from saepipe.catalogue.indicators import Sum
from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.estimates.pooling import pooled
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Floats
from saepipe.methods import methods_of
from saepipe.methods.context import Context
from saepipe.methods.protocol import Method, MethodResult
from saepipe.survey.outcome import Amount
from saepipe.survey.ranges import Ranges
from saepipe.wording import listed, phrase

_LARGEST_DOUBT = 0.1  # of the whole survey's value


def runs_on_each(method: Method, context: Context) -> bool:
    """Direct estimates are pooled already, and serve an area-level model of implicates.

    Ranges leave a doubt that all areas share, which such a model would take for independent errors.
    """
    if not context.imputations:
        return False
    kind = next(kind for kind in context.settings.estimate.method_kinds if methods_of([kind.name]) == [method])
    return Need.UNIT_COVARIATES in kind.needs or (not kind.is_direct and isinstance(context.survey.outcome, Ranges))


def of_each(estimate: Callable[[Context], MethodResult], context: Context) -> MethodResult:
    """The records, warnings and checks are those of the first imputation."""
    results = []
    for copy in context.imputations:
        copy.benchmark = context.benchmark
        results.append(estimate(copy))
    parts = zip(*(result.estimates for result in results), strict=True)
    return replace(results[0], estimates=[pooled(one, context.settings.estimate.confidence) for one in parts])


def untold(context: Context) -> list[Indicator]:
    """Those that depend on incomes beyond the outermost limits. The mean's interval holds the doubt about them."""
    if not (context.inputs.has_survey and isinstance(ranges := context.survey.outcome, Ranges)):
        return []
    people, found = context.survey.people, []
    extremes = ranges.extremes(people)
    for indicator in context.indicators.listed:
        rate = indicator.rate or indicator
        if rate.kind.mean_of is not Sum.INCOME and rate.is_measured_by(ranges):
            near, far = (_total(rate, one, people) for one in extremes)
            found += [indicator] if not abs(far - near) <= _LARGEST_DOUBT * abs(near) else []
    return found


def _total(indicator: Indicator, incomes: Amount, people: Floats) -> float:
    rows = np.flatnonzero(people > 0)
    rows = rows[np.argsort(incomes.y[rows])]
    return indicator.of_sorted(incomes.take(rows), people[rows]).item()


def notices(untold: Sequence[Indicator]) -> Iterator[Notice]:
    if untold:
        message = phrase(
            "The survey does not show the incomes within its lowest or highest bracket, or above its top code. They "
            "could change {indicators} by more than a tenth, so those estimates are suppressed.",
            indicators=listed(dict.fromkeys(one.name for one in untold)),
        )
        yield Notice(Code.UNKNOWN_TAIL, message)
