"""Harvey and van der Merwe's sections 10 and 11."""

import numpy as np
import pytest
from scipy import stats

from saepipe.lognormal import GigPrior, LocationPrior, LogSummary, fit, zellner_posterior, zellner_variance

FIRST, SECOND = LogSummary(31, 0.9972, 0.156), LogSummary(30, 2.9182, 0.8422)


def distribution(summary, kind):
    return zellner_posterior(summary, kind) if kind else fit(summary, "variance", prior="independence-jeffreys")


def mode(posterior):
    values = np.linspace(*posterior.ppf([0.05, 0.6]), 200)
    return values[posterior.pdf(values).argmax()]


@pytest.mark.parametrize(("kind", "printed"), [("least-mse", 1.9116), ("unbiased", 1.9615)])
def test_the_printed_estimates_at_the_true_variance_of_the_logs(kind, printed):
    assert zellner_variance(LogSummary(31, 0.9972, 0.2), kind).estimate == pytest.approx(printed, abs=3e-4)


def test_the_estimators_have_no_bias_and_the_least_mse():
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    multiples, truth = np.exp(2 * scores * (1.5 / 7) ** 0.5), np.exp(1.5) * np.expm1(1.5)
    first, second = (np.average(multiples**power, weights=weights) for power in (1, 2))
    assert zellner_variance(LogSummary(7, 0, 1.5), "unbiased").estimate * first == pytest.approx(truth)
    assert zellner_variance(LogSummary(7, 0, 1.5), "least-mse").estimate == pytest.approx(truth * first / second)


@pytest.mark.parametrize(
    ("summary", "kind", "median", "peak", "shortest"),
    [
        (FIRST, None, 1.4862, 1.282, (0.670, 2.935)),
        (FIRST, "least-mse", 1.4441, 1.280, (0.718, 2.645)),
        (FIRST, "unbiased", 1.4710, 1.284, (0.719, 2.727)),
        (SECOND, None, 1107.1, 689.1, (195.6, 4673.7)),
        (SECOND, "least-mse", 933.5, 648.7, (252.3, 3085.8)),
        (SECOND, "unbiased", 1047.1, 712.3, (260.1, 3702.3)),
    ],
)
def test_tables_14_and_16(summary, kind, median, peak, shortest):
    posterior = distribution(summary, kind)
    assert posterior.median() == pytest.approx(median, rel=0.004)
    assert mode(posterior) == pytest.approx(peak, rel=0.05)  # the paper's is read from a simulation
    assert posterior.interval(kind="hpd") == pytest.approx(shortest, abs=0.005 * shortest[1])
    assert posterior.mean() is None


def table_15(kind):
    """Coverage and mean length of the equal-tailed and the shortest intervals, by quadrature over the samples."""
    scores, weights = np.polynomial.hermite_e.hermegauss(19)
    posteriors = [distribution(LogSummary(31, 1, s2), kind) for s2 in stats.chi2.ppf(stats.norm.cdf(scores), 30) / 150]
    limits = np.array([[posterior.interval(kind=k) for k in ("equal-tailed", "hpd")] for posterior in posteriors])
    below = stats.norm.cdf(np.log(limits / (np.exp(2.2) * np.expm1(0.2))), scale=2 * (0.2 / 31) ** 0.5)
    return [np.average(np.diff(ends)[..., 0], 0, weights) for ends in (below, limits * np.exp(0.4 / 31))]


@pytest.mark.parametrize(
    ("kind", "coverage", "length"),
    [
        (None, (0.9506, 0.9518), (4.1683, 3.6251)),
        ("least-mse", (0.9241,), (3.3264, 2.9672)),
        ("unbiased", (0.9243,), (3.5396, 3.1403)),
    ],
)
def test_table_15(kind, coverage, length):
    covered, lengths = table_15(kind)
    assert lengths == pytest.approx(length, rel=0.003)
    assert covered[: len(coverage)] == pytest.approx(coverage, abs=0.003)
    assert kind is None or covered[1] < 0.94  # the paper prints 0.9525 for both estimators


def test_table_17():
    posterior = fit(FIRST, "variance", future=31)
    assert (posterior.median(), mode(posterior)) == pytest.approx((1.441, 1.110), rel=0.005)
    assert posterior.interval() == pytest.approx((0.575, 4.297), rel=0.005)
    assert posterior.mean() is None


@pytest.mark.parametrize(("n", "variance", "size", "weight"), [(5, 1, 2, 0), (3, 1e-3, 3, 0), (8, 0.5, 40, 4)])
def test_a_future_variance_matches_simulation_b(n, variance, size, weight):
    rng, draws = np.random.default_rng(1), 400_000
    sigma2 = (n - 1) * variance / rng.chisquare(n - 1 + bool(weight), draws)
    mean = rng.normal(rng.normal(0, np.sqrt(sigma2 / (n + weight))), np.sqrt(sigma2 / size))
    s2 = sigma2 * rng.chisquare(size - 1, draws) / (size - 1)
    logs = 2 * mean + 2 * s2 + np.log(-np.expm1(-s2))
    location = LocationPrior(0, weight) if weight else None
    limits = fit(LogSummary(n, 0, variance), "variance", future=size, location=location).ppf([0.025, 0.5, 0.975])
    assert [np.mean(logs < np.log(limit)) for limit in limits] == pytest.approx([0.025, 0.5, 0.975], abs=2e-3)


def test_a_large_future_sample_shows_the_population_variance():
    prior = GigPrior(0, 0.01, 4)
    future, population = (fit(FIRST, "variance", prior=prior, future=size) for size in (10**7, None))
    assert future.interval() == pytest.approx(population.interval(), rel=1e-3)
    assert future.relative_estimate() == pytest.approx(population.relative_estimate(), rel=1e-4)
    assert future.mean() is None and population.mean()
