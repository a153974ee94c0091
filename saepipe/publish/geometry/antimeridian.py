"""Polygons cut at longitude 180, as RFC 7946 asks. A GIS would draw an uncut one right round the world."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from saepipe.inputs import Floats
from saepipe.publish.geometry.shapes import Polygons

_WEST, _EAST = -1, 1
_TURN = np.array([360.0, 0.0])
_DIGITS = 9  # removes the rounding error of a turn, and slivers such as 180.00000000000006


def cut(polygons: Polygons) -> Polygons:
    """The same region within longitudes -180 to 180. Rings are closed, outer ones anticlockwise and holes clockwise."""
    return [piece for polygon in polygons for piece in _pieces(polygon)]


def _pieces(polygon: Sequence[Any]) -> Polygons:
    longitudes = [point[0] for point in polygon[0]]
    west, east = min(longitudes), max(longitudes)
    if west >= -180 and east <= 180 and east - west <= 180:
        return [polygon]
    rings = _continuous(polygon)
    if not np.allclose(rings[0][0], rings[0][-1]) or np.ptp(rings[0][:, 0]) == 0:  # round a pole, or the whole world
        return [polygon]
    return [
        [(ring - _TURN if side == _EAST else ring).round(_DIGITS).tolist() for ring in piece]
        for side in (_WEST, _EAST)
        for piece in _on_side(rings, side)
    ]


def _continuous(polygon: Sequence[Any]) -> list[Floats]:
    """The rings with no jump in longitude, and their westernmost point between -180 and 180."""
    rings = [np.array(ring, dtype=np.float64) for ring in polygon]
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=360).round(_DIGITS)
    start = (rings[0][:, 0].min() + 180) % 360 - 180 - 10.0**-_DIGITS
    return [(ring - _TURN * ((ring[:, 0].min() - start) // 360)).round(_DIGITS) for ring in rings]


def _on_side(rings: Sequence[Floats], side: int) -> list[list[Floats]]:
    """The polygons that lie on one side of the meridian."""
    is_inside = [side * (ring[:, 0] - 180) > 0 for ring in rings]
    if is_inside[0].all():
        return [list(rings)]
    stretches = [part for ring, inside in zip(rings, is_inside, strict=True) for part in _stretches(ring, inside)]
    holes = [ring for ring, inside in zip(rings, is_inside, strict=True) if inside.all()]
    return [[outer, *(hole for hole in holes if _encloses(outer, hole))] for outer in _joined(stretches)]


def _stretches(ring: Floats, inside: np.ndarray) -> Iterator[Floats]:
    """Each run of points on the side, from where the ring leaves the meridian to where it comes back."""
    if inside.all():
        return
    order = np.argmin(inside) + np.arange(len(ring))  # once round, from a point that is outside
    ring, inside = ring[order % (len(ring) - 1)], inside[order % (len(ring) - 1)]
    for before, last in np.flatnonzero(np.diff(inside)).reshape(-1, 2):
        entry, leaving = _crossing(ring[before], ring[before + 1]), _crossing(ring[last], ring[last + 1])
        yield np.vstack([entry, ring[before + 1 : last + 1], leaving])


def _crossing(first: Floats, second: Floats) -> list[float]:
    """Neighbours walk a shared edge in opposite directions, and must get the same point."""
    longitudes, latitudes = zip(*sorted([tuple(first), tuple(second)]), strict=True)
    return [180.0, float(np.interp(180, longitudes, latitudes))]


def _joined(stretches: Sequence[Floats]) -> Iterator[Floats]:
    """The region meets the meridian in separate intervals, and each leads from one stretch's end to another's start."""
    ends, starts = (np.argsort([stretch[place, 1] for stretch in stretches]).tolist() for place in (-1, 0))
    following = dict(zip(ends, starts, strict=True))
    while following:
        number, parts = next(iter(following)), []
        while number in following:
            parts.append(stretches[number])
            number = following.pop(number)
        yield np.vstack([*parts, parts[0][0]])


def _encloses(outer: Floats, hole: Floats) -> bool:
    """By the winding number of the middle of the hole's first edge. A corner could lie on the outer ring."""
    x, y = (outer - hole[:2].mean(axis=0)).T
    angles = np.unwrap(np.arctan2(y, x))
    return abs(angles[-1] - angles[0]) > np.pi
