"""Vexler, Zou and Hutson's propositions, against the exact posterior."""

import numpy as np
import pytest
from scipy import stats

from saepipe.errors import InputError
from saepipe.lognormal import expand_empirical, fit_empirical

VALUES, Z = np.random.default_rng(1).exponential(size=1500) + 1, stats.norm.ppf(0.975)


def limits(*arguments, **options):
    result = expand_empirical(*arguments, **options)
    return np.array([result.lower, result.upper])


def test_equations_8_9_11_and_12():
    x, mu, tau2, n = VALUES[:40], 1.5, 0.25, 40
    mean, s2, m3 = x.mean(), x.var(), stats.moment(x, 3)
    half = np.array([-Z, Z]) * np.sqrt(s2 * tau2 / (s2 + n * tau2))
    equal = (s2 * mu + n * tau2 * mean) / (s2 + n * tau2) + half + m3 / (3 * n * s2) * (2 + Z**2)
    shortest = mean + half + m3 * Z**2 / (3 * n * s2) - s2 / (n * tau2) * (mean - mu)
    assert limits(x, normal_prior=(mu, 0.5)) == pytest.approx(equal)
    assert limits(x, interval="hpd", normal_prior=(mu, 0.5)) == pytest.approx(shortest)


@pytest.mark.parametrize("interval", ["equal-tailed", "hpd", "upper", "lower"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"log_prior": stats.t(3, 1.8, 0.1).logpdf},
        {"equation": lambda x, theta: np.log(theta / x)},
        {"equation": lambda x, theta: (x / theta) ** 0.5 - 1, "log_prior": stats.norm(2, 0.2).logpdf},
    ],
)
def test_a_large_sample_gives_the_exact_interval(options, interval):
    """For the mean, the skewness term is at least 0.03 of an sd here. It falls as n^-1/2, and the remainder as 1/n."""
    values = np.tile(VALUES, 4)
    exact, result = fit_empirical(values, **options), expand_empirical(values, interval=interval, **options)
    wanted = (exact.mean(), exact.sd(), *exact.interval(kind=interval))
    assert (result.estimate, result.sd, result.lower, result.upper) == pytest.approx(wanted, abs=0.01 * exact.sd())
    assert not result.notes


def test_proposition_1_prints_the_wrong_sign():
    n, sd = len(VALUES), VALUES.std()
    term = stats.moment(VALUES, 3) * 2 * (1 + Z**2 / 2) * stats.norm.pdf(Z) / (3 * sd**3 * n**0.5)
    normal = stats.norm.cdf(fit_empirical(VALUES).interval(), VALUES.mean(), sd / n**0.5)
    assert normal - term == pytest.approx([0.025, 0.975], abs=term / 4)


def test_a_poor_approximation_gets_a_note():
    assert "prefer the exact" in expand_empirical(VALUES[:20], interval="hpd", normal_prior=(2.5, 0.1)).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normal_prior": (0, 0)}, "positive SD"),
        ({"normal_prior": (0, 1), "log_prior": np.zeros_like}, "not both"),
        ({"bounds": (3, 4)}, "peak"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        expand_empirical(VALUES[:20], **options)
