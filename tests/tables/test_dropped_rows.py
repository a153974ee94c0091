"""`missing = "drop"` takes from direct estimates no more than it must."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from tests.tables.example import FORMULA, census, changed, prepared, refusal, survey

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
DESIGN = {"weight": "weight", "strata": "district", "psu": "village", "levels": "province"}
GAPS = list(range(0, 60, 4))


def estimates(table, population=None, method="direct", **keys):
    keys = {"methods": ["direct", "eb"], "mse": "none", "poverty_line": {"median_share": 0.8}} | DESIGN | keys
    population = census() if population is None else population
    result = saepipe.estimate(table, population, formula=FORMULA, area="district", missing="drop", workers=1, **keys)
    return result.estimates.filter(method=method).select("level", "area", "indicator", "estimate", "mse", "n_survey")


@pytest.mark.parametrize(
    ("column", "keys"),
    [("age", {}), ("sex", {"id": "id", "size": "members"}), ("urban", {"subarea": "urban"}), ("id", {"id": "id"})],
)
def test_what_only_the_model_needs_leaves_direct_estimates_alone(column, keys):
    keys |= {"levels": []} if column == "id" else {}
    assert_frame_equal(estimates(changed(survey(), column, GAPS, None), **keys), estimates(survey(), **keys))


def test_nor_does_a_covariate_missing_from_the_linked_census_row():
    gaps = [census()["id"].index_of(unit) for unit in survey()["id"][GAPS]]
    assert_frame_equal(estimates(survey(), changed(census(), "age", gaps, None), id="id"), estimates(survey(), id="id"))


def test_nor_does_it_where_the_census_excludes_the_survey():
    rest = census().join(survey(), on="id", how="anti")
    tables = changed(survey(), "age", GAPS, None), survey()
    assert_frame_equal(*(estimates(table, rest, excludes_survey=True) for table in tables))


@pytest.mark.parametrize("column", ["income", "weight", "members", "province"])
def test_a_cluster_without_values_stays_in_the_design(column):
    is_lost = (pl.col("district") == "Faro") & (pl.col("village") == 2)
    table = survey().with_columns(pl.when(~is_lost).then(column).alias(column))
    kept = survey().filter(~is_lost, district="Faro").with_columns(people=pl.col("weight") * pl.col("members"))
    share = pl.col("people") / pl.col("people").sum()
    scores = kept.select("village", score=share * (pl.col("income") - (share * pl.col("income")).sum()))
    totals = np.append(scores.group_by("village").sum()["score"], 0)
    row = estimates(table, size="members").filter(area="Faro", indicator="mean")
    assert row["mse"].item() == pytest.approx(3 * totals.var(ddof=1))
    assert row["n_survey"].item() == kept.height


def test_a_benchmark_meets_the_whole_survey():
    table = changed(changed(survey(), "age", GAPS, None), "income", [1], None)
    found = estimates(table, method="eb-benchmarked", benchmark="province", mse="bootstrap", replicates=4)
    found, direct = (rows.filter(level="province") for rows in (found, estimates(table, methods="direct")))
    np.testing.assert_allclose(found["estimate"], direct["estimate"], rtol=1e-6)
    assert found["mse"].is_finite().all()


def test_a_row_that_direct_estimates_use_must_be_sound():
    gappy = changed(survey(), "age", [0], None)
    settings = {"missing": "drop", "survey__weight": "weight"}
    assert "'weight' is negative in 1 row" in refusal(changed(gappy, "weight", [0], -1.0), **settings)
    inputs = prepared(changed(gappy, "income", [0], 0.0), **settings)  # only the model takes a logarithm
    assert (inputs.survey.y.min(), len(inputs.survey.y) - len(inputs.sample.y)) == (0, 1)
    assert "Direct estimates still use 1 of these rows." in inputs.notices[0].message


@pytest.mark.parametrize("settings", [{}, {"id": "id"}, {"subarea": "village"}])
def test_any_column_may_have_gaps(settings):
    table = survey()
    for row, column in enumerate(table.columns):
        table = changed(table, column, [row, 40], None)
    settings |= {"estimate__levels": ["province", "urban"], "estimate__poverty_line": "z", "size": "members"}
    population = census().with_columns(z=100 * pl.col("number"))
    inputs = prepared(table, population, missing="drop", survey__psu="village", survey__weight="weight", **settings)
    whole = inputs.survey
    assert len(whole.y) == table.height - 2  # which have no cluster
    assert np.isfinite([whole.y, whole.weight, whole.size]).all()
    assert all((places[whole.weight > 0] >= 0).all() for places in whole.groups.values())
    assert np.isfinite(whole.lines["z"][whole.weight > 0]).all()
