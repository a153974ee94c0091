import numpy as np
import pytest
import shapely

from saepipe.geometry.shapes import borders, coordinates, merged, simplify
from tests.publish import made_up


def shapes_of(*shapes):
    return merged(np.array(shapes), np.arange(len(shapes)), len(shapes))


def box(west, south, side):
    return shapely.box(west, south, west + side, south + side)


def test_simplified_neighbours_have_no_gaps_or_overlaps():
    before = shapes_of(*shapely.polygons(made_up.grid(25, points_per_side=400)))
    after = simplify(before, budget=2000)
    assert 1800 < shapely.get_num_coordinates(after).sum() < 2100
    assert shapely.coverage_is_valid(after)
    assert not shapely.union_all(after).interiors
    assert max(old.symmetric_difference(new).area / old.area for old, new in zip(before, after, strict=True)) < 0.03


def test_specks_go_but_a_tiny_area_and_its_hole_stay():
    (coast,) = shapely.polygons(made_up.grid(1, points_per_side=500))
    city, lake, islet = box(24, 44, 0.001), box(25, 45, 0.001), box(30, 30, 0.001)
    country, enclave = simplify(shapes_of((coast - city - lake) | islet, city), budget=200)
    (mainland,) = country.geoms
    assert [shapely.Polygon(hole).equals(enclave) for hole in mainland.interiors] == [True]


def test_rings_turn_as_geojson_requires():
    ((outer, hole),) = coordinates(shapes_of(box(0, 0, 3) - box(1, 1, 1)), ["a"])["a"]
    assert (shapely.LinearRing(outer).is_ccw, shapely.LinearRing(hole).is_ccw) == (True, False)


def test_a_ring_that_crosses_itself_keeps_both_halves():
    (shape,) = shapes_of(shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]))
    assert (shape.is_valid, shape.area) == (True, 2)


@pytest.mark.parametrize("written", [lambda x: x, lambda x: x - 360, lambda x: (x + 180) % 360 - 180])
def test_a_cut_at_the_antimeridian_keeps_each_side_and_its_holes(written):
    region = box(178, -20, 5) - box(179, -19, 2) - box(181.5, -17, 1)
    (found,) = shapes_of(shapely.transform(region, lambda x, y: (written(x), y), interleaved=False))
    west, east = shapely.box([178, -180], -20, [180, -177], -15)
    assert found.equals((west | east) - box(179, -19, 2) - box(-181, -19, 2) - box(-178.5, -17, 1))


def test_antarctica_is_not_cut():
    land = shapely.Polygon([[-180, -90], [180, -90], [180, -70], [60, -66], [-60, -66], [-180, -70]])
    assert shapes_of(land)[0].equals(land)


@pytest.mark.parametrize("west", [30, 177])
@pytest.mark.parametrize("gap", [-0.002, 0, 0.002])
def test_bricks_are_neighbours_without_a_common_corner(west, gap):
    row, place = np.divmod(np.arange(36), 6)
    left = place + row % 2 / 2
    touch = (abs(row[:, None] - row) <= 1) & (abs(left[:, None] - left) <= 1)
    assert borders(shapes_of(*box(west + left, row, 1 - gap))).tolist() == np.argwhere(np.triu(touch, 1)).tolist()


def test_an_enclave_has_a_neighbour_and_an_island_has_none():
    shapes = shapes_of(box(0, 0, 3) - box(1, 1, 1), None, box(1, 1, 1), box(3.1, 0, 1))
    assert borders(shapes).tolist() == [[0, 2]]
