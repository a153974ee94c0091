"""The model of all periods together (Rao and Yu 1994): its direct estimates and covariates, and each period's share."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from saepipe.arrays import Floats, combine
from saepipe.indicators.definitions import Indicator
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.fay_herriot import area_inputs
from saepipe.methods.fay_herriot.findings import IndicatorFit
from saepipe.models.area_level.fit import AreaModel
from saepipe.models.area_level.prediction import AreaPrediction, predict_areas
from saepipe.models.area_level.problem import AreaCovariates, AreaObservations, Criterion, Unfittable
from saepipe.wording import listed, phrase


def same_indicator(context: Context, indicator: Indicator) -> list[Indicator]:
    """In each period. They differ if the line is a share of the median."""
    place = context.indicators.chosen.index(indicator)
    return [period.indicators.chosen[place] for period in context.periods]


def observations(context: Context, indicator: Indicator) -> AreaObservations:
    periods = list(zip(context.periods, same_indicator(context, indicator), strict=True))
    found = [area_inputs.observations(*one) for one in periods]
    if len(found) == 1:
        return found[0]
    names = (str(one.inputs.period) for one in context.periods)
    if empty := tuple(name for name, one in zip(names, found, strict=True) if not one.is_sampled.any()):
        message = phrase(
            "The area-level model fits all periods together, and every direct estimate is withheld or missing in: "
            "{periods}. Leave those periods out, or use larger areas.",
            periods=listed(empty),
        )
        raise Unfittable(message)
    joined: dict[str, Any] = {"is_rate": all(one.is_rate for one in found)}
    for field in fields(AreaObservations):
        if all(isinstance(getattr(one, field.name), np.ndarray) for one in found):
            joined[field.name] = np.hstack([getattr(one, field.name) for one in found])
    joined["correlation"] = direct.of(context).area_correlation(same_indicator(context, indicator))
    return AreaObservations(**joined)


def covariates(context: Context, found: AreaObservations) -> tuple[AreaCovariates, list[str]]:
    """The periods share their slopes, and each after the first adds a constant. Also the candidates set aside."""
    given, copies, periods = context.once(area_inputs.covariates), [], len(context.periods)
    for place in range(periods):
        of_period = AreaObservations(found.estimate[:, [place]], found.variance[:, [place]])
        given, own = area_inputs.without_copies(given, of_period)
        copies += own
    x, fixed = np.repeat(given.x, periods, axis=1), given.fixed
    constants = np.broadcast_to(np.eye(periods)[:, 1:], (len(x), periods, periods - 1))
    names = given.names[:fixed] + tuple(f"period[{one.inputs.period}]" for one in context.periods[1:])
    x = np.dstack([x[:, :, :fixed], constants, x[:, :, fixed:]])
    return AreaCovariates(x, names + given.names[fixed:], fixed + periods - 1), copies


def predict(model: AreaModel, confidence: float, count: int, rng: np.random.Generator) -> AreaPrediction:
    """The second-order MSE is for one period. So estimates at fitted variances get their posterior expected error."""
    if model.likelihood.criterion is Criterion.INTEGRATED:
        return predict_areas(model, confidence, count, rng)
    fitted = predict_areas(model, confidence, 1, rng)
    likelihood = replace(model.likelihood, criterion=Criterion.INTEGRATED)
    found = predict_areas(replace(model, likelihood=likelihood, mode=likelihood.mode()), confidence, count, rng)
    mse = found.mse + (fitted.estimate - found.estimate) ** 2
    return replace(fitted, mse=mse, lower=found.lower, upper=found.upper, draws=found.draws)


def each_period(fit: IndicatorFit, indicators: Sequence[Indicator]) -> list[IndicatorFit]:
    """The arrays of the areas are cut to one period's."""
    fit = replace(fit, observations=replace(fit.observations, correlation=None))

    def cut(place: int, arrays: Sequence[Floats]) -> Floats:
        return arrays[0][:, place : place + 1] if arrays[0].shape[:2] == fit.sampling.shape else arrays[0]

    return [replace(combine([fit], partial(cut, place)), indicator=one) for place, one in enumerate(indicators)]
