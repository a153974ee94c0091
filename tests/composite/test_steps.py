"""What each step of docs/composite.md is for. Each test fails if its step is deleted."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

from saepipe.methods import composite
from saepipe.methods.composite.residuals import Residuals
from tests.composite.countries import LINE, context_of, country, sampled, values
from tests.composite.countries import composite as run_composite

c = pl.col
FREE = {"scale": "free"}
WEIGHTS = {"weight": "weight"}


def estimates(*tables, **keys):
    """Each array is (groups, indicators): the areas first, and the total last."""
    return composite.estimate(context_of(*tables, **keys)).estimates[0]


def fit_of(*tables, **keys):
    return composite._fit(context_of(*tables, **keys))


def with_logs(people, logs, error=0.5):
    noise = np.random.default_rng(0).normal(size=people.height)
    return people.with_columns(y=(7 + logs + error * pl.Series(noise)).exp())


def by_area(people, values):
    return pl.Series(np.asarray(values)[people["area"]])


def rates_in_a_large_country(survey, lines, **keys):
    """The census is the survey, many times over. So only the survey's sampling error is left."""
    people = survey.with_columns(weight=1000 * c("weight"))
    found = estimates(survey, people, WEIGHTS, WEIGHTS, indicators=["fgt0"], poverty_line=lines, draws=600, **keys)
    return found.estimate[-1], found.draws[-1]


def test_raking_gives_the_survey_its_own_weighted_distribution():
    survey = sampled(country(0), 0.3).with_columns(weight=1 + 2.0 * (c("y") > LINE))
    lines = [500, LINE, 1500]
    rates = rates_in_a_large_country(survey, lines, composite=FREE | {"weighted": False})[0]
    assert rates == pytest.approx([np.average(survey["y"] < z, weights=survey["weight"]) for z in lines], abs=0.005)


@pytest.mark.parametrize("scale", ["free", "log"])
def test_the_shared_error_gives_the_total_the_designs_variance(scale):
    survey = sampled(with_logs(country(1), pl.lit(0.0)), 0.4).with_columns(weight=1 + 30.0 * (c("id") % 10 == 0))
    draws = rates_in_a_large_country(survey, [np.exp(7)], composite={"scale": scale, "weighted": False})[1]
    share = (survey["weight"] / survey["weight"].sum()).to_numpy()
    of_one_row = 0.5 if scale == "free" else 1 / np.sqrt(2 * np.pi)  # the normal model needs only the mean
    assert draws.std() == pytest.approx(of_one_row * np.sqrt(share @ share), rel=0.15)


def test_the_classes_errors_give_a_narrow_band_of_incomes_its_binomial_variance():
    survey = sampled(with_logs(country(2), pl.lit(0.0)), 0.4)
    (below, above), draws = rates_in_a_large_country(survey, [1000, 1250], composite=FREE)
    binomial = np.sqrt((above - below) * (1 - above + below) / survey.height)
    assert np.std(draws[1] - draws[0]) == pytest.approx(binomial, rel=0.15)


def test_the_finer_classes_make_a_share_beyond_the_survey_very_uncertain():
    survey = sampled(with_logs(country(3), pl.lit(0.0)), 0.4)
    line = fit_of(survey, survey, composite=FREE).problem.scale.curve.quantiles(np.array([1 - 0.2 / survey.height]))
    beyond = 1 - rates_in_a_large_country(survey, line.tolist(), composite=FREE)[1]
    assert np.log(beyond).std() > 0.7  # the outermost class as a whole has less than 0.5


def errors_without_a_sample(people, **keys):
    """Of the log means of every second area."""
    survey = people.filter(c("luck") < 0.3, c("area") % 2 == 0)
    true = people.group_by("area").agg(c("y").mean()).sort("area")["y"].to_numpy()
    return np.log(estimates(survey, people, **keys).estimate[: len(true), 0] / true)[1::2]


def test_a_levels_effect_reaches_its_areas_that_have_no_sample():
    people = with_logs(country(4), 0.4 * c("x") + 0.4 * c("region"))
    assert errors_without_a_sample(people, levels=["region"]).std() < 0.1


def test_the_area_means_carry_an_effect_of_the_neighbours():
    people = with_logs(country(5), 0.4 * c("x") + c("x").mean().over("area"))
    assert errors_without_a_sample(people).std() < 0.1


def test_the_mean_index_carries_it_where_the_covariates_outnumber_the_areas():
    people, rng = country(6, 24, 400), np.random.default_rng(1)
    x = rng.normal(size=(people.height, 20)) + rng.normal(0, 0.3, (24, 20))[people["area"]]
    people = people.with_columns(**{f"x{j}": x[:, j] for j in range(20)}, x=x.sum(axis=1) / np.sqrt(20))
    people = with_logs(people, 0.6 * c("x") + c("x").mean().over("area"), 0.3)
    formula = "y ~ " + " + ".join(f"x{j}" for j in range(20))
    assert errors_without_a_sample(people, model={"formula": formula}).std() < 0.1


