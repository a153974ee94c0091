"""The areas' outlines: read and matched to the census before the fit, and kept in the run's folder."""

import hashlib
import json
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config.area_level import FROM_THE_MAP, AreaModelSection
from saepipe.config.sections import EstimateSection, Model, Report
from saepipe.errors import InputError
from saepipe.inputs import AREA, TOTAL, Domains, Integers
from saepipe.publish import labels
from saepipe.publish.geometry import antimeridian
from saepipe.publish.geometry.borders import borders
from saepipe.publish.geometry.layers import files_of, in_degrees, read_layers
from saepipe.publish.geometry.matching import Match, match_features
from saepipe.publish.geometry.shapes import Polygons, Shapes, simplify
from saepipe.wording import phrase, plural, sentences

STORED = "boundaries.geojson"

# Enough points for a map that fills a screen, and with many areas for each to keep its shape.
_POINTS = 30_000
_POINTS_PER_AREA = 12


@dataclass(frozen=True)
class Boundaries:
    outlines: Mapping[str, Polygons]  # by area code, in longitude and latitude
    without_outline: tuple[str, ...] = ()  # the census's areas that the file lacks
    without_area: tuple[str, ...] = ()  # the file's codes that the census lacks
    notices: tuple[Notice, ...] = ()
    records: Mapping[str, Any] = field(default_factory=dict)  # for the manifest
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by level, each area's group
    borders: Integers | None = None  # (k, 2) the areas that touch, for an area-level model
    level: str = AREA  # whose places the outlines are


class Mapped(Protocol):
    """A run's config, or a study's."""

    @property
    def model(self) -> Model: ...
    @property
    def estimate(self) -> EstimateSection: ...
    @property
    def area_model(self) -> AreaModelSection: ...
    @property
    def report(self) -> Report: ...


def read_boundaries(config: Mapped, domains: Domains, features: Any = None) -> Boundaries | None:
    """The simplified map that the config names, if any. `features` stand in for its file."""
    if (path := config.report.boundaries) is None:
        return None
    codes = domains.areas.codes
    path = path if features is None else Path(path.name)
    match = match_features(path, read_layers(path, features), config.report.boundary_key, config.model.area, codes)
    whole = _area_shapes(match, path)
    pairs = borders(whole) if config.estimate.needs(Need.AREA_COVARIATES) else None
    if pairs is not None and config.area_model.neighbours == FROM_THE_MAP:
        _refuse_scattered(pairs, len(codes), path)
    shapes = simplify(whole, max(_POINTS, _POINTS_PER_AREA * len(codes)))
    outlines = {codes[area]: polygons for area, polygons in shapes.coordinates().items()}
    if not outlines:
        raise InputError(f"{path}: the features that match the census's areas have no polygons to draw.")
    without_outline = tuple(code for code in codes if code not in outlines)
    records = {
        "files": [_record(file) for file in files_of(path)] if features is None else [],
        "areas_without_boundary": list(without_outline),
        "boundaries_without_area": list(match.unmatched),
    }
    notices = _notices(path, without_outline, match.unmatched)
    return Boundaries(outlines, without_outline, match.unmatched, notices, records, _groups(domains, outlines), pairs)


def _refuse_scattered(pairs: Integers, areas: int, path: Path) -> None:
    if (touching := len(set(pairs.ravel().tolist()))) < areas / 2:
        raise InputError(
            f"{path}: only {touching:,} of the {areas:,} areas touch another, which is too few for spatial effects. "
            "Use a map whose areas share their borders, or give area_model.neighbours a file of pairs."
        )


def _groups(domains: Domains, drawn: Container[str]) -> dict[str, dict[str, str]]:
    """Only a level whose groups are made of whole areas can be mapped."""
    areas, found = domains.areas, {}
    for level in domains.levels[1:]:
        pairs = set(zip(areas.of_cell.tolist(), level.of_cell.tolist(), strict=True))
        if level.name != TOTAL and len(pairs) == len(areas.codes):
            groups = {areas.codes[area]: level.codes[group] for area, group in sorted(pairs)}
            found[level.name] = {area: group for area, group in groups.items() if area in drawn}
    return found


