"""`areas.population` beside a census."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

import saepipe
from saepipe.errors import GateError, InputError
from tests.census.cells import column, country, estimate, listed, sampled

PEOPLE = country()
SURVEY, CENSUS = sampled(PEOPLE), listed(PEOPLE)
THEN = PEOPLE.group_by("area").len("then").sort("area")
AREAS = THEN.with_columns(now=pl.col("then") * (1 + pl.col("area") / 7), later=pl.col("then") * 2.5)
KEYS = {"indicators": ["mean", "fgt0", "poor"], "levels": ["sex"]}


@pytest.mark.parametrize("method", ["composite", "eb", "hb", "fh"])
def test_areas_keep_their_rates_and_groups_take_todays_weights(method):
    keys = KEYS | {"methods": method, "composite": {"census_drift": False}}  # a drift would move the groups' shares
    before = estimate(SURVEY, CENSUS, **keys)
    after = estimate(SURVEY, CENSUS, areas=AREAS.drop("then", "later"), population="now", **keys)
    now, rate = AREAS["now"].to_numpy(), column(after, level="area", indicator="fgt0")
    if method != "fh":  # which has the population among its candidates
        assert_allclose(rate, column(before, level="area", indicator="fgt0"), rtol=1e-4)
    assert_allclose(column(after, level="area", indicator="poor"), rate * now)
    assert_allclose(column(after, level="total", indicator="fgt0"), rate @ now / now.sum(), rtol=1e-5)
    assert_allclose(column(after, "n_census", level="area", indicator="mean"), AREAS["then"])
    if method != "fh":
        women = PEOPLE.group_by("area").agg(pl.col("sex").mean()).sort("area")["sex"].to_numpy()
        assert_allclose(column(after, "population", level="sex", area="1", indicator="mean"), women @ now)
        assert_allclose(column(after, level="sex", indicator="poor").sum(), rate @ now, rtol=1e-5)


def test_each_period_has_its_own_population(tmp_path):
    rounds = [sampled(country(seed)).with_columns(year=year) for seed, year in ((1, 2018), (2, 2022))]
    keys = {"period": "year", "areas": AREAS, "methods": ["direct", "composite", "fh"], **KEYS}
    result = estimate(pl.concat(rounds), CENSUS, population={2018: "now", 2022: "later"}, **keys)
    for period, name in (("2018", "now"), ("2022", "later")):
        for method in ("composite", "fh"):
            rate = column(result, period=period, method=method, level="area", indicator="fgt0")
            assert_allclose(
                column(result, period=period, method=method, level="total", indicator="poor"),
                rate @ AREAS[name].to_numpy(),
                rtol=1e-5,
            )
    result.save(tmp_path / "run")
    assert "the table of areas gives them for each period" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert saepipe.load(tmp_path / "run").manifest["config"]["areas"]["population"] == {"2018": "now", "2022": "later"}
    with pytest.raises(InputError, match="no column for the period '2018'"):
        estimate(pl.concat(rounds), CENSUS, population={2022: "later"}, **keys)


@pytest.mark.parametrize("value", [0, None])
def test_an_area_without_people_is_refused_even_where_rows_may_be_dropped(value):
    areas = AREAS.with_columns(now=pl.when(pl.col("area") == 3).then(value).otherwise("now"))
    with pytest.raises(InputError, match=r"'now'.*not positive for the areas '3'"):
        estimate(SURVEY, CENSUS, methods="direct", areas=areas, population="now", missing="drop")


def test_the_weights_are_compared_with_todays_population():
    survey, keys = SURVEY.with_columns(w=2.5 / 0.06), {"methods": "direct", "weight": "w"}
    with pytest.raises(GateError, match="population-mismatch"):
        estimate(survey, CENSUS, **keys)
    estimate(survey, CENSUS, areas=AREAS, population="later", **keys)
    with pytest.raises(GateError, match="thousands"):
        estimate(SURVEY, CENSUS, methods="direct", areas=AREAS.with_columns(now=pl.col("now") / 1000), population="now")


def test_a_population_of_everybody_is_not_taken_for_that_of_the_studied():
    keys = {
        "formula": "y ~ school",
        "methods": "direct",
        "where": "sex == 1",
        "areas": AREAS.with_columns(women=pl.col("then") * 0.6),
    }
    estimate(SURVEY, CENSUS, population="women", **keys)
    with pytest.raises(GateError, match="count everybody"):
        estimate(SURVEY, CENSUS, population="then", **keys)


def test_the_report_says_whose_people_are_counted(tmp_path):
    for name, keys in (("then", {}), ("now", {"areas": AREAS, "population": "now"})):
        estimate(SURVEY, CENSUS, methods="direct", **keys).save(tmp_path / name)
        assert ("are those of the census" in (tmp_path / name / "report.html").read_text()) == (name == "then")
