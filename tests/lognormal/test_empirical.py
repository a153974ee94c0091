import numpy as np
import pytest
from scipy import integrate, optimize, stats

from benchmarks.lognormal_coverage import VEXLER, empirical_performance
from saepipe.errors import InputError
from saepipe.lognormal import fit_empirical


def plain_quantiles(values, start, end, log_prior, probabilities):
    """One root search for each theta of an even grid."""

    def log_ratio(g):
        edge = 1 - 1e-12
        t = optimize.brentq(lambda t: np.sum(g / (1 + t * g)), -edge / g.max(), -edge / g.min(), xtol=1e-15)
        return -np.log1p(t * g).sum()

    thetas = np.linspace(start, end, 1502)[1:-1]
    logs = np.array([log_ratio(values - theta) for theta in thetas]) + log_prior(thetas)
    cumulative = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), thetas, initial=0)
    return np.interp(probabilities, cumulative / cumulative[-1], thetas)


@pytest.mark.parametrize(
    ("n", "prior", "window"),
    [
        (3, None, None),
        (30, stats.norm(0, 0.5), None),
        (30, stats.norm(2, 1e-4), (1.9992, 2.0008)),
        (30, stats.uniform(0.5, 0.2), (0.4999, 0.7001)),
        (3000, None, (0.4, 1.1)),
    ],
)
def test_quantiles_match_brute_force(n, prior, window):
    values = np.random.default_rng(n).lognormal(0, 1, n) - 1
    log_prior = prior.logpdf if prior else np.zeros_like
    expected = plain_quantiles(values, *(window or (values.min(), values.max())), log_prior, [0.025, 0.5, 0.975])
    posterior = fit_empirical(values, log_prior=log_prior)
    assert posterior.ppf([0.025, 0.5, 0.975]) == pytest.approx(expected, abs=1e-3 * np.ptp(expected))


@pytest.mark.parametrize(("zeros", "ones"), [(1, 1), (7, 2), (999_000, 1000)])
def test_two_distinct_values_give_a_beta_posterior(zeros, ones):
    posterior, beta = fit_empirical(np.repeat([0, 1], [zeros, ones])), stats.beta(ones + 1, zeros + 1)
    assert (posterior.mean(), posterior.sd()) == pytest.approx((beta.mean(), beta.std()), rel=1e-3)
    assert posterior.interval() == pytest.approx(beta.interval(0.95), rel=1e-3)
    lower, upper = posterior.interval(kind="hpd")
    assert beta.pdf(lower) == pytest.approx(beta.pdf(upper), rel=0.03)
    assert posterior.pdf(upper) == pytest.approx(beta.pdf(upper), rel=0.01)
    assert posterior.interval(kind="upper") == pytest.approx((0, beta.ppf(0.95)), rel=1e-3)


def test_a_general_equation_is_the_mean_of_transformed_values():
    values = np.random.default_rng(1).lognormal(1, 0.7, 25)
    second_moment = fit_empirical(values, equation=lambda x, theta: x**2 - theta, bounds=(0, 1e4))
    assert second_moment.interval() == pytest.approx(fit_empirical(values**2).interval(), rel=1e-5)
    # A flat prior on log theta is 1 / theta.
    geometric_mean = fit_empirical(values, equation=lambda x, theta: np.log(theta / x), log_prior=lambda t: -np.log(t))
    assert np.log(geometric_mean.interval()) == pytest.approx(fit_empirical(np.log(values)).interval(), rel=1e-4)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([4], {}, "too few"),
        ([0, 0, 0], {}, "constant"),
        ([2, 3, 5], {"equation": lambda x, theta: x**2 - theta}, "give bounds"),
        ([2, 3, 5], {"bounds": (6, 7)}, "no solution"),
        ([2, 3, 5], {"log_prior": stats.uniform(6, 1).logpdf}, "log prior"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(InputError, match=message):
        fit_empirical(values, **options)


@pytest.mark.parametrize("case", [(1, 0, 1, 25), (1, 0, 0.25, 15), (2, 0, 1, 25)])
def test_rows_of_table_1(case):
    ours, printed = empirical_performance(*case, 300), np.array(VEXLER[case])
    assert ours[:, 0] == pytest.approx(printed[:, 0], abs=4.5)  # 2.5 standard errors
    assert ours[:, 1] == pytest.approx(printed[:, 1], rel=0.05)
