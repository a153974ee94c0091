import itertools

import numpy as np
import pytest

from saepipe.models.gibbs.equations import MixedEquations
from saepipe.models.gibbs.sampler import effective_size, sample_mixed_model, split_r_hat
from saepipe.models.gig import GigPrior

ROWS = np.arange(29)
LAYOUTS = {
    "one": [ROWS % 5],
    "nested": [ROWS % 12 // 3, ROWS % 12],
    "crossed": [ROWS % 6, ROWS // 8],
    "nested and crossed": [ROWS // 10, ROWS % 12, ROWS % 4, ROWS % 2],
}


def simulated(groups, sds, p=2, seed=3):
    rng = np.random.default_rng(seed)
    n = len(groups[0])
    x = np.column_stack([np.ones(n), rng.normal(50, 10, (n, p - 1))])
    effects = sum(rng.normal(0, sd, group.max() + 1)[group] for group, sd in zip(groups, sds, strict=True))
    return x, x @ np.full(p, 0.03) + effects + rng.normal(0, 0.6, n)


def dense_equations(x, w, groups, sigma2, tau2):
    """Log marginal likelihood, and the mean and covariance of (b, u), for (k,) and (k, q) variances."""
    design = np.hstack([x, *(np.eye(group.max() + 1)[group] for group in groups)])
    variances = np.repeat(tau2, [group.max() + 1 for group in groups], axis=1)
    ridge = np.hstack([np.zeros((len(sigma2), x.shape[1])), 1 / variances])
    precision = design.T @ design / sigma2[:, None, None] + ridge[:, None] * np.eye(design.shape[1])
    covariance = np.linalg.inv(precision)
    mean = covariance @ (design.T @ w) / sigma2[:, None]
    determinants = len(w) * np.log(sigma2) + np.log(variances).sum(axis=1) + np.linalg.slogdet(precision)[1]
    return -(determinants + (w @ w - mean @ (design.T @ w)) / sigma2) / 2, mean, covariance


@pytest.mark.parametrize("layout", LAYOUTS)
def test_elimination_agrees_with_the_full_equations(layout):
    groups = LAYOUTS[layout]
    x, w = simulated(groups, [0.5] * len(groups))
    rng = np.random.default_rng(1)
    ratios = rng.lognormal(0, 2, (5, len(groups)))
    likelihood, mean, covariance = dense_equations(x, w, groups, np.full(5, 0.5), ratios * 0.5)
    equations = MixedEquations(x, w, groups)
    solution = equations.solve(ratios)
    assert np.ptp(likelihood + (solution.log_determinant + solution.residual_squares / 0.5) / 2) < 1e-8

    repeated = np.tile(ratios[0], (20_000, 1))
    coefficients, effects = equations.draw(repeated, equations.solve(repeated), np.full(20_000, 0.5), rng)
    white = np.linalg.solve(np.linalg.cholesky(covariance[0]), (np.hstack([coefficients, *effects]) - mean[0]).T)
    assert np.abs(white.mean(axis=1)).max() < 0.03
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 0.04


@pytest.mark.parametrize(("layout", "sds"), [("one", [0.7]), ("nested", [0.8, 0.0]), ("crossed", [0.3, 0.6])])
def test_draws_match_quadrature_over_the_variances(layout, sds):
    groups = LAYOUTS[layout]
    x, w = simulated(groups, sds)
    prior = GigPrior(0.5, 0.1, 1.5) if layout == "crossed" else GigPrior(1, 0.01, 3)
    axes = [np.linspace(-4, 1.5, 19)] + [np.linspace(-11, 3, 21)] * len(groups)
    grid = np.exp(np.array(list(itertools.product(*axes))))
    log_weight, mean, covariance = dense_equations(x, w, groups, grid[:, 0], grid[:, 1:])
    for v in grid.T:
        log_weight += prior.order * np.log(v) - (prior.delta**2 / v + prior.gamma**2 * v) / 2
    weight = np.exp(log_weight - log_weight.max())
    first = np.hstack([np.log(grid), mean])
    second = first**2 + np.hstack([0 * grid, np.diagonal(covariance, axis1=1, axis2=2)])
    expected = np.average(first, axis=0, weights=weight)
    sd = np.sqrt(np.average(second, axis=0, weights=weight) - expected**2)

    draws = sample_mixed_model(x, w, groups, prior, 4001, np.random.default_rng(2))
    table = np.column_stack([np.log(draws.sigma2), np.log(draws.tau2), draws.coefficients, *draws.effects])
    assert len(table) == 4001
    assert np.abs((table.mean(axis=0) - expected) / sd).max() < 0.08
    assert table.std(axis=0) == pytest.approx(sd, rel=0.08)
    assert max(draws.r_hat.values()) < 1.02


@pytest.mark.parametrize("subarea", [np.arange(2000), np.arange(2000) % 100], ids=["one row each", "one an area"])
def test_variances_that_the_data_cannot_tell_apart_still_mix(subarea):
    groups = [subarea % 100, subarea]
    prior = GigPrior(1, 0.01, 3)
    draws = sample_mixed_model(*simulated(groups, (0.3, 0.2)), groups, prior, 600, np.random.default_rng(4))
    assert min(draws.effective_size.values()) > 200


@pytest.mark.parametrize("sds", [(0.3, 0.2), (0.0, 0.0)])
def test_many_tiny_subareas_mix_well(sds):
    subarea = np.arange(4000) // 2
    groups = [subarea % 140, subarea]
    x, w = simulated(groups, sds, p=5)
    prior = GigPrior(1, 0.01, 3)
    draws = sample_mixed_model(x, w, groups, prior, 1000, np.random.default_rng(4))
    assert list(draws.effective_size) == ["sigma2", "tau2_1", "tau2_2", "coefficients"]
    assert min(draws.effective_size.values()) > 300
    assert draws.tau2.mean(axis=0) == pytest.approx(np.square(sds), abs=0.025)


def test_diagnostics_of_an_autoregression_and_of_a_stuck_chain():
    chains = np.random.default_rng(5).normal(size=(4000, 8, 1))
    for step in range(1, len(chains)):
        chains[step] += 0.8 * chains[step - 1]
    assert effective_size(chains)[0] == pytest.approx(32_000 * 0.2 / 1.8, rel=0.15)
    assert split_r_hat(chains)[0] < 1.01
    chains[:, 0] += 5
    assert split_r_hat(chains)[0] > 1.3
