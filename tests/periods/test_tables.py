"""Reading several periods: their order, their lines, their targets, and what they must not reveal."""

import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from saepipe import GateError, InputError
from saepipe.cli import main
from saepipe.config.sections import SurveyFile
from saepipe.estimates.sharing import shared
from saepipe.tables.periods.ordering import in_time_order, order_notices
from tests.periods.rounds import KEYS, LINE, quietly, rounds

WORLD = rounds(areas=12, years=(2019, 2020))
PRICES = 1 + 0.05 * (pl.col("year") - 2019)


def _codes(result):
    return {warning["code"] for warning in result.warnings}


@pytest.mark.parametrize(
    ("names", "is_doubted"),
    [
        (("9", "10", "11"), False),
        (("wave 2", "wave 10"), False),
        (("Q4 2020", "Q1 2021", "Q2 2021"), False),
        (("2019/20", "2020/21"), False),
        (("2020-09-30", "2020-10-01"), False),
        (("Baseline", "Midline", "Endline"), False),
        (("déc. 2019", "janvier 2020", "février 2020"), False),
        (("before", "after"), False),
        (("autumn", "spring"), True),
        (("Dec", "Jan"), True),
        (("00", "98", "99"), True),
        (("Q1 21", "Q4 20"), True),
        (("01/03/2020", "15/01/2020"), True),
    ],
)
def test_the_order_of_periods(names, is_doubted):
    file = SurveyFile(path="survey", period="round")
    assert in_time_order(names[::-1], "survey", file) == names
    assert bool(list(order_notices(names, file))) == is_doubted


@pytest.mark.parametrize(
    ("base", "in_census", "prices"),
    [
        (pl.lit(LINE), False, PRICES),
        (LINE + 100 * pl.col("region"), False, PRICES),
        (LINE + 10 * pl.col("area"), True, PRICES + 0.02 * pl.col("region") * (pl.col("year") - 2019)),
        (LINE + 500 * (pl.col("id") % 3), True, PRICES),
    ],
)
def test_the_census_follows_the_surveys_line(base, in_census, prices):
    survey = WORLD.survey.filter(pl.col("area") > 1).with_columns(z=base * prices)
    census = WORLD.census.with_columns(z=base) if in_census else WORLD.census
    keys = {"poverty_line": "z", "levels": "region", "mse": "none", "indicators": ["fgt0", "fgt1"]}
    whole = WORLD.estimate(["eb"], survey, census, **keys)
    assert "line-approximated" not in _codes(whole)
    for year in (2019, 2020):
        priced = WORLD.census.with_columns(year=year).with_columns(z=base * prices)
        alone = WORLD.estimate(["eb"], survey.filter(year=year), priced, period=None, **keys)
        same = ["level", "area", "indicator", "poverty_line", "method", "estimate"]
        assert_frame_equal(whole.estimates.filter(period=str(year))[same], alone.estimates[same])


def test_a_line_that_the_survey_does_not_show_is_named_or_refused():
    survey = WORLD.survey.filter(pl.col("area") > 1)
    with pytest.raises(GateError, match="line-approximated"):
        WORLD.estimate(["eb"], survey.with_columns(z=LINE + 50 * pl.col("area")), poverty_line="z")
    with pytest.raises(InputError, match="In the period '2019': the survey's poverty line 'z' differs"):
        WORLD.estimate(["eb"], survey.with_columns(z=LINE + pl.col("id")), poverty_line="z")
    with pytest.raises(InputError, match="no column 'z'"):
        WORLD.estimate(["eb"], poverty_line="z")


def test_a_share_of_the_median_follows_each_period():
    survey = WORLD.survey.filter(year=2019)
    doubled = pl.concat([survey, survey.with_columns(y=2 * pl.col("y"), year=pl.col("year") + 1)])
    result = WORLD.estimate(["direct", "eb"], doubled, poverty_line={"median_share": 0.6}, indicators="fgt0")
    first, last = result.estimates["poverty_line"].unique(maintain_order=True)
    assert float(last) == pytest.approx(2 * float(first)) and set(result.changes["poverty_line"]) == {last}
    np.testing.assert_allclose(result.changes["change"], np.zeros(26), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"year": pl.when(pl.col("id") > 100).then("year")}, {}, "'year' has a missing value"),
        ({"year": pl.col("id")}, {}, "different periods"),
        ({"x": pl.col("x") * (pl.col("year") - 2019)}, {}, "In the period '2019': .*constant"),
        ({"id": pl.col("id") // 10 * 10}, {"id": "id"}, "repeated"),
        ({}, {"period": "area"}, "cannot be a column of"),
        ({}, {"period": "round"}, "no column 'round'"),
        ({}, {"excludes_survey": True}, "several periods"),
    ],
)
def test_refusals(change, keys, message):
    with pytest.raises(InputError, match=message):
        WORLD.estimate(["eb"], WORLD.survey.with_columns(**change), **keys)


def test_a_period_without_a_usable_direct_estimate_is_named():
    is_kept = (pl.col("year") != 2020) | (pl.int_range(pl.len()).over("year", "area") < 2)
    with pytest.raises(InputError, match=r"every direct estimate is withheld or missing in: 2020\."):
        WORLD.estimate(["fh"], WORLD.survey.filter(is_kept))


