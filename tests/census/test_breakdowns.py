"""Breakdowns within areas, and many levels that divide them."""

import json
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy import stats

from saepipe.models.area_level.shrinkage import AreaRegression, AreaTerms
from tests.census.cells import LINE, column, country, estimate, listed, sampled, tabulated

PEOPLE = country(sex_spread=0.2)
SURVEY, CENSUS = sampled(PEOPLE), listed(PEOPLE)
BY_SEX = [["area", "sex"]]


def totals(rows, by):
    rows = rows.with_columns(code=pl.col("area").str.split("/").list.get(by))
    return rows.group_by("code", "indicator").agg(pl.col("estimate").dot("population")).sort("code", "indicator")


@pytest.mark.parametrize(
    "keys", [{}, {"composite": {"scale": "free"}, "benchmark": "total"}, {"excludes_survey": True}]
)
def test_areas_are_unchanged_and_their_parts_add_up(keys):
    keys = {"methods": "composite", "indicators": ["mean", "fgt0", "fgt2", "gini"]} | keys
    plain = estimate(SURVEY, CENSUS, levels=["sex"], **keys).estimates
    found = estimate(SURVEY, CENSUS, levels=["sex", *BY_SEX, ["region", "sex", "urban"]], **keys).estimates
    kept = pl.col("level").is_in(["area", "total"])
    assert_frame_equal(found.filter(kept).drop("flag"), plain.filter(kept).drop("flag"))
    assert found.filter(level="area/sex")["estimate"].is_finite().all()
    for rows in found.filter(pl.col("indicator") != "gini").partition_by("method"):
        parts = rows.filter(level="area/sex")
        assert_frame_equal(totals(parts, 0), totals(rows.filter(level="area"), 0), rel_tol=1e-7)
        assert_frame_equal(totals(parts, 1), totals(rows.filter(level="sex"), 0), rel_tol=1e-7)


@pytest.mark.parametrize("method", ["composite", "eb", "hb"])
def test_intervals_allow_for_differences_that_the_covariates_lack(method):
    people = country(3, areas=60, sex_spread=0.25)
    census = {"path": tabulated(people), "count": "n"}
    result = estimate(sampled(people), census, methods=method, indicators=["mean", "median"], levels=BY_SEX)
    truth = people.group_by("area", "sex").agg(mean=pl.col("y").mean(), median=pl.col("y").median()).sort("area", "sex")
    for name in ("mean", "median"):
        lower, upper = (column(result, one, level="area/sex", indicator=name) for one in ("lower", "upper"))
        assert 0.88 < np.mean((lower <= truth[name].to_numpy()) & (truth[name].to_numpy() <= upper)) < 1


@pytest.mark.parametrize("method", ["eb", "hb"])
def test_intervals_allow_for_a_class_whose_spread_the_model_lacks(method):
    people = country(4, areas=40)
    people = people.with_columns(y=pl.col("y") * np.exp(np.random.default_rng(0).normal(0, 0.6 * people["sex"])))
    keys = {"indicators": ["fgt2", "ge0"], "levels": ["sex", ["region", "sex"], *BY_SEX], "draws": 60}
    result = estimate(sampled(people, 0.1), listed(people), methods=method, **keys)
    y = pl.col("y")
    for level in (["sex"], ["region", "sex"], *BY_SEX):
        truth = people.group_by(level).agg(fgt2=((1 - y / LINE).clip(0) ** 2).mean(), ge0=(y.mean() / y).log().mean())
        for name in keys["indicators"]:
            lower, upper = (column(result, one, level="/".join(level), indicator=name) for one in ("lower", "upper"))
            true = truth.sort(level)[name].to_numpy()
            assert np.mean((lower <= true) & (true <= upper)) > 0.9
            assert np.median((upper - lower) / true) < 3


def test_with_a_long_tail_the_parts_inequality_and_large_groups_means_are_not_ok():
    people = PEOPLE.with_columns(y=pl.col("y") * pl.when(pl.col("luck") < 0.001).then(8).otherwise(1))
    keys = {"methods": ["eb", "hb"], "indicators": ["mean", "gini"], "levels": ["sex", *BY_SEX], "draws": 40}
    rows = estimate(sampled(people), CENSUS, replicates=10, **keys).estimates.filter(flag="ok")
    assert rows.filter(pl.col("level").str.contains("sex")).select("level", "indicator").unique().rows() == [
        ("area/sex", "mean")
    ]


def test_a_dividing_level_takes_columns_of_lines_and_adds_nothing_to_what_is_observed():
    people = PEOPLE.with_row_index("id").with_columns(line=LINE + 50 * (pl.col("area") % 2), kind=pl.col("luck") < 0.03)
    survey, keys = people.filter(pl.col("luck") < 0.06), {"indicators": ["fgt1", "watts"], "poverty_line": "line"}
    result = estimate(survey, people.drop("y"), methods="eb", levels="kind", id="id", draws=20, replicates=10, **keys)
    observed, predicted = sorted(
        result.estimates.filter(level="kind").partition_by("area"), key=lambda one: one["n_census"][0]
    )
    assert observed["mse"].max() < 1e-12 < predicted["mse"].min()


