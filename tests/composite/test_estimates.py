"""`composite` from tables to estimates: against the truth, and with each of EB's options."""

from functools import cache

import numpy as np
import polars as pl
import pytest

from saepipe import InputError
from tests.composite.countries import FGT, LINE, composite, country, sampled, truths, values


@pytest.mark.parametrize("scale", ["log", "free"])
def test_under_the_textbook_model_it_is_near_ebs_closed_forms(scale):
    people = country(0, 60, 400)
    result = composite(sampled(people), people, methods=["composite", "eb"], mse="none", composite={"scale": scale})
    assert result.model["composite"]["scale"] == scale
    for indicator in ("mean", *FGT):
        ours, best, true = values(result, indicator), values(result, indicator, method="eb"), truths(people)[indicator]
        assert np.std(ours - best) < 0.4 * np.std(best - true.to_numpy())
        assert ours.mean() == pytest.approx(best.mean(), rel=0.03)


@pytest.mark.parametrize("zeros", [0.0, 0.08])
def test_the_errors_are_honest(zeros):
    found = []
    for seed in range(40):
        people = country(seed, 40, zeros=zeros)
        result, true = composite(sampled(people, 0.1), people, seed=seed), truths(people)
        for indicator in ("mean", *FGT):
            estimate, mse, lower, upper = (values(result, indicator, c) for c in ("estimate", "mse", "lower", "upper"))
            truth = true[indicator].to_numpy()
            found.append([(lower <= truth) & (truth <= upper), (estimate - truth) ** 2 / mse])
    coverage, standardised = np.mean(found, axis=(0, 2))
    assert 0.93 < coverage < 0.98
    assert 0.75 < standardised < 1.15


def test_zeros_and_losses_are_taken_as_they_come():
    people = country(1, zeros=0.06, losses=0.02)
    survey = sampled(people, 0.4)
    result = composite(survey, people, id="id")
    assert result.model["composite"]["scale"] == "free"
    for indicator in ("mean", *FGT):
        true = truths(people, "one")[indicator][0]
        assert (
            abs(values(result, indicator, level="total") - true)
            < 2.5 * values(result, indicator, "mse", "total") ** 0.5
        )
        assert values(result, indicator, level="total") == pytest.approx(true, rel=0.06)
    with pytest.raises(InputError, match="needs positive incomes"):
        composite(survey, people, composite={"scale": "log"})


def test_informative_weights_are_noticed_and_remove_the_bias():
    people = country(2, 40, 500).with_columns(chance=pl.when(pl.col("y") < LINE).then(0.2).otherwise(0.07))
    survey = people.filter(pl.col("luck") < pl.col("chance")).with_columns(weight=1 / pl.col("chance"))
    result, true = composite(survey, people, weight="weight"), (people["y"] < LINE).mean()
    assert result.model["composite"]["weighted"]
    assert values(result, "fgt0", level="total") == pytest.approx(true, abs=0.015)
    assert values(composite(survey, people), "fgt0", level="total") > true + 0.1


def test_clusters_are_taken_out_of_the_areas_effects():
    people = country(3, 150, 100)
    effects = np.random.default_rng(0).normal(0, 0.4, 1500)
    people = people.with_columns(pl.col("y") * np.exp(effects[people["cluster"]]))
    survey = people.filter(pl.col("cluster") % 10 < 4)
    blind, aware = (composite(survey, people, **keys).model["composite"] for keys in ({}, {"psu": "cluster"}))
    assert aware["cluster_correlation"] == pytest.approx(0.16 / (0.16 + 0.25), abs=0.04)
    assert aware["own_sample_weight"] < blind["own_sample_weight"] - 0.15


OPTIONS = [
    {},
    {"size": "size", "id": "id", "weight": "weight"},
    {"size": "size", "psu": "cluster", "census_weight": "one", "composite": {"weighted": True}},
    {"subarea": "cluster", "composite": {"area_means": False, "level_effects": False, "clusters": False}},
]


