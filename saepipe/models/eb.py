"""The empirical Bayes fit: transformation, REML, coefficients and error distribution, for R samples at once."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, Integers, repeat
from saepipe.errors import InputError
from saepipe.models.effects import Effects, SiteSample
from saepipe.models.local_errors import Bands, LocalErrors
from saepipe.models.mixture import Mixture, fit_mixture
from saepipe.models.parameters import Parameters
from saepipe.models.reml import MixedDesign
from saepipe.models.residuals import ResidualShape, describe
from saepipe.models.transform import Form, Transform, choose_transform

_ROBUST_STEPS = 2  # the first still starts from effects that an outlier has moved


@dataclass(frozen=True)
class FitSummary:
    """The REML fit on the transformed scale, where `response = x'b + effects + residuals`."""

    response: Floats  # (n,) log(y + shift), or its Box-Cox form
    x: Floats  # (n, p) the model's columns, with any area-level terms last
    coefficients: Floats  # (p,)
    covariance: Floats  # (p, p) of the coefficients
    sigma2: float
    tau2: float
    tau2_subarea: float | None
    area_effects: Floats  # (areas,) predicted, by area number; 0 where unsampled
    shrinkage: Floats  # (areas,)
    residuals: Floats  # (n,) net of the predicted effects
    shift: float
    power: float  # Box-Cox's lambda; 0 for the log
    area_terms: tuple[str, ...] = ()  # their names


@dataclass(frozen=True)
class Linear:
    """R fits of the linear mixed model to a response."""

    coefficients: Floats  # (R, p)
    sigma2: Floats  # (R,)
    tau2: Floats  # (R, 1 or 2): area, sub-area

    @property
    def ratios(self) -> Floats:
        return self.tau2 / self.sigma2[:, None]


@dataclass(frozen=True)
class Pilot:
    """With empirical errors, an earlier fit and its residuals, from which the next working response is made."""

    linear: Linear
    residuals: ResidualShape


@dataclass(frozen=True)
class Fit:
    """R fits of the whole model."""

    transform: Transform
    linear: Linear  # to the working response; see `Estimator.working_response`
    errors: Mixture
    pilots: tuple[Pilot, ...]
    at_boundary: np.ndarray  # (R,) of the search for the transformation
    local: LocalErrors | None = None  # these take the place of the pooled `errors`

    @property
    def mixtures(self) -> Mixture:
        return self.errors if self.local is None else self.local.mixtures


class Estimator:
    """Fits the model of `form` to any incomes on one survey's rows.

    `site_area` gives the area of every site to predict, sampled or not. `weight` makes it pseudo-EB.
    `area_columns` (areas, q) are further covariates, which the census's rows lack.
    """

    def __init__(
        self,
        x: Floats,
        area: Integers,
        form: Form,
        subarea: Integers | None = None,
        site_area: Integers | None = None,
        weight: Floats | None = None,
        area_columns: Floats | None = None,
    ) -> None:
        site = area if subarea is None else subarea
        if site_area is None:
            site_area = np.zeros(site.max() + 1, int)
            site_area[site] = area
        self._unit_x, self.area_columns = x, area_columns
        x = x if area_columns is None else np.c_[x, area_columns[area]]
        self.x, self.area, self.subarea, self.site_area = x, area, subarea, site_area
        self.form, self.weight = form, weight
        self.design = MixedDesign(x, area, subarea)
        self.sites = SiteSample(x, site, site_area, weight)

    def unweighted(self) -> "Estimator":
        if self.weight is None:
            return self
        return Estimator(self._unit_x, self.area, self.form, self.subarea, self.site_area, None, self.area_columns)

    def on_rows(self, rows: np.ndarray) -> "Estimator":
        subarea, weight = (None if values is None else values[rows] for values in (self.subarea, self.weight))
        x, area = self._unit_x[rows], self.area[rows]
        return Estimator(x, area, self.form, subarea, self.site_area, weight, self.area_columns)

    def fit_survey(self, y: Floats) -> Fit:
        """The fit to the real incomes (n,), refused where there is nothing to estimate."""
        try:
            fit = self.fit(y[None]) if np.ptp(y) > 0 else None
        except np.linalg.LinAlgError:
            fit = None
        if fit is None or not np.sqrt(fit.linear.sigma2[0]) > 1e-7 * fit.transform.forward(y).std():
            raise InputError(
                "The model fits the survey's incomes exactly, so their variance cannot be estimated. Check that "
                "the response varies within areas, and that no covariate of model.formula is made from it."
            )
        return fit

    def fit(self, y: Floats, near: Fit | None = None, rounds: int = 4) -> Fit:
        """Fit each row of `y` (R, n). `rounds` of refinement set how exactly a transformation is found."""
        choice = choose_transform(y, self.design, self.form, None if near is None else near.linear.ratios, rounds)
        linear = self._fit_linear(choice.response, choice.ratios, rounds)
        if self.form.errors == "normal":
            return Fit(choice.transform, linear, Mixture.normal(linear.sigma2), (), choice.at_boundary)

        working, pilots = choice.response, []
        for _ in range(_ROBUST_STEPS):
            fitted = self.fitted(working, linear)
            pilots.append(Pilot(linear, describe(choice.response - fitted, self.weight)))
            working = fitted + pilots[-1].residuals.bounded(choice.response - fitted)
            linear = self._fit_linear(working, linear.ratios, rounds)
        # Residuals are smaller than errors, by what the first fit shows.
        first, last = pilots[0], pilots[-1].residuals
        variance = last.sd**2 * first.linear.sigma2 / first.residuals.raw_variance
        errors = fit_mixture(last, variance * last.weighting)
        fit = Fit(choice.transform, linear, errors, tuple(pilots), choice.at_boundary)
        if self.form.errors == "empirical":
            return fit
        (own,), (offsets,) = self._split(linear.coefficients[:1])
        bands = near.local.bands if near and near.local else Bands(own, offsets, self._unit_x, self.sites.site)
        residuals, band = choice.response - self.fitted(working, linear), bands.of(self._unit_x, self.sites.site)
        counts = last.histograms(residuals, self.weight, band, len(bands))
        return replace(fit, local=LocalErrors.fit(bands, counts, np.sqrt(variance)))

    def band(self, fit: Fit) -> Integers:
        """Each survey row's band of local errors; 0 without them."""
        return fit.local.bands.of(self._unit_x, self.sites.site) if fit.local else np.zeros(len(self.x), int)

    def working_response(self, fit: Fit, y: Floats) -> Floats:
        """The transformed incomes (R, n), from `y` (R or 1, n).

        With empirical errors their residuals are bounded: an M-estimate of the coefficients and the
        effects. A few very high or low incomes then no longer decide an area's poverty rate.
        """
        working = w = fit.transform.forward(y)
        for pilot in fit.pilots:
            fitted = self.fitted(working, pilot.linear)
            working = fitted + pilot.residuals.bounded(w - fitted)
        return working

    def effects(self, fit: Fit, y: Floats) -> Effects:
        return self._effects(self.working_response(fit, y), fit.linear)

    def predictive(self, fit: Fit, y: Floats) -> Parameters:
        """The census's distribution given the sample, for the closed forms."""
        effects = self.effects(fit, y)
        return self._parameters(fit, effects.means(), effects.variances())

    def predictive_draws(self, fit: Fit, y: Floats, times: int, rng: np.random.Generator) -> Parameters:
        """The same distribution, as `times` consecutive draws of the effects for each fit."""
        effects = self.effects(fit, y)
        draws = np.empty((len(fit.linear.sigma2), times, len(self.site_area)), np.float32)
        for time in range(times):
            draws[:, time] = effects.draw(rng)
        return self._parameters(repeat(fit, times), draws.reshape(-1, len(self.site_area)))

    def simulate(
        self, fit: Fit, tau2: Floats, rng: np.random.Generator, error_scales: Floats | None = None
    ) -> tuple[Parameters, Floats]:
        """From one fit, new effects for each row of `tau2` (R, 1 or 2), and a survey's incomes (R, n) under them."""
        effects = self.sites.unconditional(tau2).draw(rng)
        truth = self._parameters(repeat(fit, len(tau2)), effects)
        return replace(truth, error_scales=error_scales), self.incomes(fit, effects, rng, error_scales)

    def incomes(self, fit: Fit, effects: Floats, rng: np.random.Generator, scales: Floats | None = None) -> Floats:
        """(R, n): the survey's rows with new errors. `effects` and the errors' `scales` are (R, sites)."""
        count = len(effects)
        w = fit.local.draw(self.band(fit), count, rng) if fit.local else fit.errors.draw((count, len(self.x)), rng)
        if scales is not None:
            w *= np.take(scales, self.sites.site, axis=1)
        w += np.take(effects, self.sites.site, axis=1)
        w += self.x @ fit.linear.coefficients[0]
        return fit.transform.inverse(w)

    def for_census(self, parameters: Parameters) -> Parameters:
        """With the terms of `area_columns` moved from the coefficients into the effects."""
        if self.area_columns is None:
            return parameters
        coefficients, offsets = self._split(parameters.coefficients)
        effects = (parameters.effects + offsets).astype(parameters.effects.dtype)
        return replace(parameters, coefficients=coefficients, effects=effects)

    def summary(self, fit: Fit, y: Floats) -> FitSummary:
        linear, w, working = fit.linear, fit.transform.forward(y), self.working_response(fit, y[None])
        effects = self._effects(working, linear)
        root = self.design.inverse_root(self.design.gls(self.design.statistics(working), linear.ratios))
        tau2 = float(linear.tau2[0, 0])
        return FitSummary(
            response=w[0],
            x=self.x,
            coefficients=linear.coefficients[0],
            covariance=linear.sigma2[0] * root @ root.T,
            sigma2=float(fit.errors.variance[0]),
            tau2=tau2,
            tau2_subarea=None if self.subarea is None else float(linear.tau2[0, 1]),
            area_effects=effects.area_mean[0],
            shrinkage=1 - effects.area_variance[0] / tau2 if tau2 > 0 else 0 * effects.area_mean[0],
            residuals=(w - self.fitted(working, linear))[0],
            shift=float(fit.transform.shift[0]),
            power=0.0 if fit.transform.power is None else round(float(fit.transform.power[0]), 8),
        )

    def _fit_linear(self, w: Floats, near: Floats | None, rounds: int) -> Linear:
        statistics = self.design.statistics(w)
        ratios = self.design.best_ratios(statistics, near, tolerance=10.0 ** -(2 * rounds + 1))
        gls = self.design.gls(statistics, ratios)
        sigma2 = gls.residual_squares / self.design.degrees_of_freedom
        tau2 = ratios * sigma2[:, None]
        if self.weight is None:
            return Linear(self.design.coefficients(statistics, gls), sigma2, tau2)
        return Linear(self.sites.weighted_coefficients(w, sigma2, tau2), sigma2, tau2)

    def _effects(self, w: Floats, linear: Linear) -> Effects:
        return self.sites.effects(w, linear.coefficients, linear.sigma2, linear.tau2)

    def fitted(self, w: Floats, linear: Linear) -> Floats:
        effects = self._effects(w, linear).means()
        return linear.coefficients @ self.x.T + np.take(effects, self.sites.site, axis=1)

    def _split(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The units' own coefficients (B, p), and what the area-level ones add to each site (B, sites)."""
        own, others = np.split(coefficients, [self._unit_x.shape[1]], axis=1)
        if self.area_columns is None:
            return own, np.zeros((len(own), len(self.site_area)))
        return own, np.take(others @ self.area_columns.T, self.site_area, axis=1)

    def _parameters(self, fit: Fit, effects: Floats, variances: Floats | None = None) -> Parameters:
        coefficients, bands = fit.linear.coefficients, fit.local.bands if fit.local else None
        return self.for_census(Parameters(coefficients, fit.transform, fit.mixtures, effects, variances, bands=bands))


def fit_model(y: Floats, x: Floats, area: Integers, form: Form, subarea: Integers | None = None) -> FitSummary:
    """The unweighted REML fit alone."""
    estimator = Estimator(x, area, form, subarea)
    return estimator.summary(estimator.fit_survey(y), y)
