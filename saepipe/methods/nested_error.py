"""The nested-error regression that `[model]` describes. EB and HB share its fit, warnings and description."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Model
from saepipe.engine.groups import site_areas
from saepipe.engine.profile import CensusProfile
from saepipe.estimates.values import GroupEstimates
from saepipe.inputs import Floats
from saepipe.methods.context import Context
from saepipe.methods.notes import linking, response_of
from saepipe.methods.protocol import Keys
from saepipe.models.eb import Estimator, Fit
from saepipe.models.fitted import FitSummary
from saepipe.models.transform import Form
from saepipe.wording import Paragraph, amount, phrase, quoted, sentences

# A survey row's leverage is at most 1. At 2, the error of x'b alone exceeds the unit errors.
_EXTREME_LEVERAGE = 2.0


@dataclass(frozen=True)
class SurveyFit:
    estimator: Estimator
    reml: Fit
    y: Floats

    @cached_property
    def summary(self) -> FitSummary:
        return self.estimator.summary(self.reml, self.y)

    def bounded(self, values: list[GroupEstimates]) -> list[GroupEstimates]:
        """With a positive shift the model's incomes can be negative."""
        return [replace(one, allows_negative_incomes=bool(self.reml.transform.shift[0] > 0)) for one in values]


def form_of(model: Model) -> Form:
    return Form(model.transform, model.shift, model.errors)


def fit(context: Context) -> SurveyFit:
    sample, model = context.sample, context.settings.model
    site_area, weight = site_areas(sample, context.population), sample.weight if model.weighted else None
    estimator = Estimator(sample.x, sample.area, form_of(model), sample.subarea, site_area, weight)
    return SurveyFit(estimator, estimator.fit_survey(sample.y), sample.y)


def census_profile(context: Context) -> CensusProfile:
    """With the leverages under this model, if a method fits it."""
    site_area = site_areas(context.sample, context.population)
    is_unsampled = np.bincount(context.sample.area, minlength=site_area.max() + 1)[site_area] == 0
    is_fitted = context.settings.estimate.needs(Need.NESTED_ERROR_FIT)
    roots = context.once(fit).estimator.design.leverage_roots() if is_fitted else None
    return context.engine().profile(roots, is_unsampled)


def notices(context: Context) -> Iterator[Notice]:
    """About the fit itself. Those that compare it with the data are in `diagnostics`."""
    model, reml, census = context.settings.model, context.once(fit).reml, context.once(census_profile)
    for tau2, kind in zip(reml.linear.tau2[0], (phrase("area"), phrase("sub-area")), strict=False):
        if tau2 == 0:
            finding = phrase(
                "The {kind} variance is estimated as zero, so EB gives each {kind} what its covariates predict.",
                kind=kind,
            )
            cost = phrase("Its MSE then understates the error.") if model.errors == "normal" else ""
            advice = phrase("Prefer the HB rows, which average over the variances that the survey allows.")
            yield Notice(Code.ZERO_AREA_VARIANCE, sentences(finding, cost, advice))
    if reml.at_boundary[0]:
        message = phrase(
            "{parameter} stopped at the edge of its range, where the likelihood was still rising. Many equal low "
            'incomes, such as zeros, or incomes with no right skew do this. Keep model.errors = "empirical".',
            parameter=phrase("Box-Cox's lambda") if model.transform == "box-cox" else phrase("The shift"),
        )
        yield Notice(Code.TRANSFORM_AT_BOUNDARY, message)
    if census.leverage > _EXTREME_LEVERAGE:
        message = phrase(
            "A census row lies far outside the survey's range of {term} (leverage {leverage:.2g}), and its prediction "
            "can swamp its area's mean. Look for a missing-value code or another unit in that column, or cap or "
            "transform it.",
            term=farthest_term(context),
            leverage=float(census.leverage),
        )
        yield Notice(Code.EXTREME_CENSUS_VALUE, message)


def farthest_term(context: Context) -> str:
    """The term in which the census row of highest leverage is farthest from the survey."""
    x, farthest = context.sample.x, context.once(census_profile).farthest
    spread = x.std(axis=0)
    distance = np.abs(farthest - x.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return context.population.terms[int(distance.argmax())]


def record(context: Context, start: Fit, coefficients: Floats, sigma2: Floats, tau2: Floats) -> dict[str, Any]:
    """For model.json. The last three arguments are averaged over their rows: one fit, or the posterior's draws."""
    model, transform = context.settings.model, start.transform
    found = {
        "coefficients": dict(zip(context.population.columns, coefficients.mean(axis=0).tolist(), strict=True)),
        "sigma2": float(sigma2.mean()),
        **dict(zip(("tau2", "tau2_subarea"), tau2.mean(axis=0).tolist(), strict=False)),
        "transform": model.transform,
        "shift": float(transform.shift[0]),
        "errors": model.errors,
    }
    if transform.power is not None and transform.scale is not None:
        found |= {"lambda": round(float(transform.power[0]), 8), "geometric_mean": float(transform.scale[0])}
    if model.errors == "empirical":
        weights, means, variances = start.errors.weights[0], start.errors.means[0], start.errors.variances[0]
        found["mixture"] = {"weights": weights.tolist(), "means": means.tolist(), "sds": (variances**0.5).tolist()}
    return found


def note(config: Keys, fitted: Keys) -> Paragraph:
    return Paragraph.of(phrase("The model of EB and HB"), _note(config, fitted))


def _note(config: Keys, fitted: Keys) -> Iterator[str]:
    model = config["model"]
    yield phrase(
        "A nested-error regression was fitted to the survey: {formula}, with a normal random effect for each area and "
        "an error for each record.",
        formula=model["formula"],
    )
    if subarea := model.get("subarea"):
        yield phrase("It has another random effect for each sub-area ({columns}).", columns=quoted(subarea))
    yield from _transformation(model, fitted)
    if model["errors"] == "empirical":
        yield phrase("The records' errors follow a mixture of normal distributions, fitted to the residuals.")
        yield phrase(
            "The influence of large residuals on the coefficients and effects was bounded (Huber's M-estimate)."
        )
    else:
        yield phrase("The records' errors are taken to be normal.")
    yield linking(config)
    yield phrase("In an area with no sample, the estimate rests on the census's covariates alone.")


def _transformation(model: Keys, fitted: Keys) -> Iterator[str]:
    response, shift = response_of(model["formula"]), fitted["shift"]
    sign = "+" if shift > 0 else "\N{MINUS SIGN}"
    shifted = f"{response} {sign} {amount(abs(shift))}" if shift else response
    if model["transform"] == "box-cox":
        yield phrase(
            "The response is the Box-Cox transform of {response}, with the power {power:.3g}. That power was chosen "
            "by restricted maximum likelihood.",
            response=shifted,
            power=fitted["lambda"],
        )
    else:
        yield phrase("The response is log({response}).", response=shifted)
        if model["shift"] == "auto":
            yield phrase("The shift was chosen by restricted maximum likelihood.")
