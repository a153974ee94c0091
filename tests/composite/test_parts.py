"""Each part of the composite model against dense algebra, quadrature, a general optimiser or a known law."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import logsumexp, ndtri, softmax

from saepipe.methods.composite import baseline, prediction
from saepipe.methods.composite.calibration import Predictive
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.methods.composite.scale import log_scale, normal_scores
from saepipe.models.area_level.shrinkage import AreaRegression, AreaTerms, posterior_points
from saepipe.survey.design import Design

SHARES = (np.arange(200_000) + 0.5) / 200_000


def curve_of(y):
    return IncomeCurve(np.asarray(y, float), np.ones(len(y)), 5)


def test_the_area_likelihood_is_that_of_the_dense_normal_model():
    rng = np.random.default_rng(0)
    fixed, block, region = np.ones((15, 1)), rng.normal(size=(15, 3)), np.eye(3)[np.arange(15) % 3]
    region[4], zone = 0, np.eye(2)[np.arange(15) % 2]
    groups = np.where(region.any(axis=1), region.argmax(axis=1), -1), zone.argmax(axis=1)
    terms = AreaTerms(fixed, np.array([[0.5]]), (block,), groups, rng.uniform(0.2, 3, 15), (0, 0.5, 0))
    measured, noise = rng.normal(size=15), np.r_[np.inf, rng.uniform(0.1, 1, 14)]
    model, points = AreaRegression(terms, measured, noise, 0.3), np.abs(rng.normal(size=(5, 5)))

    def dense(own, small, of_block, of_region, of_zone):
        covariance = 2 + of_block**2 * block @ block.T + of_region**2 * region @ region.T + of_zone**2 * zone @ zone.T
        covariance += np.diag(own**2 + small**2 * terms.smallness + np.nan_to_num(noise, posinf=0))
        return stats.multivariate_normal(cov=covariance[1:, 1:]).logpdf(measured[1:])

    shares = stats.norm.cdf(points)
    shares[:, 1] = 2 * shares[:, 1] - 1  # half of its prior lies at zero
    expected = [dense(*one) for one in stats.halfcauchy(scale=0.3).ppf(shares)]
    assert np.diff(model.log_likelihood(points)) == pytest.approx(np.diff(expected), abs=1e-8)


def test_the_areas_posterior_is_that_of_quadrature():
    rng = np.random.default_rng(1)
    noise = rng.uniform(0.02, 0.3, 20)
    measured = rng.normal(0, np.sqrt(0.1 + noise))
    model = AreaRegression(AreaTerms(np.ones((20, 1)), np.array([[0.01]])), measured, noise, 0.3)
    draws = model.posterior(20_000, rng).draw(rng)[0]

    logs, means, squares = [], [], []
    for tau in stats.halfcauchy(scale=0.3).ppf((np.arange(400) + 0.5) / 400):
        prior = 100 + tau**2 * np.eye(20)
        gain = prior @ np.linalg.inv(prior + np.diag(noise))
        logs.append(stats.multivariate_normal(cov=prior + np.diag(noise)).logpdf(measured))
        means.append(gain @ measured)
        squares.append(np.diag(prior - gain @ prior) + means[-1] ** 2)
    mean, square = softmax(logs) @ means, softmax(logs) @ squares
    assert draws.mean(axis=1) == pytest.approx(mean, abs=0.01)
    assert draws.std(axis=1) == pytest.approx(np.sqrt(square - mean**2), rel=0.04)


def test_importance_sampling_finds_a_posterior_far_from_the_prior():
    centre, spread = np.array([2.0, -1.5, 0.0]), np.array([0.05, 0.3, 5.0])
    points, chances = posterior_points(
        lambda at: -(((at - centre) / spread) ** 2).sum(axis=1) / 2, 3, np.random.default_rng(2)
    )
    sd = (1 + spread**-2) ** -0.5
    assert (chances @ points - centre * (sd / spread) ** 2) / sd == pytest.approx(0, abs=0.2)
    assert np.sqrt(np.diag(np.cov(points.T, aweights=chances))) == pytest.approx(sd, rel=0.15)


def test_the_baseline_is_the_penalised_maximum(monkeypatch):
    rng = np.random.default_rng(3)
    index = rng.normal(0, 0.6, 600)
    z = index + rng.normal(0, 0.8, 600) * np.exp(0.3 * index)
    classes, weight = np.searchsorted(np.quantile(z, np.arange(1, 8) / 8), z), np.ones(600)
    start = baseline.normal_baseline(normal_scores(np.full(8, 1 / 8)), np.full(8, 1 / 8), index, 0.8)
    terms = start.terms(index)
    monkeypatch.setattr(baseline, "_CLOSE_ENOUGH", 1e-9)
    fitted = baseline.fit_baseline(start, terms, np.zeros((600, 4)), classes, weight)

    def log_chances(values):
        slopes = np.r_[values[8], 0, 0, 0, values[9:]].reshape(5, 4)
        logs = values[:8] + terms @ slopes @ start.shapes.T
        return logs - logsumexp(logs, axis=1, keepdims=True)

    def loss(values):
        return values[9:] @ values[9:] / 0.1 - log_chances(values)[np.arange(600), classes].sum()

    assert fitted.chances(terms) == pytest.approx(
        np.exp(log_chances(optimize.minimize(loss, np.zeros(25)).x)), abs=1e-4
    )


@pytest.mark.parametrize("size", [0.3, 30.0])
def test_two_matrix_products_give_each_nodes_own_chances(size):
    rng = np.random.default_rng(4)
    nodes, mass = np.linspace(-2, 2, 9), np.full(20, 0.05)
    model = baseline.normal_baseline(normal_scores(mass), mass, nodes, 0.4)
    errors, tilts = rng.normal(0, 0.1, (6, 20)), rng.normal(0, size, (3, 6, 4)).astype(np.float32) / [1, 4, 9, 16]
    shared = prediction.CensusModel(
        Predictive(model, np.ones((20, 1)), errors), model.chances(model.terms(nodes)), 0, ()
    )
    at_nodes = rng.dirichlet(np.ones(9), 3)
    expected = [
        [
            people @ replace(model, levels=model.levels + error).chances(model.terms(nodes), tilt)
            for error, tilt in zip(errors, draws, strict=True)
        ]
        for people, draws in zip(at_nodes, tilts, strict=True)
    ]
    assert prediction._class_shares(at_nodes, tilts, shared) == pytest.approx(np.array(expected), abs=1e-5)


def test_a_heap_keeps_its_value_and_its_share():
    y = np.r_[np.zeros(70), np.full(130, 450.0), np.random.default_rng(5).lognormal(6.5, 0.7, 800)]
    incomes = curve_of(y).quantiles(SHARES)
    assert (np.diff(incomes) >= 0).all()
    assert [(incomes == 0).mean(), (incomes == 450).mean()] == pytest.approx([0.07, 0.13], abs=0.005)


def test_a_pareto_tail_keeps_its_mean_whatever_one_outlier_is():
    y = ((np.arange(3000) + 0.5) / 3000) ** -0.4
    assert curve_of(y).quantiles(SHARES).mean() == pytest.approx(1 / 0.6, rel=0.01)
    y[0] *= 100
    assert y.mean() > 1.5 / 0.6
    assert curve_of(y).quantiles(SHARES).mean() == pytest.approx(1 / 0.6, rel=0.04)


def test_a_top_code_is_not_taken_for_a_heavy_tail():
    y = np.exp(0.7 * ndtri((np.arange(3000) + 0.5) / 3000))
    y[-55:] = np.linspace(11, 12, 55)
    assert curve_of(y).quantiles(SHARES).mean() == pytest.approx(y.mean(), rel=0.01)


def test_a_few_losses_count_by_their_size_but_do_not_show():
    gains = np.exp(7 + 0.6 * ndtri((np.arange(1000) + 0.5) / 1000))
    first, second, deep = (curve_of(np.r_[losses, gains]) for losses in ([-20, -50], [-25, -49], [-3000, -2500]))
    assert first.lower == second.lower
    assert 35 < first.lower.depth < 200 < 1500 < deep.lower.depth - deep.lower.threshold < 2750


def test_the_log_scale_is_kept_where_it_holds_and_only_there():
    rng = np.random.default_rng(6)
    area, x = np.arange(1000) % 25, np.c_[np.ones(1000), rng.normal(size=1000)]

    def fits(change):
        logs = x @ [7, 0.4] + rng.normal(0, 0.2, 25)[area]
        return log_scale(
            change(np.exp(logs), np.exp(rng.normal(0, 0.5, 1000))), x[:, 0], x, area, 25, np.ones(1000)
        ).fits

    assert sum(fits(np.multiply) for _ in range(30)) >= 28
    assert not fits(lambda level, error: level * error + 800)
    assert not fits(lambda level, error: level * error ** (level / 1100) ** 0.5)
    assert not fits(lambda level, error: np.maximum(level * error, 400))


def test_the_test_of_the_weights_has_its_level_and_power():
    rng = np.random.default_rng(7)
    area, cluster = np.arange(600) // 30, np.arange(600) // 3
    clustering = Design(600, cluster=cluster).within(area)

    def alarms(slope):
        residuals = rng.normal(size=(300, 600))
        weights = np.exp(slope * residuals + rng.normal(0, 0.3, residuals.shape) + area / 10)
        return np.mean([clustering.is_informative(*one) for one in zip(weights, residuals, strict=True)])

    assert alarms(0) == pytest.approx(0.1, abs=0.04)
    assert alarms(0.08) > 0.99


def test_a_clusters_correlation_is_told_from_its_areas_and_inflates_the_variance():
    rng = np.random.default_rng(8)
    cluster = np.arange(20_000) // 5
    area = cluster // 4
    residuals = rng.normal(0, 2, 1000)[area] + rng.normal(0, 0.3**0.5, 4000)[cluster] + rng.normal(0, 0.7**0.5, 20_000)
    effect = Design(20_000, cluster=cluster).within(area).design_effect(residuals[:, None], np.array([0.1]))
    assert effect.correlation == pytest.approx(0.3, abs=0.02)
    variance = effect.variance(np.ones((20_000, 1)), area, 1000)
    assert variance == pytest.approx(20 * (1 + (5 - 1) * effect.correlation[0]))  # Kish's design effect


def test_the_rare_counts_are_poissons():
    means = np.array([0.01, 0.7, 4, 25])[:, None] * np.ones(2000)
    counts = np.sort(prediction._poisson(means, np.random.default_rng(9)), axis=1)
    assert (counts != stats.poisson.ppf((np.arange(2000) + 0.5) / 2000, means)).mean() < 0.005
    assert prediction._poisson(np.full((1, 2000), 1000.0), np.random.default_rng(9)).mean() == pytest.approx(1000, 1e-4)
