import numpy as np
import pytest
from scipy import integrate

from benchmarks.lognormal_coverage import tail_errors
from saepipe.lognormal import fit
from saepipe.lognormal.posterior import Correction

EXAMPLE = [1.5, 2, 2.5, 3.5, 5]


def test_example_4_1():
    mean, variance = (fit(EXAMPLE, target, prior="independence-jeffreys") for target in ("mean", "variance"))
    assert mean.ppf([0.05, 0.5, 0.95]) == pytest.approx([2.113, 3.061, 6.279], abs=5e-4)
    assert variance.ppf([0.05, 0.5, 0.95]) == pytest.approx([0.670, 2.703, 75.153], abs=5e-4)
    assert mean.interval(0.9, "hpd") == pytest.approx((1.770, 5.050), abs=5e-4)


def test_the_printed_shortest_interval_for_the_variance_holds_a_little_under_90_percent():
    variance = fit(EXAMPLE, "variance", prior="independence-jeffreys")
    limits = variance.interval(0.9, "hpd")
    assert np.diff(variance.cdf([0.234, 24.241])) == pytest.approx(0.8995, abs=1e-4)
    assert np.diff(variance.cdf(limits)) == pytest.approx(0.9, abs=1e-9)
    assert variance.pdf(limits[0]) == pytest.approx(variance.pdf(limits[1]), rel=1e-3)
    assert limits == pytest.approx((0.234, 24.241), rel=0.04)


def test_corrected_example(monkeypatch):
    assert fit(EXAMPLE, bias_corrected=True).interval(0.9) == pytest.approx((2.036, 5.813), abs=5e-4)
    # Neither power gives the variance's printed figures exactly.
    variance = fit(EXAMPLE, "variance", bias_corrected=True)
    assert variance.ppf([0.05, 0.5, 0.95]) == pytest.approx([0.680, 2.786, 78.034], rel=0.012)
    monkeypatch.setattr("saepipe.lognormal.posterior._POWER", 1)
    assert fit(EXAMPLE, bias_corrected=True).interval(0.9) == pytest.approx((2.065, 6.044), abs=2e-3)


@pytest.mark.parametrize("target", ["mean", "variance"])
def test_a_corrected_posterior_is_one_distribution(target):
    posterior = fit(EXAMPLE, target, bias_corrected=True)
    limits = posterior.interval(0.8, "hpd")
    assert integrate.quad(posterior.pdf, *limits)[0] == pytest.approx(0.8, abs=1e-6)
    assert posterior.pdf(limits[0]) == pytest.approx(posterior.pdf(limits[1]), rel=2e-3)


@pytest.mark.parametrize("n", [3, 10, 30])
def test_the_two_formulas_for_the_mean_meet(n):
    below, above = (Correction.of("mean", n, np.e + step).height for step in (-1e-9, 1e-9))
    assert above == pytest.approx(below, rel=0.2)


def test_gain_in_coverage():
    """Section 7: at n = 3 and sigma = 1, the lower limit's error falls from 9.1% to 5.7%."""
    plain, corrected = (tail_errors(3, 1, "mean", 400, choice) for choice in (False, True))
    assert (plain[0], corrected[0]) == pytest.approx((9.1, 5.7), abs=0.8)
    assert abs(corrected[1] - 5) < abs(plain[1] - 5)
