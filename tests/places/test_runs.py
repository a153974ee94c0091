"""Runs on a grid, as a user makes them."""

import re
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from rasterio.transform import from_origin

import saepipe
from saepipe import InputError, data, tables
from saepipe.cli import main
from saepipe.config import load_config
from saepipe.tables.places import grid
from tests.places.country import NORTH, STEP, WEST, Country, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")
COUNTRY = Country()
SURVEY = COUNTRY.survey(displaced_km=9)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return COUNTRY.write(tmp_path_factory.mktemp("country")) | {"draws": 100}


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(data.__file__).parent / "grid", tmp_path / "demo"))


def estimate(survey, keys, **more):
    return saepipe.estimate({"path": survey, "longitude": "LONGNUM", "latitude": "LATNUM"}, **keys | more)


def changed(clusters, **values):
    own = pl.col("cluster").is_in(clusters)
    return SURVEY.with_columns(pl.when(own).then(one).otherwise(name).alias(name) for name, one in values.items())


def command(*words):
    try:
        return main(list(map(str, words))) or 0
    except SystemExit as end:
        return end.code or 0


def test_the_estimates_beat_direct_ones_and_hold_the_truth(keys):
    result = estimate(SURVEY, keys, levels="region")
    rows = result.estimates.filter(level="area")
    model, direct = (rows.filter(method=name) for name in ("composite", "direct"))
    errors = [np.nanmean((one["estimate"].to_numpy() - COUNTRY.truth) ** 2) for one in (model, direct)]
    assert errors[0] < 0.5 * errors[1]
    assert np.mean((model["lower"].to_numpy() < COUNTRY.truth) & (COUNTRY.truth < model["upper"].to_numpy())) > 0.85
    assert model["n_survey"].to_list() == [SURVEY.filter(district=name).height for name in COUNTRY.names]
    assert result.subareas.columns[:3] == ["district", "grid_cell", "people"]


def test_a_row_takes_its_own_cell_or_the_nearest_of_its_own_area(demo):
    SURVEY.write_csv("children.csv")
    inputs = tables.prepare(load_config("demo.toml", ["grid.cell_km="]), None)
    cells = inputs.grid_table[inputs.sample.subarea]
    assert cells["district"].equals(SURVEY["district"])
    east, north = SURVEY.select("LONGNUM", "LATNUM").to_numpy().T
    own = (NORTH - north) // STEP * 120 + (east - WEST) // STEP
    known = set(inputs.grid_table.select("district", "grid_cell").iter_rows())
    is_there = np.array([pair in known for pair in zip(SURVEY["district"], own, strict=True)])
    assert np.array_equal(cells["grid_cell"].to_numpy() == own, is_there) and 0.7 < is_there.mean() < 0.95
    assert np.hypot(cells["longitude"] - east, cells["latitude"] - north).max() < 0.1


@pytest.mark.parametrize(
    ("survey", "message"),
    [
        (SURVEY.rename({"LONGNUM": "LATNUM", "LATNUM": "LONGNUM"}), "seem to be swapped in 2,880 rows"),
        (changed([2], LONGNUM="LATNUM", LATNUM="LONGNUM"), r"seem to be swapped in 12 rows \(rows 13,"),
        (changed([2], LONGNUM=6e-17, LATNUM=0), "are zero in 12 rows"),
        (changed([2], LONGNUM=-pl.col("LONGNUM")), "more than 15 km outside their own area"),
        (changed([2], LONGNUM=-pl.col("LONGNUM")).drop("district"), "more than 15 km outside every area"),
        (changed([2], district=pl.lit("D01")), "more than 15 km outside their own area"),
        (changed([2], LONGNUM=512_345.0), "are not degrees"),
        (changed([2], LATNUM=None), "'LATNUM' has a missing value"),
        (changed([2], district=pl.lit("D99")), r"\('D99'\) is not in the grid"),
    ],
)
def test_a_fault_in_the_coordinates_is_named_and_they_are_not(keys, survey, message):
    with pytest.raises(InputError, match=message) as caught:
        estimate(survey, keys)
    assert not re.search(r"\d\.\d|\d{4}", str(caught.value))


