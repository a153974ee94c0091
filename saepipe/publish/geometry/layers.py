"""Reading GeoJSON, TopoJSON, shapefiles and GeoPackages into polygons in longitude and latitude."""

import io
import json
import warnings
import zipfile
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.publish.geometry.shapes import Polygons, Shapes

_JSON_SUFFIXES = (".geojson", ".topojson", ".json")
# GDAL opens a file by its content, and some of its formats point at servers. These first bytes rule them out.
_GIS_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3"}
_DEGREES = ("CRS84", ":4326", "/4326", ":4269", ":4258")


@dataclass(frozen=True)
class Layer:
    properties: list[dict[str, Any]]  # one for each feature
    shapes: Shapes  # owned by features
    crs: str | None = None


def read_layers(path: Path, features: Any = None) -> list[Layer]:
    """The layers that have polygons, in their own coordinates. `features`, from Python, stand in for the file."""
    try:
        layers = _file_layers(path) if features is None else _document_layers(_as_document(features))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        cause = f"it lacks the member {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} cannot be read as boundaries: {cause}. Export it again from your GIS.") from None
    if layers := [layer for layer in layers if len(layer.shapes.points)]:
        return layers
    raise InputError(f"{path} holds no polygons. A map needs the areas' outlines, not points or lines.")


def _file_layers(path: Path) -> list[Layer]:
    if not path.is_file():
        raise InputError(f"report.boundaries: there is no file {path}.")
    suffix = path.suffix.lower()
    if suffix not in (*_JSON_SUFFIXES, *_GIS_SIGNATURES):
        raise InputError(
            f"report.boundaries: {path} should be GeoJSON (.geojson, .json), TopoJSON (.topojson, .json), "
            "a shapefile (the .shp, unzipped) or a GeoPackage (.gpkg)."
        )
    return _json_layers(path) if suffix in _JSON_SUFFIXES else _gis_layers(path)


def _as_document(features: Any) -> Any:
    """A GeoDataFrame's GeoJSON leaves out its projection."""
    document, crs = getattr(features, "__geo_interface__", features), getattr(features, "crs", None)
    return {**document, "crs": crs.to_string()} if crs else document


def files_of(path: Path) -> list[Path]:
    """A shapefile's codes and projection are in files beside it."""
    if path.suffix.lower() != ".shp":
        return [path]
    parts = (".shp", ".shx", ".dbf", ".prj", ".cpg")
    return sorted(file for file in path.parent.iterdir() if file.stem == path.stem and file.suffix.lower() in parts)


def in_degrees(shapes: Shapes, crs: str | None, path: Path) -> Shapes:
    points = shapes.points
    if crs and not crs.endswith(_DEGREES):
        points = _unprojected(points, crs, path)
    if not (np.abs(points) <= (360, 90.001)).all():
        stated = f"do not fit its stated projection, {crs[:80]}" if crs else "are not degrees"
        raise InputError(
            f"{path}: its coordinates {stated}. Save it in longitude and latitude (EPSG:4326), "
            "or state the right projection: in a shapefile's .prj, or in a GeoJSON or TopoJSON file's crs."
        )
    return replace(shapes, points=points)


def _json_layers(path: Path) -> list[Layer]:
    content = path.read_bytes()
    try:
        document = json.loads(content)
    except UnicodeDecodeError:
        document = json.loads(content.decode("cp1252"))
    return _document_layers(document)


def _document_layers(document: Any) -> list[Layer]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        arcs = [_absolute(arc, document.get("transform")) for arc in document["arcs"]]
        groups = [group.get("geometries", [group]) for group in document["objects"].values()]
        return [_layer(group, [_stitched(_polygons(g, "arcs"), arcs) for g in group], document) for group in groups]
    if kind in ("FeatureCollection", "Feature"):
        features = document["features"] if kind == "FeatureCollection" else [document]
        return [_layer(features, [_polygons(feature.get("geometry"), "coordinates") for feature in features], document)]
    raise ValueError("it is neither a GeoJSON FeatureCollection nor a TopoJSON Topology")


def _layer(features: list[dict[str, Any]], polygons: list[Polygons], document: dict[str, Any]) -> Layer:
    properties = [({"id": f["id"]} if "id" in f else {}) | (f.get("properties") or {}) for f in features]
    crs = document.get("crs")
    return Layer(properties, Shapes.of(polygons), str(crs["properties"]["name"]) if isinstance(crs, dict) else crs)


