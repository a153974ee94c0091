"""Section 2: the chance of each income class, given a unit's index and its area's tilt. It is a density ratio model.

With one straight slope and normal levels this is the normal linear model, and a penalty pulls the fit towards that.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtr, softmax

from saepipe.arrays import Floats, Integers
from saepipe.methods.composite.constants import CONSTANTS as C

_LEAST_VARIANCE = 1e-6  # of a shape, where the covariates decide the class
_STEPS = 30
_CLOSE_ENOUGH = 0.05  # a gain in log-likelihood


@dataclass(frozen=True)
class Baseline:
    shapes: Floats  # (classes, J), about uncorrelated and of variance 1 given the index
    levels: Floats  # (classes,)
    slopes: Floats  # (1 + waves, J) on the columns of `terms`
    centre: float  # of the index
    width: float

    def terms(self, index: Floats) -> Floats:
        """Equation 6: the index, and waves in its rank, which stay bounded where the census goes beyond the survey."""
        order = np.arange(1, C.waves + 1)
        waves = np.cos(np.pi * order * ndtr((index[:, None] - self.centre) / self.width)) / order
        return np.column_stack([index - self.centre, waves])

    def logits(self, terms: Floats, tilts: Floats | float = 0.0) -> Floats:
        """Equation 6 (units, classes), without its constant."""
        return self.levels + (terms @ self.slopes + tilts) @ self.shapes.T

    def chances(self, terms: Floats, tilts: Floats | float = 0.0) -> Floats:
        return softmax(self.logits(terms, tilts), axis=1)


def shape_moments(chances: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """Each unit's expected shapes (n, J), and their covariance (n, J, J)."""
    means = chances @ shapes
    squares = shapes[:, :, None] * shapes[:, None] * (1 + 1e-12 * np.eye(shapes.shape[1]))  # above rounding errors
    products = chances @ squares.reshape(len(shapes), -1)
    return means, products.reshape(*means.shape, -1) - means[:, :, None] * means[:, None]


def normal_baseline(scores: Floats, mass: Floats | None, index: Floats, spread: float) -> Baseline:
    """Equation 6 for the normal linear model. Without the classes' `mass`, they are equally wide."""
    centre, width = float(index.mean()), max(float(index.std()), 1e-3)
    squares = (scores - centre) ** 2 / 2
    log_widths = 0.0 if mass is None else np.log(mass) + squares / (spread**2 + width**2)
    levels = log_widths - squares / spread**2
    degree = min(C.shapes[mass is None], len(scores) - 1)
    polynomials = hermevander(C.shape_bound * np.tanh(scores / C.shape_bound), degree)[:, 1:]
    polynomials[:, 0] = scores
    slopes = np.zeros((1 + C.waves, polynomials.shape[1]))
    slopes[0, 0] = 1 / spread**2
    start = Baseline(polynomials, levels, slopes, centre, width)
    covariance = shape_moments(start.chances(start.terms(index)), polynomials)[1].mean(axis=0)
    root = np.linalg.cholesky(covariance + _LEAST_VARIANCE * np.eye(len(covariance)))
    return replace(start, shapes=np.linalg.solve(root, polynomials.T).T, slopes=slopes @ root)


def fit_baseline(start: Baseline, terms: Floats, tilts: Floats, classes: Integers, weight: Floats) -> Baseline:
    """Equation 7: penalised maximum likelihood, by Newton's method."""
    count, shapes = start.shapes.shape
    weight = weight * weight.sum() / (weight @ weight)
    observed, rows = np.bincount(classes, weight, count), np.arange(len(classes))
    penalty = _penalty(count, shapes)
    fitted, chances = start, start.chances(terms, tilts)
    for step in range(_STEPS):
        means, covariances = shape_moments(chances, start.shapes)
        information = _information(chances, start.shapes, means, covariances, terms, weight)
        slope_scores = (terms.T * weight) @ (start.shapes[classes] - means)
        score = np.r_[observed - weight @ chances, slope_scores.ravel()]
        now = np.r_[0 * fitted.levels, fitted.slopes.ravel()]
        move = np.linalg.solve(information + np.diag(penalty), score - penalty * now)
        before = weight @ np.log(chances[rows, classes] + 1e-300) - penalty @ now**2 / 2
        for _ in range(20):
            slopes = fitted.slopes + move[count:].reshape(-1, shapes)
            trial = replace(fitted, levels=fitted.levels + move[:count], slopes=slopes)
            chances = trial.chances(terms, tilts)
            gain = weight @ np.log(chances[rows, classes] + 1e-300) - penalty[count:] @ slopes.ravel() ** 2 / 2 - before
            if gain >= 0:
                break
            move /= 2
        fitted = trial
        if gain < _CLOSE_ENOUGH and step:
            break
    return fitted


def class_information(chances: Floats, weight: Floats) -> Floats:
    """How the weighted totals of the classes change with their levels, (classes, classes)."""
    return np.diag(weight @ chances) - (chances.T * weight) @ chances


def _information(
    chances: Floats, shapes: Floats, means: Floats, covariances: Floats, terms: Floats, weight: Floats
) -> Floats:
    (count, width), size = shapes.shape, terms.shape[1]
    weighted = terms * weight[:, None]
    by_means = chances.T @ (weighted[:, :, None] * means[:, None]).reshape(len(terms), -1)
    mixed = ((chances.T @ weighted)[:, :, None] * shapes[:, None]).reshape(count, -1) - by_means
    pairs = (weighted[:, :, None] * terms[:, None]).reshape(len(terms), -1).T @ covariances.reshape(len(terms), -1)
    slopes = pairs.reshape(size, size, width, width).transpose(0, 2, 1, 3).reshape(size * width, -1)
    return np.block([[class_information(chances, weight), mixed], [mixed.T, slopes]])


def _penalty(count: int, shapes: int) -> Floats:
    """Equation 7. Only the centre follows the index itself. The levels' penalty just fixes their sum."""
    return np.repeat([1e-6, 1e-3, 1e12, 1 / C.wave_variance], [count, 1, shapes - 1, C.waves * shapes])
