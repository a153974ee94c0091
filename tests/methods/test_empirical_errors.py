import numpy as np
import pytest
from scipy import stats

from saepipe.models.eb import Estimator
from saepipe.models.hb import plausible_variances
from saepipe.models.mixture import draw_mixtures
from saepipe.models.residuals import draw_scales
from tests.worlds import BETA, World, changed, figures, run, settings, true_values

EMPIRICAL = {"errors": "empirical"}


def skewed_incomes(world, rng):
    """Errors with a peak and a long lower tail, as log incomes have."""
    count = len(world.x)
    errors = np.where(rng.random(count) < 0.15, rng.normal(-0.85, 0.9, count), rng.normal(0.15, 0.3, count))
    return np.exp(
        world.x @ BETA + rng.normal(0, 0.15, world.labels["area"].max() + 1)[world.labels["area"]] + errors
    ), errors


def test_the_mixture_recovers_the_errors_and_its_draws_their_uncertainty():
    rng = np.random.default_rng(0)
    world = World.make(rng, areas=40, rows=200)
    y, errors = skewed_incomes(world, rng)
    fit = Estimator(world.x, world.labels["area"], settings(model=EMPIRICAL).model).fit_survey(y)
    mixture, points = fit.errors, np.linspace(-2, 1, 13)[:, None]
    fitted = stats.norm.cdf(points, mixture.means, np.sqrt(mixture.variances)) @ mixture.weights[0]
    assert fitted == pytest.approx((errors - errors.mean() < points).mean(axis=1), abs=0.01)
    assert mixture.weights[0] @ mixture.means[0] == pytest.approx(0, abs=1e-12)
    assert fit.linear.sigma2[0] < 0.65 * mixture.variance[0]

    draws = draw_mixtures(fit.pilots[-1].residuals, mixture.variance[0], 500, rng)
    assert draws.variance.std() == pytest.approx(np.std((errors - errors.mean()) ** 2) / len(y) ** 0.5, rel=0.15)


def test_they_remove_the_bias_of_the_normal_model_in_the_poverty_rate():
    rng = np.random.default_rng(1)
    world = World.make(rng, areas=40, rows=600)
    y, population = skewed_incomes(world, rng)[0], world.population()
    sample = world.sample(y, world.choose(rng, 100, 0))
    keys = {"methods": ["eb", "hb"], "indicators": ["fgt0"], "poverty_line": 600, "replicates": 50, "draws": 200}
    truth = true_values(y, None, population, settings(**keys))["truth"].to_numpy()
    normal, cured = (run(sample, population, settings(model=model, **keys)).estimates for model in ({}, EMPIRICAL))
    for method in ("eb", "hb"):
        assert figures(normal, method)[-1, 0] > 1.08 * truth[-1]
        assert figures(cured, method)[-1, 0] == pytest.approx(truth[-1], rel=0.04)


def test_intervals_cover_under_skewed_errors():
    rng = np.random.default_rng(6)
    world = World.make(rng, areas=800, rows=100)
    y, population = skewed_incomes(world, rng)[0], world.population()
    keys = {"methods": ["eb", "hb"], "indicators": ["fgt0"], "poverty_line": 600, "replicates": 80, "draws": 200}
    table = run(world.sample(y, world.choose(rng, 10, 0)), population, settings(model=EMPIRICAL, **keys)).estimates
    truth = world.averages(y < 600)[:800]
    for method in ("eb", "hb"):
        lower, upper = (figures(table, method, limit)[:800, 0] for limit in ("lower", "upper"))
        # Three binomial errors.
        assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.95, abs=0.023)


@pytest.mark.parametrize("factor", [1e-5, 1e5])
def test_one_outlying_income_hardly_moves_the_means(factor):
    rng = np.random.default_rng(2)
    world = World.make(rng)
    sample = world.sample(world.incomes(rng), world.choose(rng, 16), linked=False)
    spoiled = changed(sample, y=sample.y * np.r_[factor, np.ones(159)])
    chosen = settings(model=EMPIRICAL, methods=["eb", "hb"], indicators=["mean"], replicates=50, draws=400)
    clean, moved = (run(rows, world.population(), chosen).estimates for rows in (sample, spoiled))
    for method in ("eb", "hb"):
        assert figures(moved, method)[-1] == pytest.approx(figures(clean, method)[-1], rel=0.08)
        moves = np.abs(figures(moved, method) / figures(clean, method) - 1)[:12, 0]
        own = sample.area[0]
        assert np.delete(moves, own).max() < 0.05
        assert moves[own] < figures(clean, method, "cv")[own, 0]


def test_the_bootstrap_spans_the_area_variances_that_the_survey_allows():
    rng = np.random.default_rng(3)
    world = World.make(rng, areas=200, rows=10)
    y = world.incomes(rng)
    estimator = Estimator(world.x, world.labels["area"], settings().model)
    fit = estimator.fit_survey(y)
    spanned = plausible_variances(estimator.design, np.log(y)[None], fit.linear, 200, rng)
    refitted = estimator.fit(estimator.simulate(fit, np.repeat(fit.linear.tau2, 2000, axis=0), rng)[1], fit).linear.tau2
    assert np.median(spanned) == pytest.approx(fit.linear.tau2[0, 0], rel=0.03)
    assert spanned.std() == pytest.approx(refitted.std(), rel=0.12)


@pytest.mark.parametrize("spread", [0.0, 0.12])
def test_drawn_scales_differ_between_areas_as_the_real_ones_do(spread):
    rng = np.random.default_rng(4)
    area = np.repeat(np.arange(400), 200)
    residuals = rng.standard_t(6, len(area)) * np.exp(rng.normal(0, spread, 400))[area]
    scales = draw_scales(residuals, area, np.arange(400), 100, rng)
    assert np.log(scales).std() == pytest.approx(spread, abs=0.02)
    assert np.mean(scales**2) == pytest.approx(1, abs=0.005)


def test_intervals_widen_where_areas_differ_in_spread():
    rng = np.random.default_rng(5)
    world = World.make(rng, areas=40, rows=500)
    population, rows = world.population(), world.choose(rng, 150, 0)
    chosen = settings(
        model=EMPIRICAL, methods=["eb", "hb"], indicators=["fgt0"], poverty_line=400, replicates=100, draws=100
    )
    errors, mses = rng.normal(0, 0.5, len(world.x)), []
    for spread in (0, 0.18):
        y = np.exp(world.x @ BETA + errors * np.exp(rng.normal(0, spread, 40))[world.labels["area"]])
        table = run(world.sample(y, rows), population, chosen).estimates
        mses.append([figures(table, method, "mse")[:40].mean() for method in ("eb", "hb")])
    assert (np.divide(mses[1], mses[0]) > 2).all()