def test_the_coefficients_error_widens_an_area_with_unusual_covariates():
    people = with_logs(country(7).with_columns(c("x") + 15 * (c("area") == 0)), 0.05 * c("x"))
    spreads = fit_of(sampled(people, 0.06), people, composite={"area_means": False}).tilts[0][:2, :, 0].std(axis=1)
    assert spreads[0] > 2 * spreads[1]


def test_small_areas_may_differ_more_than_large_ones():
    people = country(8, 80, 300).filter((c("area") % 2 == 0) | (c("id") % 10 == 0))
    effects = np.random.default_rng(2).normal(0, np.tile([0.05, 0.5], 40))
    people = with_logs(people, 0.4 * c("x") + by_area(people, effects))
    large, small = fit_of(people.filter(c("id") % 10 == 0, c("area") > 1), people).tilts[0][:2, :, 0].std(axis=1)
    assert small > 1.8 * large


def test_the_spread_follows_the_areas_centre_and_the_error_in_it():
    people, centres = country(9, 150, 60), np.random.default_rng(3).normal(0, 0.3, 150)
    people = with_logs(people, 0.4 * c("x") + by_area(people, centres), 0.5 * by_area(people, np.exp(centres)))
    fit = fit_of(sampled(people, 0.3), people, composite={"scale": "log"})
    assert np.corrcoef(fit.tilts[0][2:, :, 1].mean(axis=1), centres[2:])[0, 1] > 0.85
    unsampled = fit.in_common().tilts[0][0] @ fit.residuals.lower[0]
    assert np.corrcoef(unsampled.T)[0, 1] > 0.4


def test_a_second_round_on_drawn_tilts_gives_tiny_samples_nearly_their_full_error():
    people = country(10, 900, 2)
    people = with_logs(people, 0.4 * c("x") + by_area(people, np.random.default_rng(4).normal(0, 0.5, 900)))
    fit = fit_of(people, people, model={"id": "id"}, composite=FREE, draws=20)
    classes = fit.problem.scale.classes
    logs = np.bincount(classes, np.log(people["y"])) / np.bincount(classes)
    at_centre = fit.baseline.terms(np.array([fit.baseline.centre]))
    means = fit.baseline.chances(at_centre, fit.in_common().tilts[0].reshape(-1, 4)) @ logs
    exact = (1 / 0.5**2 + 2 / 0.5**2) ** -0.5  # the posterior standard deviation of an area's effect
    assert means.reshape(900, -1).var(axis=1).mean() ** 0.5 == pytest.approx(exact, rel=0.1)


def test_a_rich_areas_own_shapes_are_uncorrelated():
    rng, scores = np.random.default_rng(5), np.linspace(-3, 3, 25)
    chances = np.exp(-((scores - 1.5) ** 2))
    chances, shapes = np.tile(chances / chances.sum(), (2000, 1)), 10 * np.c_[scores, scores**2]
    classes = rng.choice(25, 2000, p=chances[0])
    residuals = Residuals.of(chances, shapes, classes, np.zeros(2000, int), 1, np.ones(2000))
    assert abs(np.corrcoef(residuals.values.T)[0, 1]) < 0.1 < 0.9 < np.corrcoef(shapes[classes].T)[0, 1]


def test_an_areas_share_of_zeros_needs_the_higher_shapes():
    people = country(11, 8, 1500)
    people = people.with_columns(y=c("y") * (c("luck") > 0.04 + 0.2 * (c("area") % 2)))
    found = estimates(people, people, indicators=["fgt0"], poverty_line=1, draws=20).estimate[:8, 0]
    assert found == pytest.approx(np.tile([0.04, 0.24], 4), abs=0.025)


def test_an_area_counts_in_the_fit_by_its_sample_and_not_by_its_population():
    people = country(12, 4)
    survey = people.with_columns(weight=(1 + 2 * c("urban")) * 10.0 ** c("area"))
    problem = fit_of(survey, people, WEIGHTS, composite={"weighted": True}, draws=20).problem
    assert np.bincount(problem.area, problem.weight) == pytest.approx(200 * 2**2 / 5)  # Kish's effective size


def test_weights_that_are_mere_noise_cost_the_areas_no_precision():
    people = country(13)
    survey = sampled(people).with_columns(weight=1 + 9.0 * (c("id") % 7 == 0))
    assert fit_of(survey, people, WEIGHTS).gamma == pytest.approx(fit_of(survey, people).gamma, abs=0.03)


def test_an_area_that_is_nearly_all_in_the_sample_is_known_better():
    people = country(14, 40, 600).filter((c("area") % 2 == 0) | (c("id") % 10 == 0))
    people = with_logs(people, by_area(people, np.random.default_rng(6).normal(0, 0.3, 40)), 0.3)
    found = estimates(people.filter(c("id") % 10 == 0), people, composite={"scale": "log"})
    cv = np.sqrt(found.mse[:40, 0]) / found.estimate[:40, 0]
    assert cv[1::2].mean() < 0.92 * cv[::2].mean()


