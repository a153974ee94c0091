"""Incomes of which only a range is known, and their multiple imputation.

An income's normal score follows a regression with effects of areas and clusters, which a Gibbs sampler draws within
each row's range. The scores order the rows of a range. The `Marginal` distribution then gives their incomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from saepipe.arrays import Floats, Integers, nested, renumbered
from saepipe.survey.marginal import Marginal
from saepipe.survey.outcome import Amount
from saepipe.survey.sample import Sample

IMPUTATIONS = 10
_WARM_UP, _BETWEEN = 40, 5  # rounds of the sampler
_LARGEST_SCORE = 3.5  # of an exact income, so that a few losses do not decide the spread
_PRIOR_VARIANCE = 0.02  # of the effects, with the weight of two of them
_MOST_GROUPS = 50  # of a level that serves as a covariate
_FAR = 4  # times the last limit: the mean of a very heavy tail


@dataclass(frozen=True)
class Ranges(Amount):
    """`lower <= income < upper`, or the income is both. `y` is one value in that range, and no estimate rests on it."""

    lower: Floats = field(kw_only=True)
    upper: Floats = field(kw_only=True)

    def take(self, rows: Integers) -> Self:
        lines = {name: line[rows] for name, line in self.lines.items()}
        return replace(self, y=self.y[rows], lines=lines, lower=self.lower[rows], upper=self.upper[rows])

    @property
    def recorded(self) -> Floats:
        return np.column_stack([super().recorded, self.lower, self.upper])

    def extremes(self, people: Floats) -> tuple[Amount, Amount]:
        """The incomes beyond all that the survey shows, put at its outermost limits, and then far beyond those."""
        if (self.lower == self.upper)[people > 0].all():
            return self, self
        low, high = Marginal(self.lower, self.upper, people).knots[[0, -1]]
        is_low, is_high = self.y < low, self.y > high
        cases = ((np.nextafter(low, -np.inf), high), (min(low / 100, _FAR * low), _FAR * high))
        near, far = (np.clip(np.select([is_low, is_high], ends, self.y), self.lower, self.upper) for ends in cases)
        return Amount(near, self.lines), Amount(far, self.lines)


def imputed(sample: Sample, rng: np.random.Generator, *, uses_covariates: bool) -> Sample:
    """With its `imputations`. Members of a household that have the same range get the same income."""
    ranges, design = sample.outcome, sample.design
    assert isinstance(ranges, Ranges)
    if (ranges.lower == ranges.upper)[sample.people > 0].all():
        return replace(sample, imputations=(replace(sample, outcome=Amount(ranges.y, ranges.lines)),) * IMPUTATIONS)
    x = np.column_stack(list(_covariates(sample, uses_covariates)))
    order = np.lexsort((sample.people, *x.T, ranges.lower, ranges.upper, sample.area))  # not the file's order
    unit = nested(design.households, nested(renumbered(ranges.lower), renumbered(ranges.upper)))
    first = np.unique(unit[order], return_index=True)[1]
    rows, unit = order[np.sort(first)], renumbered(first)[unit]
    effects = [sample.area]
    if (clustering := design.within(sample.area, sample.subarea if uses_covariates else None)).has_clusters:
        effects.append(clustering.cluster)
    people = np.bincount(unit, sample.people).astype(float)
    drawn = [y[unit] for y in _incomes(ranges.take(rows), x[rows], [one[rows] for one in effects], people, rng)]
    copies = tuple(replace(sample, outcome=Amount(y, ranges.lines)) for y in drawn)
    return replace(sample, outcome=replace(ranges, y=drawn[0]), imputations=copies)


def _covariates(sample: Sample, uses_covariates: bool) -> Iterator[Floats]:
    """Whatever the estimates will depend on: the model's columns, the weights, and the groups."""
    yield sample.x if uses_covariates else np.ones(sample.rows)
    yield np.ones(sample.rows)
    for weight in (sample.weight, sample.size):
        if weight is not None:
            yield np.log(np.maximum(weight / weight.mean(), 1e-3))
    for group in list(sample.groups.values())[1:]:
        if group.max() < _MOST_GROUPS:
            yield (group[:, None] == np.arange(group.max())).astype(float)


