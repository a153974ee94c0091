"""Reading GeoJSON, TopoJSON, shapefiles and GeoPackages through GDAL, which is never allowed to call out."""

import json
import shutil
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError

from saepipe.decoding import decoded
from saepipe.errors import InputError
from saepipe.geometry.shapes import Shapes, polygons_of

# GDAL chooses a driver by a file's content, and some drivers follow addresses in it. So the driver is named, or the
# file's first bytes leave it no choice.
_JSON_DRIVERS = {"FeatureCollection": "GeoJSON", "Feature": "GeoJSON", "Topology": "TopoJSON"}
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\0"}
_PARTS = {".shp": (".shp", ".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg", ".gpkg-wal")}


@dataclass(frozen=True)
class Layer:
    properties: dict[str, list[Any]]  # by name, a value for each feature
    shapes: Shapes  # one for each feature, in the file's own coordinates
    crs: str | None


def read_layers(path: Path, features: Any = None) -> list[Layer]:
    """The layers that have polygons. `features`, from Python, stand in for the file."""
    # GDAL gets a copy under a plain name, since it takes some paths for addresses or archives.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(folder, "map")
        try:
            layers = _file_layers(path, copy) if features is None else _json_layers(_as_json(features), copy)
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, ShapelyError) as error:
            cause = str(error).split(";")[0].replace(str(copy), path.stem).rstrip(".")
            raise InputError(f"{path} cannot be read as boundaries: {cause}. Export it again from your GIS.") from None
    if layers := [layer for layer in layers if len(polygons_of(layer.shapes)[0])]:
        return layers
    raise InputError(f"{path} holds no polygons that can be read. Give the areas' outlines, not points or lines.")


def files_of(path: Path) -> list[Path]:
    """Beside a shapefile are its codes and projection, and beside a GeoPackage perhaps its latest edits."""
    if (parts := _PARTS.get(path.suffix.lower())) is None:
        return [path]
    return sorted(file for file in path.parent.iterdir() if file.stem == path.stem and file.suffix.lower() in parts)


def _file_layers(path: Path, copy: Path) -> list[Layer]:
    if not path.is_file():
        raise InputError(f"report.boundaries: there is no file {path}.")
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".topojson", ".json"):
        return _json_layers(str(decoded(path.read_bytes())), copy)
    if suffix not in _SIGNATURES:
        raise InputError(
            f"report.boundaries: {path} should be GeoJSON (.geojson, .json), TopoJSON (.topojson, .json), "
            "a shapefile (the .shp, unzipped) or a GeoPackage (.gpkg)."
        )
    with path.open("rb") as content:
        if not content.read(16).startswith(_SIGNATURES[suffix]):
            raise ValueError(f"its content is not that of a {path.suffix} file")
    for file in files_of(path):
        shutil.copyfile(file, copy.with_suffix(file.suffix.lower()))
    return _gdal_layers(str(copy.with_suffix(suffix)), _dbf_encoding(copy.with_suffix(".dbf")))


def _dbf_encoding(dbf: Path) -> str | None:
    """The records' encoding, or None to use the code page that the shapefile states. Few state UTF-8 rightly."""
    data = dbf.read_bytes() if dbf.is_file() else b""
    if not data or not (text := decoded(data[int.from_bytes(data[8:10], "little") :])):
        return None
    is_stated = dbf.with_suffix(".cpg").is_file() or data[29] not in (0, 87)  # 87 is "the computer's own"
    return {"utf_8": "UTF-8", "cp1252": None if is_stated else "CP1252"}.get(text.encoding)


def _as_json(features: Any) -> str:
    """A GeoDataFrame's GeoJSON leaves out its projection."""
    document, crs = getattr(features, "__geo_interface__", features), getattr(features, "crs", None)
    return json.dumps({**document, "crs": crs.to_string()} if crs else document, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _json_layers(text: str, copy: Path) -> list[Layer]:
    document = json.loads(text, object_hook=_for_gdal)
    if not isinstance(document, dict) or document.get("type") not in _JSON_DRIVERS:
        raise ValueError("it is neither a GeoJSON FeatureCollection nor a TopoJSON Topology")
    crs = document.pop("crs", None)
    for feature in [document] if document["type"] == "Feature" else document.get("features", ()):
        named = {"id": feature.pop("id")} if "id" in feature else {}  # GDAL would renumber these
        feature |= {"type": "Feature", "properties": named | (feature.get("properties") or {})}
    copy.write_bytes(json.dumps({"type": document["type"]} | document).encode())  # GDAL looks for the type first
    layers = _gdal_layers(f"{_JSON_DRIVERS[document['type']]}:{copy}")
    return [Layer(layer.properties, layer.shapes, crs and str(crs)) for layer in layers]


def _for_gdal(members: dict[str, Any]) -> dict[str, Any]:
    """A JSON object whose `crs` is a mere name, as GDAL would fetch a linked one, and with no collapsed ring."""
    for key, value in members.items():
        if key.lower().startswith("crs") and isinstance(value, dict):
            members[key] = dict(value.get("properties") or {}).get("name")
    if members.get("type") in ("Polygon", "MultiPolygon") and (parts := members.get("coordinates")):
        for rings in [parts] if members["type"] == "Polygon" else parts:
            rings[:] = [ring for ring in rings if len(ring) > 2]  # one collapsed islet would void the whole shape
    return members


def _gdal_layers(source: str, encoding: str | None = None) -> list[Layer]:
    import pyogrio.raw

    layers = []
    for name in [name for name, geometry_type in pyogrio.list_layers(source) if geometry_type]:
        about, keys, shapes, columns = pyogrio.raw.read(
            source, layer=name, encoding=encoding, force_2d=True, return_fids=True, DATE_AS_STRING=True
        )
        properties = dict(zip(about["fields"], map(_values, columns, about["dtypes"]), strict=True))
        if source.endswith(".gpkg"):  # GDAL does not count the primary key as a field
            properties.setdefault(pyogrio.read_info(source, layer=name)["fid_column"], keys.tolist())
        layers.append(Layer(properties, shapely.from_wkb(shapes, on_invalid="fix"), about["crs"]))
    return layers


def _values(column: np.ndarray, stored_type: str) -> list[Any]:
    """pyogrio gives NaN for an empty number, and then floats for a whole column of integers."""
    if column.dtype.kind != "f":
        return column.tolist()
    kind = int if stored_type.startswith("int") else float
    return [None if np.isnan(value) else kind(value) for value in column]


def in_degrees(shapes: Shapes, crs: str | None, path: Path) -> Shapes:
    import pyproj

    pyproj.network.set_network_enabled(False)
    try:
        system = pyproj.CRS(crs) if crs else None
        if system is None or system.is_engineering or "undefined" in system.name.lower():  # a GeoPackage's -1 and 0
            crs = None
        else:
            transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
            shapes = shapely.transform(shapes, transformer.transform, interleaved=False)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path} states an unknown projection, {crs!r:.80}. Save it in EPSG:4326.") from None
    except ShapelyError:
        raise InputError(f"{path}: some of its coordinates are not numbers. Export it again from your GIS.") from None
    if not (np.abs(shapely.get_coordinates(shapes)) <= (360, 90.001)).all():
        stated = f"do not fit its stated projection, {crs[:80]}" if crs else "are not degrees"
        raise InputError(
            f"{path}: its coordinates {stated}. Save it in longitude and latitude (EPSG:4326), "
            "or state the right projection: in a shapefile's .prj, or in a GeoJSON or TopoJSON file's crs."
        )
    return shapes
