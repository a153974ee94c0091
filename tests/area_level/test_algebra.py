"""The area-level model against dense matrices, quadrature and the papers' formulas."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from saepipe.models.area_level.averaging import CovariatePrior, CovariateSets
from saepipe.models.area_level.effects import AreaEffects, EffectVariances, WorkingData
from saepipe.models.area_level.fit import AreaOptions, fit_areas
from saepipe.models.area_level.gaps import with_stand_ins
from saepipe.models.area_level.neighbours import Neighbourhood, moran_test
from saepipe.models.area_level.prediction import predict_areas
from saepipe.models.area_level.problem import AreaCovariates, AreaObservations, AreaStructure, Criterion, Unfittable
from saepipe.models.area_level.scales import ARCSINE, LOG
from tests.area_level.countries import grid_pairs, weight_matrix


def predicted(y, psi, x, options, structure=None, is_rate=False, draws=2):
    covariates = AreaCovariates(x[:, None], tuple(map(str, range(x.shape[1]))), x.shape[1])
    observations = AreaObservations(y[:, None], psi[:, None], is_rate=is_rate)
    model = fit_areas(observations, covariates, structure or AreaStructure(), options)
    return model, predict_areas(model, 0.95, draws, np.random.default_rng(0))


def data(count, seed=1):
    rng = np.random.default_rng(seed)
    x, psi = np.column_stack([np.ones(count), rng.normal(size=count)]), rng.uniform(0.3, 2, count)
    return x @ [1, 2] + rng.normal(size=count) + rng.normal(0, np.sqrt(psi)), psi, x


def dense(y, psi, x, g):
    """The BLUP, its MSE's first two terms, and minus twice the restricted log likelihood."""
    s = np.isfinite(y)
    inverse = np.linalg.inv(g[np.ix_(s, s)] + np.diag(psi[s]))
    covariance = np.linalg.inv(x[s].T @ inverse @ x[s])
    b, gain = covariance @ x[s].T @ inverse @ y[s], g[:, s] @ inverse
    residual, left = y[s] - x[s] @ b, x - gain @ x[s]
    deviance = residual @ inverse @ residual - np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(covariance)[1]
    return x @ b + gain @ residual, g - gain @ g[s] + left @ covariance @ left.T, deviance


@pytest.mark.parametrize(("spatial", "periods"), list(itertools.product([False, True], [1, 3])))
def test_the_effects_match_dense_matrices(spatial, periods):
    rng, count = np.random.default_rng(2), 121
    pairs, regions = grid_pairs(11)[20:], (np.arange(count) // 5, np.arange(count) // 25)
    passing = 0.3 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(periods)] * 2))
    if spatial:
        structure = AreaStructure(neighbourhood=Neighbourhood(pairs, count))
        variances, root = EffectVariances(0.8, (), 0.7, 0.3, 0.6), np.eye(count) - 0.7 * weight_matrix(pairs, count)
        g = np.kron(0.8 * np.linalg.inv(root.T @ root), np.ones((periods, periods))) + np.kron(np.eye(count), passing)
    else:
        structure, variances = AreaStructure(regions), EffectVariances(0.8, (0.5, 2.0), 0, 0.3, 0.6)
        ties = np.eye(count) + 0.5 * (regions[0][:, None] == regions[0]) + 2 * (regions[1][:, None] == regions[1])
        g = np.kron(ties, 0.8 + passing)
    sampled = rng.random((count, periods)) < 0.8
    psi, columns = rng.uniform(0.3, 2, sampled.shape) * sampled, rng.normal(size=(count, periods, 2))
    working = WorkingData(columns[:, :, 0], sampled, psi[:, :, None] * np.eye(periods), np.zeros(sampled.shape))
    effects, s, flat = AreaEffects(working, variances, structure), sampled.ravel(), columns.reshape(-1, 2)
    v = g[np.ix_(s, s)] + np.diag(psi.ravel()[s])
    errors = g - g[:, s] @ np.linalg.solve(v, g[s])
    assert effects.log_determinant == pytest.approx(np.linalg.slogdet(v)[1])
    np.testing.assert_allclose(effects.cross_products(columns), flat[s].T @ np.linalg.solve(v, flat[s]))
    np.testing.assert_allclose(
        effects.predict(columns).reshape(-1, 2), g[:, s] @ np.linalg.solve(v, flat[s]), atol=1e-10
    )
    np.testing.assert_allclose(effects.error_variance.ravel(), errors.diagonal())
    assert effects.errors(4000, rng).sum(axis=(0, 1)).var() == pytest.approx(errors.sum(), rel=0.08)


