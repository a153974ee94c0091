import hashlib
import json
import struct

import numpy as np
import pytest

from saepipe.errors import InputError
from saepipe.publish import read_boundaries
from saepipe.publish.boundaries import store_boundaries, stored_boundaries
from saepipe.publish.geometry import layers
from tests.publish import made_up
from tests.publish.made_up import write_map

SQUARE = [[10, 50], [11, 50], [11, 51], [10, 51], [10, 50]]


def read(path, codes, key=(), area="district"):
    config = made_up.config(model={"area": area}, report={"boundaries": path, "boundary_key": key})
    return read_boundaries(config, made_up.domains(codes))


def corners(polygons):
    return {tuple(point) for polygon in polygons for point in polygon[0]}


def test_codes_match_as_between_tables_and_the_rest_are_listed(tmp_path):
    path = write_map(tmp_path / "map.geojson", [7, " Co\u0301rdoba", "12.0", "elsewhere", None])
    boundaries = read(path, ["007", "Córdoba", "12", "lost"])
    assert set(boundaries.outlines) == {"007", "Córdoba", "12"}
    assert (boundaries.without_outline, boundaries.without_area) == (("lost",), ("elsewhere", "(no code)"))
    (notice,) = boundaries.notices
    assert notice.code == "unmatched-boundaries"
    assert "'lost'" in notice.message and "'elsewhere'" in notice.message
    assert boundaries.records["files"][0]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


def test_a_number_cannot_choose_between_two_spellings(tmp_path):
    boundaries = read(write_map(tmp_path / "map.geojson", [1, 2]), ["01", "1", "2"])
    assert set(boundaries.outlines) == {"2"}


@pytest.mark.parametrize("key", [(), ("whole",), ("PROVINCE", "DISTRICT")])
def test_composite_codes_match_part_by_part(tmp_path, key):
    properties = [{"PROVINCE": p, "DISTRICT": d, "whole": f"{p}/{d}"} for p, d in [(1, 1), (1, 2), (2, 1)]]
    path = write_map(tmp_path / "map.geojson", properties)
    boundaries = read(path, ["02/001", "01/001", "01/002"], key, area=["province", "district"])
    assert list(boundaries.outlines) == ["01/001", "01/002", "02/001"]
    assert not boundaries.notices


def test_features_that_share_a_code_make_one_area(tmp_path):
    assert len(read(write_map(tmp_path / "map.geojson", ["a", "b", "a"]), ["a", "b"]).outlines["a"]) == 2


def test_topojson_arcs_are_decoded_and_the_matching_layer_chosen(tmp_path):
    def polygon(code, arcs):
        return {"type": "Polygon", "id": code, "arcs": [arcs]}

    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [10, 50]},
        "arcs": [[[2, 0], [0, 2]], [[2, 2], [-2, 0], [0, -2], [2, 0]], [[2, 0], [2, 0], [0, 2], [-2, 0]]],
        "objects": {
            "nation": polygon("all", [1, 2]),
            "districts": {"type": "GeometryCollection", "geometries": [polygon("w", [0, 1]), polygon("e", [2, -1])]},
        },
    }
    (tmp_path / "map.json").write_text(json.dumps(topology))
    outlines = read(tmp_path / "map.json", ["e", "w"], "id").outlines
    assert corners(outlines["w"]) == corners([[SQUARE]])
    assert corners(outlines["e"]) == {(11, 50), (12, 50), (12, 51), (11, 51)}


def web_mercator(ring):
    longitude, latitude = np.radians(ring).T
    return (6378137 * np.column_stack([longitude, np.log(np.tan(np.pi / 4 + latitude / 2))])).tolist()


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "map.geojson"])
def test_projected_files_come_back_in_degrees(tmp_path, name):
    raw, shapely = pytest.importorskip("pyogrio.raw"), pytest.importorskip("shapely")
    geometry = shapely.to_wkb([shapely.Polygon(web_mercator(SQUARE))])
    codes = [np.array(["Córdoba"], dtype=object)]
    raw.write(str(tmp_path / name), geometry, codes, ["district"], geometry_type="Polygon", crs="EPSG:3857")
    boundaries = read(tmp_path / name, ["Córdoba"])
    assert corners(boundaries.outlines["Córdoba"]) == corners([[SQUARE]])
    assert len(boundaries.records["files"]) == (5 if name == "map.shp" else 1)


