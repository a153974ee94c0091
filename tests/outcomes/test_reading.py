"""Answers and `where`, from the tables to the direct estimates."""

import numpy as np
import polars as pl
import pytest

from saepipe.errors import GateError, InputError
from tests.outcomes.towns import BINARY, CATEGORIES, CENSUS, DEPRIVATIONS, EVERY, SCORE, SURVEY, estimate, total

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")
ILL, STATUS = pl.col("ill"), pl.col("status")


def direct(survey=SURVEY, **keys):
    return estimate(survey, None, methods="direct", **keys)


def by_hand(top, bottom=None):
    """A weighted total, or a ratio of two, with its variance over all the survey's clusters."""
    sums = SURVEY.group_by("cluster").agg(
        top=(top * pl.col("weight")).sum(), bottom=((1 if bottom is None else bottom) * pl.col("weight")).sum()
    )
    top, scale = sums["top"].to_numpy(), 1 if bottom is None else sums["bottom"].sum()
    scores = top if bottom is None else top - top.sum() / scale * sums["bottom"].to_numpy()
    return top.sum() / scale, len(top) * np.var(scores / scale, ddof=1)


def found(result, **key):
    return total(result, **key), total(result, "mse", **key)


@pytest.mark.parametrize("no_and_yes", [(False, True), ("No", "YES"), ("non", "oui"), ("0.0", "1.0"), (0.0, 1.0)])
def test_every_spelling_of_no_and_yes_gives_the_same_table(no_and_yes):
    spelled = SURVEY.with_columns(ILL.replace_strict([0, 1], no_and_yes))
    assert direct(spelled, **BINARY).estimates.equals(direct(**BINARY).estimates)


def test_two_labels_that_do_not_say_which_is_meant_get_a_share_each():
    result = direct(SURVEY.with_columns(ill=2 - ILL), **BINARY)
    assert total(result, category="1") == pytest.approx(total(direct(**BINARY))) == 1 - total(result, category="2")


def test_na_is_a_missing_answer_and_no_category():
    survey = SURVEY.with_columns(status=pl.when(pl.col("age") == 7).then(pl.lit("NA")).otherwise(STATUS))
    with pytest.raises(InputError, match="'status' has a missing value"):
        direct(survey, **CATEGORIES)
    assert "NA" not in direct(survey, missing="drop", **CATEGORIES).estimates["category"]


def test_ratios_totals_and_alkire_and_fosters_measures_are_those_by_hand():
    labour, poverty = direct(**EVERY["categories"]), direct(**DEPRIVATIONS, indicators=["mpi_a", "contribution"])
    is_poor = SCORE >= 0.5  # a score of exactly one half counts
    assert found(labour, category="jobless") == pytest.approx(by_hand(STATUS == "unemployed", STATUS != "inactive"))
    assert found(labour, indicator="count", category="employed") == pytest.approx(by_hand(STATUS == "employed"))
    assert found(poverty, indicator="mpi_a", poverty_line="0.5") == pytest.approx(by_hand(SCORE * is_poor, is_poor))
    school = by_hand(pl.col("school") / 3 * is_poor, SCORE * is_poor)
    assert found(poverty, category="school", poverty_line="0.5") == pytest.approx(school)


def test_the_rows_that_are_not_studied_stay_in_the_design_and_may_lack_values():
    is_studied = (pl.col("age") < 5) & (pl.col("sex") == "female")
    survey = SURVEY.with_columns(pl.when(is_studied).then(pl.col("ill", "x")), pl.when(pl.col("age") < 5).then("sex"))
    result = estimate(survey, **BINARY, where='age < 5 & sex == "Female"', publish={"min_census": 1})
    assert found(result, method="direct") == pytest.approx(by_hand(ILL * is_studied, is_studied))
    assert total(result, "n_survey", method="composite") == SURVEY.filter(is_studied).height
    assert total(result, "population", method="composite") == CENSUS.filter(is_studied).height
    assert "rows-dropped" not in [warning["code"] for warning in result.warnings]


def test_each_table_may_have_its_own_condition():
    census = {"path": CENSUS.with_columns(adult=pl.col("age") >= 15).drop("age"), "where": "adult"}
    assert estimate(SURVEY, census, **BINARY, where="age >= 15").estimates.equals(
        estimate(**BINARY, where="age >= 15").estimates
    )


def test_a_population_that_counts_everybody_stops_a_count_of_those_who_are_studied():
    keys = {"areas": CENSUS.group_by("area").len("people"), "population": "people", "where": "age < 30"}
    with pytest.raises(GateError, match="seems to count everybody"):
        direct(**EVERY["binary"], **keys)


def test_a_rate_of_zero_in_a_small_sample_has_an_interval():
    row = (
        direct(SURVEY.with_columns(ILL * (pl.col("area") > 0)), **BINARY).estimates.filter(area="0").row(0, named=True)
    )
    assert row["estimate"] == row["lower"] == 0 and row["upper"] > 3 / row["n_survey"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (BINARY | {"formula": "status ~ x"}, "'status' has a third value"),
        (CATEGORIES | {"formula": "x ~ age", "ratios": None}, "more than the limit of 30 categories"),
        (CATEGORIES | {"ratios": {"r": {"of": "idle", "among": ["idle", "employed"]}}}, "no category 'idle'"),
        (CATEGORIES | {"ratios": {"r": {"of": "inactive", "among": "employed"}}}, "must hold every category"),
        (DEPRIVATIONS | {"deprivations": {"weights": {"water": 1, "age": 1}, "cutoff": 0.5}}, "'age' is neither 0"),
        (DEPRIVATIONS | {"deprivations": {"weights": {"water": 1, "food": 1}, "cutoff": 33}}, "cutoff"),
        (DEPRIVATIONS | {"formula": "ill ~ x"}, "has no left side"),
        (BINARY | {"methods": ["eb", "hb"]}, 'eb and hb, for an amount.*use "composite"'),
        (BINARY | {"indicators": "gini"}, "Choose from share, count"),
        (BINARY | {"where": "age >= 15 and x > 0"}, "expected &, . or the end"),
        (BINARY | {"where": "__import__('os').getcwd()"}, "is not allowed here"),
        (BINARY | {"where": "age"}, "neither true nor false"),
        (BINARY | {"where": "age > 200"}, "is true in none of its rows"),
        (BINARY | {"where": "sex != 'mael'"}, "is 'mael' in no row"),
        ({"formula": "x ~ age", "indicators": "mpi_h"}, "mpi_h needs `deprivations`"),
    ],
)
def test_what_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        estimate(**keys)
