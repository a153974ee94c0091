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


def fit_index(x: Floats, area: Integers, areas: int, weight: Floats, classes: Integers, mass: Floats) -> Index:
    """Fits the nested-error model and the scale in turn. If log income follows that model, the scale is its log."""
    design, sites = MixedDesign(x, area), SiteSample(x, area, np.arange(areas), weight)
    ratios = design.best_ratios(design.statistics(normal_scores(mass)[classes][None]), tolerance=1e-3)
    scores, one = normal_scores(mass), np.ones(1)
    for remaining in reversed(range(_ROUNDS)):
        z = scores[classes]
        coefficients = sites.weighted_coefficients(z[None], one, ratios)
        effects = sites.effects(z[None], coefficients, one, ratios).area_mean[0]
        fitted = x @ coefficients[0] + effects[area]
        spread = max(float(np.sqrt(np.average((z - fitted) ** 2, weights=weight))), _LEAST_SPREAD)
        if remaining:
            scores = _mixture_scores(fitted, weight, spread, np.bincount(classes, weight) / weight.sum())
            scores = (scores - mass @ scores) / np.sqrt(mass @ (scores - mass @ scores) ** 2)
    return Index(scores, coefficients[0], spread, effects)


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
