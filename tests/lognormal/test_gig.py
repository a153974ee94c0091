import numpy as np
import pytest
from scipy import integrate, stats

from saepipe.models.gig import log_gig_integral, sample_gig

CASES = [
    (1, 1e-4, 9),
    (0, 1e-8, 1e-8),
    (0.3, 2, 5),
    (-2.5, 3, 0),
    (0.5, 0, 2),
    (-39.9, 1e-9, 1e-9),
    (-39.9, 4, 1),
    (-40.1, 4, 1),
    (3, 40, 41),
    (2, 1e6, 1e6),
    (-10_000, 6000, 9),
    (-500_000, 100, 0),
    (-500_000, 9e6, 12),
    (7000, 0, 3),
]


def on_a_grid(order, delta2, gamma2):
    """The kernel of log v on a fine grid over its whole mass, and the log of its peak."""
    t = np.linspace(-150, 150, 100_001)
    for _ in range(3):
        kernel = order * t - (delta2 * np.exp(-t) + gamma2 * np.exp(t)) / 2
        grid, inside = t, np.flatnonzero(kernel > kernel.max() - 45)
        t = np.linspace(t[inside[0] - 1], t[inside[-1] + 1], 20_001)
    return grid, np.exp(kernel - kernel.max()), kernel.max()


@pytest.mark.parametrize("parameters", CASES)
def test_integral_matches_quadrature(parameters):
    t, kernel, peak = on_a_grid(*parameters)
    expected = peak + np.log(integrate.trapezoid(kernel, t))
    assert log_gig_integral(*parameters) == pytest.approx(expected, rel=1e-13, abs=1e-11)


@pytest.mark.parametrize("parameters", CASES)
def test_draws_follow_the_density(parameters):
    t, kernel, _ = on_a_grid(*parameters)
    cdf = integrate.cumulative_trapezoid(kernel, t, initial=0)
    draws = sample_gig(np.random.default_rng(1), np.full(50_000, parameters[0]), *parameters[1:])
    assert stats.kstest(np.interp(np.log(draws), t, cdf / cdf[-1]), "uniform").pvalue > 1e-3


def test_each_element_has_its_own_parameters():
    order, delta2, gamma2 = np.array(CASES).T
    assert log_gig_integral(order, delta2, gamma2) == pytest.approx([float(log_gig_integral(*case)) for case in CASES])
    draws = sample_gig(np.random.default_rng(2), -1e5, np.array([[2e5], [4e5]]) * [1, 10, 100], 0)
    assert draws == pytest.approx(np.array([[1, 10, 100], [2, 20, 200]]), rel=0.02)
    assert sample_gig(np.random.default_rng(2), 1, 1, 1).shape == ()


@pytest.mark.parametrize("parameters", [(0, 1, 0), (1, 1, 0), (-1, 0, 1), (-5, 1, -0.1)])
def test_a_divergent_integral_is_infinite_and_cannot_be_sampled(parameters):
    assert log_gig_integral(*parameters) == np.inf
    with pytest.raises(ValueError, match="no finite integral"):
        sample_gig(np.random.default_rng(1), *parameters)