def _incomes(
    ranges: Ranges, x: Floats, effects: list[Integers], people: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """Each imputation has its own distribution: from a Bayesian bootstrap, and from the doubts about its shape."""
    marginal = Marginal(ranges.lower, ranges.upper, people)
    is_exact, usual = ranges.lower == ranges.upper, marginal.curve(people, np.zeros(len(marginal.knots) + 1))
    limits = np.array([ranges.lower, ranges.upper + is_exact * marginal.step])
    bounds = np.where(is_exact, np.clip(usual.score(limits), -_LARGEST_SCORE, _LARGEST_SCORE), usual.score(limits))
    spread = ndtri((np.arange(IMPUTATIONS) + 0.5) / IMPUTATIONS)  # evenly, so that few imputations give a steady mean
    noise = rng.permuted(np.tile(spread / spread.std(ddof=1), (len(marginal.knots) + 1, 1)), axis=1)
    for own, scores in zip(noise.T, _scores(bounds, x, effects, people > 0, rng), strict=False):
        order = np.argsort(scores)
        below = np.r_[0, np.cumsum(people[order])]
        start, stop = below[np.searchsorted(scores[order], bounds + np.array([[-1e-12], [1e-12]]))]
        middle = (below[1:] + below[:-1])[np.argsort(order)] / 2
        place = np.clip((middle - start) / np.maximum(stop - start, 1e-300), 1e-9, 1 - 1e-9)
        curve = marginal.curve(people * rng.standard_exponential(len(people)), own)
        least, most = ndtr(curve.score(limits))
        y = curve.income(ndtri(least + place * (most - least)))
        yield np.where(is_exact, ranges.lower, np.clip(y, ranges.lower, np.nextafter(ranges.upper, -np.inf)))


def _scores(
    bounds: Floats, x: Floats, groups: list[Integers], counts: np.ndarray, rng: np.random.Generator
) -> Iterator[Floats]:
    """Draws without end of the scores (n,), which lie within `bounds` (2, n). Only the rows that count inform them."""
    x = x[counts] / np.maximum(np.abs(x).max(axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(x, full_matrices=False)
    basis, groups = basis[:, sizes > 1e-9 * sizes[0]], [renumbered(group[counts]) for group in groups]
    everybody, bounds = bounds.mean(axis=0), bounds[:, counts]
    parts, variances, noise = np.zeros((1 + len(groups), len(x))), np.full(len(groups), 0.1), 1.0
    while True:
        for _ in range(_WARM_UP if not parts.any() else _BETWEEN):
            scores = _truncated(parts.sum(axis=0), np.sqrt(noise), bounds, rng)
            left = scores - parts[1:].sum(axis=0)
            parts[0] = basis @ (left @ basis + np.sqrt(noise) * rng.standard_normal(basis.shape[1]))
            left -= parts[0]
            for place, group in enumerate(groups):
                left += parts[1 + place]
                precision = np.bincount(group) / noise + 1 / variances[place]
                effects = rng.normal(np.bincount(group, left) / noise / precision, precision**-0.5)
                variances[place] = (effects @ effects + 2 * _PRIOR_VARIANCE) / rng.chisquare(len(effects) + 2)
                parts[1 + place] = effects[group]
                left -= parts[1 + place]
            noise = (left @ left + 1) / rng.chisquare(len(left) + 2)
        everybody[counts] = scores
        yield everybody


def _truncated(mean: Floats, spread: float, bounds: Floats, rng: np.random.Generator) -> Floats:
    """Normal values within `bounds`, by inversion on the side where small chances keep their digits."""
    side = np.where(bounds.sum(axis=0) > 2 * mean, -spread, spread)
    one, other = ndtr((bounds - mean) / side)
    return np.clip(mean + side * ndtri(one + rng.random(len(mean)) * (other - one)), *bounds)