def _polygons(geometry: Any, member: str) -> Polygons:
    match geometry:
        case {"type": "Polygon"}:
            return [geometry[member] or []]
        case {"type": "MultiPolygon"}:
            return geometry[member] or []
        case {"type": "GeometryCollection"}:
            return [polygon for part in geometry["geometries"] or () for polygon in _polygons(part, member)]
    return []


def _absolute(arc: list[list[float]], transform: dict[str, Any] | None) -> Floats:
    """In a quantised topology, each position is a step from the one before."""
    points = np.array([position[:2] for position in arc], dtype=np.float64).reshape(-1, 2)
    return points.cumsum(axis=0) * transform["scale"] + transform["translate"] if transform else points


def _stitched(polygons: Polygons, arcs: list[Floats]) -> Polygons:
    """TopoJSON lists a ring's arcs, with `~i` for arc i backwards. Each arc starts where the last one ended."""

    def stitch(ring: list[int]) -> Floats:
        return np.concatenate([np.empty((0, 2)), *((arcs[i] if i >= 0 else arcs[~i][::-1])[1:] for i in ring)])

    return [list(map(stitch, polygon)) for polygon in polygons]


def _gis_layers(path: Path) -> list[Layer]:
    with path.open("rb") as file:
        if not file.read(16).startswith(_GIS_SIGNATURES[path.suffix.lower()]):
            raise ValueError(f"its content is not that of a {path.suffix} file")
    _require(f"{path} is not GeoJSON or TopoJSON", "pyogrio", "shapely")
    import pyogrio

    with warnings.catch_warnings(action="ignore"):
        source = _for_gdal(path)
        return [_gis_layer(source, name) for name, geometry_type in pyogrio.list_layers(source) if geometry_type]


def _for_gdal(path: Path) -> Path | bytes:
    """pyogrio takes a path with ! or ; in it for an address inside an archive, so such a file is given as bytes."""
    from pyogrio.util import vsi_path

    if vsi_path(path) == str(path):
        return path
    if path.suffix.lower() != ".shp":
        return path.read_bytes()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for file in files_of(path):
            archive.writestr(f"map{file.suffix.lower()}", file.read_bytes())
    return content.getvalue()


def _gis_layer(source: Path | bytes, name: str) -> Layer:
    import pyogrio.raw
    import shapely

    about, keys, geometries, columns = pyogrio.raw.read(source, layer=name, force_2d=True, return_fids=True)
    fields = dict(zip(about["fields"], map(_values, columns, about["dtypes"]), strict=True))
    if primary_key := pyogrio.read_info(source, layer=name)["fid_column"]:  # GDAL does not count it as a field
        fields.setdefault(primary_key, keys.tolist())
    properties = [{field: values[row] for field, values in fields.items()} for row in range(len(geometries))]
    return Layer(properties, Shapes.of(map(_rings, shapely.from_wkb(geometries, on_invalid="fix"))), about["crs"])


def _values(column: np.ndarray, stored_type: str) -> list[Any]:
    """pyogrio gives NaN for an empty number, and then floats for a whole column of integers."""
    if column.dtype.kind != "f":
        return column.tolist()
    kind = int if stored_type.startswith("int") else float
    return [None if np.isnan(value) else kind(value) for value in column]


def _rings(geometry: Any) -> Polygons:
    import shapely

    if isinstance(geometry, shapely.Polygon):
        return [list(map(shapely.get_coordinates, shapely.get_rings(geometry)))]
    return [polygon for part in getattr(geometry, "geoms", ()) for polygon in _rings(part)]


def _unprojected(points: Floats, crs: str, path: Path) -> Floats:
    _require(f"{path} is not in plain longitude and latitude", "pyproj")
    import pyproj

    pyproj.network.set_network_enabled(False)
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path} states an unknown projection, {crs[:80]!r}. Save it in EPSG:4326.") from None
    return np.column_stack(transformer.transform(*points.T))


def _require(reason: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise InputError(
            f'{reason}, so reading it needs saepipe\'s "geo" extra. Add it with `pip install pyogrio pyproj shapely`, '
            "or save the file as GeoJSON in longitude and latitude (EPSG:4326)."
        )
