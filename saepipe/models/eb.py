"""The empirical Bayes fit: transformation, REML, coefficients and error distribution, for R samples at once."""

from dataclasses import dataclass

import numpy as np

from saepipe.config.sections import Model
from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.models.batches import repeat
from saepipe.models.effects import Effects, SiteSample
from saepipe.models.fitted import FitSummary
from saepipe.models.mixture import Mixture, fit_mixture
from saepipe.models.parameters import Parameters
from saepipe.models.reml import MixedDesign
from saepipe.models.transform import Transform, choose_transform


@dataclass(frozen=True)
class Fit:
    """R fits of the model."""

    coefficients: Floats  # (R, p)
    sigma2: Floats  # (R,)
    tau2: Floats  # (R, 1 or 2): area, sub-area
    transform: Transform
    errors: Mixture
    at_boundary: np.ndarray  # (R,) of the search for the transformation

    @property
    def ratios(self) -> Floats:
        return self.tau2 / self.sigma2[:, None]


class Estimator:
    """Fits `model` to any incomes on one survey's rows.

    `site_area` gives the area of every site to predict, sampled or not. `weight` makes it pseudo-EB.
    """

    def __init__(
        self,
        x: Floats,
        area: Integers,
        model: Model,
        subarea: Integers | None = None,
        site_area: Integers | None = None,
        weight: Floats | None = None,
    ) -> None:
        site = area if subarea is None else subarea
        if site_area is None:
            site_area = np.zeros(site.max() + 1, int)
            site_area[site] = area
        self.x, self.area, self.subarea, self.site_area = x, area, subarea, site_area
        self.model, self.weight = model, weight
        self.design = MixedDesign(x, area, subarea)
        self.sites = SiteSample(x, site, site_area, weight)

    def unweighted(self) -> "Estimator":
        return self if self.weight is None else Estimator(self.x, self.area, self.model, self.subarea, self.site_area)

    def on_rows(self, rows: np.ndarray) -> "Estimator":
        subarea, weight = (None if values is None else values[rows] for values in (self.subarea, self.weight))
        return Estimator(self.x[rows], self.area[rows], self.model, subarea, self.site_area, weight)

    def fit_survey(self, y: Floats) -> Fit:
        """The fit to the real incomes (n,), refused where there is nothing to estimate."""
        try:
            fit = self.fit(y[None]) if np.ptp(y) > 0 else None
        except np.linalg.LinAlgError:
            fit = None
        if fit is None or not np.sqrt(fit.sigma2[0]) > 1e-7 * fit.transform.forward(y).std():
            raise InputError(
                "The model fits the survey's incomes exactly, so their variance cannot be estimated. Check that "
                "the response varies within areas, and that no covariate of model.formula is made from it."
            )
        return fit

    def fit(self, y: Floats, near: Fit | None = None, rounds: int = 4) -> Fit:
        """Fit each row of `y` (R, n). `rounds` of refinement set how exactly a transformation is found."""
        choice = choose_transform(y, self.design, self.model, None if near is None else near.ratios, rounds)
        w = choice.response
        statistics = self.design.statistics(w)
        ratios = self.design.best_ratios(statistics, choice.ratios, tolerance=10.0 ** -(2 * rounds + 1))
        gls = self.design.gls(statistics, ratios)
        sigma2 = gls.residual_squares / self.design.degrees_of_freedom
        tau2 = ratios * sigma2[:, None]
        if self.weight is None:
            coefficients = self.design.coefficients(statistics, gls)
        else:
            coefficients = self.sites.weighted_coefficients(w, sigma2, tau2)
        errors = Mixture.normal(sigma2)
        if self.model.errors == "empirical":
            effects = self.sites.effects(w, coefficients, sigma2, tau2)
            errors = fit_mixture(self._residuals(w, coefficients, effects), sigma2)
        return Fit(coefficients, sigma2, tau2, choice.transform, errors, choice.at_boundary)

    def effects(self, fit: Fit, y: Floats) -> Effects:
        """Given incomes `y` (R or 1, n)."""
        return self.sites.effects(fit.transform.forward(y), fit.coefficients, fit.sigma2, fit.tau2)

    def predictive(self, fit: Fit, y: Floats) -> Parameters:
        """The census's distribution given the sample, for the closed forms."""
        effects = self.effects(fit, y)
        means, variances = effects.means(self.site_area), effects.variances(self.site_area)
        return Parameters(fit.coefficients, fit.transform, fit.errors, means, variances)

    def predictive_draws(self, fit: Fit, y: Floats, times: int, rng: np.random.Generator) -> Parameters:
        """The same distribution, as `times` consecutive draws of the effects for each fit."""
        effects = self.effects(fit, y)
        draws = np.empty((len(fit.sigma2), times, len(self.site_area)), np.float32)
        for time in range(times):
            draws[:, time] = effects.draw(self.site_area, rng)
        fit = repeat(fit, times)
        return Parameters(fit.coefficients, fit.transform, fit.errors, draws.reshape(-1, len(self.site_area)))

    def simulate(self, fit: Fit, tau2: Floats, rng: np.random.Generator) -> tuple[Parameters, Floats]:
        """From one fit, new effects for each row of `tau2` (R, 1 or 2), and a survey's incomes (R, n) under them."""
        fits = repeat(fit, len(tau2))
        effects = self.sites.unconditional(tau2).draw(self.site_area, rng)
        w = fit.errors.draw((len(tau2), len(self.x)), rng)
        w += np.take(effects, self.sites.site, axis=1)
        w += self.x @ fit.coefficients[0]
        return Parameters(fits.coefficients, fits.transform, fits.errors, effects), fit.transform.inverse(w)

    def summary(self, fit: Fit, y: Floats) -> FitSummary:
        w = fit.transform.forward(y)
        effects = self.effects(fit, y[None])
        root = self.design.inverse_root(self.design.gls(self.design.statistics(w), fit.ratios))
        tau2 = float(fit.tau2[0, 0])
        return FitSummary(
            response=w[0],
            coefficients=fit.coefficients[0],
            covariance=fit.sigma2[0] * root @ root.T,
            sigma2=float(fit.sigma2[0]),
            tau2=tau2,
            tau2_subarea=None if self.subarea is None else float(fit.tau2[0, 1]),
            area_effects=effects.area_mean[0],
            shrinkage=1 - effects.area_variance[0] / tau2 if tau2 > 0 else 0 * effects.area_mean[0],
            residuals=self._residuals(w, fit.coefficients, effects)[0],
            shift=float(fit.transform.shift[0]),
            power=0.0 if fit.transform.power is None else round(float(fit.transform.power[0]), 8),
        )

    def _residuals(self, w: Floats, coefficients: Floats, effects: Effects) -> Floats:
        return w - coefficients @ self.x.T - np.take(effects.means(self.site_area), self.sites.site, axis=1)


def fit_model(y: Floats, x: Floats, area: Integers, model: Model, subarea: Integers | None = None) -> FitSummary:
    """The unweighted REML fit alone."""
    estimator = Estimator(x, area, model, subarea)
    return estimator.summary(estimator.fit_survey(y), y)
