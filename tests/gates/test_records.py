"""The gates on a survey and a census."""

import numpy as np
import polars as pl
import pytest

from saepipe.tables.plausibility.missing_codes import Ends
from tests.gates.country import CENSUS, PEOPLE, SURVEY, estimate, every, stops

DISTRICT, PROVINCE = pl.col("district"), pl.col("province")


def both(*columns, **named):
    return SURVEY.with_columns(*columns, **named), CENSUS.with_columns(*columns, **named)


@pytest.mark.parametrize(
    "keys", [{}, {"levels": ["province", "urban", "educ"], "psu": "village"}, {"indicators": "poor"}]
)
def test_clean_tables_pass(keys):
    assert stops(estimate, **keys) == {}


@pytest.mark.parametrize("table", ["survey", "census"])
@pytest.mark.parametrize(
    ("column", "code"), [("age", -9), ("age", -1), ("age", 99), ("age", 999), ("urban", 9), ("educ", 8), ("index", -9)]
)
def test_a_code_among_covariates(table, column, code):
    tables = {"survey": SURVEY, "census": CENSUS}
    tables[table] = tables[table].with_columns(every(40, column, code))
    assert f"`{table}`, column {column!r}" in stops(estimate, **tables)["missing-value-code"]
    tables[table] = {"path": tables[table], "missing_values": code}
    assert "missing-value-code" not in stops(estimate, **tables, missing="drop")


@pytest.mark.parametrize(
    "values", [range(100), range(-9, 10), range(1, 10), [-1, 1], [-1, 0, 1], [-2, -1, 1, 2], [0, 6, 9], [0, 99]]
)
def test_ordinary_numbers_are_no_codes(values):
    assert Ends.of(np.repeat(np.array(values, float), 30)).codes() == []


def test_pieces_find_the_codes_of_the_whole():
    values = np.r_[np.arange(1000.0) % 70, [-9] * 4, [998, 999]]
    for seed in range(5):
        pieces = np.array_split(np.random.default_rng(seed).permutation(values), 150)
        assert sum(map(Ends.of, pieces), Ends()).codes() == Ends.of(values).codes() == [998, 999, -9]


def test_a_code_in_an_outcome_of_0_or_1():
    survey, keys = SURVEY.with_columns(y="urban"), {"formula": "y ~ age", "indicators": "mean", "poverty_line": None}
    assert stops(estimate, survey, **keys) == {}
    assert "extreme-income" in stops(estimate, survey.with_columns(every(30, "y", 9)), **keys)


@pytest.mark.parametrize("table", ["survey", "census"])
@pytest.mark.parametrize(
    "change",
    [
        (2 - pl.col("urban")).alias("urban"),
        (1 - pl.col("urban")).alias("urban"),
        (1 - pl.col("female")).alias("female"),
        pl.col("educ") + 1,
        pl.col("age") * 12,
        pl.col("children") * 100,
        pl.col("index") * 10,
    ],
    ids=["1 and 2", "reversed", "reversed in all areas alike", "from 1", "months", "percent", "spread"],
)
def test_a_covariate_in_other_codes_or_units(table, change):
    tables = {"survey": SURVEY, "census": CENSUS}
    tables[table] = tables[table].with_columns(change)
    assert f"units for {change.meta.output_name()} (" in stops(estimate, **tables)["covariate-mismatch"]
    assert stops(estimate, **tables, methods="direct") == {}


def test_an_old_census_is_only_a_warning():
    then = CENSUS.with_columns(every(2, "urban", 0), every(3, "educ", 0), pl.col("age") - 2)
    assert stops(estimate, census=then) == {}
    assert set(stops(estimate, census=then, publish={"gates": "covariate-shift"})) == {"covariate-shift"}


@pytest.mark.parametrize(
    ("weight", "census", "keys", "is_stopped"),
    [
        (5, CENSUS.gather_every(4), {}, True),
        (5, CENSUS.gather_every(4).with_columns(c=4), {"census_weight": "c"}, False),
        (5, CENSUS.gather_every(4).with_columns(c=400), {"census_weight": "c"}, True),
        (5, pl.concat([CENSUS] * 3), {"indicators": "poor"}, True),
        (500, CENSUS, {}, True),
        (7, CENSUS, {"indicators": "poor"}, False),
        (1, CENSUS, {"indicators": "poor"}, False),
        (1e6, CENSUS, {"indicators": "poor"}, False),
    ],
)
def test_weights_and_a_census_of_different_populations(weight, census, keys, is_stopped):
    found = stops(estimate, SURVEY.with_columns(w=weight), census, **keys)
    assert set(found) == ({"population-mismatch"} if is_stopped else set())


