"""With `id`, a model keeps the survey's incomes. Neither its limits nor its sums may give them back."""

import json
import shutil
import warnings

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.publish.edition import shown_estimates

LINE, ROWS = 400, 60
# Areas 1, 2, 3 and 8 have one poor household. Area 4 is one household, and area 8 is observed in full.
SAMPLED = np.array([20, 25, 59, 45, 1, 20, 20, 20, 60, 20, 20, 20, 20, 20, 20, 20])
MODELS = ["eb", "hb", "composite"]
TARGETS = pl.DataFrame({"indicator": ["mean", "fgt0", "fgt1", "fgt2"], "value": [930.0, 0.19, 0.052, 0.021]})


@pytest.fixture(scope="module", params=["the survey's targets", "official targets"])
def linked(request):
    rng = np.random.default_rng(0)
    row = np.arange(len(SAMPLED) * ROWS)
    area, x = row // ROWS, rng.normal(size=len(row))
    x[np.isin(area, (1, 3))] += 2
    x[3 * ROWS - 1] = 7  # the last unit of area 2 is surely not poor
    y = np.exp(6.4 + 0.3 * x + rng.normal(0, 0.25, len(SAMPLED))[area] + rng.normal(0, 0.45, len(row)))
    for rich in (1, 2, 3, 8):
        y[area == rich] += 400
        y[rich * ROWS] = rng.uniform(200, 390)
    census = pl.DataFrame({"id": row, "area": area, "region": area // 4, "x": x, "y": y})
    census = census.filter((area != 4) | (row % ROWS == 0))
    survey = census.filter(pl.col("id") % ROWS < pl.lit(pl.Series(SAMPLED)).gather(pl.col("area")))
    with warnings.catch_warnings(action="ignore"):
        result = saepipe.estimate(
            survey,
            census.drop("y"),
            formula="y ~ x",
            area="area",
            id="id",
            methods=["direct", *MODELS],
            indicators=["mean", "fgt0", "fgt1", "fgt2", "poor", "watts", "median", "q10"],
            poverty_line=LINE,
            levels="region",
            benchmark="total",
            targets=TARGETS if request.param == "official targets" else None,
            replicates=5,
            draws=200,
            workers=1,
        )
    return result, survey["y"].to_numpy()


def found(values, incomes):
    values = np.asarray(values, float)
    return values[np.isclose(values[:, None], incomes, rtol=3e-7, atol=0).any(axis=1)].tolist()


def incomes_from_gaps(table):
    """As if one household were poor."""
    total, name = pl.col("value") * pl.col("n_census"), pl.col("indicator")
    long = table.unpivot(["estimate", "lower", "upper"], index=["indicator", "n_census"])
    share = pl.when(name == "fgt1").then(1 - total).when(name == "fgt2").then(1 - total.sqrt())
    return long.select(LINE * share.when(name == "watts").then((-total).exp())).to_series().drop_nulls()


def test_no_limit_or_estimate_of_a_gap_gives_the_one_poor_household(linked):
    result, incomes = linked
    assert found(incomes_from_gaps(shown_estimates(result)), incomes) == []


def test_no_quantile_or_its_limit_is_an_observed_income(linked):
    result, incomes = linked
    quantiles = shown_estimates(result).filter(pl.col("indicator").is_in(["median", "q10"]))
    assert found(quantiles.select("estimate", "lower", "upper").to_numpy().ravel(), incomes) == []


@pytest.mark.parametrize("method", [*MODELS, *(f"{name}-benchmarked" for name in MODELS)])
def test_a_region_less_its_other_areas_gives_no_household(linked, method):
    result, incomes = linked
    table = shown_estimates(result).filter(method=method).with_columns(pl.col("estimate") * pl.col("population"))
    for indicator, income in (("mean", lambda rest: rest), ("fgt1", lambda rest: LINE * (1 - rest))):
        areas, regions = (table.filter(indicator=indicator, level=name)["estimate"] for name in ("area", "region"))
        rest = regions.to_numpy() - np.nansum(areas.to_numpy().reshape(-1, 4), axis=1)
        assert found(income(rest), incomes) == []


def test_little_else_is_withheld_and_benchmarked_rows_follow(linked):
    table = linked[0].estimates.filter("withheld", level="area")
    for method in MODELS:
        assert table.filter(method=method, indicator="mean")["area"].len() == 2
        gaps = table.filter(method=method, indicator="fgt1")["area"].to_list()
        assert {"2", "4", "8"} <= set(gaps)
        assert len(gaps) <= 8
        assert not {"12", "13", "14", "15"} & set(gaps)
        assert table.filter(method=f"{method}-benchmarked", indicator="fgt1")["area"].to_list() == gaps


def test_an_old_run_withholds_a_gap_whose_limit_may_be_one_households(linked, tmp_path):
    result, incomes = linked
    result.save(tmp_path / "new")
    folder = shutil.copytree(tmp_path / "new", tmp_path / "old")
    own = (1 - incomes[SAMPLED[0]] / LINE) / ROWS
    is_planted = (pl.col("area") == "1") & (pl.col("level") == "area") & (pl.col("indicator") == "fgt1")
    lower = pl.when(is_planted, method="hb").then(own).otherwise("lower")
    old = result.estimates.drop("period", "population", "withheld").with_columns(lower=lower)
    assert found(incomes_from_gaps(old.filter(is_planted)), incomes)
    old.write_parquet(folder / "estimates.parquet")
    manifest = json.loads((folder / "manifest.json").read_text("utf-8")) | {"format_version": 1}
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    with pytest.warns(saepipe.QualityWarning, match="saepipe rerun"):
        loaded = saepipe.load(folder)
    assert found(incomes_from_gaps(shown_estimates(loaded).filter(method="hb", indicator="fgt1")), incomes) == []
