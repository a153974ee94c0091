"""Benchmarking to values that the office has published.

A target is taken as the region's true value, plus an independent error with the standard error that it gives.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.counts import with_counts
from saepipe.derived.matching import match_targets
from saepipe.derived.relations import Relations
from saepipe.derived.scaling import Scaling, Targets, normal_spreads
from saepipe.errors import InputError
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, OfficialValues
from saepipe.wording import listing, named, phrase

# A target is doubted if it is both this many times the model's value, or the inverse, and this many errors from it.
_FAR_RATIO, _FAR_ERRORS = 1.25, 4.0
_OTHER_UNIT = 2.0  # a ratio that two sources of one value do not reach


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

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        """For any method, from its draws, its estimates for the `parts` (parts, indicators) and their people.

        Counts are among the results, since a published count need not be the published rate times our population.
        """
        values = self._held(plain, parts, people, self._of(plain.indicators, confidence), confidence)
        counts = [one for one in self._indicators.counts if one.rate in plain.indicators]
        if not counts:
            return values
        rates = [count.rate for count in counts if count.rate]
        of_rates = parts[:, [plain.indicators.index(rate) for rate in rates]]
        for_counts = self._held(plain.select(rates), of_rates, people, self._of(counts, confidence), confidence)
        return values.beside(with_counts(for_counts, self._indicators, self._people).select(counts))

    def _of(self, indicators: Sequence[Indicator], confidence: float) -> Targets:
        values, ses = np.stack([self._targets[one] for one in indicators], axis=2)
        return Targets(values, normal_spreads(ses, confidence), is_from_survey=False)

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
                "Check that they have the same unit, poverty "
                "line, year and population as this run.",
                indicators=listing(names),
                regions=named(regions, "region"),
            )
            is_contradicted = any(wild.any() for wild in is_wild.values())
            yield Notice(Code.CONTRADICTED_TARGET if is_contradicted else Code.DOUBTFUL_TARGET, message, ("targets",))
