import numpy as np
import pytest

from saepipe.publish.shapes import Shapes, simplify
from tests.publish import made_up

shapely = pytest.importorskip("shapely")


def geometries(shapes):
    return [shapely.geometry.shape({"type": "MultiPolygon", "coordinates": c}) for c in shapes.coordinates().values()]


def box(west, south, side):
    return [[west, south], [west + side, south], [west + side, south + side], [west, south + side]]


def test_simplified_neighbours_have_no_gaps_or_overlaps():
    shapes = Shapes.of([[ring]] for ring in made_up.grid(25, points_per_side=400))
    simple = simplify(shapes, budget=2000)
    before, after = geometries(shapes), geometries(simple)
    assert 1800 < len(simple.points) < 2100
    assert shapely.coverage_is_valid(after, gap_width=0.05)
    assert max(old.symmetric_difference(new).area / old.area for old, new in zip(before, after, strict=True)) < 0.03


def test_specks_go_but_a_tiny_area_and_its_hole_stay():
    (coast,) = made_up.grid(1, points_per_side=500)
    city, lake, islet = box(24, 44, 0.001), box(25, 45, 0.001), box(30, 30, 0.001)
    country, enclave = geometries(simplify(Shapes.of([[[coast, city, lake], [islet]], [[city]]]), budget=200))
    (mainland,) = country.geoms
    assert [shapely.Polygon(hole).equals(enclave) for hole in mainland.interiors] == [True]


def test_rings_turn_as_geojson_requires():
    ((polygon,),) = (g.geoms for g in geometries(Shapes.of([[[box(0, 0, 3)[::-1], box(1, 1, 1)]]])))
    assert (polygon.exterior.is_ccw, polygon.interiors[0].is_ccw) == (True, False)


def test_areas_are_spherical_also_across_the_date_line():
    octant, straddling = [[0, 0], [90, 0], [0, 90]], [[179.5, 10], [-179.5, 10], [-179.5, 11], [179.5, 11]]
    areas = Shapes.of([[[octant]], [[straddling]], [[box(0, 10, 1)]]]).signed_areas()
    assert areas[0] == pytest.approx(np.pi / 2)
    assert areas[1] == pytest.approx(areas[2])
