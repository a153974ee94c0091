import numpy as np
import pytest
from scipy import integrate, stats

from saepipe.lognormal import gig, log_smng, smng

POINTS = np.array([0.05, 0.4, 1.0, 3.0, 12.0])
PROBABILITIES = np.array([1e-9, 0.01, 0.5, 0.975])
SHAPES = [(1.0, 1.0, 2.5, 1.0), (-3.5, 0.6, 3.0, -4.6), (2.0, 0.0, 4.0, 0.5), (-4.0, 2.0, 0.0, 2.0)]


def reference_gig(order, delta, gamma):
    if delta == 0:
        return stats.gamma(order, scale=2 / gamma**2)
    if gamma == 0:
        return stats.invgamma(-order, scale=delta**2 / 2)
    return stats.geninvgauss(order, delta * gamma, scale=delta / gamma)


def mixed_over_gig(function, order, delta, gamma):
    w = np.geomspace(1e-12, 1e4 if gamma == 0 else 200, 4001)
    return integrate.trapezoid(function(w) * w * reference_gig(order, delta, gamma).pdf(w), np.log(w))


@pytest.mark.parametrize("shapes", [(1, 0.01, 2), (0, 1, 1), (-3.5, 0.6, 1), (0.3, 0, 2), (-5, 2, 0)])
def test_gig_agrees_with_scipy_at_small_orders(shapes):
    ours, theirs = gig(*shapes), reference_gig(*shapes)
    assert ours.pdf(POINTS) == pytest.approx(theirs.pdf(POINTS), rel=1e-9)
    assert ours.cdf(POINTS) == pytest.approx(theirs.cdf(POINTS), abs=1e-7)
    assert ours.stats() == pytest.approx(theirs.stats(), rel=1e-9)
    assert ours.moment(3) == pytest.approx(theirs.moment(3), rel=1e-9)
    assert ours.cdf(ours.ppf(PROBABILITIES)) == pytest.approx(PROBABILITIES, rel=1e-8)


def test_gig_is_right_at_a_huge_order():
    ours, theirs = gig(-500_000, 1000, 0), reference_gig(-500_000, 1000, 0)
    assert ours.ppf(PROBABILITIES) == pytest.approx(theirs.ppf(PROBABILITIES), rel=1e-9)
    assert ours.isf(1e-12) == pytest.approx(theirs.isf(1e-12), rel=1e-8)
    assert ours.stats() == pytest.approx(theirs.stats(), rel=1e-8)


@pytest.mark.parametrize("shapes", SHAPES)
def test_smng_agrees_with_numerical_integration(shapes):
    *mixing, beta = shapes
    ours = smng(*shapes, loc=1)
    for x in ours.ppf([1e-4, 0.3, 0.9]):
        for method in ("pdf", "cdf"):
            normal = getattr(stats.norm, method)
            expected = mixed_over_gig(lambda w, f=normal, x=x: f(x, 1 + beta * w**0.5, w**0.5), *mixing)
            assert getattr(ours, method)(x) == pytest.approx(expected, rel=1e-6)
    assert ours.cdf(ours.ppf(PROBABILITIES)) == pytest.approx(PROBABILITIES, rel=1e-7)
    mean = mixed_over_gig(lambda w: beta * w**0.5, *mixing)
    variance = mixed_over_gig(lambda w: w + (beta * w**0.5 - mean) ** 2, *mixing)
    assert ours.stats() == pytest.approx((1 + mean, variance), rel=1e-7)
    third = mixed_over_gig(lambda w: w**1.5 * (beta**3 + 3 * beta), *mixing)
    assert smng.moment(3, *shapes) == pytest.approx(third, rel=1e-7)


@pytest.mark.parametrize("shapes", SHAPES[:3])
def test_log_smng_agrees_with_numerical_integration(shapes):
    *mixing, beta = shapes
    ours = log_smng(*shapes)
    first, second = (mixed_over_gig(lambda w, r=r: np.exp(r * beta * w**0.5 + r * r * w / 2), *mixing) for r in (1, 2))
    assert ours.stats() == pytest.approx((first, second - first**2), rel=1e-7)
    assert ours.moment(2) == pytest.approx(second, rel=1e-7)
    assert integrate.quad(ours.pdf, *ours.ppf([0.1, 0.4]))[0] == pytest.approx(0.3, rel=1e-6)


def test_moments_that_diverge_and_bad_shapes_are_not_numbers():
    assert gig(-1.5, 1, 0).stats() == pytest.approx((1, np.inf))
    assert log_smng(1, 1, 1.5, 0).var() == log_smng(1, 1, 0.9, 0).mean() == np.inf
    assert np.isnan(smng(-0.25, 1, 0, 1).mean())
    assert np.isnan([gig.cdf(1, 1, 1, 0), gig.cdf(1, 1, -1, 1)]).all()


@pytest.mark.parametrize("frozen", [gig(0.5, 0.2, 2), smng(*SHAPES[1], loc=3), log_smng(*SHAPES[0], scale=2)])
def test_draws_follow_the_distribution(frozen):
    edges = frozen.ppf(np.linspace(0, 1, 21))
    assert stats.chisquare(np.histogram(frozen.rvs(20_000, random_state=1), edges)[0]).pvalue > 0.001


def test_shapes_broadcast():
    assert gig.cdf(1, [[1], [2]], 0, [1, 2]) == pytest.approx(stats.gamma.cdf(1, [[1], [2]], scale=[2, 0.5]))
    assert smng.rvs([1, 2], 1, 1, 0, size=(3, 2), random_state=1).shape == (3, 2)
