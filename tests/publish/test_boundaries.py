import hashlib
import json
import sqlite3
import struct
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from saepipe.errors import InputError
from saepipe.inputs import Domains, Level
from saepipe.publish.boundaries import store_boundaries, stored_boundaries
from tests.publish import made_up
from tests.publish.made_up import write_map

SQUARE = [[10, 50], [11, 50], [11, 51], [10, 51], [10, 50]]


def read(path, codes, key=(), area="district"):
    config = made_up.config(model={"area": area}, report={"boundaries": path, "boundary_key": key})
    return made_up.boundaries(config, made_up.domains(codes))


def unmatched(boundaries):
    return tuple(tuple(boundaries.records[key]) for key in ("areas_without_boundary", "boundaries_without_area"))


def corners(polygons):
    return {tuple(point) for polygon in polygons for point in polygon[0]}


def test_codes_match_as_between_tables_and_the_rest_are_listed(tmp_path):
    path = write_map(tmp_path / "map.geojson", [7, " Co\u0301rdoba", "12.0", "elsewhere", None])
    boundaries = read(path, ["007", "Córdoba", "12", "lost"])
    assert set(boundaries.outlines) == {"007", "Córdoba", "12"}
    assert unmatched(boundaries) == (("lost",), ("elsewhere", "(no code)"))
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
    in_order = [corners(boundaries.outlines[code]) for code in ("01/001", "01/002", "02/001")]
    assert in_order == [corners([[np.round(ring, 3)]]) for ring in made_up.grid(3)]
    assert not boundaries.notices


def test_features_that_share_a_code_make_one_area(tmp_path):
    assert len(read(write_map(tmp_path / "map.geojson", ["a", "b", "c", "a"]), ["a", "b"]).outlines["a"]) == 2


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
    geometry = shapely.to_wkb([shapely.Polygon(web_mercator(SQUARE))])
    codes = [np.array(["Córdoba"], dtype=object)]
    pyogrio.raw.write(str(tmp_path / name), geometry, codes, ["district"], geometry_type="Polygon", crs="EPSG:3857")
    boundaries = read(tmp_path / name, ["Córdoba"])
    assert corners(boundaries.outlines["Córdoba"]) == corners([[SQUARE]])
    assert len(boundaries.records["files"]) == (5 if name == "map.shp" else 1)


