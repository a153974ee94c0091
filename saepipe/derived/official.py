"""Benchmarking to values that the office has published.

A target is taken as the region's true value, plus an independent error with the standard error that it gives. With
`e` the model's errors and `S` the derivative of a group's value by a region's target, a group's error is then

    (e - sum S e_region) + sum S se z
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.counts import with_counts
from saepipe.derived.matching import match_targets
from saepipe.derived.scaling import Scaling
from saepipe.estimates.values import GroupEstimates, kept, mean_and_variance
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, OfficialValues
from saepipe.models.batches import slices
from saepipe.wording import listing, named, phrase

_STEP = 1e-6
# A target is doubted if it is both this many times the model's value, or the inverse, and this many errors from it.
_FAR_RATIO, _FAR_ERRORS = 1.25, 4.0


class OfficialBenchmark(Scaling):
    def __init__(
        self,
        level: str,
        official: OfficialValues,
        groups: Groups,
        indicators: Indicators,
        people: Floats,
        seed: np.random.SeedSequence,
        period: str | None = None,
    ) -> None:
        """`people` are the groups'."""
        super().__init__(level, groups, indicators)
        self._indicators, self._people, self._seed = indicators, people, seed
        self._targets, self._doubts = match_targets(official, indicators, self.regions, people[self.span], period)

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        """For any method, from its draws, its estimates for the `parts` (parts, indicators) and their people.

        Counts are among the results, since a published count need not be the published rate times our population.
        """
        values = self._held(plain, parts, people, plain.indicators).with_normal_interval(confidence)
        counts = [one for one in self._indicators.counts if one.rate in plain.indicators]
        if not counts:
            return values
        rates = [count.rate for count in counts if count.rate]
        of_rates = parts[:, [plain.indicators.index(rate) for rate in rates]]
        for_counts = self._held(plain.select(rates), of_rates, people, counts).with_normal_interval(confidence)
        return values.beside(with_counts(for_counts, self._indicators, self._people).select(counts))

    def _held(self, plain: GroupEstimates, parts: Floats, people: Floats, aims: Sequence[Indicator]) -> GroupEstimates:
        """`plain`, with each of its indicators held to the targets of the one at that place in `aims`."""
        targets, ses = np.stack([self._targets[one] for one in aims], axis=1)  # each (indicators, regions)

        def adjust(values: Floats, to: Floats) -> Floats:
            return self.adjust(values[:, :, None], people[:, None, None], to, plain.indicators)

        rng = np.random.default_rng(self._seed)
        adjusted = adjust(parts, targets[None])[:, :, 0]
        shaken = adjust(parts * rng.uniform(0.9, 1, parts.shape), targets[None])[:, :, 0]
        is_given = np.isclose(shaken, adjusted, rtol=1e-12, atol=0) & (adjusted != 0)
        values = replace(plain, method=plain.method.benchmarked, estimate=adjusted, is_given=is_given)
        if plain.mse is None:
            return values

        errors = np.sqrt(plain.mse)[:, :, None] if plain.draws is None else plain.estimate[:, :, None] - plain.draws
        of_regions = np.nan_to_num(errors[self.span].swapaxes(0, 1)) * (plain.draws is not None)
        own, passed_on, variance = errors.copy(), np.zeros(errors.shape), np.zeros(adjusted.shape)
        regions = np.arange(targets.shape[1])
        for part in slices(len(regions), 2_000_000 // parts.size):
            steps = _STEP * np.nan_to_num(targets[:, part], nan=1)
            nudged = targets * (1 - _STEP * (regions[part, None] == regions))[:, None]
            slopes = ((adjusted[:, :, None] - adjust(parts, nudged)) / steps).swapaxes(0, 1)
            spreads = slopes * ses[:, None, part]  # (indicators, groups, regions)
            own -= (slopes @ of_regions[:, part]).swapaxes(0, 1)
            passed_on += (spreads @ rng.standard_normal((steps.shape[1], errors.shape[2]))).swapaxes(0, 1)
            variance += (spreads**2).sum(axis=2).T

        with np.errstate(divide="ignore", invalid="ignore"):
            # Errors grow with a factor above 1. One below it shows a faulty model, and is no gain in precision.
            growth = np.where(is_given, 0, np.fmax(adjusted / plain.estimate, 1))
            left = np.nan_to_num(_mean_square(own) / _mean_square(errors), nan=1, posinf=1)
        values = replace(values, mse=plain.mse * left * growth**2 + variance, draws=None)
        if plain.draws is None:
            return values
        return replace(values, draws=kept(adjusted[:, :, None] - own * growth[:, :, None] - passed_on))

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
        for values in models:
            for place, indicator in enumerate(values.indicators):
                if indicator in self._targets and indicator in self._indicators.asked:
                    scale = self._people[self.span] if indicator.rate else 1
                    (target, se), model = self._targets[indicator] * scale, values.estimate[self.span, place]
                    mse = 0 if values.mse is None else np.nan_to_num(values.mse[self.span, place])
                    is_far = (target > _FAR_RATIO * model) | (model > _FAR_RATIO * target)
                    is_far &= (target - model) ** 2 > _FAR_ERRORS**2 * (mse + se**2)
                    found += [(indicator.name, self.regions.codes[region]) for region in np.flatnonzero(is_far)]
        if found:
            names, regions = (list(dict.fromkeys(column)) for column in zip(*found, strict=True))
            message = phrase(
                "The official targets for {indicators} are far from the model's values in {regions}. They were used, "
                "but the errors do not allow for such a difference. Check that they have the same unit, poverty "
                "line, year and population as this run.",
                indicators=listing(names),
                regions=named(regions, "region"),
            )
            yield Notice(Code.DOUBTFUL_TARGET, message)


def _mean_square(errors: Floats) -> Floats:
    return errors[:, :, 0] ** 2 if errors.shape[2] == 1 else mean_and_variance(errors**2)[0]