def test_reml_has_the_mse_of_prasad_and_rao():
    y, psi, x = data(40)
    y[-3:] = np.nan
    tau2 = optimize.minimize_scalar(
        lambda t: dense(y, psi, x, t * np.eye(40))[2], bounds=(0.01, 9), options={"xatol": 1e-9}
    ).x
    estimate, mse, _ = dense(y, psi, x, tau2 * np.eye(40))
    g3 = np.isfinite(y) * psi**2 / (tau2 + psi) ** 3 * 2 / np.sum((tau2 + psi[:-3]) ** -2.0)
    _, found = predicted(y, psi, x, AreaOptions("none", False, Criterion.REML))
    np.testing.assert_allclose(found.estimate[:, 0], estimate, atol=1e-6)
    np.testing.assert_allclose(found.mse[:, 0], mse.diagonal() + 2 * g3, rtol=1e-5)


def test_the_spatial_mse_is_that_of_singh_shukla_and_kundu():
    y, psi, x = data(49)
    pairs = grid_pairs(7)
    w = weight_matrix(pairs, 49)
    y += np.linalg.solve(np.eye(49) - 0.7 * w, np.random.default_rng(5).normal(size=49))
    structure = AreaStructure(neighbourhood=Neighbourhood(pairs, 49))
    _, found = predicted(y, psi, x, AreaOptions("none", False, Criterion.REML), structure)
    point, steps = np.array([found.variances.tau2, found.variances.rho]), 1e-4 * np.eye(2)

    def g(at):
        return at[0] * np.linalg.inv((np.eye(49) - at[1] * w).T @ (np.eye(49) - at[1] * w))

    def slope(function, at, i):
        return (function(at + steps[i]) - function(at - steps[i])) / 2e-4

    assert [slope(lambda at: dense(y, psi, x, g(at))[2], point, i) for i in (0, 1)] == pytest.approx([0, 0], abs=1e-3)
    v = g(point) + np.diag(psi)
    inverse, both = np.linalg.inv(v), list(itertools.product((0, 1), repeat=2))
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    spread = np.linalg.inv(
        [[np.trace(p @ slope(g, point, i) @ p @ slope(g, point, j)) / 2 for j in (0, 1)] for i in (0, 1)]
    )
    gains = [slope(lambda at: g(at) @ np.linalg.inv(g(at) + np.diag(psi)), point, i) for i in (0, 1)]
    g3 = sum(spread[i, j] * gains[i] @ v @ gains[j].T for i, j in both)
    curvature = sum(spread[i, j] * slope(lambda at, j=j: slope(g, at, j), point, i) for i, j in both)
    g4 = np.diag(psi) @ inverse @ curvature @ inverse @ np.diag(psi) / 2
    np.testing.assert_allclose(found.mse[:, 0], (dense(y, psi, x, g(point))[1] + 2 * g3 - g4).diagonal(), rtol=1e-4)


@pytest.mark.parametrize("count", [12, 60])
def test_the_variance_is_integrated_out(count):
    y, psi, x = data(count)
    model, found = predicted(y, psi, x, AreaOptions("none"), draws=4000)
    shares = (np.arange(1000) + 0.5) / 1000
    fits = [dense(y, psi, x, model.likelihood.coordinates.spread * s / (1 - s) * np.eye(count)) for s in shares]
    means, errors, deviances = (np.array(one) for one in zip(*fits, strict=True))
    weights = stats.beta(1.5, 1).pdf(shares) * np.exp((deviances.min() - deviances) / 2)
    mean = np.average(means, axis=0, weights=weights)
    covariance = np.average(errors, axis=0, weights=weights) + np.cov(means.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(found.estimate[:, 0], mean, atol=0.01)
    np.testing.assert_allclose(found.mse[:, 0], covariance.diagonal(), rtol=0.02)
    assert found.draws[:, 0].sum(axis=0).var() == pytest.approx(covariance.sum(), rel=0.08)


@pytest.mark.parametrize(("count", "tolerance"), [(6, 1e-4), (9, 0.12)], ids=["all sets", "a chain"])
def test_the_average_over_covariates_matches_enumeration(count, tolerance):
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(40), rng.normal(size=(40, count))])
    y = x[:, 1:4] @ [0.6, 0.35, 0.2] + rng.normal(size=40)
    prior, columns = CovariatePrior(np.array([0, *[4.0] * count]), 1, count), np.column_stack([x, y])
    sets = np.array(list(itertools.product((0, 1), repeat=count)), bool)
    evidence = [
        stats.multivariate_normal(cov=np.eye(40) + 1e4 + x[:, 1:][:, one] @ x[:, 1:][:, one].T / 4).pdf(y)
        / stats.binom(count, 0.5).pmf(one.sum())
        for one in sets
    ]
    average = CovariateSets((columns.T @ columns)[None], np.zeros(1), prior).average((0,))
    np.testing.assert_allclose(average.inclusion[1:], np.average(sets, axis=0, weights=evidence), atol=tolerance)