def test_a_census_with_rows_for_each_period_is_refused():
    census = pl.concat(WORLD.census.with_columns(year=year) for year in (2019.0, 2020.0))
    with pytest.raises(InputError, match=r"column 'year' has the periods '2019'.* the census serves all"):
        WORLD.estimate(["eb"], census=census)


def test_dropped_rows_stay_in_their_period():
    lost = {name: pl.when(pl.col("id") % step > 0).then(name) for name, step in (("x", 7), ("y", 11), ("year", 13))}
    survey, keys = WORLD.survey.with_columns(**lost), {"missing": "drop", "psu": "psu", "mse": "none"}
    whole = WORLD.estimate(["direct", "eb"], survey, **keys)
    alone = WORLD.estimate(["direct", "eb"], survey.filter(year=2020), **keys)
    assert_frame_equal(whole.estimates.filter(period="2020"), alone.estimates)


def test_each_period_meets_its_own_target():
    targets = pl.DataFrame({"indicator": "fgt0", "period": [2018, 2019, 2020], "value": [0.5, 0.3, 0.25], "se": 0.01})
    keys = {"benchmark": "total", "indicators": "fgt0"}
    total = WORLD.estimate(["eb", "fh"], targets=targets, **keys).changes.filter(level="total")
    held = total.filter(pl.col("method").str.ends_with("benchmarked"))
    np.testing.assert_allclose(held["change"], [-0.05, -0.05])
    np.testing.assert_allclose(held["mse"], [2e-4, 2e-4], rtol=0.25)
    assert "benchmark-target-missing" in _codes(WORLD.estimate(["eb"], targets=targets[:2], **keys))
    with pytest.raises(InputError, match="each target must say which"):
        WORLD.estimate(["eb"], targets=targets[:1].drop("period"), **keys)


def test_no_change_rests_on_a_withheld_estimate():
    survey = WORLD.survey.filter((pl.col("area") > 1) | (pl.col("year") == 2020) | (pl.int_range(pl.len()) < 2))
    result = WORLD.estimate(["direct", "eb"], survey, indicators=["mean", "fgt1", "median"])
    key = ["level", "area", "indicator", "method"]
    withheld = result.estimates.filter("withheld").select(key)
    assert withheld.filter(area="1")["indicator"].n_unique() == 3
    assert result.changes.join(withheld, on=key).is_empty()
    medians = shared(result).changes.filter(indicator="median", method="direct")
    assert medians.height and (medians["change"] % 10 == 0).all()


def test_one_household_in_two_samples_leaves_no_trace_in_the_covariance():
    first, second = WORLD.survey.partition_by("year")
    second = second.with_columns(
        id=pl.when(pl.int_range(pl.len()) == 0).then(first["id"][0]).otherwise(-1 - pl.col("id"))
    )
    result = quietly(pl.concat([first, second]), **KEYS | {"period": "year", "id": "id", "indicators": "mean"})
    assert result.changes["mse"][0] == pytest.approx(result.estimates.filter(area="1")["mse"].sum())


def _drafted(folder, **tables):
    paths = [folder / f"{name}.csv" for name in tables]
    for path, table in zip(paths, tables.values(), strict=True):
        table.write_csv(path)
    assert not main(["init", *map(str, paths), "--out", str(folder / "run.toml")])
    assert not main(["validate", str(folder / "run.toml")])
    return tomllib.loads((folder / "run.toml").read_text("utf-8"))


@pytest.mark.parametrize("second", ["census", "areas", None])
def test_init_finds_the_rounds_of_a_panel(second, tmp_path, capsys):
    world = rounds(areas=12, panel=0.5)
    others = {"census": world.census.with_columns(year=2018), "areas": world.census.select("area").unique()}
    survey = world.survey.with_columns(povline=LINE * PRICES)
    config = _drafted(tmp_path, survey=survey, **({second: others[second]} if second else {}))
    assert (config["survey"]["period"], config["estimate"]["poverty_line"]) == ("year", "povline")
    assert config["model"]["formula"] == ("y ~ x" if second == "census" else "y ~ 1")
    assert config["model"].get("id") == ("id" if second == "census" else None)
    assert "3, in this order: 2019, 2020, 2021" in capsys.readouterr().out


def test_init_finds_the_years_of_published_estimates(tmp_path, capsys):
    y = pl.col("y")
    table = WORLD.survey.group_by("year", "area", maintain_order=True).agg(mean=y.mean(), se=y.std() / 20**0.5)
    config = _drafted(tmp_path, published=table, areas=table.select("area").unique())
    assert [config["direct"]["period"], config["direct"]["estimate"]] == ["year", "mean"]
    assert main(["init", str(tmp_path / "published.csv")]) and "Give a second table" in capsys.readouterr().err


def test_select_uses_the_latest_period(tmp_path, capsys):
    survey, chosen = WORLD.survey.with_columns(povline=LINE * PRICES), []
    _drafted(tmp_path, survey=survey, census=WORLD.census)
    for rows in (survey, survey.filter(year=2020)):
        rows.write_csv(tmp_path / "survey.csv")
        capsys.readouterr()
        assert not main(["select", str(tmp_path / "run.toml")])
        chosen.append(capsys.readouterr().out)
    assert chosen[0] == chosen[1] and "the latest period, 2020" in chosen[0]
