import numpy as np
import pytest
from scipy import stats

from saepipe.errors import InputError
from saepipe.lognormal import GigPrior, LocationPrior, LogSummary, fit, fit_regression
from tests.lognormal.test_thesis import CHRYSENE

LOGS, Z = np.log(CHRYSENE), stats.norm.ppf(0.95)
PRIOR = GigPrior(0, 0.01, (9 / 8) ** 0.5)


def test_the_posterior_is_likelihood_times_prior():
    xi, variance = np.meshgrid(np.linspace(-8, 13, 700), np.geomspace(0.02, 80, 300))
    sigma = np.sqrt(variance)
    log_weight = sum(stats.norm.logpdf(value, xi, sigma) for value in LOGS)
    log_weight += stats.norm.logpdf(xi, np.log(5), sigma / 2**0.5) - (0.01**2 / variance + 9 / 8 * variance) / 2
    weight, quantile = np.exp(log_weight), np.exp(xi + Z * sigma)
    mean = np.average(quantile, weights=weight)
    posterior = fit(CHRYSENE, "quantile", p=0.95, location=LocationPrior(np.log(5), 2))
    assert posterior.mean() == pytest.approx(mean, rel=1e-6) == 38.3044381
    assert posterior.sd() ** 2 == pytest.approx(np.average((quantile - mean) ** 2, weights=weight), rel=1e-4)
    assert posterior.cdf(60) == pytest.approx(np.average(quantile < 60, weights=weight), abs=1e-3)
    assert (posterior.n, posterior.notes) == (8, ())


def test_proposition_3_2_as_printed_gives_another_value():
    variance = stats.geninvgauss(-4, (delta := np.hypot(0.01, 8**0.5 * LOGS.std())) * PRIOR.gamma)
    v = np.geomspace(1e-2, 100, 2000)
    factor = np.average(np.exp(Z * v**0.5 + v / 20), weights=v * variance.pdf(v * PRIOR.gamma / delta))
    assert np.exp(0.8 * LOGS.mean() + 0.2 * np.log(5)) * factor == pytest.approx(30.629, abs=5e-4)


def test_a_regression_under_the_conjugate_prior_has_students_t():
    rng = np.random.default_rng(1)
    x, at = np.column_stack([np.ones(9), rng.normal(size=9)]), np.array([1, 2])
    logs, mean, weight = x @ [1, 0.5] + rng.normal(size=9), np.array([0.5, 1]), np.array([[3, 1], [1, 2]])
    # The joint normal law of the logs and of x'b, with b integrated out.
    v0 = np.linalg.inv(weight)
    inverse, cross, residual = np.linalg.inv(np.eye(9) + x @ v0 @ x.T), x @ v0 @ at, logs - x @ mean
    scale2 = residual @ inverse @ residual / 9 * (at @ v0 @ at - cross @ inverse @ cross)
    law = stats.t(9, at @ mean + cross @ inverse @ residual, scale2**0.5)
    location = LocationPrior(mean, weight)
    [median] = fit_regression(np.exp(logs), x, at, "median", prior="independence-jeffreys", location=location)
    assert np.log(median.interval()) == pytest.approx(law.interval(0.95), rel=1e-7)


def test_it_combines_with_zeros():
    location = LocationPrior(1, 4)
    with_zeros = fit([0, 0, *CHRYSENE], zeros=True, location=location)
    assert with_zeros.mean() == pytest.approx(8.5 / 11 * fit(CHRYSENE, location=location).mean(), rel=1e-5)


def test_a_mean_on_the_wrong_scale_gets_a_note():
    assert "scale of the logs" in fit(LogSummary(20, 2.5, 0.4), location=LocationPrior(12, 1)).notes[0]


@pytest.mark.parametrize(
    ("mean", "weight"), [(0, 1), ([0, np.nan], 1), ([0, 0], [1, -1]), ([0, 0], [1, 1, 1]), ([0, 0], [[2, 1], [0, 2]])]
)
def test_refusals(mean, weight):
    with pytest.raises(InputError, match="location prior"):
        fit_regression(CHRYSENE, np.vander(range(8), 2), [1, 1], location=LocationPrior(mean, weight))