@pytest.mark.parametrize(
    ("scale", "mean", "sd"), [(ARCSINE, 0.6, 0.1), (ARCSINE, 1.55, 0.2), (ARCSINE, -0.1, 0.3), (LOG, 1, 0.5)]
)
def test_the_way_back_keeps_the_tails(scale, mean, sd):
    def moment(power):
        density = stats.norm(mean, sd).pdf
        return integrate.quad(lambda t: scale.back(t) ** power * density(t), mean - 12 * sd, mean + 12 * sd, limit=200)[
            0
        ]

    back = scale.moments(np.array([mean], float), np.array([sd**2]))
    assert [back.mean[0], back.variance[0]] == pytest.approx([moment(1), moment(2) - moment(1) ** 2], rel=1e-5)


@pytest.mark.parametrize("scale", [ARCSINE, LOG])
def test_a_named_scale_with_reml_is_the_textbooks(scale):
    rng = np.random.default_rng(4)
    x, n = np.ones((30, 1)), rng.integers(40, 90, 30)
    y = rng.binomial(n, rng.uniform(0.1, 0.6, 30)) / n
    _, found = predicted(y, y * (1 - y) / n, x, AreaOptions(scale.name, False, Criterion.REML), is_rate=True)
    psi = 1 / (4 * n) if scale is ARCSINE else (1 - y) / (n * y)
    _, plain = predicted(scale.forward(y), psi, x, AreaOptions("none", False, Criterion.REML))
    np.testing.assert_allclose(found.estimate, scale.moments(plain.estimate, plain.mse).mean, rtol=1e-6)


def test_stand_ins_give_back_the_mean_and_spread_of_the_withheld_gaps():
    rng = np.random.default_rng(5)
    poor = rng.random((40_000, 20)) < 0.15
    gaps = poor * rng.beta(1, 2, poor.shape)
    is_withheld, rows = np.isin(poor.sum(axis=1), (1, 2)), np.full((len(poor), 1), 20.0)
    rates, true = (
        AreaObservations(one.mean(axis=1)[:, None], one.var(axis=1)[:, None] / 19, rows) for one in (poor, gaps)
    )
    found = with_stand_ins(replace(true, estimate=np.where(is_withheld[:, None], np.nan, true.estimate)), rates)
    errors = (found.estimate - true.estimate)[is_withheld]
    assert np.array_equal(found.is_direct[:, 0], ~is_withheld)
    assert abs(errors.mean()) < 0.05 * true.estimate[is_withheld].mean()
    shared = poor.sum() / poor[~is_withheld].sum()
    assert shared * errors.var() == pytest.approx(found.unseen[is_withheld].mean(), rel=0.3)


def test_a_fit_that_runs_away_with_its_variances_is_refused():
    nan = np.nan
    y = np.array([[5.3, nan, 4.2], [35, 20, 12], [nan, 86, 21], [9.2, nan, nan]])
    psi = np.array([[115, nan, 2.9], [156, 3.4e5, 188], [nan, 2.5e6, 5700], [20, nan, nan]])
    rows = np.array([[17.0, 12, 16], [43, 39, 31], [0, 50, 48], [18, 11, 6]])
    covariates = AreaCovariates(np.tile(np.tril(np.ones((3, 3))), (4, 1, 1)), ("a", "b", "c"), 3)
    with pytest.raises(Unfittable, match="no stable fit"):
        fit_areas(AreaObservations(y, psi, rows), covariates, AreaStructure(), AreaOptions("none", smooth=True))


def test_morans_test_matches_permutations():
    rng, pairs = np.random.default_rng(6), grid_pairs(8)
    w, values = weight_matrix(pairs, 64), rng.normal(size=64) + np.arange(64) / 50
    values -= values.mean()
    shuffled = rng.permuted(np.tile(values, (20_000, 1)), axis=1)
    statistic, null = (
        values @ w @ values / (values @ values),
        np.sum(shuffled @ w * shuffled, axis=1) / (values @ values),
    )
    test = moran_test(values, Neighbourhood(pairs, 64))
    assert test.statistic == pytest.approx(statistic)
    assert stats.norm.isf(test.p_value) == pytest.approx((statistic - null.mean()) / null.std(), abs=0.05)
