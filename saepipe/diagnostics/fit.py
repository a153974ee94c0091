"""The figures that describe the REML fit of EB and HB, on the transformed scale."""

from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from saepipe.config.sections import Publish
from saepipe.diagnostics import plots
from saepipe.diagnostics.whitening import Whitening
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Inputs, Integers, Sample
from saepipe.models import normality
from saepipe.models.eb import FitSummary

_LISTED_AREAS = 10
_AREAS_PER_POINT = 2
_MIN_AREAS_FOR_SHAPE = 8
# An area that alone determines a coefficient leaves a singular system, in a direction where its score is zero.
_RIDGE = 1e-8


def describe(inputs: Inputs, fit: FitSummary, publish: Publish) -> dict[str, Any]:
    """The R-squareds are Nakagawa and Schielzeth's (2013): the share of variance in `x'b`, and with the effects."""
    sample = inputs.sample.one_per_household
    rows = np.bincount(sample.area)
    shown = _areas_to_show(inputs, rows, publish)
    fixed = fit.x @ fit.coefficients
    explained = float(fixed.var(ddof=1))
    effects = fit.tau2 + (fit.tau2_subarea or 0.0)
    # Beyond this Cook's distance, the coefficients leave their 50% confidence region (Cook 1977).
    limit = float(chdtri(len(fit.coefficients), 0.5)) / len(fit.coefficients)
    return {
        "rows": len(sample.y),
        "areas": int(np.count_nonzero(rows)),
        "shift": float(fit.shift),
        "power": float(fit.power),  # Box-Cox's lambda; 0 for the log
        "sigma2": float(fit.sigma2),
        "tau2": float(fit.tau2),
        "tau2_subarea": None if fit.tau2_subarea is None else float(fit.tau2_subarea),
        "marginal_r2": float(explained / (explained + effects + fit.sigma2)),
        "conditional_r2": float((explained + effects) / (explained + effects + fit.sigma2)),
        "icc": float(fit.tau2 / (effects + fit.sigma2)),
        "coefficients": _coefficients(inputs, fit),
        "residuals": _residuals(sample, fit, fixed, np.isin(sample.area, shown)),
        "area_effects": _area_effects(fit, shown),
        "influence": _influence(inputs, fit, rows, shown, limit),
        "influence_limit": limit,
    }


def variance_inflation(x: Floats, has_intercept: bool) -> Floats:
    """`1 / (1 - R^2)` of each column on the others, which is the diagonal of the inverse correlation matrix."""
    columns = x[:, 1:] - x[:, 1:].mean(axis=0) if has_intercept else x
    columns = columns / np.linalg.norm(columns, axis=0)
    return np.diag(np.linalg.pinv(columns.T @ columns, hermitian=True))


def _areas_to_show(inputs: Inputs, rows: Integers, publish: Publish) -> Integers:
    population = inputs.population
    census_rows = Groups.of([population.areas]).census_households(population)
    too_small = np.flatnonzero(census_rows < publish.min_census)
    return np.setdiff1d(np.flatnonzero(rows >= max(publish.min_survey, 1)), too_small)


def _coefficients(inputs: Inputs, fit: FitSummary) -> list[dict[str, Any]]:
    population = inputs.population
    has_intercept = population.columns[0] == "Intercept"
    columns, terms = (*population.columns, *fit.area_terms), (*population.terms, *fit.area_terms)
    errors = np.sqrt(np.diag(fit.covariance))
    vifs = [None] * has_intercept + variance_inflation(fit.x, has_intercept).tolist()
    return [
        {
            "column": column,
            "term": term,
            "estimate": float(estimate),
            "standard_error": float(error),
            "p_value": float(2 * ndtr(-abs(estimate / error))),
            "vif": vif,  # None for the intercept
        }
        for column, term, estimate, error, vif in zip(columns, terms, fit.coefficients, errors, vifs, strict=True)
    ]


def _residuals(sample: Sample, fit: FitSummary, fixed: Floats, shown: np.ndarray) -> dict[str, Any]:
    """Over their own standard deviations. In a small area the predicted effect absorbs part of them."""
    standardised = fit.residuals / np.sqrt(fit.sigma2 * Whitening.of(sample, fit).residual_variance())
    skewness, kurtosis = normality.shape(standardised)
    return {
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "quantiles": plots.quantiles(standardised[shown]),
        "histogram": plots.histogram(standardised[shown]),
        "by_fitted": plots.by_fitted(standardised[shown], fixed[shown]),
    }


def _area_effects(fit: FitSummary, shown: Integers) -> dict[str, Any]:
    """A predicted effect has variance `shrinkage * tau2`."""
    varying = shown[fit.shrinkage[shown] * fit.tau2 > 0]
    standardised = fit.area_effects[varying] / np.sqrt(fit.shrinkage[varying] * fit.tau2)
    skewness, kurtosis = normality.shape(standardised) if len(varying) >= _MIN_AREAS_FOR_SHAPE else (None, None)
    return {
        "areas": len(shown),
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "quantiles": plots.quantiles(standardised, _AREAS_PER_POINT),
    }


def _influence(inputs: Inputs, fit: FitSummary, rows: Integers, shown: Integers, limit: float) -> list[dict[str, Any]]:
    codes = inputs.population.areas.codes
    distances = cooks_distances(inputs.sample.one_per_household, fit)
    named = shown[shown < len(codes)]
    return [
        {
            "area": codes[area],
            "n_survey": int(rows[area]),
            "cooks_distance": float(distances[area]),
            "influential": bool(distances[area] > limit),
        }
        for area in named[np.argsort(-distances[named], kind="stable")[:_LISTED_AREAS]]
    ]


def cooks_distances(sample: Sample, fit: FitSummary) -> Floats:
    """`(b - b_d)' Cov(b)^-1 (b - b_d) / p` by area number, with `b_d` fitted without area d at the same variances.

    With Q an orthonormal basis of the whitened covariates and r the whitened residuals, the change in Q's
    coefficients is `(I - Q_d'Q_d)^-1 Q_d' r_d` (Christensen, Pearson and Johnson 1992), so nothing is refitted.
    """
    whitened = Whitening.of(sample, fit).apply(np.column_stack([fit.x, fit.response]))
    basis, response = np.linalg.qr(whitened[:, :-1]).Q, whitened[:, -1]
    residuals = response - basis @ (basis.T @ response)
    identity = (1 + _RIDGE) * np.eye(basis.shape[1])
    rows = np.bincount(sample.area)
    distances = np.zeros(len(rows))
    for area, members in enumerate(np.split(np.argsort(sample.area, kind="stable"), np.cumsum(rows)[:-1])):
        if len(members):
            own = basis[members]
            change = np.linalg.solve(identity - own.T @ own, own.T @ residuals[members])
            distances[area] = change @ change
    return distances / (basis.shape[1] * fit.sigma2)
