"""Ratio benchmarking: area values are scaled until each region's mean equals its direct estimate."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.catalogue.indicators import Unit
from saepipe.catalogue.notices import Code, Notice
from saepipe.engine.groups import Groups, Parts
from saepipe.engine.indicators import Indicators, line_matrix
from saepipe.engine.sums import unit_values
from saepipe.estimates.values import GroupEstimates
from saepipe.inputs import Floats, Integers, Sample
from saepipe.models.batches import GroupSums
from saepipe.models.direct import domain_means
from saepipe.wording import named, phrase


@dataclass(frozen=True)
class Targets:
    """The regions' direct estimates from B samples. Both arrays are (B, indicators, regions)."""

    values: Floats  # NaN where there is no usable one
    variances: Floats


class Benchmark:
    """Holds the additive indicators to the direct estimates of one level, whose groups are the regions."""

    def __init__(
        self, level: str, sample: Sample, groups: Groups, indicators: Indicators, withheld: np.ndarray
    ) -> None:
        """`withheld` (groups, indicators) marks the direct estimates that a benchmarked region must not reveal."""
        (self.regions,) = (candidate for candidate in groups.levels if candidate.name == level)
        self._is_withheld = withheld[groups.span([one.name for one in groups.levels].index(level)), :, None]
        self.parts = Parts.of(groups)
        self._n_groups, self._n_areas = len(groups), len(groups.levels[0].codes)
        self._area_region = np.zeros(self._n_areas, int)
        self._area_region[groups.levels[0].of_cell] = self.regions.of_cell
        self._slots = indicators.slots
        self._is_rate = np.array([indicator.kind.unit is Unit.SHARE for indicator in indicators.additive])[:, None]
        self._lines = line_matrix(indicators.lines, sample.lines, len(sample.y))
        self._sample = sample
        self.targets = self._direct(sample.y[None])

    def replicate_targets(self, y: Floats) -> Targets:
        """From replicate samples (R, n). A figure that the real sample left unadjusted stays so."""
        targets = self._direct(y)
        return Targets(np.where(np.isnan(self.targets.values), np.nan, targets.values), targets.variances)

    def _direct(self, y: Floats) -> Targets:
        values = unit_values(y, self._lines)[self._slots].reshape(-1, y.shape[1]).T
        count = len(self.regions.codes)
        means = domain_means(values, self._sample, self._sample.groups[self.regions.name], count)
        targets, variances = (v.reshape(count, len(self._slots), len(y)) for v in (means.estimate, means.variance))
        is_usable = (targets > 0) & ~(self._is_rate & (targets > 1 - 1e-12)) & ~self._is_withheld
        return Targets(np.where(is_usable, targets, np.nan).T, variances.T)

    def notices(self) -> list[Notice]:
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

        The posterior expected squared error is the variance plus the square of the adjustment.
        """
        adjusted = self.adjust(parts[:, :, None], people[:, None, None], self.targets.values)[:, :, 0]
        mse = None if plain.mse is None else (adjusted - plain.estimate) ** 2 + plain.mse
        values = replace(plain, method=plain.method.benchmarked, estimate=adjusted, mse=mse, draws=None)
        if plain.draws is not None and mse is not None:
            values = values.with_errors(plain.estimate[:, :, None] - plain.draws)
        return values.with_normal_interval(confidence)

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

    def adjust(self, values: Floats, people: Floats, targets: Floats) -> Floats:
        """The groups' benchmarked values, from the parts' `values` (parts, indicators, B) and `people`.

        `targets` is (B, indicators, regions). An area's parts follow the area, so that every level still adds
        up to the same total.
        """
        values, areas = np.where(people > 0, values, 0), slice(self._n_areas)
        by_area = self._rescale(values[areas], people[areas], self._area_region, targets.T)
        levels = [self.parts.groups.span(level) for level in range(len(self.parts.groups.levels))]
        by_part = np.concatenate([self._rescale(values[s], people[s], self.parts.area[s], by_area) for s in levels])
        group_people = _sums(people, self.parts.whole, self._n_groups)
        return _sums(by_part * people, self.parts.whole, self._n_groups) / np.where(
            group_people > 0, group_people, np.nan
        )

    def _rescale(self, values: Floats, people: Floats, region: Integers, targets: Floats) -> Floats:
        """One factor for each region. A rate that would pass 1 stops there, and the others make up the rest."""
        ceiling = np.where(self._is_rate, np.maximum(values, 1), np.inf)
        wanted = targets * _sums(people, region, len(targets))
        is_held = np.zeros(values.shape, bool)
        while True:
            held = _sums(np.where(is_held, ceiling, 0) * people, region, len(targets))
            free = _sums(np.where(is_held, 0, values) * people, region, len(targets))
            with np.errstate(divide="ignore", invalid="ignore"):
                factor = (wanted - held) / free
            scaled = np.where(
                is_held, ceiling, values * np.where(np.isfinite(factor) & (factor > 0), factor, 1)[region]
            )
            if not (scaled > ceiling).any():
                return scaled
            is_held |= scaled > ceiling


def _sums(values: Floats, labels: Integers, count: int) -> Floats:
    return GroupSums(labels, count)(values.T).T
