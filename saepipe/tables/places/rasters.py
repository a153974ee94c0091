"""GeoTIFFs, read in windows: GDAL puts them on one grid, and exactextract shares its pixels among the areas."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyproj
import shapely

from saepipe import progress
from saepipe.config.sections import CELL, PEOPLE, Grid
from saepipe.errors import InputError
from saepipe.geometry.shapes import Shapes, polygons_of
from saepipe.inputs import AREA, Floats

os.environ["PROJ_NETWORK"] = "OFF"  # rasterio has a PROJ of its own, and no other way to tell it
try:
    import exactextract
    import rasterio
    from rasterio.enums import MaskFlags, Resampling
    from rasterio.vrt import WarpedVRT
    from rasterio.windows import Window, subdivide
except ImportError:
    raise InputError('[grid] needs the raster libraries. Install them with: pip install "saepipe[geo]"') from None

# GDAL opens no file beside the one named. Such a file could hold an address, and has no checksum in the manifest.
_GDAL = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO", "GDAL_CACHEMAX": 200 << 20}
_WINDOW = 1024
_SLIVER = 1e-6  # of a pixel: a rounding error, where a border follows the pixels' edges
_NO_DATA_CODES = (-999, -9999, -99999, -32768, 65535)
_EARTH_KM = 6371.0


@dataclass(frozen=True)
class Pixels:
    """The population raster's grid. Pixel (column, row) lies between those numbers and the next."""

    crs: str
    transform: Any  # an affine one, from pixels to `crs`
    width: int
    height: int

    def of(self, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
        x, y = pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True).transform(longitude, latitude)
        if pyproj.CRS(self.crs).is_geographic:  # a raster may run past longitude 180
            middle = (self.transform @ (self.width / 2, self.height / 2))[0]
            x = x + 360 * np.round((middle - x) / 360)
        return ~self.transform @ (x, y)

    def degrees(self, column: Floats, row: Floats) -> tuple[Floats, Floats]:
        x, y = self.transform @ (column, row)
        return pyproj.Transformer.from_crs(self.crs, "EPSG:4326", always_xy=True).transform(x, y)

    def square_km(self, column: Floats, row: Floats) -> Floats:
        here, right, below = (in_space(*self.degrees(column + x, row + y)) for x, y in ((0, 0), (0.01, 0), (0, 0.01)))
        return np.linalg.norm(np.cross(right - here, below - here), axis=1) / 0.01**2


def in_space(longitude: Floats, latitude: Floats) -> Floats:
    """(n, 3), in kilometres from the centre of the Earth."""
    east, north = np.radians(longitude), np.radians(latitude)
    return _EARTH_KM * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with rasterio.Env(**_GDAL), warnings.catch_warnings(action="ignore"):
            yield
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} cannot be read as a GeoTIFF. It may be incomplete, or in another format.") from None


def _open(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"[grid]: there is no file {path}.")
    with _reading(path), ExitStack() as stack:
        raster = stack.enter_context(rasterio.open(path, driver="GTiff", OVERVIEW_LEVEL="NONE"))
        if raster.count != 1:
            raise InputError(f"{path} has {raster.count} bands. Save the one that you need as a file of its own.")
        if not (raster.crs and (raster.crs.is_geographic or raster.crs.is_projected)) or raster.transform.is_identity:
            raise InputError(f"{path} does not state its place and projection. Export it again as a GeoTIFF.")
        notes = Path(f"{path}.aux.xml")
        is_noted = notes.is_file() and raster.nodata is None and b"<NoData" in notes.read_bytes()
        if is_noted or Path(f"{path}.msk").exists():
            raise InputError(f"{path} keeps its no-data value in another file. Export it again as a single GeoTIFF.")
        stack.pop_all()
    return raster


def pixels_of(path: Path) -> Pixels:
    with _open(path) as raster:
        return Pixels(raster.crs.to_wkt(), raster.transform, raster.width, raster.height)


class _Layer:
    """A raster on the population's pixels. Each has the mean of the values that it overlaps, or NaN."""

    def __init__(self, path: Path, stack: ExitStack, onto: Pixels | None = None) -> None:
        self._path, self._raster = path, stack.enter_context(_open(path))
        self._source = raster = self._raster
        if onto:
            is_bare = raster.mask_flag_enums[0] == [MaskFlags.all_valid] and raster.dtypes[0].startswith("float")
            gaps = {"src_nodata": np.nan if is_bare else raster.nodata, "nodata": np.nan, "dtype": "float64"}
            with _reading(path):
                warped = WarpedVRT(raster, resampling=Resampling.average, **vars(onto), **gaps)
                self._source = stack.enter_context(warped)

    def read(self, window: Window) -> Floats:
        with _reading(self._path):
            values = self._source.read(1, window=window, masked=True, out_dtype="float64").filled(np.nan)
        is_code = np.abs(values) > 1e30
        if self._raster.nodata is None:
            is_code |= np.isin(values.astype(np.float32), _NO_DATA_CODES)
        if is_code.any():
            raise InputError(
                f"{self._path} holds the value {values[is_code][0]:g}, which seems to mean no data, but the file does "
                "not say so. Declare it in your GIS, or with gdal_translate -a_nodata."
            )
        return values.ravel() * self._raster.scales[0] + self._raster.offsets[0]


