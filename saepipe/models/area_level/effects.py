"""The areas' effects given their variances: the likelihood's parts, predictions, their errors, and draws.

An area's effect is its own, plus its regions' or a spatial one. Data are passed up from the areas through these
layers, and predictions back down, so no matrix of all areas is ever formed. Blocks are (groups, T, T), and the
columns that they act on are (groups, T, k).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.models.area_level.neighbours import Neighbourhood
from saepipe.models.area_level.problem import AreaStructure


@dataclass(frozen=True)
class WorkingData:
    """The direct estimates on the model's scale."""

    response: Floats  # (D, T); 0 where there is none
    is_sampled: np.ndarray  # (D, T)
    sampling: Floats  # (D, T, T), the sampling errors' covariance; 0 where there is no estimate
    finite: Floats  # (D, T), what an area's mean varies by because the area has only so many units
    unevenness: Floats | None = None  # (D,), a factor on the variance of each area's own effects
    unseen: Floats | None = None  # (D, T), the variance of the true response around one that stands in for it

    @property
    def variance(self) -> Floats:
        return _diagonal(self.sampling)


@dataclass(frozen=True)
class EffectVariances:
    tau2: float  # of the effect that lasts through all periods
    regional: tuple[float, ...] = ()  # each grouping's effects, as a multiple of the areas'
    rho: float = 0.0  # spatial autoregression
    period_variance: float = 0.0  # of the stationary effect for area and period
    autocorrelation: float = 0.0  # of that effect, from one period to the next

    def passing(self, structure: AreaStructure, periods: int) -> Floats:
        """(T, T): the covariance of the effects for area and period."""
        times = np.arange(periods) if structure.times is None else structure.times
        return self.period_variance * self.autocorrelation ** np.abs(times[:, None] - times)


class _RegionLayer:
    """Independent effects, of covariance `S`, for the groups of the layer below."""

    def __init__(self, precision: Floats, covariance: Floats, parent: Integers, sums: GroupSums) -> None:
        self._parent, self._sums, self._covariance = parent, sums, covariance
        information = self._total(precision)
        self._damping, self.log_determinant = _invert(np.eye(len(covariance)) + _times(information, covariance))
        self.precision = _times(self._damping, information)
        self._kept = np.eye(len(covariance)) - _times(covariance[None], self.precision)

    def _total(self, values: Floats) -> Floats:
        return self._sums(values.T).T

    def up(self, scores: Floats) -> tuple[Floats, Floats]:
        """This layer's scores, and what it takes off the cross-products."""
        totals = self._total(scores)
        damped = _times(self._damping, totals)
        return damped, _cross(totals, _times(self._covariance[None], damped))

    def mean(self, scores: Floats, above: Floats | None) -> Floats:
        own = _times(self._covariance[None], scores)
        return (own if above is None else own + _times(self._kept, above))[self._parent]

    def covariance(self, above: Floats | None) -> Floats:
        return _error_covariance(self._kept, self._covariance, above)[self._parent]

    def errors(self, above: Floats | None, count: int, rng: np.random.Generator) -> Floats:
        return _errors(self._kept, self._covariance, above, count, rng)[self._parent]


