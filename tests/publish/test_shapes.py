import numpy as np
import pytest

from saepipe.publish.geometry import antimeridian
from saepipe.publish.geometry.shapes import Shapes, simplify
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


@pytest.mark.parametrize("written", [lambda x: x, lambda x: x - 360, lambda x: (x + 180) % 360 - 180])
def test_a_cut_at_the_antimeridian_is_the_intersection_with_each_side(written):
    random = np.random.default_rng(3)
    for trial in range(60):
        centres = random.uniform([177, -20], [183, -14], (45, 2))
        # Half are made of whole squares, so that corners and edges lie on the meridian itself.
        squares = shapely.box(*centres.round().T, *(centres.round() + 1).T)
        region = shapely.union_all(squares if trial % 2 else shapely.buffer(shapely.points(centres), 0.6, quad_segs=2))
        polygons = [list(map(shapely.get_coordinates, shapely.get_rings(part))) for part in shapely.get_parts(region)]
        polygons = [[np.column_stack([written(ring[:, 0]), ring[:, 1]]) for ring in rings] for rings in polygons]
        pieces = antimeridian.cut(Shapes.of([polygons]).coordinates()[0])
        found = shapely.geometry.shape({"type": "MultiPolygon", "coordinates": pieces})
        west, east = (region & shapely.box(start, -90, start + 90, 90) for start in (90, 180))
        expected = west | shapely.transform(east, lambda points: points - [360, 0])
        assert trial % 2 or found.is_valid
        assert shapely.make_valid(found).symmetric_difference(expected).area < 1e-7
        assert all(part.exterior.is_ccw for part in found.geoms)


def test_antarctica_is_not_cut():
    ring = [[-180, -90], [180, -90], [180, -70], [60, -66], [-60, -66], [-180, -70], [-180, -90]]
    assert antimeridian.cut([[ring]]) == [[ring]]
