"""The likelihood of the effects' variances: its maximum, and points at which to integrate over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, stdtrit

from saepipe.inputs import Floats, Integers
from saepipe.models.area_level.effects import AreaEffects, EffectVariances, WorkingData
from saepipe.models.area_level.problem import AreaStructure, Criterion
from saepipe.models.newton import differences, minimise

LIMIT = 20.0  # of every coordinate. A variance down there is zero.
LARGEST_RHO = 0.999
NODES_PER_COORDINATE = 16
NODE_FREEDOM = 4  # nodes follow Student's t, whose tails are longer than the posterior's
# Multiples of these, modulo 1, fill a cube evenly.
IRRATIONALS = np.sqrt([5, 2, 3, 7, 11, 13, 17, 19]) / [2, 1, 1, 1, 1, 1, 1, 1]


@dataclass(frozen=True)
class Coordinates:
    """Unbounded coordinates for the variances, and their prior.

    The first is the log of the areas' variance over `spread`, the whole variance of the direct estimates. The prior
    of `variance / (variance + spread)` is Beta(3/2, 1). It vanishes at zero, because covariates never explain real
    areas fully. A region's standard deviation over an area's is half-Cauchy. The spatial correlation is uniform,
    and with two periods so is the share of the variance that passes. With more, that share is Beta(3/2, 1) and the
    autocorrelation Beta(1, 2). Uniform ones would together favour areas that never change, and give changes too
    narrow intervals.
    """

    spread: float
    groupings: int
    is_spatial: bool
    periods: int

    def __len__(self) -> int:
        # Two periods have one covariance, which cannot tell a lasting effect from a correlated one.
        return 1 + (1 if self.is_spatial else self.groupings) + min(self.periods - 1, 2)

    def variances(self, point: Floats) -> EffectVariances:
        total, *rest = np.clip(point, -LIMIT, LIMIT)
        total = float(self.spread * np.exp(total))
        rho = LARGEST_RHO * np.tanh(rest.pop(0) / 2) if self.is_spatial else 0.0
        regional = tuple(float(np.exp(rest.pop(0))) for _ in range(self.groupings))
        passing = float(expit(rest.pop(0))) if rest else 0.0
        autocorrelation = float(expit(rest.pop(0))) if rest else 0.0
        return EffectVariances(total * (1 - passing), regional, float(rho), total * passing, autocorrelation)

    def log_prior(self, point: Floats) -> float:
        density = point - 2 * np.logaddexp(0, point)
        density[0] -= np.logaddexp(0, -point[0]) / 2
        density[1 : 1 + self.groupings] /= 2
        if self.periods > 2:
            density[-2] -= np.logaddexp(0, -point[-2]) / 2
            density[-1] -= np.logaddexp(0, point[-1])
        return float(density.sum())


@dataclass(frozen=True)
class LeastSquares:
    """Generalised least squares."""

    coefficients: Floats
    covariance: Floats
    residual_squares: float
    log_determinant: float  # of the coefficients' precision

    @classmethod
    def of(cls, effects: AreaEffects, columns: Floats, ridge: Floats) -> "LeastSquares":
        """The response is the last of the `columns` (D, T, p + 1). `ridge` is each coefficient's prior precision."""
        products = effects.cross_products(columns)
        precision = products[:-1, :-1] + np.diag(ridge)
        covariance = np.linalg.inv(precision)
        coefficients = covariance @ products[:-1, -1]
        squares = products[-1, -1] - products[-1, :-1] @ coefficients
        return cls(coefficients, covariance, float(squares), float(np.linalg.slogdet(precision)[1]))


@dataclass(frozen=True)
class VarianceLikelihood:
    data: WorkingData
    columns: Floats  # (D, T, p + 1): the model's columns, then the response
    ridge: Floats  # (p,)
    structure: AreaStructure
    spread: float  # as in `Coordinates`
    criterion: Criterion

    @cached_property
    def coordinates(self) -> Coordinates:
        groupings, is_spatial = len(self.structure.regions), self.structure.neighbourhood is not None
        return Coordinates(self.spread, groupings, is_spatial, self.data.response.shape[1])

    def effects(self, point: Floats) -> AreaEffects:
        return AreaEffects(self.data, self.coordinates.variances(point), self.structure)

    def __call__(self, point: Floats) -> float:
        """Minus the log of the likelihood, of the restricted likelihood, or of the posterior density."""
        effects = self.effects(point)
        regression = LeastSquares.of(effects, self.columns, self.ridge)
        deviance = effects.log_determinant + regression.residual_squares
        if self.criterion is not Criterion.ML:
            deviance += regression.log_determinant
        if self.criterion is Criterion.INTEGRATED:
            deviance -= 2 * self.coordinates.log_prior(point)
        return deviance / 2

    def mode(self, start: Floats | None = None, tolerance: float = 2.5) -> Floats:
        def objective(points: Floats, _: Integers) -> Floats:
            return np.array([self(point - LIMIT) for point in points])

        if start is None:  # there may be a second peak, when the sampling variances differ by orders of magnitude
            start = min(np.outer(np.linspace(-9, 1, 6), np.eye(len(self.coordinates))[0]), key=self)
        # `minimise` keeps its variables positive.
        return minimise(objective, start[None] + LIMIT, np.ones(len(start)), 2 * LIMIT, tolerance)[0] - LIMIT

    def nodes(self, mode: Floats) -> tuple[Floats, Floats]:
        """Points (K, coordinates) around the posterior's `mode`, and the log of the prior mass that each stands for."""
        count = NODES_PER_COORDINATE * min(len(mode), 4)
        place = np.arange(count // 2)[:, None] + 0.5
        half = np.hstack([place / count, place * np.resize(IRRATIONALS, len(mode) - 1) % 1])
        # No point lies further out than the first coordinate's do.
        standard = stdtrit(NODE_FREEDOM, np.clip(np.vstack([half, 1 - half]), 0.5 / count, 1 - 0.5 / count))
        curvatures, axes = np.linalg.eigh(self._curvature(mode))
        points = mode + (standard / np.sqrt(np.maximum(curvatures, 0.15))) @ axes.T
        log_density = -(NODE_FREEDOM + 1) / 2 * np.log1p(standard**2 / NODE_FREEDOM).sum(axis=1)
        return points, np.array([self.coordinates.log_prior(point) for point in points]) - log_density

    def _curvature(self, mode: Floats, step: float = 0.01) -> Floats:
        def at(points: Floats) -> Floats:
            return np.array([self(points[0])])

        return differences(at, mode[None], at(mode[None]), np.array(step))[1][0] / step**2
