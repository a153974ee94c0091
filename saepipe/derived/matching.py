"""Which row of `[targets]` is for which of the run's indicators."""

from math import isclose

import numpy as np

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.estimates.sharing import rounded_line
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.inputs import Floats, Level, OfficialValue, OfficialValues
from saepipe.wording import listed, named, phrase

_ROUNDING = 0.02  # of a published rate and count, relative


def match_targets(
    official: OfficialValues, indicators: Indicators, regions: Level, people: Floats, period: str | None
) -> tuple[dict[Indicator, Floats], list[Notice]]:
    """For each additive indicator and count, its targets and their standard errors, (2, regions).

    A count's are given as rates. It stands in for a rate that has no target, and the rate for it. NaN is no target.
    """
    given: dict[tuple[Indicator, bool], Floats] = {}  # by rate or mean, and whether they were counts
    unused = []
    for row in official.rows:
        if period is not None and row.period not in (None, period):
            continue
        kind = indicator_kind(row.indicator)
        indicator = _indicator_of(row, indicators)
        if indicator is None:
            unused.append(row.source)
            continue
        scale = people[row.region] if kind.rate else 1
        if kind.rate and not row.value < scale:
            raise InputError(
                f"{official.label}: column 'value' is out of range in row {row.source}. The number of poor must be "
                f"below the population of {regions.codes[row.region]!r}, which is {scale:,.0f}. "
                "If that counts households, set model.size."
            )
        if indicator.kind.is_proportion and not row.value / scale < 1:
            raise InputError(
                f"{official.label}: column 'value' is out of range in row {row.source}. The response is 0 or 1, so "
                "its mean must lie between them: write 23.5% as 0.235."
            )
        table = given.setdefault((indicator, kind.rate is not None), _no_targets(regions))
        if not np.isnan(earlier := table[0, row.region]) and earlier != row.value / scale:
            raise InputError(
                f"{official.label}: row {row.source} gives a second value for {row.indicator} in "
                f"{regions.codes[row.region]!r}. Keep one, and only the period of this run."
            )
        table[:, row.region] = row.value / scale, row.se / scale
    if unused and not given:
        raise InputError(
            f"{official.label}: no row is for an indicator and a poverty line of this run. "
            "Compare its columns 'indicator' and 'poverty_line' with estimate.indicators and estimate.poverty_line."
        )

    targets, disagrees = {}, np.zeros(len(people), bool)
    for indicator in (*indicators.additive, *indicators.counts):
        is_count = indicator.rate is not None
        own, other = (
            given.get((indicator.rate or indicator, as_count), _no_targets(regions))
            for as_count in (is_count, not is_count)
        )
        targets[indicator] = np.where(np.isnan(own[0]), other, own)
        disagrees |= np.abs(own[0] / other[0] - 1) > _ROUNDING
    return targets, _notices(unused, [regions.codes[place] for place in np.flatnonzero(disagrees)])


def _no_targets(regions: Level) -> Floats:
    return np.repeat([[np.nan], [0]], len(regions.codes), axis=1)


def _indicator_of(row: OfficialValue, indicators: Indicators) -> Indicator | None:
    kind = indicator_kind(row.indicator)
    found = [one for one in indicators.additive if one.name == (kind.rate or kind).name]
    if not kind.needs_line or row.line is None:
        return next(iter(found), None)
    exact = [one for one in found if one.line in (row.line, None) or isclose(_amount(one.line), _amount(row.line))]
    # A share of the median is published with three digits.
    near = [
        one
        for one in found
        if one.line in indicators.of_median and rounded_line(_amount(one.line)) == _amount(row.line)
    ]
    return next(iter(exact + near), None)


def _amount(line: str | None) -> float:
    try:
        return float(line or "")
    except ValueError:
        return np.nan


def _notices(unused: list[str], disagreeing: list[str]) -> list[Notice]:
    messages = []
    if unused:
        messages.append(
            phrase(
                "Some official targets were not used, because this run lacks their indicator or their poverty line "
                "(rows {rows}).",
                rows=listed(unused),
            )
        )
    if disagreeing:
        messages.append(
            phrase(
                "In {regions}, the official number of poor is not the official rate times this run's population. "
                "So the benchmarked rates and counts cannot both match their targets and each other.",
                regions=named(disagreeing, "region"),
            )
        )
    return [Notice(Code.DOUBTFUL_TARGET, message) for message in messages]
