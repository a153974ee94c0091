"""Direct intervals and flags where an area has few clusters, and values that are not defined."""

import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

import saepipe


def direct(survey, **keys):
    keys = {"formula": "y ~ 1", "area": "area", "methods": "direct", "indicators": ["mean", "fgt0"]} | keys
    keys["publish"] = {"gates": []} | keys.get("publish", {})
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(pl.DataFrame(survey), poverty_line=1, **keys).estimates


@pytest.mark.parametrize("poor", [0, 4, 12])
def test_a_simple_random_sample_has_students_and_nearly_clopper_and_pearsons_intervals(poor):
    y = np.r_[np.linspace(0.2, 0.9, poor), np.linspace(1.1, 3, 12 - poor)]
    mean, rate = (
        direct({"y": y, "area": "a"}, confidence=0.9, publish={"gates": []})
        .filter(level="area")
        .select("lower", "upper")
        .rows()
    )
    assert mean == pytest.approx(tuple(stats.ttest_1samp(y, 0).confidence_interval(0.9)))
    if poor == 4:  # the variance has n - 1 for n, so the effective size is 11
        assert rate == pytest.approx((stats.beta.ppf(0.05, 11 / 3, 25 / 3), stats.beta.ppf(0.95, 14 / 3, 22 / 3)))
    else:
        assert rate == pytest.approx(tuple(stats.binomtest(poor, 12).proportion_ci(0.9)))


def test_two_clusters_that_happen_to_agree_are_suppressed_and_have_wide_intervals():
    y, cluster = np.tile([0.5, 0.6, 0.7, 2, 2, 2, 2, 2, 2, 2], 6), np.repeat(np.arange(6), 10)
    survey = {"y": y, "area": np.where(cluster < 2, "a", "b"), "psu": cluster, "w": 1 + 0.01 * (np.arange(60) % 7)}
    table = direct(survey, psu="psu", weight="w", methods=["direct", "direct-el"]).filter(level="area")
    assert set(table.filter(area="a")["flag"]) == {"suppress"}
    assert table.filter(area="b", method="direct", indicator="mean")["flag"].item() == "ok"
    rate = table.filter(area="a", indicator="fgt0").row(0, named=True)
    assert (rate["mse"] < 1e-4, rate["lower"] < 0.01, rate["upper"] > 0.99) == (True, True, True)
    allowed = direct(survey, psu="psu", weight="w", publish={"min_clusters": 2}).filter(area="a")
    assert dict(allowed.select("indicator", "flag").rows()) == {"mean": "ok", "fgt0": "suppress"}


