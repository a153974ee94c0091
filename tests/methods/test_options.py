"""Benchmarks, flags, warnings and priors."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from saepipe.errors import InputError
from saepipe.indicators import ranked
from tests.worlds import LINE, World, changed, fgt, figures, run, settings

QUICK = {"replicates": 30, "draws": 100}


@pytest.fixture
def rng():
    return np.random.default_rng(11)


@pytest.fixture
def world(rng):
    return World.make(rng)


@pytest.fixture
def sample(world, rng):
    return world.sample(world.incomes(rng), world.choose(rng), weight=rng.uniform(1, 5, 80))


def codes(result):
    return {notice.code for notice in result.notices}


def people(world):
    return np.array([world.size[rows].sum() for _, rows in world.members()])


@pytest.mark.parametrize("method", ["eb-benchmarked", "hb-benchmarked"])
def test_benchmarked_areas_add_up_to_the_direct_estimates(world, sample, method):
    chosen = settings(benchmark="region", levels=["region", "urban"], **QUICK)
    result = run(sample, world.population(), chosen)
    table = result.estimates
    values, weights = figures(table, method), people(world)
    direct = figures(table.filter(level="region"), "direct")
    for region in range(3):
        areas = np.arange(region, 12, 3)
        assert np.average(values[areas], axis=0, weights=weights[areas]) == pytest.approx(direct[region], rel=1e-6)
        assert np.ptp(values[areas] / figures(table, method[:2])[areas], axis=0) == pytest.approx(0, abs=1e-6)
    assert values[12:15] == pytest.approx(direct, rel=1e-6)
    assert np.average(values[15:17], axis=0, weights=weights[15:17]) == pytest.approx(values[17], rel=1e-6)
    assert figures(table, method, "mse")[12:15] == pytest.approx(
        figures(table.filter(level="region"), "direct", "mse"), rel=1e-5
    )


def test_a_benchmarked_rate_stops_at_one_and_the_others_make_up_the_rest(world, sample):
    line = np.quantile(sample.y, 0.7)
    sample = changed(sample, weight=np.where(sample.y < line, 30.0, 1.0))
    chosen = settings(methods=["direct", "eb"], indicators=["fgt0"], poverty_line=line, benchmark="total", **QUICK)
    table = run(sample, world.population(), chosen).estimates
    rates = figures(table, "eb-benchmarked")[:12, 0]
    assert rates.max() == 1 > rates.min()
    assert np.average(rates, weights=people(world)[:12]) == pytest.approx(figures(table, "direct")[-1, 0])


def test_an_unreliable_target_makes_the_benchmarked_figures_unreliable(world, sample):
    sample = changed(sample, y=sample.y * np.r_[1e4, np.ones(79)])
    chosen = settings(indicators=["mean"], benchmark="region", levels=["region"], **QUICK)
    table = run(sample, world.population(), chosen).estimates
    spoiled = sample.groups["region"][0]
    cv, direct = (
        figures(table, "eb-benchmarked", "cv")[:, 0],
        figures(table.filter(level="region"), "direct", "cv")[:, 0],
    )
    assert cv[12 + spoiled] == pytest.approx(direct[spoiled], rel=1e-5)
    assert cv[spoiled:12:3].min() > 0.98 * direct[spoiled]
    assert set(table.filter(level="total", method="eb-benchmarked")["flag"]) == {"suppress"}


def test_a_region_with_no_usable_target_keeps_the_model_values(world, rng):
    y, rows = world.incomes(rng), world.choose(rng)
    region = world.labels["region"][rows]
    rows = rows[(region == 0) | ((region == 1) & (y[rows] > LINE))]
    result = run(world.sample(y, rows), world.population(), settings(benchmark="region", levels=["region"], **QUICK))
    for column in ("estimate", "mse"):
        plain, adjusted = (figures(result.estimates, m, column)[:3] for m in ("eb", "eb-benchmarked"))
        assert np.isclose(plain, adjusted, rtol=1e-6).tolist() == [[False] * 4, [False, True, True, True], [True] * 4]
    (notice,) = (notice for notice in result.notices if notice.code == "benchmark-target-missing")
    assert "2 regions (1, 2)" in notice.message


def test_direct_rows_count_people_and_a_median_share_uses_their_median(world, sample):
    chosen = settings(methods=["direct"], indicators=["fgt1", "median", "gini"], poverty_line={"median_share": 0.6})
    total = run(sample, world.population(), chosen).estimates.filter(level="total")
    weights = sample.weight * sample.size
    median = float(np.quantile(sample.y, 0.5, weights=weights, method="inverted_cdf"))
    assert float(total["poverty_line"][0]) == pytest.approx(0.6 * median)
    differences = np.abs(sample.y[:, None] - sample.y)
    gini = weights @ differences @ weights / (2 * weights.sum() * (weights @ sample.y))
    assert total["estimate"].to_list() == pytest.approx(
        [np.average(fgt(sample.y, 0.6 * median)[2], weights=weights), median, gini]
    )


def test_the_direct_variance_of_gini_is_its_variance_over_samples(rng):
    world = World.make(rng, areas=4, rows=20_000, sizes=False)
    y, population = world.incomes(rng, sigma2=0.05), world.population()
    samples = rng.integers(len(y), size=(2000, 400))
    chosen = settings(methods=["direct"], indicators=["gini"])
    mses = [run(world.sample(y, rows, False), population, chosen).estimates["mse"][-1] for rows in samples[:20]]
    assert np.mean(mses) == pytest.approx(
        ranked.evaluate((ranked.gini,), np.sort(y[samples]), np.ones((1, 400))).var(), rel=0.15
    )


def test_flags_never_take_a_zero_variance_for_precision(world, sample):
    sample = changed(
        sample,
        y=np.where(sample.area == 0, sample.y + LINE, sample.y),
        cluster=np.where(sample.area == 1, -1, np.arange(80)),
    )
    publish = {
        "caution_cv": 0.15,
        "suppress_cv": 0.25,
        "min_census": int(np.sort(np.bincount(world.labels["area"]))[1]),
    }
    table = run(sample, world.population(), settings(publish=publish, **QUICK)).estimates
    direct = table.filter(level="area", method="direct")
    no_variance = direct.filter((pl.col("area") == "1") | ((pl.col("area") == "0") & (pl.col("indicator") != "mean")))
    assert (no_variance["mse"].to_list(), set(no_variance["flag"])) == ([0] * 7, {"suppress"})
    assert set(table.filter(pl.col("n_census") < publish["min_census"])["flag"]) == {"suppress"}


def test_flags_change_at_the_limits_of_the_cv(world, rng):
    """Five incomes at 1 - c and five at 1 + c have a mean of 1 and a standard error of c / 3."""
    rows = np.sort(world.choose(rng, 10, 7))
    y = 1 + 3 * np.repeat([0.165, 0.167, 0.25, 0.3329, 0.3331], 10) * np.tile([-1, 1], 25)
    sample = changed(replace(world.sample(np.ones(len(world.x)), rows), size=None), y=y, stratum=np.arange(50) // 10)
    table = run(sample, world.population(), settings(methods=["direct"], indicators=["mean"])).estimates
    assert table.filter(level="area")["flag"].to_list() == ["ok", "caution", "caution", "caution", "suppress"]


def test_too_few_survey_rows_withhold_direct_rows_only(world, sample):
    publish = {"min_survey": 9, "caution_cv": 9, "suppress_cv": 9}
    table = run(sample, world.population(), settings(publish=publish, indicators=["mean"], **QUICK)).estimates
    flags = table.filter(level="area").select("method", "flag").unique().sort("method")
    assert flags.rows() == [("direct", "suppress"), ("eb", "ok"), ("hb", "ok")]


def test_without_an_mse_nothing_is_flagged_ok(world, sample):
    table = run(sample, world.population(), settings(methods=["eb"], mse="none")).estimates
    assert (table["mse"].null_count(), set(table["flag"])) == (len(table), {"caution"})


def test_intervals_stay_inside_the_range(world, sample):
    table = run(sample, world.population(), settings(poverty_line=250, **QUICK)).estimates
    assert table.filter(method="eb")["lower"].min() == 0 == table["lower"].min()


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_intervals_cover_as_often_as_they_claim(rng, confidence):
    world = World.make(rng, areas=1500, rows=30, sizes=False)
    y, population = world.incomes(rng), world.population()
    keys = {"methods": ["eb", "hb"], "indicators": ["mean"], "replicates": 200, "draws": 200}
    table = run(
        world.sample(y, world.choose(rng, 6, 100)), population, settings(confidence=confidence, **keys)
    ).estimates
    truth = world.averages(y)[:1500]
    for method in ("eb", "hb"):
        lower, upper = (figures(table, method, limit)[:1500, 0] for limit in ("lower", "upper"))
        three_errors = 3 * (confidence * (1 - confidence) / 1500) ** 0.5
        assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(confidence, abs=three_errors)


@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_a_wild_census_value_is_named_and_spoils_only_its_own_groups(world, sample, transform):
    world.x[-1, 1] = 5000
    result = run(sample, world.population(), settings(model={"transform": transform}, **QUICK))
    messages = {notice.code: notice.message for notice in result.notices}
    assert "range of a " in messages["extreme-census-value"]
    assert "value of a " in messages["prior-dominates"]
    assert not any("5000" in message or "5e+03" in message for message in messages.values())
    means = result.estimates.filter(level="area", indicator="mean", method="eb")
    assert means["estimate"][:11].is_between(300, 4000).all()
    assert means["flag"][11] == "suppress"


def test_gamma_must_let_the_reported_moments_exist(world, sample):
    population = world.population()
    to_predict = np.delete(world.x, sample.census_row, axis=0)
    leverage = np.einsum("ni,ij,nj->n", to_predict, np.linalg.inv(sample.x.T @ sample.x), to_predict).max()
    result = run(sample, population, settings(**QUICK))
    assert result.model["hb"]["prior"]["gamma"] == pytest.approx(3 * (1 + leverage) ** 0.5)
    assert not codes(result)
    # Two areas are unsampled, and with ten in the sample x'Lx is 1/10.
    least = 2 * (1 + max(leverage, 0.1)) ** 0.5
    with pytest.raises(InputError, match=f"gamma is above {least:.3f}"):
        run(sample, population, settings(prior={"gamma": least - 0.01}, **QUICK))
    bounded = run(sample, population, settings(prior={"gamma": 0.5}, indicators=["fgt2"], **QUICK))
    assert bounded.model["hb"]["prior"]["gamma"] == 0.5


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"prior": {"family": "uniform-shrinkage"}}, "no-posterior-mean"),
        ({"prior": {"gamma": 60}}, "prior-dominates"),
        ({"model": {"shift": 1e6}}, "prior-dominates"),
        ({"methods": ["direct-lognormal", "direct-el"]}, "unequal-weights"),
    ],
)
def test_the_run_says_what_a_setting_costs(world, sample, keys, code):
    assert codes(run(sample, world.population(), settings(**keys, **QUICK))) == {code}


def test_a_zero_area_variance_and_a_lone_cluster_are_reported(world, sample):
    y = np.exp(7 + (np.argsort(np.argsort(sample.area, kind="stable")) % 8) / 8)
    sample = changed(sample, y=y, stratum=(np.arange(80) == 0) * 1)
    result = run(sample, world.population(), settings(**QUICK))
    assert codes(result) == {"zero-area-variance", "single-cluster-stratum"}
    assert result.model["eb"]["tau2"] == 0 < result.model["hb"]["tau2"]


@pytest.mark.parametrize(("model", "named"), [({"shift": "auto"}, "The shift"), ({"transform": "box-cox"}, "lambda")])
def test_incomes_skewed_to_the_left_take_the_transformation_to_its_limit(world, sample, rng, model, named):
    chosen = settings(model=model, methods=["eb"], mse="none")
    assert "transform-at-boundary" not in codes(run(sample, world.population(), chosen))
    result = run(changed(sample, y=3001.234 - rng.gamma(0.7, 200, 80)), world.population(), chosen)
    (notice,) = (notice for notice in result.notices if notice.code == "transform-at-boundary")
    assert named in notice.message


def test_the_jackknife_says_when_one_area_alone_identifies_a_coefficient(world, rng):
    y, rows = world.incomes(rng, tau2=0.2), world.choose(rng, 20)
    chosen = settings(methods=["eb"], mse="jackknife", indicators=["mean"])
    assert not codes(run(world.sample(y, rows), world.population(), chosen))
    world.x[world.labels["area"] != 3, 2] = 0
    result = run(world.sample(y, rows), world.population(), chosen)
    (notice,) = (notice for notice in result.notices if notice.code == "jackknife-adjusted")
    assert "skipped 1 area" in notice.message
    assert (result.estimates["mse"] > 0).all()


def test_a_negative_jackknife_mse_loses_its_bias_correction(world):
    """Near an area variance of zero, leaving an area out raises it, and the correction can exceed the MSE."""
    chosen, said = settings(methods=["eb"], mse="jackknife", indicators=["mean"]), []
    for rng in map(np.random.default_rng, range(7, 13)):
        result = run(world.sample(world.incomes(rng, tau2=0), world.choose(rng, 4)), world.population(), chosen)
        said += [notice.message for notice in result.notices if notice.code == "jackknife-adjusted"]
        assert (result.estimates["mse"] > 0).all()
    assert any("was negative" in message for message in said)


def test_two_fold_hb_agrees_with_eb_and_reports_its_convergence(rng):
    world = World.make(rng, areas=40, rows=80)
    sample = world.sample(world.incomes(rng, tau2_subarea=0.08), world.choose(rng, 24), two_fold=True)
    population, model = world.population(two_fold=True), {"subarea": "sub"}
    result = run(sample, population, settings(model=model, methods=["eb", "hb"], replicates=400))
    eb, hb = (figures(result.estimates, method)[:40] for method in ("eb", "hb"))
    eb_mse, hb_mse = (figures(result.estimates, method, "mse")[:40] for method in ("eb", "hb"))
    assert np.abs((hb - eb) / np.sqrt(hb_mse)).max() < 0.25
    assert hb_mse.mean(axis=0)[1:] == pytest.approx(eb_mse.mean(axis=0)[1:], rel=0.12)
    assert set(result.model["hb"]["r_hat"]) == {"sigma2", "tau2", "tau2_subarea", "coefficients"}
    assert not codes(result)
    assert codes(run(sample, population, settings(model=model, methods=["hb"], draws=40))) == {"poor-convergence"}


def test_own_sample_methods_skip_and_name_an_area_they_cannot_use(world, rng):
    y, rows = world.incomes(rng), world.choose(rng)
    rows = np.r_[rows, len(y) - 1]
    sample = replace(world.sample(y, rows), size=None)
    result = run(sample, world.population(), settings(methods=["direct", "direct-el"], indicators=["mean"]))
    table = result.estimates.filter(level="area", n_survey=8)
    assert figures(table, "direct-el") == pytest.approx(figures(table, "direct"))
    assert result.estimates.filter(method="direct-el").height == 10
    assert [notice.code for notice in result.notices] == ["direct-interval-unavailable"]
    assert "1 area (11)" in result.notices[0].message