def test_a_level_that_divides_areas_has_its_own_tilts_and_differs_from_area_to_area():
    people = country(15, 30, 600)
    gaps = np.random.default_rng(7).normal(0.5, 0.3, 30)
    people = with_logs(people, 0.4 * c("x") + (c("urban") - 0.5) * by_area(people, gaps))
    survey = sampled(people, 0.2)
    found, true = estimates(survey, people, levels=["urban"]), people.group_by("urban").agg(c("y").mean()).sort("urban")
    assert found.estimate[30:32, 0] == pytest.approx(true["y"].to_numpy(), rel=0.05)
    one_area = estimates(survey, people.filter(area=5), levels=["urban"])  # whose parts are then the level's groups
    assert np.log(one_area.draws[2, 0] / one_area.draws[1, 0]).std() > 0.2


def test_a_small_areas_rate_has_the_binomial_variance_of_its_households():
    survey = with_logs(country(16, 40, 400), pl.lit(0.0))
    keys = {"indicators": ["fgt0"], "poverty_line": np.exp(7), "composite": {"scale": "log"}}
    found = estimates(survey, survey.filter(c("id") % 400 < 20), **keys)
    assert np.sqrt(found.mse[:40, 0].mean()) == pytest.approx(0.5 / np.sqrt(20), rel=0.08)


@pytest.mark.parametrize("rows", [15, 60])
def test_a_long_upper_tail_leaves_the_mean_a_possible_lower_limit(rows):
    """In any population, mean >= line (1 - fgt1)."""
    people, rng = country(1, 80, rows), np.random.default_rng(1)
    rich = np.where(rng.random(people.height) < 0.03, 1 + 3 * rng.pareto(1.8, people.height), 1)
    people = people.with_columns(pl.col("y") * rich)
    found = estimates(sampled(people, 0.25), people, indicators=["mean", "fgt1"], poverty_line=1500, draws=400)
    assert (found.lower[:, 0] > 0.95 * 1500 * (1 - found.upper[:, 1])).all()


def test_a_covariate_that_widens_incomes_does_so_in_areas_without_a_sample():
    people, rng = country(11, 30, 600), np.random.default_rng(2)
    is_risky = rng.random(people.height) < np.where(people["area"] % 2, np.linspace(0, 1, 30)[people["area"]], 0.5)
    people = with_logs(people.with_columns(z=1.0 * is_risky), 0.4 * c("x"), 0.3 + 0.3 * c("z"))
    survey, model = people.filter(c("luck") < 0.5, c("area") % 2 == 0), {"formula": "y ~ x + z"}
    found = estimates(survey, people, model=model, indicators=["fgt0"], poverty_line=500.0).estimate[1:30:2, 0]
    true = people.group_by("area").agg((c("y") < 500).mean()).sort("area")["y"].to_numpy()[1::2]
    assert np.polyfit(np.linspace(0, 1, 15), found - true, 1)[0] > -0.08  # -0.13 with the index alone


def test_an_outlying_area_is_shrunk_less_than_the_usual_ones():
    people = with_logs(country(12), 0.4 * c("x") + 0.9 * (c("area") == 5) + 0.05 * (c("area") % 3))
    fit = fit_of(sampled(people, 0.1), people)
    plain = fit.posteriors[0].draw(np.random.default_rng(0))[1]
    assert fit.gamma[5, 0] > plain[5] + 0.05
    assert np.median(fit.gamma[:, 0]) < np.median(plain) - 0.02


def test_the_log_scales_classes_leave_the_spread_as_it_is():
    people = with_logs(country(13, 10, 4000), pl.lit(0.0), 0.6)
    logs, line = np.log(people["y"].to_numpy()), np.exp(6.2)
    keys = {"indicators": ["fgt0"], "poverty_line": line, "composite": {"scale": "log"}}
    rate = estimates(people, people, **keys).estimate[-1, 0]
    assert rate == pytest.approx(ndtr((6.2 - logs.mean()) / logs.std()), abs=0.0007)  # 0.002 too high otherwise


def test_poorer_areas_may_catch_up_where_they_have_no_sample():
    people, wealth = country(14, 40, 300), c("x").mean().over("area")
    years = [with_logs(people, 0.4 * c("x") + slope * wealth).with_columns(year=k) for k, slope in enumerate((1, 0.5))]
    survey = pl.concat(
        one.filter(c("luck").is_between(k / 3, (k + 1) / 3), c("area") % 2 == 0) for k, one in enumerate(years)
    )
    result = run_composite(survey, people, period="year", indicators=["mean"])
    found, true = np.log(values(result, "mean")).reshape(40, 2), people.group_by("area").agg(c("x").mean()).sort("area")
    assert np.polyfit(true["x"][1::2], np.diff(found)[1::2, 0], 1)[0] == pytest.approx(-0.5, abs=0.15)


def test_the_grid_follows_the_waves_of_a_weak_index():
    people = with_logs(country(15), 0.01 * c("x") + 0.15 * (2 * c("x")).cos())
    found = estimates(people, people, composite=FREE | {"census_drift": False}, indicators=["fgt0"])
    assert found.estimate[-1, 0] == pytest.approx((people["y"] < LINE).mean(), abs=0.004)