def original_boundaries(manifest: Mapping[str, Any], codes: Sequence[str]) -> Boundaries | None:
    """A stored run's map in full detail, or None if its file is no longer as the run read it."""
    report, files = manifest["config"]["report"], manifest["inputs"]["boundaries"]["files"]
    path = Path(report.get("boundaries", ""))
    if not path.is_file() or [_record(file) for file in files_of(path)] != files:
        return None
    match = match_features(path, read_layers(path), report["boundary_key"], manifest["config"]["model"]["area"], codes)
    shapes = _area_shapes(match, path)
    return Boundaries(
        {codes[area]: polygons for area, polygons in shapes.with_rings(shapes.sizes >= 3).coordinates().items()}
    )


def store_boundaries(boundaries: Boundaries, folder: Path) -> None:
    def properties(code: str) -> dict[str, Any]:
        groups = {level: own[code] for level, own in boundaries.groups.items()}
        return {"area": code} | ({"groups": groups} if groups else {})

    write_geojson(folder / STORED, ((properties(code), polygons) for code, polygons in boundaries.outlines.items()))


def stored_boundaries(folder: Path | None, record: Mapping[str, Any] | None = None) -> Boundaries | None:
    """`record` is the manifest's entry for them, which lists what could not be matched."""
    if folder is None or not (folder / STORED).is_file():
        return None
    try:
        features = json.loads((folder / STORED).read_bytes())["features"]
        outlines = {feature["properties"]["area"]: feature["geometry"]["coordinates"] for feature in features}
        unmatched = [record["areas_without_boundary"], record["boundaries_without_area"]] if record else [(), ()]
        groups: dict[str, dict[str, str]] = {}
        for own in (feature["properties"] for feature in features):
            for level, group in own.get("groups", {}).items():
                groups.setdefault(level, {})[own["area"]] = group
        return Boundaries(outlines, tuple(unmatched[0]), tuple(unmatched[1]), groups=groups)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder / STORED} is damaged. Restore it, or use saepipe rerun.") from None


def write_geojson(path: Path, rows: Iterable[tuple[Mapping[str, Any], Polygons | None]]) -> None:
    """A feature for each pair of properties and polygons."""
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "MultiPolygon", "coordinates": antimeridian.cut(polygons)} if polygons else None,
        }
        for properties, polygons in rows
    ]
    collection = {"type": "FeatureCollection", "features": features}
    path.write_bytes(
        json.dumps(collection, separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode() + b"\n"
    )


def _area_shapes(match: Match, path: Path) -> Shapes:
    """The matched features' rings, owned by area. Features that share a code make up one area."""
    shapes = match.layer.shapes
    shapes = replace(shapes, owner=match.areas[shapes.owner])
    return in_degrees(shapes.with_rings(shapes.owner >= 0), match.layer.crs, path)


def _record(file: Path) -> dict[str, Any]:
    with file.open("rb") as content:
        checksum = hashlib.file_digest(content, "sha256").hexdigest()
    return {"path": str(file), "sha256": checksum, "bytes": file.stat().st_size}


def _notices(path: Path, without_outline: Sequence[str], without_area: Sequence[str]) -> tuple[Notice, ...]:
    if not (without_outline or without_area):
        return ()
    lacking = plural(
        "{count:,} area cannot be mapped, for lack of a boundary in {file}: {codes}.",
        "{count:,} areas cannot be mapped, for lack of a boundary in {file}: {codes}.",
        len(without_outline),
        file=path.name,
        codes=labels.some(without_outline),
    )
    unmatched = plural(
        "{count:,} shape in {file} cannot be matched to an area of the census: {codes}.",
        "{count:,} shapes in {file} cannot be matched to an area of the census: {codes}.",
        len(without_area),
        file=path.name,
        codes=labels.some(without_area),
    )
    advice = phrase("The estimates are not affected. Check that both files use the same codes, from the same year.")
    message = sentences(lacking if without_outline else "", unmatched if without_area else "", advice)
    return (Notice(Code.UNMATCHED_BOUNDARIES, message),)