def write_gis(path, shapes, crs="EPSG:4326", options=None, **fields):
    raw, shapely = pytest.importorskip("pyogrio.raw"), pytest.importorskip("shapely")
    geometries = [shape if isinstance(shape, bytes) else shapely.to_wkb(shapely.from_wkt(shape)) for shape in shapes]
    columns = [np.ma.masked_equal(values, -1) for values in fields.values()]
    raw.write(
        str(path),
        np.array(geometries, dtype=object),
        [column.data for column in columns],
        list(fields),
        field_mask=list(map(np.ma.getmaskarray, columns)),
        geometry_type="Unknown",
        crs=crs,
        layer_options=options,
    )
    return path


def square_at(west):
    return f"(({west} 0, {west + 1} 0, {west + 1} 1, {west} 1, {west} 0))"


def test_a_geopackages_primary_key_can_be_the_code_but_a_row_number_is_not_suggested(tmp_path):
    shapes = [f"POLYGON {square_at(west)}" for west in (30, 10)]
    path = write_gis(tmp_path / "keyed.gpkg", shapes, options={"FID": "district"}, district=[30, 10])
    assert {code: min(corners(polygons)) for code, polygons in read(path, ["10", "30"]).outlines.items()} == {
        "10": (10, 0),
        "30": (30, 0),
    }
    with pytest.raises(InputError, match=r"holds the areas' codes\.$"):
        read(write_gis(tmp_path / "numbered.gpkg", shapes, other=[7, 8]), ["1", "2"])


@pytest.mark.filterwarnings("ignore:Non closed ring")
def test_nested_empty_and_unclosed_shapes_and_empty_codes_in_a_geopackage(tmp_path):
    several = f"MULTIPOLYGON ({square_at(0)}, {square_at(2)})"
    nested = f"GEOMETRYCOLLECTION ({several}, POINT (9 9), GEOMETRYCOLLECTION (POLYGON {square_at(4)}))"
    unclosed = struct.pack("<BIII6d", 1, 3, 1, 3, 6, 0, 7, 0, 7, 1)
    shapes = [nested, "POLYGON EMPTY", None, unclosed, f"POLYGON {square_at(8)}"]
    boundaries = read(write_gis(tmp_path / "map.gpkg", shapes, district=[1, 2, 3, 4, -1]), list("1234"))
    assert {code: len(polygons) for code, polygons in boundaries.outlines.items()} == {"1": 3, "4": 1}
    assert (boundaries.without_outline, boundaries.without_area) == (("2", "3"), ("(no code)",))


@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
@pytest.mark.parametrize(("folder", "stem"), [("new!", "map"), ("a.zip!b", "map!"), ("é #%20 [1]", "map;2")])
def test_any_character_may_be_in_a_path(tmp_path, suffix, folder, stem):
    write_gis(tmp_path / f"plain{suffix}", [f"POLYGON {square_at(0)}"], district=[1])
    (tmp_path / folder).mkdir()
    for file in list(tmp_path.glob("plain.*")):
        file.rename(tmp_path / folder / f"{stem}{file.suffix}")
    assert corners(read(tmp_path / folder / f"{stem}{suffix}", ["1"]).outlines["1"]) == {(0, 0), (1, 0), (1, 1), (0, 1)}


