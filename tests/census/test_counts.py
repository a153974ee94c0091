"""A table of counts gives what the expanded table gives."""

import tomllib

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from saepipe.config.sections import TableFile
from saepipe.errors import GateError, InputError
from saepipe.tables.drafting.draft import draft_config
from tests.census.cells import CELL, column, country, estimate, listed, sampled, tabulated

PEOPLE = country()
SURVEY, CENSUS, TABLE = sampled(PEOPLE), listed(PEOPLE), tabulated(PEOPLE)


def counted(table):
    return {"path": table, "count": "n"}


@pytest.mark.parametrize(
    "keys",
    [
        {"methods": ["direct", "composite", "fh"], "indicators": ["mean", "fgt1", "poor", "gini"], "levels": ["sex"]},
        {"methods": "eb", "mse": "jackknife", "levels": ["region"], "benchmark": "region"},
        {"methods": ["direct", "composite"], "excludes_survey": True, "publish": {"min_census": 500}},
    ],
)
def test_what_is_not_simulated_row_by_row_is_equal(keys):
    expanded, table = estimate(SURVEY, CENSUS, **keys), estimate(SURVEY, counted(TABLE), **keys)
    assert_frame_equal(table.estimates, expanded.estimates, rel_tol=2e-4)
    assert table.warnings == expanded.warnings


@pytest.mark.parametrize("keys", [{}, {"transform": "box-cox", "errors": "normal"}, {"errors": "local"}])
def test_simulated_values_agree_although_rows_are_not_expanded(keys):
    """Areas have 4,000 units or more. The parameters' draws are the same, so only the units' errors differ."""
    people = country(1, areas=6, rows=8000)
    indicators = ["mean", "fgt0", "fgt2", "gini", "median", lambda y, sizes: np.mean(y)]
    keys = {"methods": ["eb", "hb"], "indicators": indicators, "draws": 96, "replicates": 32} | keys
    survey = sampled(people, 0.02)
    expanded, table = estimate(survey, listed(people), **keys), estimate(survey, counted(tabulated(people)), **keys)
    error = np.sqrt(expanded.estimates["mse"].to_numpy())
    assert np.abs((table.estimates["estimate"] - expanded.estimates["estimate"]).to_numpy() / error).max() < 0.2
    ratios = np.sqrt(table.estimates["mse"].to_numpy()) / error
    assert abs(np.log(ratios).mean()) < 0.03
    assert np.abs(np.log(ratios)).max() < 0.25


def test_a_billion_people_need_no_more_than_their_rows():
    keys = {"methods": ["composite", "eb", "hb"], "indicators": ["fgt0", "gini"], "draws": 32, "replicates": 8}
    result = estimate(SURVEY, counted(TABLE.with_columns(pl.col("n").cast(int) * 400_000)), **keys)
    assert set(column(result, "n_census", level="total")) == {PEOPLE.height * 400_000}
    assert result.estimates["mse"].is_finite().all()


def test_rows_of_nobody_are_not_there_and_dropped_rows_count_their_units():
    nobody = pl.DataFrame([(99, 0, 0, 0, 0, 0), (1, 1, 0, None, 0, 0)], TABLE.schema, orient="row")
    keys = {"methods": "composite"}
    assert_frame_equal(
        estimate(SURVEY, counted(pl.concat([nobody, TABLE])), **keys).estimates,
        estimate(SURVEY, counted(TABLE), **keys).estimates,
    )
    blank = pl.when(pl.col("area") + pl.col("school") > 0).then("school").alias("school")
    tables = (CENSUS.with_columns(blank), counted(TABLE.with_columns(blank)))
    expanded, table = (estimate(SURVEY, one, missing="drop", **keys).warnings for one in tables)
    assert "rows-dropped" in [one["code"] for one in table]
    assert table == expanded


@pytest.mark.parametrize(
    ("census", "keys", "message"),
    [
        (counted(TABLE.with_columns(n=pl.col("n") + 0.5)), {}, "not a whole number"),
        (counted(TABLE.with_columns(n=pl.col("n").cast(int) - 2)), {}, "negative"),
        (counted(TABLE), {"census_weight": "n"}, "complete table of counts"),
        (counted(TABLE), {"id": CELL[-1]}, "stands for many"),
    ],
)
def test_refusals(census, keys, message):
    with pytest.raises(InputError, match=message):
        estimate(SURVEY, census, methods="composite", **keys)


@pytest.mark.parametrize(
    ("census", "keys"),
    [
        (TABLE, {}),
        (TABLE, {"census_weight": "n"}),
        (TABLE.rename({"n": "x7"}).with_row_index("row").with_columns(share=pl.col("x7") / 12_345), {}),
        (TABLE, {"formula": "y ~ school"}),
    ],
)
def test_a_table_of_counts_without_its_key_stops(census, keys):
    with pytest.raises(GateError, match=r"table-of-counts(?s:.*)'(n|x7)'"):
        estimate(SURVEY, census, methods="direct", **keys)


def test_single_units_are_no_table_although_their_numbers_tell_them_apart():
    serial, age = pl.int_range(pl.len()).over("area", "urban"), (pl.col("luck") * 80).cast(int)
    census = PEOPLE.select(*CELL, serial=serial, age=age, n=1 + age % 7)
    for keys in ({}, {"census_weight": "n"}):
        assert not estimate(SURVEY, census, methods="direct", **keys).warnings


def test_init_finds_the_counts(tmp_path):
    SURVEY.rename({"y": "income"}).write_csv(tmp_path / "survey.csv")
    TABLE.rename({"n": "Casos"}).write_csv(tmp_path / "census.csv")
    files = (TableFile(path=tmp_path / name) for name in ("survey.csv", "census.csv"))
    assert tomllib.loads(draft_config(*files, tmp_path))["census"] == {"path": "census.csv", "count": "Casos"}
