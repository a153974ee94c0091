"""Polygons as flat arrays, and their simplification."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saepipe.inputs import Floats, Integers

Mask = NDArray[np.bool_]
Polygons = Sequence[Sequence[Any]]  # a MultiPolygon's coordinates, as in GeoJSON

# An island below this share of the whole map's area is smaller than a pixel.
SPECK = 1e-6


@dataclass(frozen=True)
class Shapes:
    """R rings. Each outer ring is followed by its holes. A ring does not repeat its first point."""

    points: Floats  # (N, 2) x and y, ring after ring
    sizes: Integers  # (R,) points in each ring, all positive
    is_hole: Mask  # (R,)
    owner: Integers  # (R,) the feature, or the area, that each ring belongs to

    @classmethod
    def of(cls, features: Iterable[Polygons]) -> "Shapes":
        rings, is_hole, owner = [], [], []
        for number, polygons in enumerate(features):
            for polygon in polygons:
                if not polygon or not len(polygon[0]):
                    continue  # an empty polygon, as a GIS leaves one after clipping
                for place, ring in enumerate(filter(len, polygon)):
                    points = _points(ring, number)
                    closed = len(points) > 1 and points[0, 0] == points[-1, 0] and points[0, 1] == points[-1, 1]
                    rings.append(points[: -1 if closed else None])
                    is_hole.append(place > 0)
                    owner.append(number)
        return cls(
            points=np.concatenate(rings) if rings else np.empty((0, 2)),
            sizes=np.array([len(ring) for ring in rings], dtype=np.intp),
            is_hole=np.array(is_hole, dtype=bool),
            owner=np.array(owner, dtype=np.intp),
        )

    @cached_property
    def starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def following(self) -> Integers:
        """For each point, the place of the next one in its ring."""
        places = np.arange(1, len(self.points) + 1)
        places[self.starts + self.sizes - 1] = self.starts
        return places

    @cached_property
    def preceding(self) -> Integers:
        places = np.arange(-1, len(self.points) - 1)
        places[self.starts] = self.starts + self.sizes - 1
        return places

    def with_rings(self, keep: Mask) -> "Shapes":
        """Only the rings marked, less the holes of outer rings that go."""
        keep = keep & keep[~self.is_hole][np.cumsum(~self.is_hole) - 1]
        return Shapes(self.points[np.repeat(keep, self.sizes)], self.sizes[keep], self.is_hole[keep], self.owner[keep])

    def with_points(self, keep: Mask) -> "Shapes":
        return replace(self, points=self.points[keep], sizes=np.add.reduceat(keep.astype(np.intp), self.starts))

    def signed_areas(self) -> Floats:
        """Each ring's area on the unit sphere, positive if it runs anticlockwise. Points are in degrees.

        An edge and the north pole span a triangle of area 2 atan2(k sin d, 1 + k cos d), where d is the
        difference in longitude and k the product of the tangents of the two half colatitudes.
        """
        longitude, latitude = np.radians(self.points).T
        tangent = np.tan(np.pi / 4 - latitude / 2)
        k, d = tangent * tangent[self.following], longitude[self.following] - longitude
        return np.add.reduceat(2 * np.arctan2(k * np.sin(d), 1 + k * np.cos(d)), self.starts)

    def coordinates(self) -> Mapping[int, Polygons]:
        """Each owner's polygons as RFC 7946 has them: closed, outer rings anticlockwise and holes clockwise."""
        points = self.points.tolist()
        backwards = (self.signed_areas() > 0) == self.is_hole
        owners: dict[int, list[list[Any]]] = {}
        columns = (self.starts, self.sizes, self.is_hole, self.owner, backwards)
        for start, size, is_hole, owner, reverse in zip(*(column.tolist() for column in columns), strict=True):
            polygons = owners.setdefault(owner, [])
            if not is_hole:
                polygons.append([])
            ring = [*points[start : start + size], points[start]]
            polygons[-1].append(ring[::-1] if reverse else ring)
        return owners


def _points(ring: Any, feature: int) -> Floats:
    """(n, 2). Any of the ring's points may have a height too."""
    try:
        points = ring if isinstance(ring, np.ndarray) else [point[:2] for point in ring]
        return np.asarray(points, dtype=np.float64).reshape(len(ring), 2)
    except (TypeError, ValueError):
        raise ValueError(f"feature {feature + 1} has a ring that is not a list of points") from None


