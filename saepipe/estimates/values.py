"""One method's estimates, their errors and their joint draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saepipe.arrays import Floats, mean_and_variance, normal_score, slices
from saepipe.catalogue.indicators import IndicatorKind, Unit
from saepipe.catalogue.methods import MethodKind
from saepipe.indicators.definitions import Indicator

# Draws that are kept take at most 32 MB, unless that would leave too few of them for an interval.
_MOST_KEPT_VALUES = 1 << 23
_FEWEST_KEPT_DRAWS = 100
_BY_INDICATOR = ("estimate", "mse", "lower", "upper", "draws", "is_given", "understates_errors")


@dataclass(frozen=True)
class GroupEstimates:
    """Each array is (groups, indicators), with NaN for a value that could not be computed.

    `draws` (groups, indicators, K) are plausible true values given the data. Each of the K is one population, so
    they are joint over the groups, and over the periods of a method that links them.
    """

    method: MethodKind
    indicators: tuple[Indicator, ...]
    estimate: Floats
    mse: Floats | None = None  # None if it was not asked for
    lower: Floats | None = None
    upper: Floats | None = None
    has_row: np.ndarray | None = None  # (groups,); None for all groups
    draws: Floats | None = None
    allows_negative_incomes: bool = False  # which of the indicators' bounds hold
    clusters: Floats | None = None  # (groups,) behind a direct estimate; NaN where it is not known
    effective_clusters: Floats | None = None  # likewise: how many of equal weight they are worth
    is_given: np.ndarray | None = None  # targets alone fix the value, so an MSE of zero is no accident
    understates_errors: np.ndarray | None = None  # the method knows that its MSE is too small there
    people: Floats | None = None  # (groups,) if the method estimates them itself
    people_variance: Floats | None = None

    @classmethod
    def from_draws(
        cls, method: MethodKind, indicators: tuple[Indicator, ...], draws: Floats, confidence: float
    ) -> "GroupEstimates":
        """The mean, the variance and the equal-tailed interval of `draws` (groups, indicators, B)."""
        summary = np.empty((4, *draws.shape[:2]))
        for part in slices(len(draws), 500_000 // draws[0].size):
            ordered = np.sort(draws[part], axis=2)  # NaNs go last
            summary[:2, part] = mean_and_variance(ordered)
            summary[2:, part] = [ordered_quantile(ordered, (1 + side * confidence) / 2) for side in (-1, 1)]
        return cls(method, indicators, summary[0], summary[1], summary[2], summary[3], draws=kept(draws))

    def with_normal_interval(self, confidence: float) -> "GroupEstimates":
        if self.mse is None:
            return self
        margin = normal_score(confidence) * np.sqrt(self.mse)
        return replace(self, lower=self.estimate - margin, upper=self.estimate + margin)

    def with_errors(self, errors: Floats, truths: Floats | None = None) -> "GroupEstimates":
        """With draws from replicates' `errors` (groups, indicators, B): estimate minus truth, scaled to the MSE.

        If the errors are not conditional on the data, give the replicates' `truths`. Each error is then moved from
        its replicate's level to the estimate's.
        """
        assert self.mse is not None
        errors = kept(errors)
        mean_square = mean_and_variance(errors**2)[0]
        scale = np.sqrt(self.mse / np.where(mean_square > 0, mean_square, np.inf))
        if truths is None:
            return replace(self, draws=kept(self.estimate[:, :, None] - scale[:, :, None] * errors))
        draws, truths = np.empty_like(errors), kept(truths)
        for place, indicator in enumerate(self.indicators):
            kind, truth = indicator.kind, truths[:, place]
            error = levelled(kind, truth + errors[:, place]) - levelled(kind, truth)
            centre = levelled(kind, self.estimate[:, place, None].astype(np.float32))
            draws[:, place] = unlevelled(kind, centre - scale[:, place, None].astype(np.float32) * error)
        return replace(self, draws=draws)

    def select(self, indicators: Sequence[Indicator]) -> "GroupEstimates":
        places = [self.indicators.index(indicator) for indicator in indicators]
        arrays = {name: values[:, places] for name in _BY_INDICATOR if (values := getattr(self, name)) is not None}
        return replace(self, indicators=tuple(indicators), **arrays)

    def beside(self, other: "GroupEstimates") -> "GroupEstimates":
        """With further indicators of the same method."""
        pairs = {name: (getattr(self, name), getattr(other, name)) for name in _BY_INDICATOR}
        arrays: dict[str, Any] = {name: np.hstack(pair) for name, pair in pairs.items() if pair[0] is not None}
        allows = self.allows_negative_incomes or other.allows_negative_incomes
        return replace(self, indicators=self.indicators + other.indicators, allows_negative_incomes=allows, **arrays)

    @property
    def bounds(self) -> Floats:
        """(2, indicators): the lowest and the highest possible values."""
        kinds = [indicator.kind for indicator in self.indicators]
        return np.reshape([k.wider_bounds if self.allows_negative_incomes else k.bounds for k in kinds], (-1, 2)).T


def kept(draws: Floats) -> Floats:
    """As many of `draws` (groups, indicators, B) as memory allows, evenly spaced."""
    count = draws.shape[2]
    most = kept_count(draws[:, :, 0].size, count)
    chosen = draws if count == most else draws[:, :, np.arange(most) * count // most]
    return chosen.astype(np.float32, copy=chosen is draws)


def kept_count(values: int, draws: int) -> int:
    """How many of that many `draws` are kept, if each has that many `values`."""
    return min(draws, max(_MOST_KEPT_VALUES // max(values, 1), _FEWEST_KEPT_DRAWS))


def ordered_quantile(ordered: Floats, share: float) -> Floats:
    """Over the last axis, at rank `share (n + 1)`, so that a further draw falls below it with just that probability."""
    known = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True), 1)
    rank = np.clip(share * (known + 1) - 1, 0, known - 1)
    below, above = (np.take_along_axis(ordered, side(rank).astype(int), axis=-1) for side in (np.floor, np.ceil))
    return (below + (rank % 1) * (above - below))[..., 0]


def levelled(kind: IndicatorKind, values: Floats) -> Floats:
    """On a scale where an estimate's error hardly depends on its level.

    A bootstrap replicate draws new area effects, so its errors are those of an average area. Subtracted as they are,
    they would make a poor area's rank too certain. A cube root, folded for a rate, removes most of that.
    """
    return np.cbrt(values) - np.cbrt(1 - values) if kind.unit is Unit.SHARE else np.cbrt(values)


def unlevelled(kind: IndicatorKind, roots: Floats) -> Floats:
    """For a rate with `d = u - v` and `u^3 + v^3 = 1`, the sum `s = u + v` solves `s^3 + 3 d^2 s = 4` (Cardano)."""
    if kind.unit is Unit.SHARE:
        square = roots * roots
        larger = np.cbrt(2 + np.sqrt(4 + square * square * square))
        roots = (roots + larger - square / larger) / 2
    return roots * roots * roots
