"""Benchmarking to the survey's own direct estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.scaling import Scaling, are_rates
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators, line_matrix
from saepipe.indicators.groups import Groups
from saepipe.indicators.sums import unit_values
from saepipe.inputs import Floats, Sample
from saepipe.models.direct import domain_means
from saepipe.wording import named, phrase


@dataclass(frozen=True)
class Targets:
    """The regions' direct estimates from B samples. Both arrays are (B, indicators, regions)."""

    values: Floats  # NaN where there is no usable one
    variances: Floats


class DirectBenchmark(Scaling):
    """Holds the additive indicators to the direct estimates of one level, whose groups are the regions."""

    targets: Targets

    def notices(self, values: Sequence[GroupEstimates]) -> list[Notice]:
        lacking = [
            self.regions.codes[region] for region in np.flatnonzero(np.isnan(self.targets.values[0]).any(axis=0))
        ]
        message = phrase(
            "Some indicators have no usable direct estimate in {regions}: there is no sample, the estimate is "
            "withheld, or the rate is 0 or 1. Their benchmarked rows keep the model's values. Try a coarser "
            "estimate.benchmark.",
            regions=named(lacking, "region"),
        )
        return [Notice(Code.BENCHMARK_TARGET_MISSING, message)] if lacking else []

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        """For a method with posterior draws, from its estimates for the `parts` (parts, indicators) and their people.

        The posterior expected squared error is the variance plus the square of the adjustment. The draws take that
        adjustment with alternating signs, so that the same holds for any difference between groups.
        """
        adjusted = self.adjust(parts[:, :, None], people[:, None, None], self.targets.values)[:, :, 0]
        mse = None if plain.mse is None else (adjusted - plain.estimate) ** 2 + plain.mse
        values = replace(plain, method=plain.method.benchmarked, estimate=adjusted, mse=mse, draws=None)
        if plain.draws is not None and mse is not None:
            errors = plain.estimate[:, :, None] - plain.draws
            signs = (-1) ** np.arange(errors.shape[2])
            values = values.with_errors(errors + (adjusted - plain.estimate)[:, :, None] * signs)
        return values.with_normal_interval(confidence)


class PublishedBenchmark(DirectBenchmark):
    """A region's target is the mean of its areas' published estimates. The model's stands in for a missing one."""

    def __init__(self, level: str, estimates: Floats, groups: Groups, indicators: Indicators) -> None:
        """`estimates` is (areas,), with NaN where there is none or it is withheld."""
        super().__init__(level, groups, indicators)
        self._estimates, self._is_rate = estimates, are_rates(indicators.additive)

    def of_posterior(self, plain: GroupEstimates, parts: Floats, people: Floats, confidence: float) -> GroupEstimates:
        areas, region, is_known = slice(len(self._estimates)), self._area_region, np.isfinite(self._estimates)
        filled = np.where(is_known, self._estimates, parts[areas, 0])
        targets = np.bincount(region, filled * people[areas]) / np.bincount(region, people[areas])
        is_usable = (np.bincount(region, is_known) > 0) & (targets > 0) & ~(self._is_rate & (targets > 1 - 1e-12))
        self.targets = Targets(np.where(is_usable, targets, np.nan)[None], np.zeros((1, *is_usable.shape)))
        return super().of_posterior(plain, parts, people, confidence)


class SurveyBenchmark(DirectBenchmark):
    """To the survey's direct estimates of the regions."""

    def __init__(
        self,
        level: str,
        sample: Sample,
        groups: Groups,
        indicators: Indicators,
        withheld: np.ndarray,
        model_rows: Sample | None = None,
    ) -> None:
        """`withheld` (groups, indicators) marks the direct estimates that a benchmarked region must not reveal.

        `model_rows` are those that a bootstrap draws again, if the model lacks some of the `sample`.
        """
        super().__init__(level, groups, indicators)
        self._is_withheld = withheld[self.span, :, None]
        self._slots, self._is_rate = indicators.slots, are_rates(indicators.additive)
        self._lines, self._model_rows = indicators.lines, model_rows or sample
        self.targets = self._direct(sample, sample.y[None])

    def replicate_targets(self, y: Floats) -> Targets:
        """From replicate samples (R, n). A figure that the real sample left unadjusted stays so."""
        targets = self._direct(self._model_rows, y)
        return Targets(np.where(np.isnan(self.targets.values), np.nan, targets.values), targets.variances)

    def _direct(self, sample: Sample, y: Floats) -> Targets:
        values = (
            unit_values(y, line_matrix(self._lines, sample.lines, len(sample.y)))[self._slots].reshape(-1, y.shape[1]).T
        )
        count = len(self.regions.codes)
        means = domain_means(values, sample, sample.groups[self.regions.name], count)
        targets, variances = (v.reshape(count, len(self._slots), len(y)) for v in (means.estimate, means.variance))
        is_usable = (targets > 0) & ~(self._is_rate & (targets > 1 - 1e-12)) & ~self._is_withheld
        return Targets(np.where(is_usable, targets, np.nan).T, variances.T)

    def unmodelled_mse(self, values: Floats, people: Floats, replicates: Targets) -> Floats:
        """(groups, indicators): what the targets' errors add beyond the bootstrap's, for the parts' estimates.

        Replicates know nothing of the survey's clusters or outliers. Where the real design variance is above
        nearly all of theirs, its excess is passed on to every figure that the target scales.
        """
        real, simulated = self.targets.variances[0], replicates.variances
        is_beyond = (real > np.quantile(simulated, 0.99, axis=0)) & ~np.isnan(self.targets.values[0])
        excess = np.where(is_beyond, real - simulated.mean(axis=0), 0).T
        adjusted = self.adjust(values, people, self.targets.values)[:, :, 0]
        added = np.zeros_like(adjusted)
        for region in np.flatnonzero(excess.any(axis=1)):
            nudged = self.targets.values.copy()
            step = 1e-6 * np.nan_to_num(nudged[0, :, region], nan=1)
            nudged[0, :, region] -= step
            added += excess[region] * ((adjusted - self.adjust(values, people, nudged)[:, :, 0]) / step) ** 2
        return added
