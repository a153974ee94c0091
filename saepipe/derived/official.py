"""Benchmarking to values that the office has published.

A target is taken as the region's true value, plus an independent error with the standard error that it gives.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import isclose

import numpy as np

from saepipe.catalogue.indicators import indicator_kind
from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.completion import with_counts
from saepipe.derived.relations import Relations
from saepipe.derived.scaling import Scaling, Targets, normal_spreads
from saepipe.errors import InputError
from saepipe.estimates.sharing import rounded_line
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Level, OfficialValue, OfficialValues
from saepipe.wording import listed, listing, named, phrase

# A target is doubted if it is both this many times the model's value, or the inverse, and this many errors from it.
_FAR_RATIO, _FAR_ERRORS = 1.25, 4.0
_OTHER_UNIT = 2.0  # a ratio that two sources of one value do not reach
_ROUNDING = 0.02  # of a published rate and count, relative


class OfficialBenchmark(Scaling):
    def __init__(
        self,
        level: str,
        official: OfficialValues,
        groups: Groups,
        indicators: Indicators,
        relations: Relations,
        people: Floats,
        seed: np.random.SeedSequence,
        period: str | None = None,
    ) -> None:
        """`people` are the groups'."""
        super().__init__(level, groups, relations, seed)
        self._indicators, self._people = indicators, people
        self._targets, self._doubts = match_targets(official, indicators, self.regions, people[self.span], period)
        if broken := relations.contradiction({one: found[0] for one, found in self._targets.items()}):
            names = " and ".join(f"{one.name} at {one.line}" if one.line else one.name for one in broken)
            raise InputError(
                f"{official.label}: no population has the values that column 'value' gives for {names}. A poverty "
                "measure rises with the line, fgt0 >= fgt1 >= fgt2, and mean >= line * (1 - fgt1). Check the "
                "columns 'indicator' and 'poverty_line', and the mean's unit."
            )
        for whole in indicators.wholes:
            given = np.array([self._targets[one][0] for one in whole])
            if (np.nansum(given, axis=0) > 1 + _ROUNDING).any() or (given.sum(axis=0) < 1 - _ROUNDING).any():
                raise InputError(
                    f"{official.label}: the values that column 'value' gives for {whole[0].name} must add up to 1 over "
                    "the categories, in each region. Check the column 'category'."
                )

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        """For any method, from its draws, its estimates for the `parts` (parts, indicators) and their people.

        Counts are among the results, since a published count need not be the published rate times our population.
        """
        values = self._held(plain, parts, people, self._of(plain.indicators, confidence))
        counts = [one for one in self._indicators.counts if one.rate in plain.indicators]
        if not counts:
            return values
        counted = {count.rate: count for count in counts}
        targets = self._of([counted.get(one, one) for one in plain.indicators], confidence)
        for_counts = self._held(plain, parts, people, targets)
        return values.beside(with_counts(for_counts, self._indicators, self._people).select(counts))

    def _of(self, indicators: Sequence[Indicator], confidence: float) -> Targets:
        values, ses = np.stack([self._targets[one] for one in indicators], axis=2)
        return Targets(values, normal_spreads(ses, confidence), confidence, is_from_survey=False)

    def notices(self, values: Sequence[GroupEstimates]) -> list[Notice]:
        """`values` are all the methods'."""
        models = [one for one in values if not (one.method.is_direct or one.method.is_benchmarked)]
        return [*self._doubts, *self._lacking(), *self._far(models)]

    def _lacking(self) -> Iterator[Notice]:
        asked = {one: np.isnan(found[0]) for one, found in self._targets.items() if one in self._indicators.asked}
        if names := dict.fromkeys(one.name for one, is_lacking in asked.items() if is_lacking.any()):
            regions = [self.regions.codes[place] for place in np.flatnonzero(np.any(list(asked.values()), axis=0))]
            message = phrase(
                "Some official targets are not given, for {indicators} in {regions}. "
                "Those benchmarked rows keep the model's values.",
                indicators=listing(names),
                regions=named(regions, "region"),
            )
            yield Notice(Code.BENCHMARK_TARGET_MISSING, message)

    def _far(self, models: Sequence[GroupEstimates]) -> Iterator[Notice]:
        found: list[tuple[str, str]] = []
        is_wild: dict[Indicator, np.ndarray] = {}  # for every model
        for values in models:
            for place, indicator in enumerate(values.indicators):
                if indicator in self._targets and indicator in self._indicators.asked:
                    scale = self._people[self.span] if indicator.rate else 1
                    (target, se), model = self._targets[indicator] * scale, values.estimate[self.span, place]
                    mse = 0 if values.mse is None else np.nan_to_num(values.mse[self.span, place])
                    is_far = (target > _FAR_RATIO * model) | (model > _FAR_RATIO * target)
                    is_far &= (target - model) ** 2 > _FAR_ERRORS**2 * (mse + se**2)
                    found += [(indicator.name, self.regions.codes[region]) for region in np.flatnonzero(is_far)]
                    is_far &= (target > _OTHER_UNIT * model) | (model > _OTHER_UNIT * target)
                    is_wild[indicator] = is_far & is_wild.get(indicator, True)
        if found:
            names, regions = (list(dict.fromkeys(column)) for column in zip(*found, strict=True))
            message = phrase(
                "The official targets for {indicators} are far from the model's values in {regions}. "
                "Check that they have the same unit, poverty line, year and population as this run.",
                indicators=listing(names),
                regions=named(regions, "region"),
            )
            is_contradicted = any(wild.any() for wild in is_wild.values())
            yield Notice(Code.CONTRADICTED_TARGET if is_contradicted else Code.DOUBTFUL_TARGET, message, ("targets",))


