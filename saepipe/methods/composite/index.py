"""The scale on which income is nearest to a normal linear model, and that model's prediction: the index."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from saepipe.inputs import Floats, Integers
from saepipe.models.effects import SiteSample
from saepipe.models.reml import MixedDesign

_ROUNDS = 4
_MIXTURE_POINTS = 400
_LEAST_SPREAD = 0.05


@dataclass(frozen=True)
class Index:
    scores: Floats  # (classes,) each income class's place on the scale, which has variance 1
    coefficients: Floats  # (p,)
    spread: float  # the standard deviation of a unit's error
    area_effects: Floats  # (areas,) in the scale's units


def normal_scores(mass: Floats) -> Floats:
    """The mean of a standard normal variable within each of the classes that hold these shares of it."""
    edges = ndtri(np.clip(np.r_[0, np.cumsum(mass)], 0, 1))
    return -np.diff(_density(edges)) / mass


class LinearModel:
    """The nested-error regression with weights, at the variance ratio that REML gives for a first response."""

    def __init__(self, x: Floats, area: Integers, areas: int, weight: Floats, first: Floats) -> None:
        design = MixedDesign(x, area)
        self._ratios = design.best_ratios(design.statistics(first[None]), tolerance=1e-3)
        self._sites = SiteSample(x, area, np.arange(areas), weight)
        self._x, self._area, self._weight = x, area, weight

    def fit(self, z: Floats) -> tuple[Floats, Floats, float]:
        """The coefficients, the areas' effects, and the standard deviation of a unit's error."""
        coefficients = self._sites.weighted_coefficients(z[None], np.ones(1), self._ratios)
        effects = self._sites.effects(z[None], coefficients, np.ones(1), self._ratios).area_mean[0]
        residuals = z - self._x @ coefficients[0]
        variance = np.average(residuals * (residuals - effects[self._area]), weights=self._weight)
        variance *= len(z) / (len(z) - self._x.shape[1])
        return coefficients[0], effects, float(np.sqrt(max(variance, _LEAST_SPREAD**2)))


def fit_index(x: Floats, area: Integers, areas: int, weight: Floats, classes: Integers, mass: Floats) -> Index:
    """Fits the nested-error model and the scale in turn. If log income follows that model, the scale is its log."""
    scores = normal_scores(mass)
    model = LinearModel(x, area, areas, weight, scores[classes])
    for remaining in reversed(range(_ROUNDS)):
        coefficients, effects, spread = model.fit(scores[classes])
        if remaining:
            fitted = x @ coefficients + effects[area]
            scores = _mixture_scores(fitted, weight, spread, np.bincount(classes, weight) / weight.sum())
            scores = (scores - mass @ scores) / np.sqrt(mass @ (scores - mass @ scores) ** 2)
    return Index(scores, coefficients, spread, effects)


def _mixture_scores(fitted: Floats, weight: Floats, spread: float, mass: Floats) -> Floats:
    """As `normal_scores`, for the mixture of the units' normal distributions."""
    shares = (np.arange(_MIXTURE_POINTS) + 0.5) / _MIXTURE_POINTS
    centres = np.quantile(fitted, shares, weights=weight, method="inverted_cdf")
    grid = np.linspace(centres[0] - 5 * spread, centres[-1] + 5 * spread, _MIXTURE_POINTS)
    below = ndtr((grid[:, None] - centres) / spread).mean(axis=1)
    edges = np.r_[-np.inf, np.interp(ndtri(np.cumsum(mass)[:-1].clip(0, 1)), ndtri(below), grid), np.inf]
    distance = (edges[:, None] - centres) / spread
    within = np.diff(ndtr(distance), axis=0)
    sums = (within * centres - spread * np.diff(_density(distance), axis=0)).sum(axis=1)
    return np.clip(sums / np.maximum(within.sum(axis=1), 1e-300), edges[:-1], edges[1:])


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
