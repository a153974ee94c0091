"""The nested-error regression that `[model]` describes. EB and HB share its fit, warnings and description."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Model
from saepipe.errors import InputError
from saepipe.estimates.description import linking, response_of
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.groups import Groups, site_areas
from saepipe.inputs import Floats
from saepipe.methods.context import Context
from saepipe.methods.nested_error import area_terms
from saepipe.methods.nested_error.engine.leverage import Leverages
from saepipe.methods.protocol import Keys
from saepipe.models import normality
from saepipe.models.eb import Estimator, Fit, FitSummary
from saepipe.models.mixture import Mixture
from saepipe.models.parameters import Parameters
from saepipe.models.residuals import draw_scales
from saepipe.models.transform import Form
from saepipe.wording import Paragraph, amount, listing, phrase, quoted, sentences

if TYPE_CHECKING:
    from saepipe.methods.nested_error.engine.engine import Engine

# A survey row's leverage is at most 1. At 2, the error of x'b alone exceeds the unit errors.
_EXTREME_LEVERAGE = 2.0
# A response with so few values, each so often, is no amount.
_MOST_CATEGORIES, _ROWS_PER_CATEGORY = 12, 15


@dataclass(frozen=True)
class SurveyFit:
    estimator: Estimator
    reml: Fit
    y: Floats  # as fitted; see `Form.modelled`
    area_terms: tuple[str, ...]  # the names of the estimator's last columns

    @cached_property
    def summary(self) -> FitSummary:
        return replace(self.estimator.summary(self.reml, self.y), area_terms=self.area_terms)

    @cached_property
    def response(self) -> Floats:
        """(1, n), the working response."""
        return self.estimator.working_response(self.reml, self.y[None])

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.reml.linear.sigma2[0]))

    @property
    def residuals(self) -> Floats:
        """With the effects, in units of `sigma`."""
        return (self.response[0] - self.estimator.x @ self.reml.linear.coefficients[0]) / self.sigma

    @property
    def predictive(self) -> Parameters:
        return self.estimator.predictive(self.reml, self.y[None])

    @cached_property
    def has_normal_residuals(self) -> bool:
        """The effects are predicted linearly here. Bounded ones would leave long tails in small areas."""
        w = self.reml.transform.forward(self.y)
        shape = normality.shape((w - self.estimator.fitted(w, self.reml.linear))[0])
        return not any(normality.departures(*shape, len(self.y)))

    def error_scales(self, count: int, rng: np.random.Generator) -> Floats:
        return draw_scales(self.summary.residuals, self.estimator.area, self.estimator.site_area, count, rng)


def form_of(model: Model) -> Form:
    return Form(model.transform, model.shift, model.errors)


def fit(context: Context) -> SurveyFit:
    sample, model = context.sample.one_per_household, context.settings.model
    _refuse_discrete(sample.y, response_of(model.formula))
    y = form_of(model).modelled(sample.y)
    site_area, weight = site_areas(sample, context.population), sample.weight if model.weighted else None

    def with_terms(names: tuple[str, ...] = (), values: Floats | None = None) -> SurveyFit:
        estimator = Estimator(sample.x, sample.area, form_of(model), sample.subarea, site_area, weight, values)
        return SurveyFit(estimator, estimator.fit_survey(y), y, names)

    plain = with_terms()
    names, values = area_terms.choose(context, plain.response[0]) if model.area_means else ((), None)
    return with_terms(names, values) if names else plain


def _refuse_discrete(y: Floats, response: str) -> None:
    values = len(np.unique(y))
    if values == 2 < len(y) or 2 < values <= min(_MOST_CATEGORIES, len(y) / _ROWS_PER_CATEGORY):
        kind = "a yes/no outcome" if values == 2 else "a category, a bracket or a small count"
        raise InputError(
            f"The survey's {response!r} has only {values} different values, so it is {kind}. EB and HB need an "
            'amount, such as an income. Set estimate.methods = ["direct", "composite"], or ["direct", "fh"].'
        )


def engine(context: Context, groups: Groups | None = None) -> "Engine":
    from saepipe.methods.nested_error.engine.engine import Engine  # numba is slow to import

    sample, groups = context.sample.one_per_household, groups or context.groups
    return Engine(sample, context.population, groups, context.indicators, context.executor)


def leverages(context: Context) -> Leverages:
    estimator = context.once(fit).estimator
    site_area, columns = estimator.site_area, estimator.area_columns
    is_unsampled = np.bincount(context.sample.one_per_household.area, minlength=site_area.max() + 1)[site_area] == 0
    site_columns = np.empty((len(site_area), 0)) if columns is None else columns[site_area]
    return engine(context).leverages(estimator.design.leverage_roots(), is_unsampled, site_columns)


def judged(context: Context, values: GroupEstimates, is_doubted: bool = False) -> GroupEstimates:
    """With what the fit says of their bounds and errors. With a positive shift the model's incomes can be negative.

    Where the residuals are not normal, the model has a small bias that all areas share. That is lost in an area's
    error, but not in the error of a group of areas.
    """
    fitted, groups = context.once(fit), context.groups
    doubts = np.full(values.estimate.shape, is_doubted)
    if values.understates_errors is not None:
        doubts |= values.understates_errors
    if not fitted.has_normal_residuals:
        for place, level in enumerate(groups.levels[1:], 1):
            doubts[groups.span(place)] |= level.holds(groups.levels[0].of_cell)
    return replace(values, understates_errors=doubts, allows_negative_incomes=bool(fitted.reml.transform.shift[0] > 0))


def notices(context: Context) -> Iterator[Notice]:
    """About the fit itself. Those that compare it with the data are in `diagnostics`."""
    model, reml, census = context.settings.model, context.once(fit).reml, context.once(leverages)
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
            'incomes, such as zeros, or incomes with no right skew do this. Keep model.errors = "{errors}".',
            errors="local" if model.errors == "local" else "empirical",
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
    fitted = context.once(fit)
    x, farthest = fitted.estimator.x, context.once(leverages).farthest
    spread = x.std(axis=0)
    distance = np.abs(farthest - x.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return (*context.population.terms, *fitted.area_terms)[int(distance.argmax())]


def record(context: Context, coefficients: Floats, sigma2: Floats, tau2: Floats) -> dict[str, Any]:
    """For model.json. The last three arguments are averaged over their rows: one fit, or the posterior's draws."""
    model, fitted = context.settings.model, context.once(fit)
    start, transform, columns = fitted.reml, fitted.reml.transform, (*context.population.columns, *fitted.area_terms)
    found = {
        "coefficients": dict(zip(columns, coefficients.mean(axis=0).tolist(), strict=True)),
        "sigma2": float(sigma2.mean()),
        **dict(zip(("tau2", "tau2_subarea"), tau2.mean(axis=0).tolist(), strict=False)),
        "transform": model.transform,
        "shift": float(transform.shift[0]),
        "errors": model.errors,
    }
    if transform.power is not None and transform.scale is not None:
        found |= {"lambda": round(float(transform.power[0]), 8), "geometric_mean": float(transform.scale[0])}
    if model.area_means:
        found["area_means"] = list(fitted.area_terms)
    if model.errors == "empirical":
        found["mixture"] = _mixture_record(start.errors)
    if start.local:
        # The edges lie between two households' fitted values, so the bands are described by their shares.
        found["local_errors"] = [
            {"share": share, **_mixture_record(start.mixtures.of_band(band))}
            for band, share in enumerate(start.local.bands.shares.tolist())
        ]
    return found | {"weighted": fitted.estimator.weight is not None}