def test_the_degrees_of_freedom_are_the_areas_clusters_minus_its_strata():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(20), 5)
    survey = {"y": rng.uniform(5, 9, 100), "area": cluster // 7, "psu": cluster, "stratum": cluster // 4}
    survey["w"] = 1.0 * (cluster != 0)
    table = direct(survey, psu="psu", strata="stratum", weight="w").filter(indicator="mean")
    multiples = (table["upper"] - table["estimate"]) / table["mse"].sqrt()
    assert multiples.to_list() == pytest.approx(stats.t.ppf(0.975, [6 - 2, 7 - 3, 6 - 2, 19 - 5]))


def test_intervals_cover_in_areas_of_three_to_six_clusters():
    rng = np.random.default_rng(1)
    area = np.repeat(np.arange(2000), rng.integers(3, 7, 2000))
    cluster = np.repeat(np.arange(len(area)), 8)
    y = np.exp(0.3 + rng.normal(0, 0.3, len(area))[cluster] + rng.normal(0, 0.4, len(cluster)))
    table = direct({"y": y, "area": area[cluster], "psu": cluster}, psu="psu").filter(level="area")
    for indicator, truth, least in [("mean", np.exp(0.3 + 0.125), 0.9), ("fgt0", stats.norm.cdf(-0.6), 0.95)]:
        rows = table.filter(indicator=indicator)
        assert ((rows["lower"] <= truth) & (rows["upper"] >= truth)).mean() > least


def test_a_mean_of_long_tailed_incomes_is_covered_more_often_than_by_students_interval():
    y = np.random.default_rng(4).lognormal(0, 1.1, 40_000)
    table = direct({"y": y, "area": np.arange(len(y)) // 15}, indicators="mean").filter(level="area")
    truth, estimate, lower = np.exp(1.1**2 / 2), table["estimate"], table["lower"]
    by_student = ((estimate - truth).abs() <= stats.t.ppf(0.975, 14) * table["mse"].sqrt()).mean()
    assert ((lower <= truth) & (table["upper"] >= truth)).mean() > 0.85 > by_student


def test_the_gini_coefficient_of_long_tailed_incomes_is_covered():
    y = np.random.default_rng(4).lognormal(0, 1.2, 30_000)
    table = direct({"y": y, "area": np.arange(len(y)) // 100}, indicators="gini", replicates=60).filter(level="area")
    truth = 2 * stats.norm.cdf(1.2 / np.sqrt(2)) - 1
    by_student = ((table["estimate"] - truth).abs() <= 2 * table["mse"].sqrt()).mean()
    assert ((table["lower"] <= truth) & (table["upper"] >= truth)).mean() > 0.92 > 0.87 > by_student


def test_the_gain_is_over_the_true_error_of_direct_estimates():
    """Raw variances of two or three clusters are mostly far below the true ones."""
    rng = np.random.default_rng(2)
    area = np.repeat(np.arange(400), 30)
    cluster = np.repeat(np.arange(len(area)), 6)
    y = np.exp(0.3 + rng.normal(0, 0.15, 400)[area][cluster] + rng.normal(0, 0.2, len(area))[cluster])
    people = pl.DataFrame({"y": y * rng.lognormal(0, 0.4, len(y)), "area": area[cluster], "psu": cluster})
    survey = people.filter(pl.col("psu") % 30 < 2)
    keys = {"formula": "y ~ 1", "area": "area", "psu": "psu", "poverty_line": 1, "indicators": ["mean", "fgt0"]}
    keys["publish"] = {"gates": []} | keys.get("publish", {})
    with warnings.catch_warnings(action="ignore"):
        result = saepipe.estimate(survey, people.drop("y"), methods=["direct", "eb"], replicates=30, **keys)
    truth = people.group_by("area", maintain_order=True).agg(mean=pl.mean("y"), fgt0=(pl.col("y") < 1).mean())
    for gain in result.diagnostics["precision"]:
        eb, own = (
            result.estimates.filter(level="area", indicator=gain["indicator"], method=m) for m in ("eb", "direct")
        )
        true_mse = ((own["estimate"] - truth[gain["indicator"]]) ** 2).mean() * 30 / 28
        assert gain["rmse_ratio"] == pytest.approx((eb["mse"].mean() / true_mse) ** 0.5, rel=0.1)
        assert (eb["mse"] / own["mse"]).sqrt().median() > 1.5 * gain["rmse_ratio"]


def test_ratios_that_are_not_defined_are_empty():
    survey = {"y": [5.0, 3, 9, -20, 1, 2, 3, 4, 5.0], "area": list("abbcccccc")}
    table = direct(survey, indicators=["gini", "qsr"], publish={"min_survey": 0}).filter(level="area")
    assert table.filter(pl.col("estimate").is_not_null()).select("area", "indicator").rows() == [
        ("a", "gini"),
        ("b", "gini"),
    ]


@pytest.mark.parametrize(("floor", "flag"), [(0.0, "ok"), (0.3, "caution")])
def test_a_ratio_of_fifths_with_a_tied_floor_is_never_ok(floor, flag):
    y = np.random.default_rng(3).lognormal(5, 0.4, 2000)
    people = pl.DataFrame({"y": np.maximum(y, np.quantile(y, floor)), "area": np.arange(2000) % 4})
    keys = {"indicators": "qsr", "methods": ["direct", "hb"], "draws": 50, "replicates": 30}
    table = direct(people, census=people.drop("y"), publish={"min_survey": 0}, **keys)
    assert set(table.filter(method="direct")["flag"]) == {flag}
    assert ("ok" in table.filter(method="hb")["flag"]) == (flag == "ok")
