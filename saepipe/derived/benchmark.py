"""Benchmarking to the direct estimates that the models were fitted to."""

from collections.abc import Sequence

import numpy as np

from saepipe.catalogue.indicators import Unit
from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.relations import Relations
from saepipe.derived.scaling import Scaling, Targets, normal_spreads, spreads_of
from saepipe.estimates.flags import is_dominated, is_rounding_error
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats
from saepipe.wording import named, phrase

_FEWEST_CLUSTERS = 3  # for a target's own variance to be used


class DirectBenchmark(Scaling):
    """Holds the additive indicators to the direct estimates of one level, whose groups are the regions."""

    def __init__(
        self,
        level: str,
        direct: GroupEstimates,
        withheld: np.ndarray,
        groups: Groups,
        relations: Relations,
        seed: np.random.SeedSequence,
    ) -> None:
        """`withheld` (groups, indicators) marks the `direct` estimates that a benchmarked region must not reveal."""
        super().__init__(level, groups, relations, seed)
        self._direct, self._estimate = direct, np.where(withheld, np.nan, direct.estimate)
        self._is_lacking = np.zeros(len(self.regions.codes), bool)

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        """For any method, from its draws, its estimates for the `parts` (parts, indicators) and their people."""
        assert plain.indicators == self._direct.indicators
        values, spreads = self._of_regions(plain, people, confidence)
        is_rate = np.array([one.kind.unit is Unit.SHARE for one in plain.indicators], bool)
        values = np.where((values > 0) & ~(is_rate & (values > 1 - 1e-12)), values, np.nan)
        self._is_lacking |= np.isnan(values).any(axis=1)
        if plain.mse is not None:  # a target whose variance is not known gets its expected squared error
            expected = plain.mse[self.span] + (values - plain.estimate[self.span]) ** 2
            spreads = np.where(np.isnan(spreads[0]), normal_spreads(np.sqrt(expected), confidence), spreads)
        return self._held(plain, parts, people, Targets(values, spreads, confidence, is_from_survey=True))

    def _of_regions(self, plain: GroupEstimates, people: Floats, confidence: float) -> tuple[Floats, Floats]:
        """The targets and their spreads, which are NaN where the sample cannot measure them."""
        direct, spreads = self._direct, spreads_of(self._direct)
        assert direct.clusters is not None and direct.effective_clusters is not None
        is_thin = (direct.clusters < _FEWEST_CLUSTERS) | is_dominated(direct.clusters, direct.effective_clusters)
        is_unmeasured = is_thin[:, None] | is_rounding_error(spreads[0], direct.estimate)
        return self._estimate[self.span], np.where(is_unmeasured, np.nan, spreads)[:, self.span]

    def notices(self, values: Sequence[GroupEstimates]) -> list[Notice]:
        lacking = [self.regions.codes[region] for region in np.flatnonzero(self._is_lacking)]
        message = phrase(
            "Some indicators have no usable direct estimate in {regions}: there is no sample, the estimate is "
            "withheld, or the rate is 0 or 1. Their benchmarked rows keep the model's values. Try a coarser "
            "estimate.benchmark.",
            regions=named(lacking, "region"),
        )
        return [Notice(Code.BENCHMARK_TARGET_MISSING, message)] if lacking else []


class PublishedBenchmark(DirectBenchmark):
    """A region's target is the mean of its areas' published estimates. The model's stands in for a missing one."""

    def _of_regions(self, plain: GroupEstimates, people: Floats, confidence: float) -> tuple[Floats, Floats]:
        assert self._direct.mse is not None
        areas, region = slice(self._n_areas), self._area_region
        published, variance, model = self._estimate[areas, 0], self._direct.mse[areas, 0], plain.estimate[areas, 0]
        is_known, share = np.isfinite(published), people[areas] / np.bincount(region, people[areas])[region]
        filled = np.where(is_known, published, model)
        expected = (filled - model) ** 2 + (0 if plain.mse is None else plain.mse[areas, 0])
        variance = np.where(is_known & ~is_rounding_error(np.sqrt(variance), published), variance, np.nan)
        se = np.sqrt(np.bincount(region, share**2 * np.where(np.isnan(variance), expected, variance)))
        targets = np.where(np.bincount(region, is_known) > 0, np.bincount(region, share * filled), np.nan)
        return targets[:, None], normal_spreads(se[:, None], confidence)
