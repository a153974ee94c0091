"""An old census, since which people have moved to towns. A row's `x` and income depend on where it lives."""

import numpy as np
import polars as pl
import pytest

from saepipe.publish.edition import Edition
from saepipe.runs.writing import note_of
from tests.composite.countries import LINE, composite, country, sampled, values

c = pl.col


def with_towns(share, seed=0):
    people = country(seed, rows=400).with_columns(urban=(c("id") % 10 < 10 * share).cast(int))
    people = people.with_columns(c("x") + 1.5 * c("urban"), y=c("y") * (0.7 * c("urban") - 0.4).exp())
    return people.with_columns(is_poor=c("y") < LINE)


NOW, THEN = with_towns(0.6), with_towns(0.3).drop("is_poor")
SURVEY = sampled(NOW, 0.3)
TRUE = NOW.group_by("urban").agg(rate=c("is_poor").mean(), count=c("is_poor").sum(), people=pl.len()).sort("urban")
AMOUNT = {"indicators": ["fgt0", "poor"]}
BINARY = {"formula": "is_poor ~ x", "outcome": "binary", "indicators": ["share", "count"], "poverty_line": None}


@pytest.mark.parametrize("keys", [AMOUNT, BINARY], ids=["amount", "binary"])
@pytest.mark.parametrize("level", ["urban", ["area", "urban"], ["region", "urban"]], ids=str)
def test_towns_and_villages_get_todays_people_rates_and_counts(keys, level):
    table = composite(SURVEY, THEN, levels=[level], **keys).estimates
    rates, counts = (table.filter(indicator=name) for name in keys["indicators"])
    parts = counts.filter(c("level").str.ends_with("urban")).group_by(c("area").str.slice(-1))
    found = parts.agg(c("estimate", "population").sum()).sort("area")
    assert found["population"].to_numpy() == pytest.approx(TRUE["people"].to_numpy(), rel=0.04)
    assert (found["estimate"] / found["population"]).to_numpy() == pytest.approx(TRUE["rate"].to_numpy(), abs=0.025)
    assert found["estimate"].sum() == pytest.approx(counts.filter(level="total")["estimate"].item())
    assert counts["estimate"].to_numpy() == pytest.approx((rates["estimate"] * rates["population"]).to_numpy())


def test_a_count_has_the_uncertainty_of_its_people():
    result = composite(SURVEY, THEN, levels=["urban"], **AMOUNT)
    of_rate, of_count = (values(result, name, "cv", "urban")[0] for name in AMOUNT["indicators"])
    binomial = np.sqrt(0.6 / 0.4 / SURVEY.height)
    assert 1 < np.sqrt(of_count**2 - of_rate**2) / binomial < 1.5
    width = {
        name: np.subtract(*(values(result, name, one, "urban")[0] for one in ("upper", "lower")))
        for name in AMOUNT["indicators"]
    }
    assert width["poor"] / width["fgt0"] == pytest.approx(
        values(result, "poor", "population", "urban")[0] * of_count / of_rate
    )


@pytest.mark.parametrize("keys", [AMOUNT, BINARY], ids=["amount", "binary"])
def test_the_note_says_between_which_groups_people_moved(keys):
    old, fresh = (composite(SURVEY, one, levels=["region", "urban"], **keys) for one in (THEN, NOW.drop("is_poor")))
    notes = [" ".join(paragraph.text for paragraph in note_of(Edition(run))) for run in (old, fresh)]
    assert "moved people within their areas, between the groups of “urban”." in notes[0]
    assert "moved people" not in notes[1]


def test_a_breakdown_still_changes_no_area():
    plain, cut = (composite(SURVEY, THEN, levels=levels) for levels in ([], [["area", "urban"]]))
    assert values(plain, "fgt0") == pytest.approx(values(cut, "fgt0"))


def test_clusters_that_happen_to_be_urban_move_few_people():
    people = NOW.with_columns(urban=c("cluster") // 2 % 2, cluster=c("cluster") // 2)
    survey = people.filter(c("cluster").is_in([20, 41, 61, 81, 100, 121, 141, 160]))
    keys = {"levels": ["urban"], "composite": {"census_drift": True}, **AMOUNT}
    towns = [
        values(composite(survey, people, **keys, **psu), "poor", "population", "urban")[1]
        for psu in ({"psu": "cluster"}, {})
    ]
    assert 6000 < towns[0] < 6400 < 6900 < towns[1]


def test_a_fresh_census_keeps_its_people():
    result = composite(SURVEY, NOW.drop("is_poor"), levels=["urban"], **AMOUNT)
    assert values(result, "poor", "population", "urban").tolist() == TRUE["people"].to_list()


def test_a_group_that_the_survey_does_not_cover_keeps_its_people():
    result = composite(SURVEY.filter(urban=1), THEN, levels=["urban"], **AMOUNT)
    assert values(result, "poor", "population", "urban") == pytest.approx([8400, 3600])


def test_other_methods_counts_of_the_census_people_are_not_ok():
    keys = {"methods": ["direct", "composite"], "weight": "weight", "benchmark": "total", **AMOUNT}
    rows = composite(SURVEY, THEN, levels=["urban"], **keys).estimates.filter(level="urban")
    assert rows.filter(c("flag") != "ok").select("method", "indicator").unique().rows() == [("direct", "poor")]
    assert rows.filter(c("method") != "direct")["population"].n_unique() == 2


def test_each_period_has_its_own_towns():
    survey = pl.concat([sampled(with_towns(0.3), 0.3).with_columns(year=2010), SURVEY.with_columns(year=2020)])
    rows = composite(survey, THEN, levels=["urban"], period="year", **AMOUNT).estimates
    towns = rows.filter(level="urban", area="1", indicator="poor").sort("period")["population"]
    assert towns.to_numpy() == pytest.approx([3600, 7200], rel=0.04)