@pytest.mark.parametrize(
    "keys",
    [
        {"outcome": "categories", "formula": "band ~ school + urban", "benchmark": "total"},
        {"deprivations": {"weights": {"poor": 1, "urban": 1}, "cutoff": 0.5}, "formula": "~ school + urban"},
    ],
)
def test_other_outcomes_keep_their_areas_too(keys):
    survey = SURVEY.with_columns(band=(pl.col("y") > 400) * 1 + (pl.col("y") > 1000), poor=(pl.col("y") < 600) * 1)
    keys = {"methods": "composite", "poverty_line": None} | keys
    plain, found = (estimate(survey, CENSUS, levels=levels, **keys).estimates for levels in ([], BY_SEX))
    assert_frame_equal(found.filter(pl.col("level") != "area/sex").drop("flag"), plain.drop("flag"))
    shares = found.filter(indicator="share", method="composite").with_columns(indicator="category")
    parts = shares.filter(level="area/sex")
    assert_frame_equal(totals(parts, 0), totals(shares.filter(level="area"), 0), rel_tol=1e-6)
    if "outcome" in keys:
        assert_allclose(parts.group_by("area").agg(pl.col("estimate").sum())["estimate"], 1, rtol=1e-6)


def test_further_dividing_levels_add_up_and_find_their_effect():
    people = PEOPLE.with_columns((pl.col("luck") * 10 ** (3 + one) // 1 % 2).alias(f"l{one}") for one in range(5))
    survey = sampled(people.with_columns(y=pl.col("y") * (1 + pl.col("l4") / 2)), 0.2)
    levels = [f"l{one}" for one in range(5)]
    result = estimate(survey, people.drop("y"), methods="composite", indicators="mean", levels=levels)
    for level in levels:
        means, people = column(result, level=level), column(result, "population", level=level)
        assert_allclose(np.average(means, weights=people), column(result, level="total"), rtol=1e-7)
        assert means[1] / means[0] == pytest.approx(1.5 if level == "l4" else 1, abs=0.1)


def test_a_withheld_part_cannot_be_had_from_its_area():
    is_rare = (pl.col("area") == 4) & (pl.col("sex") == 1) & (pl.int_range(pl.len()).over("area", "sex") >= 5)
    survey = SURVEY.filter(
        (pl.col("area") != 7) | (pl.col("sex") == 0) | (pl.int_range(pl.len()).over("area", "sex") < 2)
    )
    keys = {"methods": ["direct", "composite"], "indicators": "mean", "levels": BY_SEX}
    withheld = estimate(survey, CENSUS.filter(~is_rare), **keys).estimates.filter("withheld")
    assert withheld.filter(method="composite")["area"].to_list() == ["4/0", "4/1"]
    assert {"7/0", "7/1"} <= set(withheld.filter(method="direct")["area"])
    assert set(withheld["level"]) == {"area/sex"}


def test_namesakes_stay_apart_also_without_a_census():
    survey = SURVEY.with_columns(district=pl.col("area") // 3)
    result = estimate(survey, None, formula="y ~ 1", area=["region", "district"], levels=[["district", "sex"]])
    expected = survey.filter(region=1, district=2, sex=0)["y"].mean()
    assert_allclose(column(result, level="district/sex", area="1/2/0", indicator="mean"), expected)


def test_the_report_and_the_workbook_name_the_parts(tmp_path):
    areas = pl.DataFrame({"area": range(20), "name": [f"Town {area}" for area in range(20)]})
    estimate(SURVEY, CENSUS, methods="composite", levels=BY_SEX, areas=areas, area_name="name").save(tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    levels = json.loads(re.search(r"<script[^>]*application/json[^>]*>(.*?)</script>", page, re.DOTALL)[1])["levels"]
    assert (levels[1]["names"][3], levels[1]["areaOf"][3]) == ("Town 1, 1", "1")
    sheet = pl.read_excel(tmp_path / "run" / "estimates.xlsx", sheet_name="area_sex")
    assert sheet.row(3)[:2] == ("1/1", "Town 1, 1")


def test_eliminating_the_largest_level_gives_the_dense_likelihood_and_means():
    rng = np.random.default_rng(0)
    regions = (np.arange(30) % 3, np.r_[-1, np.arange(29) // 3])
    direct, noise = rng.normal(size=30), np.r_[rng.uniform(0.1, 1, 29), np.inf]
    model = AreaRegression(AreaTerms(np.ones((30, 1)), np.eye(1), regions=regions), direct, noise, 0.3)
    points = rng.normal(size=(4000, 3))
    alike = [np.eye(30), *((one[:, None] == one) * (one >= 0) for one in regions)]
    signal = 1 + np.tensordot((0.3 * np.tan(np.pi / 2 * stats.norm.cdf(points))) ** 2, alike, 1)
    total = signal[:, :29, :29] + np.diag(noise[:29])
    solved = np.linalg.solve(total, direct[:29])
    logs = -(np.linalg.slogdet(total)[1] + solved @ direct[:29]) / 2
    assert np.ptp(model.log_likelihood(points[:20]) - logs[:20]) < 1e-6
    expected = np.average(np.einsum("mij,mj->mi", signal[:, :, :29], solved), axis=0, weights=np.exp(logs - logs.max()))
    assert_allclose(model.posterior(2000, rng).draw(rng)[0].mean(axis=1), expected, atol=0.06)
