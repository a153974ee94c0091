"""From rasters and boundaries to the table of sub-areas, against geometry worked out with shapely."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pyproj
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin

from saepipe import InputError
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.tables import limits
from saepipe.tables.places import rasters
from saepipe.tables.places.grid import read_grid
from tests.places.country import features, write_raster

GRID = from_origin(10, 5, 0.1, 0.1)
PEOPLE = np.random.default_rng(0).uniform(1, 100, (10, 12)).astype("float32")
WEST = shapely.Polygon(
    [(10.03, 4.97), (10.72, 4.9), (10.41, 4.05), (10.1, 4.2)], [shapely.box(10.2, 4.5, 10.33, 4.6).exterior]
)
EAST = shapely.Polygon([(10.72, 4.9), (11.17, 4.8), (11.1, 4.13), (10.41, 4.05)])
BENIN = Path(__file__).parents[3] / "shared" / "reference" / "grid"


def config(folder, population, boundaries, key=(), **grid):
    keys = {
        "survey": {"path": "s.csv", "longitude": "x", "latitude": "y"},
        "model": {"formula": "v ~ 1", "area": "area"},
    }
    keys |= {"grid": {"population": population, **grid}, "report": {"boundaries": boundaries, "boundary_key": key}}
    return parse(Config, keys, base=folder)


def made(folder, shapes=(WEST, EAST), population=None, **grid):
    (folder / "map.geojson").write_text(json.dumps(features(shapes, area=list("abc")[: len(shapes)])))
    return read_grid(config(folder, population or write_raster(folder / "p.tif", PEOPLE, GRID), "map.geojson", **grid))


def shares(shape):
    row, column = np.indices(PEOPLE.shape)
    pixels = shapely.box(10 + column / 10, 4.9 - row / 10, 10.1 + column / 10, 5 - row / 10)
    return shapely.area(shapely.intersection(pixels, shape)) / 0.01


def by_area(table, *names):
    means = ((pl.col(name) * pl.col("people")).sum() / pl.col("people").sum() for name in names)
    return table.group_by("area").agg(pl.col("people").sum(), *means).sort("area")


@pytest.mark.parametrize(("cell_km", "window"), [(None, 1024), (33, 1024), (33, 4)])
def test_pixels_are_shared_by_area_whatever_the_cells_and_windows(tmp_path, monkeypatch, cell_km, window):
    monkeypatch.setattr(rasters, "_WINDOW", window)
    values = np.arange(120.0).reshape(10, 12)
    grid = made(tmp_path, cell_km=cell_km, covariates={"v": write_raster(tmp_path / "v.tif", values, GRID)})
    people = [shares(shape) * PEOPLE for shape in (WEST, EAST)]
    found = by_area(grid.table, "v")
    assert found["people"].to_numpy() == pytest.approx([one.sum() for one in people], rel=1e-6)
    assert found["v"].to_numpy() == pytest.approx([np.average(values, weights=one) for one in people], rel=1e-6)
    assert grid.record["people"] + grid.record["people_outside"] == pytest.approx(PEOPLE.sum(dtype=float))
    assert f"{grid.record['people_outside']:,.0f}" in grid.notices[0].message
    assert grid.step == (3 if cell_km else 1)
    assert not grid.table.select("area", "grid_cell").is_duplicated().any()


def test_density_is_per_square_kilometre(tmp_path):
    table = made(tmp_path, [shapely.box(10, 4.9, 10.1, 5)]).table
    size = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(10, 4.9, 10.1, 5))[0]) / 1e6
    assert table["density"].to_list() == pytest.approx([PEOPLE[0, 0] / size], rel=0.01)


def test_a_finer_raster_in_another_projection_with_scaled_integers(tmp_path):
    row, column = np.indices((300, 340)) + 0.5
    utm = from_origin(590_000, 570_000, 500, 500)
    east, north = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(*(utm @ (column, row)))
    path = write_raster(
        tmp_path / "v.tif", np.round(1000 * (east + north)).astype("int16"), utm, "EPSG:32632", nodata=-1
    )
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.001], [2.0]
    table = made(tmp_path, covariates={"v": path}).table
    assert table["v"].to_numpy() == pytest.approx(table["longitude"] + table["latitude"] + 2, abs=0.004)


def test_the_population_may_be_projected_upside_down_or_past_longitude_180(tmp_path):
    flipped = write_raster(tmp_path / "f.tif", PEOPLE[::-1], rasterio.Affine(0.1, 0, 10, 0, 0.1, 4))
    expected = by_area(made(tmp_path).table)["people"].to_list()
    assert by_area(made(tmp_path, population=flipped).table)["people"].to_list() == pytest.approx(expected)
    pacific = write_raster(tmp_path / "w.tif", PEOPLE, from_origin(179.5, 5, 0.1, 0.1))
    moved = shapely.transform([WEST, EAST], lambda x, y: (x + 169.5, y), interleaved=False)
    assert by_area(made(tmp_path, moved, pacific).table)["people"].to_list() == pytest.approx(expected, rel=1e-5)
    even = write_raster(
        tmp_path / "u.tif", np.ones((150, 170), "uint8"), from_origin(590_000, 570_000, 1000, 1000), "EPSG:32632"
    )
    size = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(EAST)[0]) / 1e6
    assert made(tmp_path, [EAST], even).record["people"] == pytest.approx(size, rel=0.002)


@pytest.mark.parametrize("kind", ["value", "nan", "mask", "extent"])
def test_no_data_is_never_a_value_and_its_people_stay(tmp_path, kind):
    values = np.full((20, 24), 7, "float32")
    values[:, 15:] = {"nan": np.nan, "value": -5}.get(kind, 0)
    keys = {"nodata": -5} if kind == "value" else {}
    path = write_raster(
        tmp_path / "v.tif", values[:, : 15 if kind == "extent" else None], from_origin(10, 5, 0.05, 0.05), **keys
    )
    if kind == "mask":
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
            file.write_mask(values > 0)
    grid = made(tmp_path, covariates={"v": path})
    assert grid.table["v"].to_numpy() == pytest.approx(7)
    people = (shares(WEST) + shares(EAST)) * PEOPLE
    assert grid.record["people"] == pytest.approx(people.sum())
    assert grid.record["filled_shares"]["v"] == pytest.approx(people[:, 8:].sum() / people.sum())
    assert grid.notices[-1].code == "grid-mismatch"


def test_overlapping_outlines_count_nobody_twice(tmp_path):
    grid = made(tmp_path, [shapely.box(10, 4, 10.8, 5), shapely.box(10.4, 4, 11.2, 5)])
    assert grid.record["people"] == pytest.approx(PEOPLE.sum(dtype=float))
    assert [(one.code, one.about) for one in grid.notices] == [("grid-mismatch", "overlap")]


def test_an_area_beyond_the_raster_is_named(tmp_path):
    notice = made(tmp_path, [WEST, shapely.box(11, 4, 12, 5)]).notices[-1]
    assert notice.code == "grid-mismatch" and "'b'" in notice.message


def test_too_many_pixels_are_joined_unless_the_size_was_given(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "GRID_CELLS", 30)
    assert made(tmp_path).step == 4
    with pytest.raises(InputError, match=r"Set it to 22\.\d or more"):
        made(tmp_path, cell_km=10)


def test_files_that_would_be_misread_are_refused(tmp_path):
    coded = np.where(PEOPLE > 90, -9999, PEOPLE)
    good = write_raster(tmp_path / "good.tif", PEOPLE, GRID)
    (tmp_path / "short.tif").write_bytes(good.read_bytes()[:-200])
    source = f"<SimpleSource><SourceFilename>{good}</SourceFilename></SimpleSource>"
    head = (
        '<VRTDataset rasterXSize="12" rasterYSize="10"><SRS>EPSG:4326</SRS><GeoTransform>10,.1,0,5,0,-.1</GeoTransform>'
    )
    (tmp_path / "virtual.tif").write_text(f'{head}<VRTRasterBand band="1">{source}</VRTRasterBand></VRTDataset>')
    (tmp_path / "side.tif.aux.xml").write_text("<PAMDataset><NoDataValue>3</NoDataValue></PAMDataset>")
    cases = {
        write_raster(tmp_path / "coded.tif", coded, GRID): "-9999, which seems to mean no data",
        write_raster(tmp_path / "bare.tif", PEOPLE, GRID, None): "does not state its place",
        write_raster(tmp_path / "far.tif", PEOPLE, from_origin(50, 5, 0.1, 0.1)): "has no (people|value)",
        Path(good.rename(tmp_path / "side.tif")): "no-data value in another file",
        tmp_path / "short.tif": "cannot be read as a GeoTIFF",
        tmp_path / "virtual.tif": "cannot be read as a GeoTIFF",
        tmp_path / "none.tif": "there is no file",
    }
    write_raster(good, PEOPLE, GRID)
    for path, message in cases.items():
        for keys in ({"population": path}, {"covariates": {"v": path}}):
            with pytest.raises(InputError, match=f"{path.name}.*{message}|{message}.*{path.name}"):
                made(tmp_path, **keys)


def test_a_path_with_odd_characters_is_only_a_path(tmp_path):
    assert made(
        tmp_path, population=write_raster(tmp_path / "p.tif", PEOPLE, GRID).rename(tmp_path / "é [1]!#%20.tif")
    ).step


@pytest.mark.skipif(not BENIN.is_dir(), reason="needs Benin's rasters, from the R package mbg")
def test_benin_agrees_with_terra():
    """terra 1.7.3: s <- extract(c(p, r * p), communes, sum, exact = TRUE, na.rm = TRUE), and s[, -1] / s[, 1]."""
    layers = {name: f"{name}.tif" for name in ("access", "evi", "temperature")}
    grid = read_grid(config(BENIN, "children.tif", "communes.gpkg", "commune", covariates=layers))
    terra = {
        "Abomey": (13176.6574, 4.8106377, 0.34724303, 28.319657),
        "Cotonou": (63756.7112, 2.0339352, 0.15081851, 28.171135),
        "Grand-popo": (4862.6237, 52.8053133, 0.31791459, 28.191284),
        "Karimama": (21146.9742, 155.2404015, 0.24115875, 29.539639),
    }
    found = by_area(grid.table, *layers).filter(pl.col("area").is_in(terra)).drop("area")
    assert found.to_numpy() == pytest.approx(np.array(list(terra.values())), rel=1e-4)
    assert grid.record["people"] == pytest.approx(2040005.578, rel=1e-6)