def match_targets(
    official: OfficialValues, indicators: Indicators, regions: Level, people: Floats, period: str | None
) -> tuple[dict[Indicator, Floats], list[Notice]]:
    """For each additive indicator and count, its targets and their standard errors, (2, regions).

    A count's are given as rates. It stands in for a rate that has no target, and the rate for it. NaN is no target.
    """
    # By rate or mean, and whether they were counts.
    given = defaultdict[tuple[Indicator, bool], Floats](lambda: np.repeat([[np.nan], [0]], len(regions.codes), axis=1))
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
        table = given[indicator, kind.rate is not None]
        if not np.isnan(earlier := table[0, row.region]) and earlier != row.value / scale:
            raise InputError(
                f"{official.label}: row {row.source} gives a second value for {row.indicator} in "
                f"{regions.codes[row.region]!r}. Keep one, and only the period of this run."
            )
        table[:, row.region] = row.value / scale, row.se / scale
    if unused and not given:
        raise InputError(
            f"{official.label}: no row is for an indicator and a poverty line of this run. "
            "Compare its columns 'indicator', 'category' and 'poverty_line' with those of the estimates."
        )

    targets, disagrees = {}, np.zeros(len(people), bool)
    for indicator in (*indicators.additive, *indicators.counts):
        is_count = indicator.rate is not None
        own, other = (given[indicator.rate or indicator, as_count] for as_count in (is_count, not is_count))
        targets[indicator] = np.where(np.isnan(own[0]), other, own)
        disagrees |= np.abs(own[0] / other[0] - 1) > _ROUNDING
    return targets, list(_doubts(unused, [regions.codes[place] for place in np.flatnonzero(disagrees)]))


def _indicator_of(row: OfficialValue, indicators: Indicators) -> Indicator | None:
    kind = indicator_kind(row.indicator, [one.name for one in indicators.additive])
    found = [one for one in indicators.additive if one.name == (kind.rate or kind).name]
    if row.category or len({one.category for one in found}) > 1:
        found = [one for one in found if (one.category or "").casefold() == (row.category or "").casefold()]
    if not kind.needs_line or row.line is None:
        return next(iter(found), None)
    exact = [one for one in found if one.line in (row.line, None) or isclose(_amount(one.line), _amount(row.line))]
    # A share of the median is published with three digits.
    relative = (one for one in found if one.line in indicators.of_median)
    near = [one for one in relative if rounded_line(_amount(one.line)) == _amount(row.line)]
    return next(iter(exact + near), None)


def _amount(line: str | None) -> float:
    try:
        return float(line or "")
    except ValueError:
        return np.nan


def _doubts(unused: list[str], disagreeing: list[str]) -> Iterator[Notice]:
    if unused:
        message = phrase(
            "Some official targets were not used, because this run lacks their indicator or their poverty line "
            "(rows {rows}).",
            rows=listed(unused),
        )
        yield Notice(Code.DOUBTFUL_TARGET, message)
    if disagreeing:
        message = phrase(
            "In {regions}, the official number of poor is not the official rate times this run's population. "
            "So the benchmarked rates and counts cannot both match their targets and each other.",
            regions=named(disagreeing, "region"),
        )
        yield Notice(Code.DOUBTFUL_TARGET, message)
