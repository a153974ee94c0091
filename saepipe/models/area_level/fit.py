"""Fits the area-level model: the scale, the sampling variances, the covariates and the effects' variances."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.inputs import Floats
from saepipe.models.area_level.averaging import Chosen, CovariatePrior, CovariateSets
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.likelihood import LIMIT, LeastSquares, VarianceLikelihood
from saepipe.models.area_level.problem import AreaCovariates, AreaObservations, AreaStructure, Criterion, Unfittable
from saepipe.models.area_level.scales import ARCSINE, IDENTITY, LOG, SCALES, ModelScale
from saepipe.models.area_level.smoothing import SamplingVariances
from saepipe.models.area_level.working import Fitted, Linearised, Lineariser
from saepipe.wording import phrase

_MOST_ROUNDS, _UNDAMPED_ROUNDS = 30, 8
_SETTLED = 0.01  # the root mean square of a round's changes, in the areas' standard errors
_AREAS_PER_COVARIATE = 4
# The prior variance of a standardised candidate's coefficient, over the variance of the direct estimates.
_COEFFICIENT_SPREAD = 0.1
_EVIDENCE_AGAINST_LOG = 5.0  # in log likelihood
_MOST_ZEROS = 0.1  # the share of the direct estimates, for the log scale
_FARTHEST = 10.0  # a sampled area's estimate, over the largest direct one


@dataclass(frozen=True)
class AreaOptions:
    scale: str | None = None  # None: chosen here
    smooth: bool = False
    criterion: Criterion = Criterion.INTEGRATED


@dataclass(frozen=True)
class StandardColumns:
    """`(x - centre) / unit`, so that one prior suits every candidate."""

    x: Floats  # (D, T, p)
    centre: Floats
    unit: Floats
    fixed: int

    @classmethod
    def of(cls, covariates: AreaCovariates) -> "StandardColumns":
        x = covariates.x
        centre = x.mean(axis=(0, 1)) if np.all(x[:, :, 0] == 1) else np.zeros(x.shape[2])
        centre[0] = 0
        unit = np.sqrt(np.mean((x - centre) ** 2, axis=(0, 1)))
        return cls((x - centre) / unit, centre, unit, covariates.fixed)

    @property
    def to_original(self) -> Floats:
        """(p, p): turns these columns' coefficients into those of the columns as they were given."""
        matrix = np.diag(1 / self.unit)
        matrix[0] -= self.centre / self.unit
        return matrix


@dataclass(frozen=True)
class AreaModel:
    """The model at its most probable variances and covariates. `prediction` averages around them."""

    scale: ModelScale
    columns: StandardColumns
    linearised: Linearised
    prior: CovariatePrior
    chosen: Chosen
    likelihood: VarianceLikelihood  # with the chosen columns
    mode: Floats

    @property
    def with_response(self) -> Floats:
        return np.dstack([self.columns.x, self.linearised.data.response])


def fit_areas(
    observations: AreaObservations, covariates: AreaCovariates, structure: AreaStructure, options: AreaOptions
) -> AreaModel:
    """Raises `Unfittable` if these direct estimates cannot give a model."""
    covariates.check_identified(observations.is_sampled)
    is_confined = options.scale in (None, ARCSINE.name)
    variances = SamplingVariances(observations, smooth=options.smooth, is_confined=is_confined)
    columns, is_integrated = StandardColumns.of(covariates), options.criterion is Criterion.INTEGRATED
    if not is_integrated:
        structure = replace(structure, regions=(), units=None)

    def on(scale: ModelScale) -> AreaModel:
        transforms = not is_integrated and options.scale is not None and scale is not IDENTITY
        lineariser = Lineariser(observations, variances, scale, transforms, structure.units if options.smooth else None)
        return _settle(lineariser, columns, structure, options.criterion)

    y = observations.estimate[observations.is_sampled]
    is_positive = y.min() >= 0 and y.max() > 0
    if options.scale is not None:
        scale = SCALES[options.scale]
        if (scale is LOG and not is_positive) or (scale is ARCSINE and not observations.is_rate):
            message = phrase(
                'area_model.scale = "{scale}" does not suit these direct estimates: "log" needs values that are '
                'not negative, and "arcsine" needs rates between 0 and 1. Leave it at "auto".',
                scale=scale.name,
            )
            raise Unfittable(message)
        model = on(scale)
        if scale is LOG and _runs_off(model, y):
            message = phrase(
                'With area_model.scale = "log", the model predicts far more than any direct estimate. Too many of '
                'them are zero, or a few are extreme. Leave the scale at "auto".'
            )
            raise Unfittable(message)
        return model
    if observations.is_rate:
        return on(ARCSINE)
    if not is_positive or np.mean(y == 0) > _MOST_ZEROS:
        return on(IDENTITY)
    model = on(LOG)
    return on(IDENTITY) if _runs_off(model, y) or _is_linear_in_own_units(model, observations) else model