@pytest.mark.parametrize("zeros", [0.0, 0.05])
@pytest.mark.parametrize("keys", OPTIONS, ids=str)
def test_rates_are_ordered_rise_with_the_line_and_add_up(keys, zeros):
    people = country(4, 12, zeros=zeros)
    lines = [1, 400, 401, 800, 3000, 10**6]
    result = composite(sampled(people), people, poverty_line=lines, levels=["region", "urban"], draws=40, **keys)
    rates = np.stack([values(result, name).reshape(12, -1) for name in FGT])
    assert 0 <= rates.min() <= rates.max() <= 1 + 1e-12
    assert (np.diff(rates, axis=0) <= 1e-12).all()
    assert (np.diff(rates, axis=2) >= -1e-12).all()
    table = result.estimates.filter(pl.col("indicator") != "mean")
    assert 0 <= table["lower"].min() <= table["upper"].max() <= 1
    totals = result.estimates.group_by("level", "indicator", "poverty_line").agg(
        (pl.col("estimate") * pl.col("population")).sum()
    )
    for _, levels in totals.group_by("indicator", "poverty_line"):
        assert levels["estimate"].to_list() == pytest.approx([levels["estimate"][0]] * 4, rel=1e-9)


@cache
def plain():
    people = country(5, 150, 40, zeros=0.03)
    return sampled(people), people, composite(sampled(people), people, levels="urban", draws=40)


@pytest.mark.parametrize(
    "keys",
    [
        {"workers": 2},
        {"shift": "auto", "errors": "local", "weighted": "all", "area_means": True, "weight": "one"},
        {"transform": "box-cox", "methods": ["composite", "eb"], "replicates": 2},
    ],
    ids=str,
)
def test_neither_the_workers_nor_ebs_settings_change_a_digit(keys):
    survey, people, first = plain()
    again = composite(survey, people, levels="urban", draws=40, **keys)
    assert again.estimates.filter(method="composite").equals(first.estimates)


def test_a_change_of_currency_scales_means_and_leaves_rates_alone():
    survey, people, first = plain()
    scaled = composite(
        survey.with_columns(pl.col("y") * 4096.5), people, poverty_line=LINE * 4096.5, levels="urban", draws=40
    )
    assert values(scaled, "mean") == pytest.approx(4096.5 * values(first, "mean"), rel=1e-5)
    assert values(scaled, "fgt2") == pytest.approx(values(first, "fgt2"), rel=1e-5)


def test_a_column_of_lines_gives_each_area_the_rate_at_its_own_line():
    survey, people, _ = plain()
    rates = values(composite(survey, people, poverty_line=[LINE, 1.5 * LINE, "z"], draws=40), "fgt0").reshape(150, 3)
    assert rates[:, 2] == pytest.approx(rates[np.arange(150), np.arange(150) % 2], rel=1e-9)


def test_a_census_weight_counts_as_that_many_rows():
    survey, people, _ = plain()
    people = people.with_columns(times=1 + pl.col("urban") + (pl.col("x") > 0))
    repeated = people[np.repeat(np.arange(people.height), people["times"])]
    weighted, whole = composite(survey, people, census_weight="times"), composite(survey, repeated)
    assert values(weighted, "fgt0") == pytest.approx(values(whole, "fgt0"), rel=1e-4)
    assert values(weighted, "fgt0", "mse").mean() > values(whole, "fgt0", "mse").mean()


def test_an_area_whose_every_unit_is_linked_has_its_observed_values():
    people = country(6, 12, zeros=0.02)
    survey = people.filter((pl.col("luck") < 0.15) | (pl.col("area") == 3))
    result = composite(survey, people, id="id", indicators=["mean", "fgt1", "gini"], draws=40)
    y = people.filter(area=3)["y"].to_numpy()
    assert values(result, "mean")[3] == pytest.approx(y.mean())
    assert values(result, "fgt1")[3] == pytest.approx(truths(people)["fgt1"][3])
    assert values(result, "gini")[3] == pytest.approx(np.abs(y - y[:, None]).mean() / 2 / y.mean())
    assert values(result, "mean", "mse")[3] == pytest.approx(0, abs=1e-6)


def test_benchmarked_regions_have_the_direct_estimates():
    people = country(7, 12)
    keys = {"methods": ["direct", "composite"], "levels": "region", "weight": "weight", "benchmark": "region"}
    result = composite(sampled(people, 0.3), people, **keys)
    for indicator in ("mean", "fgt0"):
        direct = values(result, indicator, level="region", method="direct")
        assert values(result, indicator, level="region", method="composite-benchmarked") == pytest.approx(direct)