def write_gis(path, shapes, crs="EPSG:4326", options=None, encoding=None, **fields):
    geometries = [shape if isinstance(shape, bytes) else shapely.to_wkb(shapely.from_wkt(shape)) for shape in shapes]
    columns = [np.ma.masked_equal(values, -1) for values in fields.values()]
    pyogrio.raw.write(
        str(path),
        np.array(geometries, dtype=object),
        [column.data for column in columns],
        list(fields),
        field_mask=list(map(np.ma.getmaskarray, columns)),
        geometry_type="Unknown",
        crs=crs,
        layer_options=options,
        encoding=encoding,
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
    assert unmatched(boundaries) == (("2", "3"), ("(no code)",))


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
    assert (corners(boundaries.outlines["a"]), unmatched(boundaries)[0]) == (corners([[SQUARE]]), ("b",))
    with pytest.raises(InputError, match="no polygons to draw"):
        read(tmp_path / "map.json", ["b"])


def test_fiji_in_its_own_projection_is_written_in_two_pieces(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 3460, always_xy=True).transform(
        [179.8, -179.8, -179.8, 179.8, 179.8], [-17, -17, -16.6, -16.6, -17]
    )
    ring = ", ".join(f"{east} {north}" for east, north in zip(x, y, strict=True))
    path = write_gis(tmp_path / "fiji.gpkg", [f"POLYGON (({ring}))"], crs="EPSG:3460", district=[1])
    store_boundaries(read(path, ["1"]), tmp_path)
    pieces = stored_boundaries(tmp_path).outlines["1"]
    assert [sorted({east for east, _ in piece[0]}) for piece in pieces] == [[179.8, 180], [-180, -179.8]]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("system", [-1, 0])
def test_an_undefined_reference_system_is_none(tmp_path, system):
    def undefined(name, ring):
        path = write_gis(tmp_path / name, [shapely.Polygon(ring).wkt], crs=None, district=[1])
        with closing(sqlite3.connect(path)) as database, database:
            for table in ("gpkg_contents", "gpkg_geometry_columns"):
                database.execute(f"UPDATE {table} SET srs_id = {system}")
        return path

    assert corners(read(undefined("degrees.gpkg", SQUARE), ["1"]).outlines["1"]) == corners([[SQUARE]])
    with pytest.raises(InputError, match="are not degrees"):
        read(undefined("metres.gpkg", web_mercator(SQUARE)), ["1"])


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [
        *(("Bérou", "UTF-8", stated) for stated in (None, "65001", "utf8\r\n", "1252", "")),
        ("Ордубад", "UTF-8", None),
        ("Ордубад", "CP1251", "1251"),
        ("Cœur", "CP1252", None),
    ],
)
def test_a_shapefiles_names_are_read_whatever_it_says_of_their_encoding(tmp_path, name, encoding, stated):
    names = np.array([name], object)
    path = write_gis(tmp_path / "map.shp", [f"POLYGON {square_at(0)}"], encoding=encoding, district=names)
    (tmp_path / "map.cpg").unlink()
    if stated is not None:
        (tmp_path / "map.cpg").write_text(stated)
    assert list(read(path, [name]).outlines) == [name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_is_decoded_as_tables_are(tmp_path, encoding):
    (tmp_path / "map.json").write_text(feature(polygon(SQUARE)).replace('"a"', '"Bérou"'), encoding)
    assert list(read(tmp_path / "map.json", ["Bérou"]).outlines) == ["Bérou"]


@pytest.mark.parametrize("codes", [[7, 7, 3], ["01-02-03", "01-02-04"], ["2010/01/02"], ["10:11:12"], [7, "b", None]])
def test_a_features_id_is_a_code_as_it_was_written(codes):
    features = [{"type": "Feature", "id": code, "geometry": polygon(SQUARE)} for code in codes]
    config = made_up.config(report={"boundaries": "map", "boundary_key": "id"})
    known = list(dict.fromkeys(str(code) for code in codes if code))
    found = made_up.boundaries(config, made_up.domains(known), {"type": "FeatureCollection", "features": features})
    assert list(found.outlines) == known


def test_an_islet_that_has_collapsed_does_not_take_its_area_with_it(tmp_path):
    topology = {
        "type": "Topology",
        "arcs": [SQUARE, [[12, 50], [12, 50]]],
        "objects": {"districts": {"type": "MultiPolygon", "properties": {"district": "a"}, "arcs": [[[0]], [[1]]]}},
    }
    collapsed = feature({"type": "MultiPolygon", "coordinates": [[arc] for arc in topology["arcs"]]})
    for text in (json.dumps(topology), collapsed):
        (tmp_path / "map.json").write_text(text)
        assert corners(read(tmp_path / "map.json", ["a"]).outlines["a"]) == corners([[SQUARE]])


def test_no_address_in_a_file_is_fetched(tmp_path):
    asked = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/map"
        link = {"type": "link", "properties": {"href": address}}
        virtual = f"<OGRVRTDataSource><OGRVRTLayer name='a'><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer>"
        virtual += "</OGRVRTDataSource>"
        linked = json.loads(feature(polygon(SQUARE) | {"CRS": link}, district="a", note=virtual)) | {"crs": link}
        (tmp_path / "linked.json").write_text(json.dumps(linked))
        assert read(tmp_path / "linked.json", ["a"]).outlines
        for name in ("virtual.json", "virtual.shp", "virtual.gpkg"):
            (tmp_path / name).write_text(virtual)
            with pytest.raises(InputError, match="cannot be read"):
                read(tmp_path / name, ["a"])
        server.shutdown()
    assert not asked


def read_levels(path, key=(), **sections):
    """Eight districts in four regions in two zones, all numbered from 1."""
    sizes = {"area": 8, "region": 4, "zone": 2}
    levels = [Level(name, tuple("12345678"[:size]), np.arange(8) * size // 8) for name, size in sizes.items()]
    config = made_up.config(report={"boundaries": path, "boundary_key": key}, **sections)
    return made_up.boundaries(config, Domains(tuple(levels)))


@pytest.mark.parametrize(
    ("properties", "key", "level"),
    [
        ([{"REGION": code} for code in (1, 2, 3)], (), "region"),
        ([{"region": code} for code in (1, 2, 3, 4, 5)], "region", "region"),
        ([{"code": code} for code in (1, 2, 3, 4)], "code", "region"),
        ([{"region": code, "district": 2 * code} for code in (1, 2, 3, 4)], (), "region"),  # as a GIS dissolves them
        ([{"region": (code + 1) // 2, "district": code} for code in (1, 2, 3, 5, 7)], (), "area"),
        ([{"district": code} for code in (1, 2, 3, 4)], "district", "area"),
        ([{"code": code} for code in (1, 2, 3, 4, 5)], "code", "area"),
    ],
)
def test_the_level_of_a_map_is_found_and_stored(tmp_path, properties, key, level):
    boundaries = read_levels(write_map(tmp_path / "map.json", properties), key)
    store_boundaries(boundaries, tmp_path)
    stored = stored_boundaries(tmp_path)
    assert boundaries.level == boundaries.records["level"] == stored.level == level
    assert list(stored.groups) == (["zone"] if level == "region" else ["region", "zone"])
    assert stored.groups["zone"]["3"] == ("2" if level == "region" else "1")


def test_codes_that_fit_part_of_two_levels_are_refused(tmp_path):
    with pytest.raises(InputError, match="fit the level 'region' as well as the level 'area'"):
        read_levels(write_map(tmp_path / "map.json", [{"code": code} for code in (1, 2, 3)]), "code")


def test_neighbours_need_a_map_of_the_areas_and_a_gap_in_it_is_said_to_matter(tmp_path):
    spatial = {"estimate": {"methods": ["fh"]}, "area_model": {"neighbours": "boundaries"}}
    with pytest.raises(InputError, match="do not show which areas are neighbours"):
        read_levels(write_map(tmp_path / "regions.json", [{"region": 1}, {"region": 2}]), **spatial)
    path = write_map(tmp_path / "map.json", range(1, 7))
    assert "This changes the estimates" in read_levels(path, **spatial).notices[0].message
    assert "not affected" in read_levels(path).notices[0].message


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
        ("map.geojson", '{"type": "FeatureCollection"}', "cannot be read"),
        ("map.geojson", '{"type": "FeatureCollection", "features": []}', "no polygons"),
        ("map.geojson", feature({"type": "Point", "coordinates": [1, 2]}), "no polygons"),
        ("map.geojson", feature(polygon([1, 2])), "no polygons that can be read"),
        ("map.geojson", feature(polygon([[1, 2], [1, 2], [1, 2], [1, 2]])), "no polygons to draw"),
        ("map.geojson", feature(polygon(web_mercator(SQUARE))), "are not degrees"),
        ("map.geojson", feature(polygon([[0, 0], [None, 1], [1, 1]])), "no polygons that can be read"),
        ("map.geojson", feature(polygon(SQUARE), code="a"), "no property 'district'.*'code' matches 1 of the 1"),
        ("map.geojson", feature(polygon(SQUARE), district="z"), "The file has 'z'; the run has 'a'"),
        ("map.shp", "not a shapefile", "not that of a .shp file"),
        ("map.gpkg", "SQLite format 3\0 and no more", "cannot be read"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name, ["a"])
