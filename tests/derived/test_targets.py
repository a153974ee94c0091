"""Benchmarking to official values."""

import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.catalogue.methods import METHODS
from saepipe.derived.official import OfficialBenchmark
from saepipe.derived.relations import Relations
from saepipe.indicators.definitions import Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Level, OfficialValue, OfficialValues
from tests.production.office import make_tables
from tests.worlds import World, run, settings

REGIONS = ["01", "02", "03"]
RATES = {"region": REGIONS, "indicator": "fgt0", "value": [0.3, 0.2, 0.25]}


def estimate(targets, **keywords):
    survey, census = make_tables()
    census = census.with_columns(region="0" + (pl.col("district").cast(int) % 3 + 1).cast(str))
    census = census.with_columns(line=3800 + 100 * pl.col("region").cast(int))
    keys = {"formula": "income ~ floor", "area": "district", "weight": "weight", "poverty_line": 4000}
    keys |= {"levels": ["region", "tenure"], "benchmark": "region", "replicates": 40, "draws": 100}
    keys |= {"methods": ["eb", "hb"], "indicators": ["fgt0", "poor"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return saepipe.estimate(survey, census, targets=pl.DataFrame(targets), **keys | keywords)


def benchmarked(result, **where):
    return result.estimates.filter(pl.col("method").str.ends_with("-benchmarked"), **where)


def messages(result, code):
    return " ".join(warning["message"] for warning in result.warnings if warning["code"] == code)


@pytest.mark.parametrize("mse", ["bootstrap", "jackknife", "none"])
def test_rates_and_counts_each_add_up_to_their_own_targets(mse):
    counts = {"region": [1, 2, 3], "indicator": "poor", "value": [190.0, 115.0, 150.0]}
    result = estimate(pl.concat([pl.DataFrame(RATES), pl.DataFrame(counts)], how="vertical_relaxed"), mse=mse)
    for given in (RATES, counts):
        regions = benchmarked(result, level="region", indicator=given["indicator"])
        np.testing.assert_allclose(regions["estimate"], np.repeat(given["value"], 2), rtol=1e-12)
    sums = benchmarked(result, indicator="poor").group_by("level", "method").agg(pl.col("estimate").sum())
    np.testing.assert_allclose(sums["estimate"], [455] * 8, rtol=1e-6)
    exact = benchmarked(result).filter(pl.col("level").is_in(["region", "total"]), pl.col("mse").is_not_null())
    assert set(exact.select("mse", "flag").rows()) == {(0, "ok")}
    assert benchmarked(result, level="area")["mse"].min() > 0
    assert "In 2 regions (01, 02)" in messages(result, "doubtful-target")


def test_an_area_that_was_observed_in_full_has_the_error_of_the_factor_that_scales_it():
    rng = np.random.default_rng(0)
    census = pl.DataFrame({"id": range(600), "x": rng.normal(size=600), "e": rng.normal(size=600)})
    census = census.with_columns(area=pl.col("id") // 50, income=(pl.col("x") / 3 + pl.col("e") / 2).exp())
    survey = census.filter((pl.col("area") == 0) | (pl.col("id") % 5 == 0))
    keys = {"formula": "income ~ x", "area": "area", "id": "id", "methods": "composite", "benchmark": "total"}
    targets = pl.DataFrame({"indicator": ["mean"], "value": [census["income"].mean()]})
    table = saepipe.estimate(survey, census.drop("income"), **keys, targets=targets, draws=200).estimates
    area, total = (table.filter(area=code) for code in ("0", "total"))
    assert area["cv"].to_list() == pytest.approx([0, total["cv"][0]], rel=0.1, abs=1e-6)


def test_a_targets_error_is_passed_on():
    ses = np.array([0.05, 0.02, 0.0])
    exact, rough = estimate(RATES), estimate(RATES | {"se": ses})
    regions = benchmarked(rough, level="region", indicator="fgt0")
    np.testing.assert_allclose(regions["mse"], np.repeat(ses**2, 2), rtol=1e-6)
    shares = regions["population"].to_numpy()[::2] / 1804
    total = benchmarked(rough, level="total", indicator="fgt0")
    np.testing.assert_allclose(total["mse"], ((shares * ses) ** 2).sum(), rtol=1e-6)
    before, after = (benchmarked(one, area="003", indicator="fgt0") for one in (exact, rough))
    np.testing.assert_allclose(after["mse"] - before["mse"], (0.05 * before["estimate"] / 0.3) ** 2, rtol=1e-5)
    assert rough.rankings.filter(method="eb-benchmarked")["p_top_fifth"].null_count() == 0


def test_the_mse_is_that_of_benchmarking_each_draw_to_its_own_truth():
    rng = np.random.default_rng(2)
    world = World.make(rng)
    population, chosen = world.population(), settings(methods=["hb"], indicators=["mean"], draws=4000)
    found = run(world.sample(world.incomes(rng), world.choose(rng, unsampled=0)), population, chosen)
    plain, people = found.values[0].estimate[:12, 0], found.census.people[:12]
    truths, region = found.values[0].draws[:12, 0], np.arange(12) % 3
    to_region = people * (region == np.arange(3)[:, None])
    to_region /= to_region.sum(axis=1, keepdims=True)
    noisy = to_region @ truths + 60 * rng.normal(size=(3, 4000))
    brute = ((plain[:, None] * (noisy / (to_region @ plain)[:, None])[region] - truths) ** 2).mean(axis=1)

    rows = tuple(OfficialValue("", r, "mean", None, None, value, 60) for r, value in enumerate(to_region @ plain))
    codes = tuple(map(str, range(12)))
    groups = Groups.of([Level("area", codes, np.arange(12)), Level("region", codes[:3], region)])
    indicators = Indicators(found.values[0].indicators, (), False)
    relations, seed = Relations.of(indicators, {}), np.random.SeedSequence(1)
    official = OfficialBenchmark(
        "region", OfficialValues("", rows), groups, indicators, relations, found.census.people[:15], seed
    )
    arrays = {name: getattr(found.values[0], name)[:15] for name in ("estimate", "mse", "lower", "upper", "draws")}
    held = official.of_posterior(
        replace(found.values[0], **arrays), np.tile(plain, 2)[:, None], np.tile(people, 2), 0.95
    )
    np.testing.assert_allclose(held.mse[:12, 0], brute, rtol=0.05)


def test_what_has_no_target_keeps_the_models_values():
    targets = {"region": ["1", "1", "1"], "indicator": ["poor", "fgt0", "fgt2"], "poverty_line": [4000, 3500, 3000]}
    result = estimate(
        targets | {"value": [590.0, 0.2, 0.1]},
        indicators=["mean", "fgt0"],
        poverty_line=[3000, 4000],
        publish={"gates": []},
    )
    plain = result.estimates.filter(pl.col("method").is_in(["eb", "hb"]), level="region")
    held = benchmarked(result, level="region")
    moved = held.filter(~held["estimate"].is_close(plain["estimate"], rel_tol=1e-6))
    assert moved.select("area", "indicator", "poverty_line").unique().rows() == [("01", "fgt0", "4000")]
    np.testing.assert_allclose(moved["estimate"] * moved["population"], 590)
    assert benchmarked(result, indicator="fgt0")["estimate"].max() <= 1
    assert "mean and fgt0" in messages(result, "benchmark-target-missing")
    assert "(rows 2, 3)" in messages(result, "doubtful-target")
    assert "far from the model's values in 1 region (01)" in messages(result, "contradicted-target")


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({"value": [30.0, 0.2, 0.25]}, {}, r"out of range in 1 row \(row 1\)"),
        ({"value": [0.3, 0.0, -0.1]}, {}, "out of range in 2 rows"),
        ({"value": ["0.3", "high", None]}, {}, "(?s)(not a finite number.*missing|missing.*not a finite number)"),
        ({"indicator": "poor", "value": [100, 700, 100]}, {}, "below the population of '02'"),
        ({"indicator": "mean", "value": [100, -5, 100]}, {}, "must be positive"),
        ({"region": ["01", "02", "Atlantis"]}, {}, r"unknown code \('Atlantis'\)"),
        ({"region": ["01", "1", "02"]}, {}, "repeated"),
        ({"region": ["01", "1", "02"], "period": [2020, 2021, 2021]}, {}, "second value"),
        ({"indicator": "gini"}, {}, "cannot be benchmarked"),
        ({"se": [0.01, -0.01, 0.01]}, {}, "negative"),
        ({"se": [1.2, 0.01, 0.01]}, {}, "share too"),
        (
            {"region": ["01", "01", "02"], "poverty_line": [3000, 4000, 4000]},
            {"poverty_line": [3000, 4000]},
            "no population has .* fgt0 at 4000 and fgt0 at 3000",
        ),
        ({"poverty_line": 123}, {}, "no row is for"),
        ({}, {"poverty_line": [3000, 4000]}, "several lines"),
        ({}, {"benchmark": None}, "needs `benchmark`"),
        ({}, {"benchmark": "total"}, "repeated"),
    ],
)
def test_bad_targets_are_refused(changes, keywords, message):
    with pytest.raises(saepipe.InputError, match=message):
        estimate(RATES | changes, **keywords)


@pytest.mark.parametrize("method", [name for name, kind in METHODS.items() if not kind.is_direct])
def test_every_model_gives_counts_ranks_differences_and_meets_targets(method):
    counts = {"region": REGIONS, "indicator": "poor", "value": [190.0, 115.0, 150.0], "se": 9.0}
    result = estimate(counts, methods=method, indicators=["poor", "watts"], poverty_line="line", levels="region")
    regions = benchmarked(result, level="region")
    np.testing.assert_allclose(regions.select("estimate", "mse"), [[190, 81], [115, 81], [150, 81]], rtol=1e-6)
    sums = result.estimates.filter(method=method, indicator="poor").group_by("level").agg(pl.col("estimate").sum())
    np.testing.assert_allclose(sums["estimate"], [sums["estimate"][0]] * 3, rtol=1e-6)
    ranks = result.rankings.group_by("method", "indicator").agg(pl.col("p_top_fifth").sum())
    np.testing.assert_allclose(ranks["p_top_fifth"], [3] * 3, atol=1e-3)
    assert (result.difference("001", "002")["mse"] > 0).to_list() == [True] * 3


@pytest.mark.parametrize(("indicator", "asked"), [("share", "share"), ("fgt0", "poor")])
def test_published_estimates_can_be_held_to_a_target(indicator, asked):
    rng = np.random.default_rng(4)
    areas = pl.DataFrame({"area": range(30), "x": rng.normal(size=30), "people": rng.integers(500, 900, 30)})
    published = areas.select("area", rate=0.3 + 0.05 * pl.col("x") + rng.normal(0, 0.04, 30), se=0.03)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = saepipe.estimate(
            None,
            area="area",
            direct={"path": published, "indicator": indicator, "estimate": "rate", "se": "se"},
            areas=areas,
            population="people",
            indicators=asked,
            benchmark="total",
            targets=pl.DataFrame({"indicator": indicator, "value": [0.31], "poverty_line": 2.15}),
        )
    rows = benchmarked(result, level="area")
    total = (rows["estimate"] * (1 if asked == "poor" else rows["population"])).sum()
    assert total == pytest.approx(0.31 * areas["people"].sum())
    assert result.rankings["p_above_total"].count() == 60
