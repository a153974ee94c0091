"""A model that the survey contradicts is not published."""

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.publish.summary import summary_text
from tests.worlds import TEXTBOOK

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")

LINE = 600
NO_GATES = {"gates": []}


def country(seed=1, long_tail=0.0, growth=0.0, rows=12_000):
    """With a long left tail of log incomes, the textbook model overstates the poverty rate."""
    rng = np.random.default_rng(seed)
    area, x = np.arange(rows) % 30, rng.normal(growth, 1, rows)
    noise = rng.normal(0, 0.35, rows) - (rng.random(rows) < long_tail) * rng.exponential(2, rows)
    y = np.exp(7 + 0.3 * x + np.random.default_rng(0).normal(0, 0.15, 30)[area] + noise)
    return pl.DataFrame({"area": area, "region": area % 3, "x": x, "y": y})


def estimate(people, census=None, survey=None, **keys):
    survey = people[:3000].with_columns(w=4.0) if survey is None else survey
    given = {"formula": "y ~ x", "area": "area", "weight": "w", "poverty_line": LINE, "replicates": 10, "draws": 60}
    return saepipe.estimate(survey, (people if census is None else census).drop("y"), **given | keys, workers=1)


def flags(result, **rows):
    return set(result.estimates.filter(**rows)["flag"])


def said(result, code):
    return " ".join(warning["message"] for warning in result.warnings if warning["code"] == code)


def test_only_the_contradicted_series_are_suppressed_and_a_count_goes_with_its_rate():
    keys = {"indicators": ["mean", "fgt0", "poor", "q10"], "levels": "region", "methods": ["composite", "eb"]}
    result = estimate(country(long_tail=0.025), **keys, **TEXTBOOK)
    for indicator in ("fgt0", "poor", "q10"):
        assert flags(result, method="eb", indicator=indicator) == {"suppress"}
        assert flags(result, method="composite", indicator=indicator, level="total") == {"ok"}
    assert "suppress" not in flags(result, method="eb", indicator="mean")
    assert set(result.rankings.filter(method="eb")["indicator"]) == {"mean"}
    assert "fgt0 at line 600 and q10 by eb are suppressed" in said(result, "model-vs-direct")
    assert result.manifest["headline"] == {
        "indicator": "fgt0",
        "category": None,
        "poverty_line": "600",
        "method": "composite",
        "period": None,
    }


def test_a_run_with_no_model_left_stops_and_if_accepted_leads_with_the_direct_estimates():
    people, keys = country(long_tail=0.05), {"methods": ["direct", "eb", "hb"], "indicators": "fgt0", **TEXTBOOK}
    with pytest.raises(saepipe.GateError, match=r"no-usable-model: .* in every model: eb and hb") as stopped:
        estimate(people, **keys)
    token = str(stopped.value).split('add "')[-1].split('"')[0]
    result = estimate(people, **keys, publish={"accept": token})
    assert flags(result, method="eb") == flags(result, method="hb") == {"suppress"}
    assert result.manifest["headline"]["method"] == "direct"
    assert "Direct" in next(line for line in summary_text(result).splitlines() if line.startswith("Poverty rate"))
    assert estimate(people, **keys | {"methods": "eb"}, publish=NO_GATES).manifest["headline"] is None


def test_benchmarked_rows_are_not_judged():
    result = estimate(country(long_tail=0.05), methods="eb", indicators="fgt0", benchmark="total", **TEXTBOOK)
    assert flags(result, method="eb") == {"suppress"}
    assert "suppress" not in flags(result, method="eb-benchmarked", level="total")
    assert result.manifest["headline"]["method"] == "eb-benchmarked"


def test_a_certain_but_small_difference_suppresses_nothing():
    people = country(growth=0.2, rows=40_000)
    keys = {"methods": "eb", "indicators": "mean", "survey": people[:20_000].with_columns(w=2.0), "publish": NO_GATES}
    result = estimate(people, people.with_columns(pl.col("x") - 0.2), **keys, **TEXTBOOK)
    assert said(result, "model-vs-direct")
    assert "suppress" not in flags(result, method="eb")


def test_an_old_census_contradicts_eb_and_hb_although_they_fit_the_survey():
    with pytest.raises(saepipe.GateError, match="no-usable-model"):
        estimate(country(growth=0.4), country(seed=2), methods=["eb", "hb"])


def test_a_region_that_disagrees_is_not_ok_nor_are_its_areas():
    people = country().with_columns(urban=pl.int_range(pl.len()) // 30 % 2)
    people = people.with_columns(pl.col("y") * pl.when(urban=1).then(1.3).otherwise(1 / 1.3))
    result = estimate(people, methods="eb", indicators="mean", levels="urban")
    assert flags(result, level="urban") == {"caution"}
    assert flags(result, level="area") == flags(result, level="total") == {"ok"}
    # Here the census's covariate is too high in one region, and too low in another.
    people = country()
    census = people.with_columns(pl.col("x") + 0.5 * (pl.col("region") - 1))
    result = estimate(people, census, methods="eb", indicators="mean", levels="region", publish=NO_GATES)
    doubted = result.estimates.filter(level="area", flag="caution")["area"].cast(int)
    assert doubted.to_list() == [area for area in range(30) if area % 3 != 1]


def test_the_change_of_a_contradicted_series_is_not_given():
    now, then = country(growth=0.4), country(seed=2)
    survey = pl.concat(one[:3000].with_columns(w=4.0, year=year) for one, year in ((then, 2010), (now, 2020)))
    result = estimate(then, survey=survey, period="year", methods=["direct", "eb"], indicators="fgt0", publish=NO_GATES)
    assert flags(result, method="eb", period="2020") == {"suppress"}
    assert flags(result, method="eb", period="2010", level="total") == {"ok"}
    assert set(result.changes["method"]) == {"direct"}


def test_published_estimates_can_contradict_the_textbook_area_model():
    """A low rate has a low variance, so the model trusts the low rates and comes out too low."""
    rng = np.random.default_rng(0)
    poor = np.maximum(rng.binomial(25, 0.12, 600), 1) / 25
    table = pl.DataFrame({"area": np.arange(600), "rate": poor, "variance": poor * (1 - poor) / 25})
    direct = {"path": table, "indicator": "share", "estimate": "rate", "variance": "variance"}
    keys = {"direct": direct, "areas": table.select("area", x=rng.normal(size=600)), "area": "area"}
    with pytest.raises(saepipe.GateError, match="no-usable-model"):
        saepipe.estimate(**keys, area_model={"formula": "~ x", "fit": "reml", "scale": "none", "smooth": False})
