"""The area-level model on a survey, with a table of areas or with a census."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from saepipe.cli import main
from saepipe.errors import InputError
from tests.area_level.countries import column, households
from tests.publish.browser import chromium, chromium_path

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")

CENSUS = households()
SURVEY = CENSUS.filter(pl.int_range(pl.len()) % 2 == 0, pl.col("district") <= 28)
SIZE = pl.col("size")
AREAS = CENSUS.group_by("district", maintain_order=True).agg(
    pl.col("region").first(),
    people=SIZE.sum(),
    rooms=(pl.col("rooms") * SIZE).sum() / SIZE.sum(),
    tin=SIZE.filter(pl.col("roof") == "tin").sum() / SIZE.sum(),
)
KEYS = {"formula": "y ~ 1", "area": "district", "psu": "village", "size": "size", "draws": 200}


def with_areas(survey=SURVEY, **keys):
    return saepipe.estimate(survey, None, areas=AREAS, population="people", **KEYS | keys)


def test_raw_variances_from_few_clusters_are_never_ok():
    def flags(**keys):
        table = with_areas(publish={"caution_cv": 1, "suppress_cv": 1}, **keys).estimates
        return set(table.filter(pl.col("n_survey") > 2, level="area", method="fh")["flag"])

    assert flags(area_model={"smooth": False}) == {"caution"}
    assert flags() == flags(area_model={"smooth": False}, psu=None) == {"ok"}


def test_a_census_column_stands_for_its_area_mean():
    section = {"fit": "reml", "smooth": False, "scale": "none"}
    by_table = with_areas(area_model=section | {"formula": "~ log(rooms) + tin"})
    section |= {"formula": "~ log(rooms) + roof"}
    by_census = saepipe.estimate(SURVEY.drop("rooms", "roof"), CENSUS, methods="fh", area_model=section, **KEYS)
    for level in ("area", "total"):
        np.testing.assert_allclose(column(by_census, level=level), column(by_table, level=level))


@pytest.mark.parametrize("kind", ["others left out", "a row for each person"])
def test_the_census_means_are_those_of_the_people_who_are_studied(kind):
    section = {"fit": "reml", "smooth": False, "scale": "none", "formula": "~ rooms"}
    census, survey = (one.with_row_index("home").with_columns(age=30) for one in (CENSUS, SURVEY.drop("rooms")))
    expected = saepipe.estimate(survey, census, methods="fh", area_model=section, **KEYS)
    if kind == "others left out":
        others = census.with_columns(age=5, rooms=pl.col("district") % 7 * 3).cast(census.schema)
        census, keys = pl.concat([others, census]), {"where": "age >= 15"}
    else:
        persons = census.select(pl.exclude("size").repeat_by("size").explode(), SIZE.repeat_by("size").explode())
        census, keys = {"path": persons.sample(fraction=1, shuffle=True, seed=1), "household": "home"}, {}
    found = saepipe.estimate(survey, census, methods="fh", area_model=section, **KEYS | keys)
    np.testing.assert_allclose(column(found), column(expected))


def test_a_census_gives_the_candidates_and_only_whole_areas_add_up():
    keys = KEYS | {"formula": "y ~ rooms + roof", "levels": ["region", "roof"], "benchmark": "region"}
    result = saepipe.estimate(
        SURVEY, CENSUS, methods=["direct", "fh"], indicators=["mean", "gini"], replicates=30, **keys
    )
    rows = result.estimates.filter(method="fh").select("indicator", "level").unique().sort(pl.all()).rows()
    assert rows == [("gini", "area"), ("mean", "area"), ("mean", "region"), ("mean", "total")]
    assert "rooms" in result.model["fh"]["mean"]["covariates"]
    assert [warning["code"] for warning in result.warnings].count("estimates-unavailable") == 2
    direct, held = (
        column(result, method=name, level="region", indicator="mean") for name in ("direct", "fh-benchmarked")
    )
    np.testing.assert_allclose(held, direct)


def test_the_watts_index_adds_up_like_a_gap():
    result = with_areas(indicators=["gini", "watts", "mean"], poverty_line=14, replicates=20, benchmark="total")
    areas, total = (column(result, level=level, indicator="watts") for level in ("area", "total"))
    assert total == pytest.approx([np.average(areas, weights=AREAS["people"])])
    assert not len(column(result, level="total", indicator="gini"))
    assert result.model["fh"]["watts"]["scale"] == "arcsine"


def test_a_withheld_area_counts_as_unsampled():
    others, keys = SURVEY.filter(pl.col("district") > 1), {"poverty_line": 14, "methods": "fh"}
    results = [with_areas(pl.concat([SURVEY[:2].with_columns(y=y), others]), **keys) for y in (1.0, 500.0)]
    assert_frame_equal(results[0].estimates, results[1].estimates)
    assert results[0].model == results[1].model
    assert all("1" not in check["areas"] for check in results[0].diagnostics["area_model"])


def test_a_withheld_gap_is_never_used():
    others = SURVEY.filter(pl.col("district") > 1)
    first = SURVEY.filter(district=1).with_columns(y=30.0)
    results = [
        with_areas(pl.concat([first[:1].with_columns(y=y), first[1:], others]), poverty_line=14, indicators="fgt1")
        for y in (1.0, 13.0)
    ]
    assert_frame_equal(*(one.estimates.filter(method="fh") for one in results))
    assert results[0].model == results[1].model
    assert results[0].model["fh"]["fgt1"]["stand_ins"] >= 1
    assert "1" not in results[0].diagnostics["area_model"][0]["areas"]


def test_one_cluster_is_worth_less_than_six():
    result = with_areas(
        SURVEY.filter((pl.col("district") > 1) | (pl.col("village") == 0)), area_model={"formula": "~ 1"}
    )
    assert column(result, "mse", "direct")[0] == 0
    cv = column(result, "cv")
    assert np.median(cv) < cv[0] < cv[-1]


def test_an_outcome_of_zeros_and_ones_stays_within_them():
    survey = SURVEY.with_columns(y=pl.col("y") > 7)
    for section in ({}, {"scale": "none"}):
        result = with_areas(survey, area_model=section, benchmark="total")
        assert result.estimates["upper"].max() == 1
        assert result.estimates["lower"].min() >= 0
    assert with_areas(survey).model["fh"]["mean"]["scale"] == "arcsine"


def test_an_indicator_that_cannot_be_fitted_leaves_the_others():
    result = with_areas(
        SURVEY.group_by("district").head(4),
        poverty_line=[14, 20],
        psu=None,
        area_model={"formula": "~ C(region) * (rooms + tin)"},
    )
    assert np.isnan(column(result, indicator="fgt1")).all()
    assert {"mean", "fgt0", "fgt0#2"} == set(result.model["fh"])
    assert "estimates-unavailable" in {warning["code"] for warning in result.warnings}


def test_without_populations_there_is_no_total():
    result = saepipe.estimate(SURVEY, None, areas=AREAS, **KEYS)
    assert result.estimates.select("level", "method").unique().sort("method").rows() == [
        ("area", "direct"),
        ("area", "fh"),
    ]
    with pytest.raises(InputError, match="needs `areas`"):
        saepipe.estimate(SURVEY, None, methods="fh", **KEYS)


def test_init_tells_a_table_of_areas_from_a_census(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SURVEY.write_csv("survey.csv")
    AREAS.write_csv("areas.csv")
    for files, expected in ((["survey.csv", "areas.csv"], '["direct", "fh"]'), (["survey.csv"], '["direct"]')):
        config = f"{len(files)}.toml"
        assert main(["init", *files, "--out", config]) == main(["validate", config]) == 0
        assert f"methods = {expected}" in Path(config).read_text("utf-8")


def test_a_study_compares_it_with_direct_estimates(tmp_path):
    CENSUS.write_csv(tmp_path / "census.csv")
    (tmp_path / "study.toml").write_text(
        '[census]\npath = "census.csv"\n[model]\nformula = "y ~ rooms"\narea = "district"\n'
        '[estimate]\nmethods = ["direct", "fh"]\ndraws = 50\n[simulation]\nrepetitions = 6\nfraction = 0.15\n'
        '[variants.chosen]\n[variants.fixed]\narea_model.formula = "~ rooms + roof"\n'
    )
    summary = saepipe.simulate(tmp_path / "study.toml", out=tmp_path / "out", workers=1).table.filter(level="area")
    rmse = dict(summary.group_by(pl.concat_str("variant", "method")).agg(pl.col("rmse").mean()).rows())
    assert max(rmse["chosenfh"], rmse["fixedfh"]) < 0.8 * rmse["chosendirect"]


@pytest.mark.skipif(not chromium_path(), reason="Chromium is not installed")
def test_the_demos_report_draws_the_models_checks(tmp_path):
    assert main(["demo", "--area-level", "--out", str(tmp_path / "demo"), "--quiet"]) == 0
    with chromium() as browser:
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "demo" / "report.html").as_uri())
        for name in ("area-residuals", "area-residual-quantiles", "shrinkage", "variances", "model-vs-direct"):
            points = page.locator(f"[data-chart={name}] .point")
            points.first.wait_for(state="attached")
            assert 40 < points.count() <= 48
        assert page.locator("#area-checks tbody tr").count() == 2
    assert errors == []