@pytest.mark.parametrize(
    "empty",
    [
        *({"type": "Polygon", "coordinates": nothing} for nothing in (None, [], [[]], [[], []], [[[1, 2]]])),
        *({"type": "MultiPolygon", "coordinates": nothing} for nothing in (None, [], [[]], [[[]]])),
        {"type": "GeometryCollection", "geometries": []},
        None,
    ],
)
def test_an_empty_shape_leaves_its_area_off_the_map(tmp_path, empty):
    with_height = {"type": "Polygon", "coordinates": [[[*SQUARE[0], 99], *SQUARE[1:]], []]}
    features = f"{feature(empty, district='b')}, {feature(with_height)}"
    (tmp_path / "map.json").write_text(f'{{"type": "FeatureCollection", "features": [{features}]}}')
    boundaries = read(tmp_path / "map.json", ["a", "b"])
    assert (corners(boundaries.outlines["a"]), boundaries.without_outline) == (corners([[SQUARE]]), ("b",))
    with pytest.raises(InputError, match="no polygons to draw"):
        read(tmp_path / "map.json", ["b"])


def test_fiji_in_its_own_projection_is_written_in_two_pieces(tmp_path):
    pyproj = pytest.importorskip("pyproj")
    x, y = pyproj.Transformer.from_crs(4326, 3460, always_xy=True).transform(
        [179.8, -179.8, -179.8, 179.8, 179.8], [-17, -17, -16.6, -16.6, -17]
    )
    ring = ", ".join(f"{east} {north}" for east, north in zip(x, y, strict=True))
    path = write_gis(tmp_path / "fiji.gpkg", [f"POLYGON (({ring}))"], crs="EPSG:3460", district=[1])
    store_boundaries(read(path, ["1"]), tmp_path)
    pieces = stored_boundaries(tmp_path).outlines["1"]
    assert [sorted({east for east, _ in piece[0]}) for piece in pieces] == [[179.8, 180], [-180, -179.8]]


def test_without_the_geo_extra_only_other_projections_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "find_spec", lambda name: None)
    degrees, metres = ({"properties": {"name": f"urn:ogc:def:crs:{name}"}} for name in ("OGC:1.3:CRS84", "EPSG::3857"))
    assert read(write_map(tmp_path / "plain.json", ["a"], crs=degrees), ["a"]).outlines
    with pytest.raises(InputError, match='"geo" extra'):
        read(write_map(tmp_path / "projected.json", ["a"], [web_mercator(SQUARE)], crs=metres), ["a"])
    (tmp_path / "map.gpkg").write_bytes(b"SQLite format 3\0")
    with pytest.raises(InputError, match='"geo" extra'):
        read(tmp_path / "map.gpkg", ["a"])


def feature(geometry, **properties):
    return json.dumps({"type": "Feature", "properties": properties or {"district": "a"}, "geometry": geometry})


def polygon(ring):
    return {"type": "Polygon", "coordinates": [ring]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("map.geojson", None, "there is no file"),
        ("map.kml", "<kml/>", "should be GeoJSON"),
        ("map.geojson", "", "cannot be read"),
        ("map.geojson", feature(polygon(SQUARE))[:-20], "cannot be read"),
        ("map.geojson", "[1, 2]", "neither a GeoJSON"),
        ("map.geojson", '{"type": "FeatureCollection"}', "lacks the member 'features'"),
        ("map.geojson", '{"type": "FeatureCollection", "features": []}', "no polygons"),
        ("map.geojson", feature({"type": "Point", "coordinates": [1, 2]}), "no polygons"),
        ("map.geojson", feature(polygon([1, 2])), "not a list of points"),
        ("map.geojson", feature(polygon([[1, 2], [1, 2], [1, 2], [1, 2]])), "no polygons to draw"),
        ("map.geojson", feature(polygon(web_mercator(SQUARE))), "are not degrees"),
        ("map.geojson", feature(polygon([[0, 0], [None, 1], [1, 1]])), "are not degrees"),
        ("map.geojson", feature(polygon(SQUARE), code="a"), "no property 'district'.*'code' matches 1 of the 1"),
        ("map.geojson", feature(polygon(SQUARE), district="z"), "The file has 'z'; the census has 'a'"),
        ("map.shp", "not a shapefile", "not that of a .shp file"),
        ("map.gpkg", "SQLite format 3\0 and no more", "cannot be read|geo"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, ["a"])
