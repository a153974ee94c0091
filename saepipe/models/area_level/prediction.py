"""The areas' estimates, errors and joint draws, averaged over what the fit leaves in doubt."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from saepipe.arrays import Floats, slices
from saepipe.models.area_level import second_order
from saepipe.models.area_level.averaging import CovariateSets, ModelAverage
from saepipe.models.area_level.effects import EffectVariances, roots
from saepipe.models.area_level.fit import AreaModel
from saepipe.models.area_level.likelihood import LIMIT
from saepipe.models.area_level.problem import Criterion

_NEGLIGIBLE_WEIGHT = 1e-4
_BLOCK_VALUES = 1 << 20


@dataclass(frozen=True)
class AreaPrediction:
    """The first arrays are (D, T), in the indicator's own units."""

    estimate: Floats
    mse: Floats
    lower: Floats
    upper: Floats
    draws: Floats  # (D, T, B) float32
    shrinkage: Floats  # the weight of the area's own direct estimate; 0 without one
    residuals: Floats  # standardised; NaN without a direct estimate
    coefficients: Floats  # (p,) on the model's scale, averaged over the sets of covariates
    standard_errors: Floats
    inclusion: Floats  # (p,) each column's probability of being in the model
    variances: EffectVariances  # the estimates, or the posterior means


def predict_areas(model: AreaModel, confidence: float, count: int, rng: np.random.Generator) -> AreaPrediction:
    points, average = _average(model)
    data, scale = model.linearised.data, model.scale
    active = np.flatnonzero(average.inclusion > 0)
    columns = model.with_response[:, :, [*active, -1]]
    nodes = np.flatnonzero(average.weights > _NEGLIGIBLE_WEIGHT)
    weights = average.weights[nodes] / average.weights[nodes].sum()
    node_of_draw = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + 0.5) / count))

    shape = data.response.shape
    means, (variance, own) = [], np.zeros((2, *shape))
    draws = np.empty((count, *shape), np.float32)
    for place, (node, weight) in enumerate(zip(nodes, weights, strict=True)):
        effects = model.likelihood.effects(points[node])
        covariance = average.covariance[node][np.ix_(active, active)]
        node_mean, node_variance, leftover = effects.posterior(columns, average.mean[node, active], covariance)
        added = _second_order(model, points[node], covariance, columns[:, :, :-1], node_variance)
        if data.unseen is not None:  # as between multiple imputations
            added = added + data.unseen * (effects.error_variance / np.where(data.is_sampled, data.variance, 1)) ** 2
        pull = _pull_of_outliers(model, node_mean, effects.error_variance)
        node_mean += pull / 2
        means.append(node_mean)
        variance += weight * (node_variance + added + pull**2 / 2)
        own += weight * effects.error_variance
        at_node = np.flatnonzero(node_of_draw == place)
        for part in (at_node[some] for some in slices(len(at_node), _BLOCK_VALUES // node_mean.size)):
            errors = effects.errors(len(part), rng)
            errors += np.tensordot(leftover, roots(covariance) @ rng.standard_normal((len(active), len(part))), 1)
            if pull.any():
                errors += pull[:, :, None] * (rng.standard_normal(len(part)) / np.sqrt(2))
            if np.any(added > 0):
                errors += np.sqrt(np.maximum(added, 0))[:, :, None] * rng.standard_normal(errors.shape)
            draws[part] = np.moveaxis(scale.back(node_mean[:, :, None] + errors), 2, 0)
    mean = np.tensordot(weights, means, 1)
    variance += sum(weight * (one - mean) ** 2 for weight, one in zip(weights, means, strict=True))

    back, margin = scale.moments(mean, variance), ndtri((1 + confidence) / 2) * np.sqrt(variance)
    sampling = np.where(data.is_sampled, data.variance, np.nan)
    shrinkage = np.clip(np.nan_to_num(own / sampling), 0, 1)
    coefficients, errors = _coefficients(model, average)
    return AreaPrediction(
        estimate=back.mean,
        mse=back.variance,
        lower=scale.back(mean - margin),
        upper=scale.back(mean + margin),
        draws=np.moveaxis(draws, 0, 2),
        shrinkage=shrinkage,
        residuals=(data.response - mean) / np.sqrt(sampling * np.maximum(1 - shrinkage, 1e-12)),
        coefficients=coefficients,
        standard_errors=errors,
        inclusion=average.inclusion,
        variances=_mean_variances(model, points[nodes], weights),
    )


def _average(model: AreaModel) -> tuple[Floats, ModelAverage]:
    likelihood, columns = model.likelihood, model.with_response
    points = model.mode[None]
    log_weights: Floats = np.zeros(1)
    if likelihood.criterion is Criterion.INTEGRATED:
        points, log_weights = likelihood.nodes(model.mode)
    products = np.empty((len(points), columns.shape[2], columns.shape[2]))
    for node, point in enumerate(points):
        effects = likelihood.effects(point)
        products[node] = effects.cross_products(columns)
        log_weights[node] -= effects.log_determinant / 2
    return points, CovariateSets(products, log_weights, model.prior).average(model.chosen)


def _second_order(model: AreaModel, point: Floats, covariance: Floats, x: Floats, variance: Floats) -> Floats:
    """What estimating the variances adds to the MSE. Where they are integrated out, the nodes hold it."""
    if model.likelihood.criterion is Criterion.INTEGRATED or variance.shape[1] > 1:
        return np.zeros(variance.shape)
    added = second_order.added_mse(model.likelihood, point, x[:, 0], covariance)
    # The spatial terms hold a difference, which can swallow the whole MSE when rho is barely identified.
    return np.maximum(added[:, None], -variance / 2)


def _pull_of_outliers(model: AreaModel, mean: Floats, own_variance: Floats) -> Floats:
    """How far each area would move if the overall level ignored the areas' own variances.

    A sample that holds a very rich household has a high estimate and a high variance. Giving it less weight steadies
    that area, but biases the level of all. So the level goes half the way back, and the doubt joins the MSE.
    """
    data, factor = model.linearised.data, model.linearised.own_factor
    if factor is None or model.likelihood.criterion is not Criterion.INTEGRATED:
        return np.zeros(mean.shape)
    precision = np.divide(1, data.variance, out=np.zeros(mean.shape), where=data.is_sampled)
    kept = np.clip(1 - own_variance * precision, 1e-12, 1)
    return kept * np.sum((factor - 1) * precision * (data.response - mean)) / np.sum(factor * precision * kept)


def _coefficients(model: AreaModel, average: ModelAverage) -> tuple[Floats, Floats]:
    mean = average.weights @ average.mean
    apart = average.mean - mean
    covariance = np.tensordot(average.weights, average.covariance, 1) + apart.T @ (apart * average.weights[:, None])
    matrix = model.columns.to_original
    return matrix @ mean, np.sqrt(np.maximum(np.einsum("ij,ij->i", matrix @ covariance, matrix), 0))


def _mean_variances(model: AreaModel, points: Floats, weights: Floats) -> EffectVariances:
    found = [model.likelihood.coordinates.variances(point) for point in points]
    if model.mode[0] <= -LIMIT:
        return replace(found[0], tau2=0.0)
    names = "tau2", "rho", "period_variance", "autocorrelation"
    means = {name: float(weights @ [getattr(one, name) for one in found]) for name in names}
    whole = np.array([one.tau2 + one.period_variance for one in found])
    regional = (weights * whole) @ np.array([one.regional for one in found]) / (weights @ whole)
    return EffectVariances(regional=tuple(regional.tolist()), **means)