def simplify(shapes: Shapes, budget: int) -> Shapes:
    """About `budget` points, in degrees, with no more digits than can be seen. Every owner keeps a polygon."""
    shapes = _without_empty_rings(shapes)
    if len(shapes.points) > budget:
        shapes = _thinned(_without_specks(shapes), budget)
    if not len(shapes.points):
        return shapes
    smallest_side = np.degrees(np.sqrt(_largest_rings(shapes)[shapes.owner].min()))
    digits = int(np.clip(np.ceil(2.5 - np.log10(smallest_side)), 3, 7))
    return _without_empty_rings(replace(shapes, points=shapes.points.round(digits)))


def _without_empty_rings(shapes: Shapes) -> Shapes:
    return shapes.with_rings((shapes.sizes >= 3) & (np.abs(shapes.signed_areas()) > 1e-15))


def _largest_rings(shapes: Shapes) -> Floats:
    largest = np.zeros(shapes.owner.max() + 1)
    np.maximum.at(largest, shapes.owner, np.abs(shapes.signed_areas()))
    return largest


def _without_specks(shapes: Shapes) -> Shapes:
    areas = np.abs(shapes.signed_areas())
    visible = (areas > SPECK * areas.sum()) | (areas > 0.1 * _largest_rings(shapes)[shapes.owner])
    return shapes.with_rings(visible | (shapes.is_hole & _is_shared(shapes)))


def _is_shared(shapes: Shapes) -> Mask:
    """Whether a ring starts on a point of another. A hole that does is an enclave, not a lake."""
    vertex = _vertex_numbers(shapes.points)
    return np.bincount(vertex)[vertex[shapes.starts]] > 1


def _vertex_numbers(points: Floats) -> Integers:
    """One number for all points within about a centimetre."""
    x, y = np.round((points + np.array([360, 90])) * 1e7).astype(np.uint64).T
    return np.unique((x << np.uint64(31)) | y, return_inverse=True)[1]


def _thinned(shapes: Shapes, budget: int) -> Shapes:
    """Visvalingam and Whyatt's rule: drop the points that span the smallest triangles with their neighbours.

    A round drops many points, but no two adjacent ones. A point on a shared border has the same triangle
    in both rings, and the ends of such borders stay, so no gaps open between neighbours.
    """
    vertex = _vertex_numbers(shapes.points)
    moves = (vertex != vertex[shapes.preceding]) | np.repeat(shapes.sizes <= 3, shapes.sizes)
    shapes, vertex = shapes.with_points(moves), vertex[moves]
    fixed = _junctions(shapes, vertex)
    tie_break = np.random.default_rng(0).random(len(fixed))
    while (excess := len(vertex) - budget) > 0.02 * budget:
        fixed[vertex[np.repeat(shapes.sizes < 6, shapes.sizes)]] = True
        weight = np.empty(len(fixed))
        weight[vertex] = _triangles(shapes) + 1e-14
        weight = np.where(fixed, np.inf, weight * (1 + tie_break / 10))[vertex]
        least = (weight < weight[shapes.preceding]) & (weight < weight[shapes.following])
        drop = least & (weight <= np.partition(weight, excess)[excess])
        if not drop.any():
            break
        shapes, vertex = shapes.with_points(~drop), vertex[~drop]
    return shapes


def _junctions(shapes: Shapes, vertex: Integers) -> Mask:
    """By vertex: whether its neighbours differ between the rings that hold it."""
    count = int(vertex.max()) + 1
    before, after = vertex[shapes.preceding], vertex[shapes.following]
    neighbours = np.minimum(before, after).astype(np.int64) * count + np.maximum(before, after)
    one_pair = np.empty(count, dtype=np.int64)
    one_pair[vertex] = neighbours
    return np.bincount(vertex[neighbours != one_pair[vertex]], minlength=count) > 0


def _triangles(shapes: Shapes) -> Floats:
    before, after = shapes.points[shapes.preceding] - shapes.points, shapes.points[shapes.following] - shapes.points
    return np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]) * np.cos(np.radians(shapes.points[:, 1]))