def _settle(
    lineariser: Lineariser, columns: StandardColumns, structure: AreaStructure, criterion: Criterion
) -> AreaModel:
    """Takes turns: the working data around the fit, the effects' variances, the covariates, and the fit."""
    fitted = lineariser.start()
    chosen: Chosen = tuple(range(columns.fixed))
    mode, has_candidates = None, columns.x.shape[2] > columns.fixed
    for done in range(_MOST_ROUNDS):
        linearised = lineariser.around(fitted)
        prior, likelihood = _prior_and_likelihood(linearised.data, columns, chosen, structure, criterion)
        # A likelihood is flat near a variance of zero, and a search that starts there cannot leave.
        mode = likelihood.mode(None if mode is None or mode[0] < -9 else mode)
        model = AreaModel(lineariser.scale, columns, linearised, prior, chosen, likelihood, mode)
        if lineariser.is_constant and not has_candidates:
            break
        effects = likelihood.effects(mode)
        if has_candidates and done < _UNDAMPED_ROUNDS:
            chosen = CovariateSets(effects.cross_products(model.with_response)[None], np.zeros(1), prior).climb(chosen)
        used = np.dstack([columns.x[:, :, chosen], linearised.data.response])
        regression = LeastSquares.of(effects, used, prior.ridge[list(chosen)])
        mean, variance, _ = effects.posterior(used, regression.coefficients, regression.covariance)
        if lineariser.scale is IDENTITY and lineariser.is_amount:
            _check_steady(mean, lineariser.observations)
        change = mean - fitted.mean
        if chosen == model.chosen and np.mean(change**2 / variance) < _SETTLED**2:
            break
        damping = 1.0 if done < _UNDAMPED_ROUNDS else 0.5
        fitted = Fitted(fitted.mean + damping * change, variance, used[:, :, :-1] @ regression.coefficients)
    return replace(model, mode=_final_mode(model.likelihood, model.mode))


def _check_steady(mean: Floats, observations: AreaObservations) -> None:
    """A sampling variance grows with the fitted value. Where errors far exceed the estimates, each raises the other."""
    if not mean[observations.is_sampled].max() < _FARTHEST * np.nanmax(observations.estimate):
        message = phrase(
            "The errors of the direct estimates are so large that the area-level model finds no stable fit. Use "
            "areas with larger samples."
        )
        raise Unfittable(message)


def _final_mode(likelihood: VarianceLikelihood, mode: Floats) -> Floats:
    if likelihood.criterion is Criterion.INTEGRATED:  # only the centre of the nodes
        return mode
    mode = likelihood.mode(mode, tolerance=1e-7)
    at_zero = np.concatenate([[-LIMIT], np.zeros(len(mode) - 1)])
    return at_zero if likelihood(at_zero) <= likelihood(mode) + 1e-7 else mode


def _spread(data: WorkingData) -> float:
    """The variance of the direct estimates, with little weight on the noisiest, and never zero."""
    response, variance = data.response[data.is_sampled], data.variance[data.is_sampled]
    typical = float(np.median(variance))
    weight = 1 / (variance + typical)
    return max(float(np.average((response - np.average(response, weights=weight)) ** 2, weights=weight)), typical)


def _prior_and_likelihood(
    data: WorkingData, columns: StandardColumns, chosen: Chosen, structure: AreaStructure, criterion: Criterion
) -> tuple[CovariatePrior, VarianceLikelihood]:
    spread, used = _spread(data), np.dstack([columns.x[:, :, chosen], data.response])
    ridge = np.where(np.arange(columns.x.shape[2]) < columns.fixed, 0, 1 / (_COEFFICIENT_SPREAD * spread))
    prior = CovariatePrior(ridge, columns.fixed, int(data.is_sampled.any(axis=1).sum()) // _AREAS_PER_COVARIATE)
    return prior, VarianceLikelihood(data, used, ridge[list(chosen)], structure, spread, criterion)


def _runs_off(model: AreaModel, y: Floats) -> bool:
    """Zeros pull a log down without end. The effects' variance then grows, and with it the mean of an exponential."""
    likelihood = model.likelihood
    effects = likelihood.effects(model.mode)
    regression = LeastSquares.of(effects, likelihood.columns, likelihood.ridge)
    mean, variance, _ = effects.posterior(likelihood.columns, regression.coefficients, regression.covariance)
    return not np.max((mean + variance / 2)[likelihood.data.is_sampled]) < np.log(_FARTHEST * y.max())


def _is_linear_in_own_units(model: AreaModel, observations: AreaObservations) -> bool:
    """Compares the two scales' likelihoods, with the same covariates and sampling variances, and plain effects."""
    logged, slope = model.linearised.data, model.linearised.slope
    own = WorkingData(
        np.nan_to_num(observations.estimate),
        logged.is_sampled,
        logged.sampling * slope[:, :, None] * slope[:, None, :],
        logged.finite * slope**2,
    )

    def least(data: WorkingData) -> float:
        _, likelihood = _prior_and_likelihood(data, model.columns, model.chosen, AreaStructure(), Criterion.ML)
        return likelihood(likelihood.mode(tolerance=0.1))

    return least(own) + _EVIDENCE_AGAINST_LOG < least(logged) + np.log(slope[logged.is_sampled]).sum()