def _mixture_record(errors: Mixture) -> dict[str, Any]:
    weights, means, sds = errors.weights[0], errors.means[0], errors.variances[0] ** 0.5
    return {"weights": weights.tolist(), "means": means.tolist(), "sds": sds.tolist()}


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
    yield from _area_means(model, fitted)
    yield from _transformation(model, fitted)
    if model["errors"] != "normal":
        yield phrase("The records' errors follow a mixture of normal distributions, fitted to the residuals.")
        if model["errors"] == "local":
            yield phrase("That mixture changes with the fitted value: it follows the residuals of similar records.")
        yield phrase(
            "The influence of large residuals on the coefficients and effects was bounded (Huber's M-estimate)."
        )
    else:
        yield phrase("The records' errors are taken to be normal.")
    yield linking(config)


def _area_means(model: Keys, fitted: Keys) -> Iterator[str]:
    names = fitted.get("area_means")
    if names:
        yield phrase(
            "These values of each area, taken from the census, are further terms: {terms}.", terms=listing(names)
        )
    if names and model["area_means"] == "auto":
        yield phrase("They were chosen by their likelihood. The errors do not include the uncertainty of that choice.")
    elif model.get("area_means") and not names:
        yield phrase("The census's area means of the covariates were tried as further terms, and none was kept.")


def _transformation(model: Keys, fitted: Keys) -> Iterator[str]:
    response, shift = response_of(model["formula"]), fitted["shift"]
    sign = "+" if shift > 0 else "\N{MINUS SIGN}"
    shifted = sentences(response, sign, amount(abs(shift))) if shift else response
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