@dataclass(frozen=True)
class Zonal:
    # For each AREA and CELL: its PEOPLE, and their means of "density" (in a pixel), "column", "row" and each covariate.
    cells: pl.DataFrame
    people: float  # of the whole raster
    shared: float  # those who lie in several areas


def zonal(grid: Grid, pixels: Pixels, shapes: Shapes, step: int) -> Zonal:
    """`shapes` are in pixels, and a cell is `step` pixels wide. A covariate's column is named "of NAME"."""
    windows = subdivide(Window(0, 0, pixels.width, pixels.height), _WINDOW, _WINDOW)
    tree, parts, total, shared = shapely.STRtree(shapes), [], 0.0, 0.0
    with ExitStack() as stack, progress.current().step("Reading the rasters", len(windows)) as advance:
        population = _Layer(grid.population, stack)
        layers = {f"of {name}": _Layer(path, stack, pixels) for name, path in grid.covariates.items()}
        for window in windows:
            people = np.nan_to_num(population.read(window))
            if people.min() < 0:
                raise InputError(f"{grid.population} has negative people. If they mean no data, declare that value.")
            total += people.sum()
            if people.any() and (parts_of := _coverage(tree, window, people)).height:
                place, share = parts_of["place"].to_numpy(), parts_of["share"].to_numpy()
                claimed = np.bincount(place, share, len(people))
                shared += float(people @ np.clip(claimed - 1, 0, 1))
                row, column = np.divmod(place, window.width) + np.array([[window.row_off], [window.col_off]])
                rows = parts_of.select(AREA).with_columns(
                    pl.Series(CELL, row // step * -(-pixels.width // step) + column // step),
                    pl.Series(PEOPLE, people[place] * share / np.maximum(claimed[place], 1)),
                )
                values = {"density": people[place], "column": column + 0.5, "row": row + 0.5}
                parts.append(_sums(rows, values | {name: one.read(window)[place] for name, one in layers.items()}))
            advance(1)
    if not parts:
        raise InputError(
            f"{grid.population} has no people inside the areas of report.boundaries. Check that both files show the "
            "same country, and state the right projections."
        )
    sums = pl.concat(parts).group_by(AREA, CELL).sum().sort(AREA, CELL)
    means = ((pl.col(name) / pl.col(f"known {name}")).fill_nan(None) for name in ("density", "column", "row", *layers))
    return Zonal(sums.select(AREA, CELL, PEOPLE, *means), float(total), float(shared))


def _coverage(tree: shapely.STRtree, window: Window, people: Floats) -> pl.DataFrame:
    """Each AREA's `share` of every inhabited pixel, by its `place` in the window."""
    (top, bottom), (left, right) = window.toranges()
    areas = np.sort(tree.query(box := shapely.box(left, top, right, bottom)))
    polygons, owners = polygons_of(shapely.intersection(tree.geometries[areas], box))
    if not len(polygons):
        return pl.DataFrame()
    upright = shapely.transform(polygons, lambda x, y: (x, -y), interleaved=False)
    inhabited = np.where(people > 0, 1, np.nan).reshape(window.height, window.width)
    found = exactextract.exact_extract(
        exactextract.raster.NumPyRasterSource(inhabited, left, -bottom, right, -top),
        [{"type": "Feature", "geometry": one.__geo_interface__} for one in upright],
        ["cell_id", "coverage"],
    )
    places, shares = ([one["properties"][name] for one in found] for name in ("cell_id", "coverage"))
    columns = {AREA: np.repeat(areas[owners], list(map(len, places))), "share": np.concatenate(shares, dtype=float)}
    return pl.DataFrame(columns | {"place": np.concatenate(places)}).filter(pl.col("share") > _SLIVER)


def _sums(rows: pl.DataFrame, values: Mapping[str, Floats]) -> pl.DataFrame:
    """Over each cell's people: the values, and the people who have one. The order of the sums is fixed."""
    key = rows[AREA].to_numpy() << 40 | rows[CELL].to_numpy()
    _, first, cell = np.unique(key, return_index=True, return_inverse=True)
    sums = {PEOPLE: (people := rows[PEOPLE].to_numpy())}
    for name, one in values.items():
        sums |= {name: people * np.nan_to_num(one), f"known {name}": people * ~np.isnan(one)}
    return rows[first].with_columns(pl.Series(name, np.bincount(cell, one)) for name, one in sums.items())