def test_a_population_in_thousands():
    areas, keys = PEOPLE.group_by("district").len("people"), {"methods": "direct", "population": "people"}
    assert stops(estimate, census=None, areas=areas, **keys) == {}
    in_thousands = areas.with_columns(pl.col("people") / 1000)
    assert "thousands" in stops(estimate, census=None, areas=in_thousands, **keys)["population-mismatch"]


@pytest.mark.parametrize(
    ("larger", "is_level"), [("province", True), ("province", False), ("Region_code", False), ("g", True)]
)
@pytest.mark.parametrize(
    ("codes", "shown"), [(DISTRICT.rank("dense").over("province"), "'1', '2'"), (DISTRICT.replace(30, 3), "of '3' ")]
)
@pytest.mark.parametrize("has_census", [True, False])
def test_areas_that_share_a_code(larger, is_level, codes, shown, has_census):
    survey, census = (table.rename({"province": larger}) for table in both(district=codes))
    keys = {"levels": larger if is_level else None, "methods": "direct"}
    census = census if has_census else None
    message = stops(estimate, survey, census, **keys)["merged-areas"]
    assert shown in message and f'area=["{larger}", "district"]' in message
    assert stops(estimate, survey, census, **keys, area=[larger, "district"]) == {}


def test_namesakes_are_found_whatever_the_areas_column_is_called():
    tables = both(q7=DISTRICT.replace(30, 1))
    assert "'1'" in stops(estimate, *tables, area="q7")["merged-areas"]


@pytest.mark.parametrize("levels", [None, "province"])
def test_areas_that_the_two_tables_number_differently(levels):
    renumbered, split = CENSUS.with_columns(DISTRICT * 7 % 30 + 1), CENSUS.with_columns(province=DISTRICT // 4)
    assert "number the areas differently" in stops(estimate, census=renumbered, levels=levels)["merged-areas"]
    assert stops(estimate, census=split, levels=levels) == {}


@pytest.mark.parametrize(("factor", "is_stopped"), [(12, True), (1 / 12, True), (3, False)])
def test_a_province_with_incomes_for_another_period(factor, is_stopped):
    survey = SURVEY.with_columns(pl.col("y") * pl.when(PROVINCE == 2).then(factor).otherwise(1))
    assert ("another unit in the areas '7'" in stops(estimate, survey).get("extreme-income", "")) is is_stopped


def test_a_line_between_no_and_yes_is_not_in_another_unit():
    assert stops(estimate, SURVEY.with_columns(y=1 * (pl.col("y") > 600)), poverty_line=0.5) == {}


def test_what_may_divide_an_area():
    assert stops(estimate, *both(region="urban")) == {}
    assert stops(estimate, *both(county="village")) == {}
    assert stops(estimate, *both(age_group=pl.col("age") // 10), area="age_group", levels="province") == {}
    assert stops(estimate, SURVEY, CENSUS.with_columns(every(997, "province", 4)), levels="province") == {}


def test_a_surveyed_area_that_the_census_lacks():
    census = CENSUS.filter(DISTRICT != 7)
    assert "'7'" in stops(estimate, census=census)["survey-area-not-in-census"]
    assert "'7'" in stops(estimate, census=census, excludes_survey=True)["area-sampled-in-full"]


def test_dropping_much_of_a_table():
    assert stops(estimate, census=CENSUS.with_columns(every(10, "age", None)), missing="drop") == {}
    found = stops(estimate, census=CENSUS.with_columns(every(3, "age", None)), missing="drop")
    assert "33% of the rows are left out, for missing values in 'age'" in found["many-rows-dropped"]


def test_cluster_numbers_that_start_again_in_each_period():
    def rounds(villages):
        return pl.concat([SURVEY.with_columns(year=2020), SURVEY.with_columns(village=villages, year=2022)])

    keys, renumbered = {"period": "year", "psu": "village"}, rounds((pl.col("village") + 50) % 300)
    assert stops(estimate, rounds("village"), **keys) == {}
    assert 'psu=["year", "village"]' in stops(estimate, renumbered, **keys)["cluster-numbers-restart"]
    assert stops(estimate, renumbered, period="year", psu=["year", "village"]) == {}


def test_period_order():
    seasons = ["winter", "spring", "autumn"]
    survey = pl.concat(SURVEY.with_columns(pl.col("y") * 1.2**k, season=pl.lit(name)) for k, name in enumerate(seasons))
    keys = {"period": "season", "methods": "direct", "indicators": "mean", "poverty_line": None}
    assert "period_order" in stops(estimate, survey, **keys)["period-order"]
    changes = estimate({"path": survey, "period_order": seasons}, **keys).changes.filter(level="total")
    assert set(changes["from", "to"].rows()) == {("winter", "spring"), ("spring", "autumn"), ("winter", "autumn")}
    assert changes["change"].min() > 0
    with pytest.raises(Exception, match="must list each period once"):
        estimate({"path": survey, "period_order": seasons[1:]}, **keys)