class _SpatialLayer:
    """`u = rho W u + v`, the same in all periods. Nothing lies above it."""

    def __init__(self, precision: Floats, variances: EffectVariances, neighbourhood: Neighbourhood) -> None:
        self._order, self._place, self._tau2 = neighbourhood.order, neighbourhood.place, variances.tau2
        self._shape = precision.shape
        information = precision.sum(axis=(1, 2))[self._order]
        self._factor = neighbourhood.factor(variances.rho, self._tau2 * information)
        self.log_determinant = self._factor.log_determinant - neighbourhood.log_determinant(variances.rho)

    def _in_each_period(self, values: Floats) -> Floats:
        return np.broadcast_to(values[self._place, None], (*self._shape[:2], values.shape[1]))

    def up(self, scores: Floats) -> tuple[Floats, Floats]:
        half = self._factor.forward(scores.sum(axis=1)[self._order])
        return half, self._tau2 * half.T @ half

    def mean(self, scores: Floats, above: None) -> Floats:
        return self._in_each_period(self._tau2 * self._factor.backward(scores))

    def covariance(self, above: None) -> Floats:
        return np.broadcast_to(self._tau2 * self._factor.inverse_diagonal()[self._place, None, None], self._shape)

    def errors(self, above: None, count: int, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal((len(self._order), count))
        return self._in_each_period(np.sqrt(self._tau2) * self._factor.backward(normal))


class AreaEffects:
    """With `G` the effects' covariance, `V` is `G` plus the sampling errors', over the sampled areas and periods."""

    def __init__(self, data: WorkingData, variances: EffectVariances, structure: AreaStructure) -> None:
        periods = data.response.shape[1]
        passing = variances.passing(structure, periods)
        shared = passing if structure.neighbourhood else passing + variances.tau2
        own = shared if data.unevenness is None else shared * data.unevenness[:, None, None]
        self._own = own + data.finite[:, :, None] * np.eye(periods)
        both = data.is_sampled[:, :, None] & data.is_sampled[:, None, :]
        inverse, self.log_determinant = _invert(np.where(both, self._own + data.sampling, np.eye(periods)))
        self._precision = precision = np.where(both, inverse, 0)
        if data.unseen is not None:  # what the true responses would add to the residual squares, on average
            self.log_determinant += float(np.sum(data.unseen * _diagonal(precision)))
        self._layers: list[Any] = []
        if structure.neighbourhood:
            self._layers.append(_SpatialLayer(precision, variances, structure.neighbourhood))
        for ratio, step in zip(variances.regional, structure.steps, strict=True):
            self._layers.append(_RegionLayer(precision, ratio * shared, *step))
            precision = self._layers[-1].precision
        self.log_determinant += sum(layer.log_determinant for layer in self._layers)

    def cross_products(self, columns: Floats) -> Floats:
        """`A' V^-1 A`, for `columns` A (D, T, k)."""
        scores = _times(self._precision, columns)
        products = _cross(columns, scores)
        for layer in self._layers:
            scores, explained = layer.up(scores)
            products -= explained
        return products

    def predict(self, columns: Floats) -> Floats:
        """`G V^-1 A`: the effects of all areas and periods, if each column were the residuals."""
        scores = [_times(self._precision, columns)]
        for layer in self._layers:
            scores.append(layer.up(scores[-1])[0])
        above = None
        for layer in reversed(self._layers):
            above = layer.mean(scores.pop(), above)
        own = _times(self._own, scores[0])
        return own if above is None else own + _times(self._kept(), above)

    def posterior(self, columns: Floats, coefficients: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """The areas' means and variances, and their slopes in the coefficients. The response is the last column."""
        predicted = self.predict(columns)
        leftover = columns[:, :, :-1] - predicted[:, :, :-1]
        flat = leftover.reshape(-1, len(coefficients))
        shape = leftover.shape[:2]
        variance = self.error_variance + np.einsum("ij,ij->i", flat @ covariance, flat).reshape(shape)
        return predicted[:, :, -1] + (flat @ coefficients).reshape(shape), variance, leftover

    @cached_property
    def error_variance(self) -> Floats:
        """(D, T), the diagonal of `G - G V^-1 G`."""
        above = None
        for layer in reversed(self._layers):
            above = layer.covariance(above)
        return np.maximum(_diagonal(_error_covariance(self._kept(), self._own, above)), 0)

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """(D, T, count) joint draws from a normal distribution with that whole covariance."""
        above = None
        for layer in reversed(self._layers):
            above = layer.errors(above, count, rng)
        return _errors(self._kept(), self._own, above, count, rng)

    def _kept(self) -> Floats:
        """The share of the upper layers' prediction that an area's own data leave standing."""
        return np.eye(self._own.shape[1]) - _times(self._own, self._precision)


def _error_covariance(kept: Floats, covariance: Floats, above: Floats | None) -> Floats:
    own = _times(kept, covariance)
    return own if above is None else own + _times(_times(kept, above), kept.swapaxes(1, 2))


def _errors(kept: Floats, covariance: Floats, above: Floats | None, count: int, rng: np.random.Generator) -> Floats:
    own = _times(roots(_times(kept, covariance)), rng.standard_normal((*kept.shape[:2], count)))
    return own if above is None else own + _times(kept, above)


def _diagonal(blocks: Floats) -> Floats:
    return blocks.diagonal(axis1=1, axis2=2)


def _cross(left: Floats, right: Floats) -> Floats:
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


# One period is the usual case, and NumPy's stacked algebra is many times slower than arithmetic there.
def _times(blocks: Floats, columns: Floats) -> Floats:
    return blocks * columns if blocks.shape[-1] == 1 else blocks @ columns


def _invert(blocks: Floats) -> tuple[Floats, float]:
    """The inverses, and the sum of the log determinants."""
    if blocks.shape[-1] == 1:
        return 1 / blocks, float(np.log(blocks).sum())
    return np.linalg.inv(blocks), float(np.linalg.slogdet(blocks)[1].sum())


def roots(blocks: Floats) -> Floats:
    if blocks.shape[-1] == 1:
        return np.sqrt(np.maximum(blocks, 0))
    values, vectors = np.linalg.eigh(blocks)  # a Cholesky factor would fail where effects never change
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
