"""From rasters and boundaries to a table of sub-areas: a row for each area's part of each inhabited cell."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import shapely
from scipy.spatial import KDTree

from saepipe import progress
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Config
from saepipe.config.sections import CELL, GRID, PEOPLE, TableFile
from saepipe.errors import InputError
from saepipe.geometry.layers import Layer, in_degrees, read_layers
from saepipe.geometry.shapes import Shapes, merged
from saepipe.inputs import AREA, Floats
from saepipe.tables import codes, limits
from saepipe.tables.places.rasters import Pixels, Zonal, in_space, pixels_of, zonal
from saepipe.tables.problems import examples, quoted
from saepipe.tables.reading.files import fingerprint
from saepipe.tables.reading.headers import fold
from saepipe.wording import phrase

_SEGMENT = 0.05  # degrees; a longer side of an outline would bend in another projection
_NOTABLE, _SUSPECT = 0.001, 0.05  # shares of the people
_MOST_BEYOND = 0.1  # of an area's surface


@dataclass(frozen=True)
class GridTable:
    table: pl.DataFrame
    areas: pl.DataFrame  # their codes, with a column for each of `model.area`
    shapes: Shapes  # (areas,) in degrees
    area: np.ndarray  # of each of the table's rows
    centres: Floats  # (rows, 3) of each row's people, in space
    properties: Mapping[str, pl.Series]  # of the boundaries, by folded name; null where an area has several values
    pixels: Pixels
    step: int  # the pixels along a cell's side
    notices: tuple[Notice, ...]
    record: dict[str, Any]


def read_grid(config: Config, features: Any = None) -> GridTable:
    """`features` stand in for the file of boundaries."""
    grid, path = config.grid, config.report.boundaries
    assert grid is not None and path is not None
    pixels = pixels_of(grid.population)
    areas, shapes, properties = _areas(path, features, config.report.boundary_key, config.model.area)
    drawn = shapely.transform(shapely.segmentize(shapes, _SEGMENT), pixels.of, interleaved=False)
    if not np.isfinite(points := shapely.get_coordinates(drawn)).all():
        raise InputError(f"{path} lies outside the projection of {grid.population}. Check that they show one country.")
    drawn, frame = shapely.make_valid(drawn), shapely.box(0, 0, pixels.width, pixels.height)
    inside = np.nan_to_num(shapely.area(shapely.intersection(drawn, frame)))
    middle = np.clip(points.mean(axis=0), 0, (pixels.width - 1, pixels.height - 1))
    pixel_km = math.sqrt(pixels.square_km(*middle[:, None])[0])
    step = _step(grid.cell_km, pixel_km, float(inside.sum()))

    found = zonal(grid, pixels, drawn, step)
    cells, area = found.cells, found.cells[AREA].to_numpy()
    place = cells["column"].to_numpy(), cells["row"].to_numpy()
    longitude, latitude = pixels.degrees(*place)
    centres, people = in_space(longitude, latitude), float(cells[PEOPLE].sum())
    own = {"longitude": longitude, "latitude": latitude, "density": cells["density"] / pixels.square_km(*place)}
    own |= {name: _filled(cells[f"of {name}"], centres, file) for name, file in grid.covariates.items()}
    gaps = {name: float(cells[PEOPLE].filter(cells[f"of {name}"].is_null()).sum()) / people for name in grid.covariates}
    is_beyond = inside < (1 - _MOST_BEYOND) * shapely.area(drawn)
    is_empty = np.bincount(area, minlength=areas.height) == 0
    outside = max(found.people - people, 0.0)
    record = {
        "files": [one for file in grid.rasters for one in fingerprint(TableFile(path=file))],
        "detected": {"format": "geotiff", "cell_km": float(f"{step * pixel_km:.3g}")},
        "people": people,
        "people_outside": outside,
        "filled_shares": gaps,
    }
    progress.current().say(f"The grid has {people:,.0f} people in the areas, and {outside:,.0f} outside")
    notices = (*_people_notices(found, areas.filter(is_beyond), areas.filter(is_empty)), *_gap_notices(gaps))
    table = areas[area].hstack(cells.select(CELL, PEOPLE)).hstack(pl.DataFrame(own))
    return GridTable(table, areas, shapes, area, centres, properties, pixels, step, notices, record)


def _areas(
    path: Path, features: Any, key: Sequence[str], area: Sequence[str]
) -> tuple[pl.DataFrame, Shapes, dict[str, pl.Series]]:
    """Features that share a code are one area. Of several layers, that with most codes in fewest features serves."""

    def spelled(layer: Layer) -> dict[str, pl.Series]:
        texts = ([None if one is None else str(one) for one in values] for values in layer.properties.values())
        columns = (codes.spell(pl.Series(one, dtype=pl.String)).str.replace(r"^([0-9]+)\.0$", "${1}") for one in texts)
        return dict(zip(map(fold, layer.properties), columns, strict=True))

    def code_parts(columns: Mapping[str, pl.Series]) -> pl.DataFrame:
        parts = pl.DataFrame({name: columns[fold(name)] for name in key or area})
        if parts.width != len(area):
            text = parts.select(pl.concat_str(pl.all(), separator="/")).to_series()
            parts = text.str.splitn("/", len(area)).struct.unnest()
        return parts.rename(dict(zip(parts.columns, area, strict=True)))

    layers = [(layer, spelled(layer)) for layer in read_layers(path, features)]
    keyed = [(code_parts(own), layer, own) for layer, own in layers if own.keys() >= set(map(fold, key or area))]
    if not keyed:
        present = dict.fromkeys(name for layer, _ in layers for name in layer.properties)
        raise InputError(
            f"{path}: its features have no property {quoted(key or area)}. Set report.boundary_key to the one that "
            f"holds the areas' codes. They have {quoted(present, shown=30)}."
        )
    parts, layer, columns = max(keyed, key=lambda one: (one[0].n_unique(), -one[0].height))
    areas = codes.in_order(parts)
    place = codes.places(parts, areas)
    if (place < 0).any():
        raise InputError(f"{path}: {quoted(key or area)} is empty in {(place < 0).sum():,} of its shapes. Fill it in.")
    by_area = pl.DataFrame(columns).group_by(pl.Series("\0", place)).agg(pl.all().unique()).sort("\0").drop("\0")
    single = by_area.select(pl.when(pl.all().list.len() == 1).then(pl.all().list.first()))
    return areas, merged(in_degrees(layer.shapes, layer.crs, path), place, areas.height), single.to_dict()


def _step(cell_km: float | None, pixel_km: float, pixels: float) -> int:
    least = max(math.ceil(math.sqrt(pixels / limits.GRID_CELLS)), 1)
    usual = 2 * least if least > 1 else 1  # pixels that must be joined leave room for many covariates
    step = usual if cell_km is None else max(round(cell_km / pixel_km), 1)
    if step < least:
        raise InputError(
            f"grid.cell_km gives more than the limit of {limits.GRID_CELLS:,} cells. "
            f"Set it to {math.ceil(10 * least * pixel_km) / 10:g} or more."
        )
    if cell_km is None and step > 1:
        progress.current().say(f"The raster has too many pixels. They are joined to cells of {step * pixel_km:.2g} km")
    return step


def _filled(values: pl.Series, centres: Floats, file: Path) -> pl.Series:
    """A cell with no value keeps its people, and takes the value of the nearest cell that has one."""
    known, lacking = np.flatnonzero(values.is_not_null()), np.flatnonzero(values.is_null())
    if not len(known):
        raise InputError(f"{file} has no value where the areas' people live. Check its extent and its projection.")
    if not len(lacking):
        return values
    return values.clone().scatter(lacking, values[known[KDTree(centres[known]).query(centres[lacking])[1]]])


def _people_notices(found: Zonal, beyond: pl.DataFrame, empty: pl.DataFrame) -> Iterator[Notice]:
    inside, files = float(found.cells[PEOPLE].sum()), (GRID, "boundaries")
    if (outside := found.people - inside) > _NOTABLE * found.people:
        message = phrase(
            "Of the population raster's {total:,.0f} people, {outside:,.0f} ({share:.1%}) lie outside every area, and "
            "count in no estimate. That is expected where the raster reaches beyond the boundaries.",
            total=found.people,
            outside=outside,
            share=outside / found.people,
        )
        yield Notice(Code.GRID_COVERAGE, message, files)
    if empty.height:
        message = phrase("The population raster has nobody in {areas}, which get no estimates.", areas=examples(empty))
        yield Notice(Code.GRID_COVERAGE, message, files)
    if beyond.height:
        message = phrase(
            "The population raster covers only part of {areas}, or none, so people may be missing there.",
            areas=examples(beyond),
        )
        yield Notice(Code.GRID_MISMATCH, message, files, "extent")
    if (share := found.shared / inside) > _NOTABLE:
        message = phrase(
            "The areas' outlines overlap, and {share:.1%} of the people lie in more than one. They were divided among "
            "those areas. Check that the boundaries hold no larger places too.",
            share=share,
        )
        yield Notice(Code.GRID_MISMATCH if share > _SUSPECT else Code.GRID_COVERAGE, message, files, "overlap")


def _gap_notices(gaps: Mapping[str, float]) -> Iterator[Notice]:
    for name, share in ((name, share) for name, share in gaps.items() if share):
        message = phrase(
            "The raster {name} has no value in cells that hold {share:.2%} of the people. Each of them took the value "
            "of the nearest cell that has one.",
            name=repr(name),
            share=share,
        )
        yield Notice(Code.GRID_MISMATCH if share > _SUSPECT else Code.GRID_COVERAGE, message, (GRID,), name)
