"""Places the survey's rows on the grid. Coordinates are confidential, and so is a row's cell: messages give neither."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import shapely
from scipy.spatial import KDTree

from saepipe.config import Config
from saepipe.config.sections import CELL
from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables.areas import rows_at
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.places.grid import GridTable
from saepipe.tables.places.rasters import in_space
from saepipe.tables.problems import examples
from saepipe.tables.reading.headers import fold
from saepipe.tables.reading.table import Table
from saepipe.tables.roles import Roles

_FARTHEST_KM = 15  # surveys displace a cluster by up to 10 km, and their maps may differ from the user's
_NO_CELL = -1


def located(grid: GridTable, roles: Roles, rows: pl.DataFrame, cleaner: Cleaner) -> pl.DataFrame:
    """The survey with its CELL, and with its area if it has no column for that. Faults go to the cleaner's problems.

    A row belongs to the area of its code. If its own cell has nobody there, it takes the nearest that has.
    """
    names = [number(name) for name in roles.coordinates]
    is_zero = rows.select(pl.all_horizontal(pl.col(names).abs() < 1e-6).fill_null(False)).to_series()
    both = " and ".join(map(repr, roles.coordinates))
    if not roles.drops:
        advice = 'Surveys write that for an unknown place. Set missing = "drop" in [model] to leave such rows out.'
        cleaner.refuse(f"the coordinates {both} are zero", advice, rows.filter(is_zero))
    points = np.where(is_zero.to_numpy()[:, None], np.nan, rows.select(names).to_numpy())
    rows = rows.with_columns(pl.when(~(is_zero & roles.drops)).then(pl.col(names)))

    area = np.zeros(rows.height, int)
    if has_area := set(roles.area_key) <= set(rows.columns):
        area = codes.match_rows(rows.select(roles.area_key), grid.areas, cleaner.unspelled)
    asked = np.isfinite(points).all(axis=1) & (area >= 0)
    distinct, of_row = np.unique(np.column_stack([points, area])[asked], axis=0, return_inverse=True)
    given, points = distinct[:, 2].astype(int) if has_area else None, distinct[:, :2]
    (found, is_near), (_, fits_swapped) = (_areas_of(one, given, grid) for one in (points, points[:, ::-1]))
    are_degrees = (np.abs(points) <= 360).all(axis=1)
    faults = {
        "are not degrees": (~are_degrees, "Give decimal degrees in WGS 84, or list a code in missing_values."),
        "seem to be swapped": (fits_swapped, "Exchange them, or exchange survey.longitude and survey.latitude."),
        f"lie more than {_FARTHEST_KM} km outside {'their own' if has_area else 'every'} area": (
            are_degrees & ~fits_swapped,
            "Check their signs, the areas' codes and the boundaries. Leave them empty if they are unknown.",
        ),
    }
    for fault, (is_so, advice) in faults.items():
        faulty = rows.filter(asked).filter((is_so & ~is_near)[of_row])
        cleaner.refuse(f"the coordinates {both} {fault}", advice, faulty)

    cell, own = np.full(len(points), _NO_CELL), np.full((2, rows.height), _NO_CELL)
    cell[is_near] = _cells_of(points[is_near], found[is_near], grid)
    own[:, asked] = cell[of_row], found[of_row]
    placed = [] if has_area else [one.alias(code(one.name)) for one in rows_at(grid.areas, own[1])]
    return rows.with_columns(*placed, pl.Series(code(CELL), own[0]).cast(pl.String))


def _areas_of(points: Floats, given: Integers | None, grid: GridTable) -> tuple[Integers, np.ndarray]:
    """Each point's `given` area, or else the nearest, and whether a displacement could explain its distance."""
    is_valid = (np.abs(points) <= (360, 90)).all(axis=1)
    spots = shapely.points((points[:, 0] + 180) % 360 - 180, points[:, 1])
    area = shapely.STRtree(grid.shapes).nearest(spots) if given is None else given
    has_shape = ~shapely.is_missing(lines := shapely.shortest_line(grid.shapes[area], spots))
    ends, distance = in_space(*shapely.get_coordinates(lines).T), np.zeros(len(points))
    distance[has_shape] = np.linalg.norm(ends[::2] - ends[1::2], axis=1)
    return area, is_valid & (distance <= _FARTHEST_KM)


def _cells_of(points: Floats, area: Integers, grid: GridTable) -> Integers:
    cells, width = grid.table[CELL].to_numpy(), -(-grid.pixels.width // grid.step)
    column, row = np.floor(np.divide(grid.pixels.of(*points.T), grid.step))
    found = np.where((column >= 0) & (column < width), row * width + column, _NO_CELL).astype(np.int64)
    for place in np.unique(area):
        own = slice(*np.searchsorted(grid.area, [place, place + 1]))
        if (lost := (area == place) & ~np.isin(found, cells[own])).any() and len(cells[own]):
            found[lost] = cells[own][KDTree(grid.centres[own]).query(in_space(*points[lost].T))[1]]
    return found


def with_levels(grid: GridTable, config: Config, frames: Mapping[str, Any]) -> pl.DataFrame:
    """The grid's table, with each level that the areas table lacks: from the boundaries, or else from the survey."""
    table, area = grid.table, list(config.model.area)
    names = [name for name in config.estimate.level_columns if name not in area]
    if config.areas and names:
        areas = Table("areas", config.areas, frames.get("areas"), [*area, *names])
        names = [name for name in names if not areas.has(name)]
    for name in names:
        known = grid.properties.get(fold(name))
        groups = (_in_survey(name, grid, config, frames) if known is None else known)[grid.area]
        if groups.has_nulls():
            raise InputError(
                f"estimate.levels: neither the boundaries nor the survey give one value of {name!r} for the areas "
                f"{examples(table.select(area).filter(groups.is_null()))}. With [grid], a level holds whole areas. "
                "Give it as a column of [areas]."
            )
        table = table.with_columns(groups.alias(name))
    return table


def _in_survey(name: str, grid: GridTable, config: Config, frames: Mapping[str, Any]) -> pl.Series:
    assert config.survey is not None
    names, found = [*config.model.area, name], pl.Series([None] * grid.areas.height, dtype=pl.String)
    survey = Table("survey", config.survey, frames.get("survey"), names)
    if any(map(survey.lacking, names)):
        return found
    cleaner = Cleaner(survey, [], names)
    pairs = cleaner.whole().select(map(code, names)).drop_nulls().unique()
    labelled = pairs.with_columns(pl.col(code(one)).replace(labels) for one, labels in cleaner.labels.items())
    matches = (codes.match_rows(one[:, :-1], grid.areas) for one in (pairs, labelled))
    area = max(matches, key=lambda one: (one >= 0).sum())
    pairs = pl.DataFrame({"area": area, "group": labelled[:, -1]}).unique()
    pairs = pairs.filter(pl.col("area") >= 0, pl.col("area").is_unique())
    return found.scatter(pairs["area"], pairs["group"])