@pytest.mark.parametrize("scale", ["log", "free"])
def test_inequality_and_quantiles_are_the_populations(scale):
    def mean_log(incomes, sizes):
        return np.average(np.log(incomes), weights=sizes)

    people = country(8, 20, 1000)
    indicators = ["gini", "median", "q10", "ge0", mean_log]
    result = composite(people, people, indicators=indicators, composite={"scale": scale}, draws=60)
    y = np.sort(people["y"].to_numpy())
    gini = 2 * (np.arange(len(y)) + 0.5) @ y / y.sum() / len(y) - 1
    true = [gini, *np.quantile(y, [0.5, 0.1]), np.log(y.mean() / y).mean(), np.log(y).mean()]
    found = [values(result, name, level="total")[0] for name in (*indicators[:-1], "mean_log")]
    assert found == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(("areas", "fraction"), [(4, 0.3), (5, 0.04), (60, 0.005)])
def test_tiny_surveys_give_estimates_with_errors(areas, fraction):
    people = country(9, areas, zeros=0.05)
    table = composite(sampled(people, fraction), people, levels="region", draws=40).estimates
    assert table.select(pl.col("estimate", "mse", "lower", "upper").is_finite().all()).row(0) == (True,) * 4
    assert table["mse"].min() > 0


def test_impossible_incomes_do_not_reshape_their_areas():
    rng = np.random.default_rng(1)
    people = country(11, 8, 2500)
    y = np.exp(7 + 0.4 * people["x"].to_numpy() + np.linspace(-1, 1, 8)[people["area"]] + rng.normal(0, 0.08, 20_000))
    people = people.with_columns(y=np.where(rng.random(20_000) < 0.01, rng.random(20_000), y))
    result = composite(people.filter(pl.col("luck") < 0.2), people)
    assert values(result, "mean") == pytest.approx(truths(people)["mean"].to_numpy(), rel=0.04)


def test_a_response_of_zeros_and_ones_stays_within_them():
    people = country(10).with_columns(y=(pl.col("y") < LINE).cast(float))
    result = composite(sampled(people), people, indicators="mean", poverty_line=None)
    estimate, true = values(result, "mean"), truths(people)["mean"].to_numpy()
    assert 0 <= estimate.min() <= estimate.max() <= 1
    assert np.mean((values(result, "mean", "lower") <= true) & (true <= values(result, "mean", "upper"))) >= 0.9


def test_rows_of_no_weight_move_nothing():
    survey, people, _ = plain()
    survey = survey.with_columns(weight=pl.col("weight") * (pl.col("id") % 9 > 0))
    moved = survey.with_columns(y=pl.when(pl.col("weight") == 0).then(pl.col("y") * 3).otherwise("y"))
    first, second = (values(composite(one, people, weight="weight"), "fgt0") for one in (survey, moved))
    assert second == pytest.approx(first, abs=0.005)


def test_too_few_different_incomes_are_refused():
    survey, people, _ = plain()
    with pytest.raises(InputError, match="too few different incomes"):
        composite(survey.with_columns(y=pl.when(pl.int_range(pl.len()) < 2).then(5.0).otherwise(1.0)), people)


def test_deep_losses_leave_the_severity_a_possible_lower_limit():
    """In any population, fgt2 >= fgt1^2."""
    people = country(13, 60, 80, losses=0.01).with_columns(y=pl.max_horizontal("y", 0) + 20 * pl.min_horizontal("y", 0))
    result = composite(sampled(people, 0.3), people, poverty_line=1500)
    assert (values(result, "fgt2", "lower") >= values(result, "fgt1", "lower") ** 2).all()


DECIDED = {
    "its own income": (pl.col("y"), pl.col("y")),
    "its own log": (pl.col("y").log(), pl.col("y")),
    "a threshold": (pl.col("x"), pl.col("x") > 1),
    "a category": (pl.col("urban"), 5 * pl.col("urban")),
    "the area": (pl.col("x"), 1 + pl.col("region")),
    "mostly zeros": (pl.col("x").round(), (pl.col("x").round() - 1).clip(0) * (1 + (pl.col("luck") * 1e4 % 1 < 0.1))),
}


@pytest.mark.parametrize("name", DECIDED)
def test_an_outcome_that_the_model_decides_gives_finite_estimates(name):
    x, y = DECIDED[name]
    people = country(14).with_columns(x=x.cast(float), y=y.cast(float))
    keys = {"indicators": "mean", "poverty_line": None, "levels": ["region", "urban"]}
    result = composite(people.filter(pl.col("luck") < 0.3), people, draws=60, **keys)
    assert result.estimates.select(pl.col("estimate", "mse", "lower", "upper").is_finite().all()).row(0) == (True,) * 4
    assert values(result, "mean", level="total") == pytest.approx(people["y"].mean(), rel=0.1)
