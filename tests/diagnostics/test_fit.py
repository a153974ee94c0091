"""The model's figures, against statsmodels, SciPy and dense matrix algebra."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.regression.linear_model import GLS, OLS
from statsmodels.stats.outliers_influence import OLSInfluence, variance_inflation_factor

from saepipe.config.sections import Model
from saepipe.diagnostics import normality, plots
from saepipe.diagnostics.fit import cooks_distances, variance_inflation
from saepipe.diagnostics.whitening import Whitening
from saepipe.models.eb import fit_model
from saepipe.models.normality import shape
from tests.worlds import sample_of

MODEL = Model(formula="y ~ a + b", area="area", shift=0, errors="normal")


def fitted(two_fold, own_dummy=False):
    random = np.random.default_rng(4)
    area = random.integers(12, size=150)
    subarea = area * 3 + random.integers(3, size=150)
    x = np.column_stack([np.ones(150), random.normal(size=150) + area / 4, 1e4 * random.random(150)])
    logs = x[:, 1] + random.normal(size=12)[area] + random.normal(size=36)[subarea] + random.normal(size=150)
    x = np.column_stack([x, area == 0]) if own_dummy else x
    sample = sample_of(np.exp(logs), x, area, {}, subarea if two_fold else None)
    fit = fit_model(sample.y, x, area, MODEL, sample.subarea)
    covariance = np.eye(150) * fit.sigma2 + fit.tau2 * (area[:, None] == area)
    return sample, fit, covariance + (fit.tau2_subarea or 0) * (subarea[:, None] == subarea)


@pytest.mark.parametrize("two_fold", [False, True])
def test_whitening_undoes_the_covariance(two_fold):
    sample, fit, covariance = fitted(two_fold)
    whitening = Whitening.of(sample, fit)
    matrix = whitening.apply(np.eye(150))
    assert matrix @ covariance @ matrix.T == pytest.approx(fit.sigma2 * np.eye(150), abs=1e-10)
    assert whitening.residual_variance() == pytest.approx(fit.sigma2 * np.diag(np.linalg.inv(covariance)))


@pytest.mark.parametrize("two_fold", [False, True])
def test_cooks_distances_match_refitting_without_each_area(two_fold):
    sample, fit, covariance = fitted(two_fold)
    expected = []
    for area in range(12):
        rest = sample.area != area
        change = fit.coefficients - GLS(fit.response[rest], sample.x[rest], covariance[rest][:, rest]).fit().params
        expected.append(change @ np.linalg.solve(fit.covariance, change) / 3)
    assert cooks_distances(sample, fit) == pytest.approx(expected, rel=1e-5)


def test_cooks_distances_are_statsmodels_for_areas_of_one_row():
    sample, _, _ = fitted(False)
    least_squares = OLS(np.log(sample.y), sample.x).fit()
    fit = type("Fit", (), {"x": sample.x, "response": np.log(sample.y), "sigma2": least_squares.scale, "tau2": 0.0})
    single = sample_of(sample.y, sample.x, np.arange(150), {})
    assert cooks_distances(single, fit) == pytest.approx(OLSInfluence(least_squares).cooks_distance[0])


def test_an_area_with_its_own_coefficient_has_a_finite_distance():
    sample, fit, _ = fitted(False, own_dummy=True)
    assert cooks_distances(sample, fit).max() < 5


def test_variance_inflation_is_statsmodels():
    x = fitted(False)[0].x
    x = np.column_stack([x, x[:, 1] ** 2])
    assert variance_inflation(x, True) == pytest.approx([variance_inflation_factor(x, j) for j in (1, 2, 3)])


def test_shape_is_scipys():
    values = np.random.default_rng(0).gamma(2, size=500)
    assert shape(values) == pytest.approx((stats.skew(values), stats.kurtosis(values)))


@pytest.mark.parametrize("rows", [15, 30, 100, 500, 3000])
def test_normal_errors_rarely_fail(rows):
    samples = np.random.default_rng(rows).normal(size=(2000, rows))
    shapes = zip(stats.skew(samples, axis=1), stats.kurtosis(samples, axis=1), strict=True)
    assert np.mean([normality.check(*one, rows, MODEL).outcome == "failed" for one in shapes]) < 0.015


def test_a_significant_but_harmless_shape_passes():
    assert normality.check(0.15, 0.3, 1_000_000, MODEL).outcome == "passed"
    assert normality.check(-0.4, 0.3, 20_000, MODEL).outcome == "failed"


@pytest.mark.parametrize("rows", [0, 3, 25, 60, 5000])
def test_no_plot_shows_a_single_value_or_moves_with_an_extreme(rows):
    values = np.sort(np.random.default_rng(0).normal(size=rows))
    wilder = np.concatenate([values[:2] - 50, values[2:-2], values[2:][-2:] + 50])
    assert plots.quantiles(wilder) == plots.quantiles(values)
    assert not set(plots.quantiles(values)["observed"]) & set(values)
    histogram = plots.histogram(values)
    assert np.all(np.array(histogram["density"]) * np.diff(histogram["edges"]) * rows > plots.MIN_ROWS - 1e-6)
    assert all(row["rows"] >= plots.MIN_ROWS for row in plots.by_fitted(values, values))


def test_normal_values_lie_on_the_quantile_plots_diagonal():
    values = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)
    quantiles, histogram = plots.quantiles(values), plots.histogram(values)
    assert quantiles["observed"] == pytest.approx(quantiles["normal"], abs=0.01)
    assert np.array(histogram["density"]) * np.diff(histogram["edges"]) == pytest.approx(
        np.diff(stats.norm.cdf(histogram["edges"])), abs=1e-3
    )
