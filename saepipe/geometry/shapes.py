"""Outlines in longitude and latitude, with shapely: repairing and simplifying them, and finding which ones touch."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from saepipe.inputs import Integers

Shapes = NDArray[np.object_]  # shapely's geometries, or None
Polygons = Sequence[Sequence[Any]]  # a MultiPolygon's coordinates, as in GeoJSON

_SPECK = 1e-6  # an island or a lake below this share of the whole map is smaller than a pixel
_GAP = 0.01  # of a small area's width: two areas' copies of one border seldom agree exactly
_MOST_ROUNDS = 15  # a map of many islands never comes down to its budget


def polygons_of(shapes: Shapes) -> tuple[Shapes, Integers]:
    """The polygons inside the shapes, however deeply nested, and the place of each one's shape."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, places = shapely.get_parts(shapes, return_index=True)
        owners = owners[places]
    keep = (shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(shapes)
    return shapes[keep], owners[keep]


def merged(shapes: Shapes, owners: Integers, count: int) -> Shapes:
    """A valid MultiPolygon, or None, for each of `count` owners. It is cut at longitude 180, as RFC 7946 asks."""
    polygons, places = polygons_of(shapes)
    west, _, east, _ = shapely.bounds(polygons).T
    crosses = (west < -180) | (east > 180) | (east - west > 180)
    polygons[crosses] = [_cut(polygon) for polygon in polygons[crosses]]
    whole = _collected(polygons, owners[places], count)
    return _collected(_valid(whole), np.arange(count), count)


def _collected(shapes: Shapes, owners: Integers, count: int) -> Shapes:
    polygons, places = polygons_of(shapes)
    order, whole = np.argsort(owners[places], kind="stable"), np.full(count, None)
    return shapely.multipolygons(polygons[order], indices=owners[places][order], out=whole) if len(order) else whole


def _valid(shapes: Shapes) -> Shapes:
    shapes, is_broken = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[is_broken] = shapely.make_valid(shapes[is_broken], method="structure", keep_collapsed=False)
    return shapes


def _cut(polygon: shapely.Polygon) -> shapely.Geometry:
    eastwards = shapely.transform(polygon, lambda x, y: (x % 360, y), interleaved=False)
    if not 0 < eastwards.bounds[2] - eastwards.bounds[0] < 180:  # round a pole, or the whole world
        return polygon
    west, east = shapely.intersection(_valid(np.array([eastwards])), shapely.box([0, 180], -91, [180, 360], 91))
    return shapely.GeometryCollection([west, _turned(east, -360)])


def _turned(shapes: Any, degrees: int) -> Any:
    return shapely.transform(shapes, lambda points: np.add(points, (degrees, 0)).round(9))


def borders(shapes: Shapes) -> Integers:
    """The pairs (k, 2) of shapes that touch, or nearly, if only at a point. The smaller place comes first."""
    polygons, owners = polygons_of(shapes)
    west, south, east, north = shapely.bounds(polygons).T
    widths = np.zeros(len(shapes))
    np.maximum.at(widths, owners, np.maximum(east - west, north - south))
    gap = _GAP * np.quantile(widths[widths > 0], 0.1)
    at_meridian = west < gap - 180
    polygons, owners = np.append(polygons, _turned(polygons[at_meridian], 360)), np.append(owners, owners[at_meridian])
    pairs = owners[shapely.STRtree(polygons).query(polygons, "dwithin", gap)].T
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def simplify(shapes: Shapes, budget: int) -> Shapes:
    """About `budget` points, with no more digits than can be seen. Shared borders stay shared, and no shape is lost."""
    polygons, owners = polygons_of(shapes)
    areas, largest = shapely.area(polygons), np.zeros(len(shapes))
    np.maximum.at(largest, owners, areas)
    digits = int(np.clip(np.ceil(2.5 - np.log10(largest[owners].min()) / 2), 3, 7))
    if shapely.get_num_coordinates(polygons).sum() > budget:
        speck = _SPECK * areas.sum()
        is_seen = (areas > speck) | (areas > 0.1 * largest[owners])
        polygons, owners = _thinned(_without_lakes(polygons[is_seen], speck), budget), owners[is_seen]
    simple = merged(shapely.transform(polygons, lambda points: points.round(digits)), owners, len(shapes))
    return np.where(shapely.is_missing(simple), shapes, simple)


def _without_lakes(polygons: Shapes, speck: float) -> Shapes:
    """Small holes are filled, unless another polygon lies in them."""
    rings, places = shapely.get_rings(polygons, return_index=True)
    filled = shapely.polygons(rings)
    keep = (np.diff(places, prepend=-1) > 0) | (shapely.area(filled) > speck)
    small = np.flatnonzero(~keep)
    keep[small[shapely.STRtree(shapely.point_on_surface(polygons)).query(filled[small], "contains")[0]]] = True
    return shapely.polygons(rings[keep], indices=places[keep])


def _thinned(polygons: Shapes, budget: int) -> Shapes:
    """Visvalingam and Whyatt's rule, with a tolerance that starts well below the points' final spacing, and grows."""
    tolerance = shapely.length(polygons).sum() / budget / 50
    for _ in range(_MOST_ROUNDS):
        if (excess := shapely.get_num_coordinates(polygons).sum() / budget) < 1.05:
            break
        tolerance *= np.clip(excess**0.75, 1.15, 3)
        polygons = shapely.coverage_simplify(polygons, tolerance)
    return polygons


def coordinates(shapes: Shapes, codes: Sequence[str]) -> dict[str, Polygons]:
    """By code, as RFC 7946 has them: outer rings anticlockwise and holes clockwise."""
    texts = shapely.to_geojson(shapely.orient_polygons(shapes))
    return {code: json.loads(text)["coordinates"] for code, text in zip(codes, texts, strict=True) if text}