def test_rows_without_coordinates_stay_in_the_direct_estimates(keys):
    whole, fewer = (estimate(one, keys, missing="drop") for one in (SURVEY, changed([2, 3], LONGNUM=0, LATNUM=0)))
    assert np.array_equal(
        *(one.estimates.filter(method="direct")["estimate"] for one in (whole, fewer)), equal_nan=True
    )
    assert fewer.manifest["inputs"]["survey"]["dropped"]["rows"] == 24


def test_coordinates_give_the_areas_that_the_survey_lacks(keys):
    survey = COUNTRY.survey(displaced_km=0)
    coded, bare = estimate(survey, keys), estimate(survey.drop("district"), keys)
    assert bare.estimates.equals(coded.estimates)
    assert "areas-from-coordinates" in [one["code"] for one in bare.warnings]


def test_a_survey_without_areas_may_name_larger_places(demo):
    SURVEY.rename({"district": "province"}).write_csv("children.csv")
    assert tables.prepare(load_config("demo.toml"), None).sample.rows == SURVEY.height


def test_a_level_comes_from_the_boundaries_the_survey_or_the_areas(keys, tmp_path):
    areas = pl.DataFrame({"district": COUNTRY.names, "zone": COUNTRY.regions})
    levels = ["region", "stratum", "zone"]
    labelled = SURVEY.to_pandas().astype({"district": "category", "stratum": "category"})
    labelled.to_stata(path := tmp_path / "survey.dta")
    found = estimate(path, keys, levels=levels, areas=areas, indicators="count").estimates.filter(method="composite")
    assert len({tuple(found.filter(level=name)["n_census"]) for name in levels}) == 1
    with pytest.raises(InputError, match="a level holds whole areas"):
        estimate(SURVEY, keys, levels="stunted")
    with pytest.raises(InputError, match="would show where the clusters are"):
        estimate(SURVEY, keys, levels="grid_cell")


def test_the_cache_keeps_the_table_and_a_rerun_notices_a_new_raster(demo, monkeypatch, capsys):
    def run(out, *changes):
        return saepipe.run("demo.toml", out=out, cache="cache", changes=["estimate.draws=50", *changes])

    first, real = run("first"), grid.read_grid
    monkeypatch.setattr(grid, "read_grid", None)
    assert run("other", "model.formula=stunted ~ lights").subareas.equals(first.subareas)
    monkeypatch.setattr(grid, "read_grid", real)
    assert run("wider", "grid.cell_km=10").subareas.height < first.subareas.height / 2
    assert command("export", "first", "--format", "subareas", "--out", "cells.csv") == 0
    assert pl.read_csv("cells.csv")["people"].to_numpy() == pytest.approx(first.subareas["people"])

    secrets = pl.read_csv("children.csv").filter(pl.col("LATNUM") > 0)["LATNUM"].unique().cast(pl.String)
    texts = [
        path.read_text("utf-8") for path in Path("first").rglob("*.*") if path.suffix in (".json", ".html", ".csv")
    ]
    assert not set(re.findall(r"\d+\.\d{5}\b", " ".join(texts))) & set(secrets)

    assert command("release", "first", "--to", "public", "--name", "stunting") == 0
    write_raster("lights.tif", COUNTRY.lights[::-1], from_origin(WEST, NORTH, STEP, STEP))
    assert not run("new").subareas["lights"].equals(first.subareas["lights"])
    assert command("rerun", "first", "--out", "again") == 0
    assert saepipe.load("again").estimates.equals(first.estimates)  # from the archive
    shutil.copyfile("population.tif", "lights.tif")
    assert command("rerun", "new") == 2 and "lights.tif has changed" in capsys.readouterr().err


def test_init_drafts_a_grid(demo):
    files = "children.csv", "lights.tif", "population.tif", "travel.tif", "districts.geojson"
    assert command("init", *files, "--out", "draft.toml") == 0
    draft, shipped = load_config("draft.toml"), load_config("demo.toml")
    assert (draft.grid, draft.survey, draft.model.missing) == (shipped.grid, shipped.survey, "drop")
    assert (draft.model.outcome, draft.model.area) == ("binary", ("district",))
