"""The areas' outlines: read and matched to the census before the fit, and kept in the run's folder."""

import hashlib
import json
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.config.sections import FROM_THE_MAP, Report
from saepipe.errors import InputError
from saepipe.geometry.layers import files_of, in_degrees, read_layers
from saepipe.geometry.shapes import Polygons, Shapes, borders, coordinates, merged, simplify
from saepipe.inputs import AREA, TOTAL, Domains, Integers, Level
from saepipe.publish import labels
from saepipe.publish.matching import Match, match_features
from saepipe.wording import phrase, plural, sentences

STORED = "boundaries.geojson"

# Enough points for a map that fills a screen, and with many areas for each to keep its shape.
_POINTS = 30_000
_POINTS_PER_AREA = 12


@dataclass(frozen=True)
class Boundaries:
    outlines: Mapping[str, Polygons]  # by the codes of `level`, in longitude and latitude
    notices: tuple[Notice, ...] = ()
    records: Mapping[str, Any] = field(default_factory=dict)  # for the manifest
    groups: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by level, each outline's group
    borders: Integers | None = None  # (k, 2) the areas that touch, for an area-level model
    level: str = AREA  # the level whose outlines the file has


def read_boundaries(config: Settings, report: Report, domains: Domains, features: Any = None) -> Boundaries | None:
    """The simplified map that `report` names, if any. `features` stand in for its file."""
    if (path := report.boundaries) is None:
        return None
    levels = {level.name: level for level in domains.levels if level.name != TOTAL}
    path = path if features is None else Path(path.name)
    known = {name: level.codes for name, level in levels.items()}
    match = match_features(path, read_layers(path, features), report.boundary_key, config.model.area, known)
    codes = known[match.level]
    whole = _shapes(match, len(codes), path)
    has_area_model = config.estimate.needs(Need.AREA_COVARIATES)
    pairs = borders(whole) if has_area_model and match.level == AREA else None
    if gives_neighbours := has_area_model and config.area_model.neighbours == FROM_THE_MAP:
        _check_neighbours(pairs, match.level, len(codes), path)
    outlines = coordinates(simplify(whole, max(_POINTS, _POINTS_PER_AREA * len(codes))), codes)
    without_outline = tuple(code for code in codes if code not in outlines)
    records = {
        "files": [_record(file) for file in files_of(path)] if features is None else [],
        "level": match.level,
        "areas_without_boundary": list(without_outline),
        "boundaries_without_area": list(match.unmatched),
    }
    notices = _notices(path, without_outline, match.unmatched, gives_neighbours)
    groups = _groups(levels.pop(match.level), levels.values(), outlines)
    return Boundaries(outlines, notices, records, groups, pairs, match.level)


def _check_neighbours(pairs: Integers | None, level: str, areas: int, path: Path) -> None:
    if pairs is None:
        raise InputError(
            f"{path} has the boundaries of the level {level!r}, which do not show which areas are neighbours. "
            "Use a map of the areas, or give area_model.neighbours a file of pairs."
        )
    if (touching := len(set(pairs.ravel().tolist()))) < areas / 2:
        raise InputError(
            f"{path}: only {touching:,} of the {areas:,} areas touch another, which is too few for spatial effects. "
            "Use a map whose areas share their borders, or give area_model.neighbours a file of pairs."
        )


def _groups(mapped: Level, others: Iterable[Level], drawn: Container[str]) -> dict[str, dict[str, str]]:
    """Another level can be mapped only if its groups are made of whole outlines."""
    found = {}
    for level in others:
        pairs = set(zip(mapped.of_cell.tolist(), level.of_cell.tolist(), strict=True))
        if len(pairs) == len(mapped.codes):
            groups = {mapped.codes[own]: level.codes[group] for own, group in sorted(pairs)}
            found[level.name] = {code: group for code, group in groups.items() if code in drawn}
    return found


def original_outlines(manifest: Mapping[str, Any], level: str, codes: Sequence[str]) -> dict[str, Polygons] | None:
    """A stored run's map in full detail, or None if its file is no longer as the run read it."""
    report, area = manifest["config"]["report"], manifest["config"]["model"]["area"]
    path = Path(report.get("boundaries", ""))
    if not path.is_file() or [_record(file) for file in files_of(path)] != manifest["inputs"]["boundaries"]["files"]:
        return None
    match = match_features(path, read_layers(path), report["boundary_key"], area, {level: codes})
    return coordinates(_shapes(match, len(codes), path), codes)


def store_boundaries(boundaries: Boundaries, folder: Path) -> None:
    def properties(code: str) -> dict[str, Any]:
        groups = {level: own[code] for level, own in boundaries.groups.items()}
        return {"level": boundaries.level, "area": code} | ({"groups": groups} if groups else {})

    write_geojson(folder / STORED, ((properties(code), polygons) for code, polygons in boundaries.outlines.items()))


def stored_boundaries(folder: Path | None) -> Boundaries | None:
    if folder is None or not (folder / STORED).is_file():
        return None
    try:
        features = json.loads((folder / STORED).read_bytes())["features"]
        outlines = {feature["properties"]["area"]: feature["geometry"]["coordinates"] for feature in features}
        groups: dict[str, dict[str, str]] = {}
        for own in (feature["properties"] for feature in features):
            for level, group in own.get("groups", {}).items():
                groups.setdefault(level, {})[own["area"]] = group
        return Boundaries(outlines, groups=groups, level=features[0]["properties"].get("level", AREA))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder / STORED} is damaged. Restore it, or use saepipe rerun.") from None


def write_geojson(path: Path, rows: Iterable[tuple[Mapping[str, Any], Polygons | None]]) -> None:
    """A feature for each pair of properties and polygons."""
    features = []
    for properties, polygons in rows:
        geometry = {"type": "MultiPolygon", "coordinates": polygons} if polygons else None
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    collection = {"type": "FeatureCollection", "features": features}
    text = json.dumps(collection, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
    path.write_bytes(text.encode() + b"\n")


def _shapes(match: Match, count: int, path: Path) -> Shapes:
    """A shape for each of the level's codes. Features that share a code make up one."""
    is_known = match.places >= 0
    shapes = merged(in_degrees(match.layer.shapes[is_known], match.layer.crs, path), match.places[is_known], count)
    if not any(shapes):
        raise InputError(f"{path}: the features that match the areas have no polygons to draw.")
    return shapes


def _record(file: Path) -> dict[str, Any]:
    with file.open("rb") as content:
        checksum = hashlib.file_digest(content, "sha256").hexdigest()
    return {"path": str(file), "sha256": checksum, "bytes": file.stat().st_size}


def _notices(
    path: Path, without_outline: Sequence[str], without_area: Sequence[str], gives_neighbours: bool
) -> tuple[Notice, ...]:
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
        "{count:,} shape in {file} cannot be matched to an area of the estimates: {codes}.",
        "{count:,} shapes in {file} cannot be matched to an area of the estimates: {codes}.",
        len(without_area),
        file=path.name,
        codes=labels.some(without_area),
    )
    advice = phrase("The estimates are not affected. Check that both files use the same codes, from the same year.")
    if gives_neighbours and without_outline:
        advice = phrase(
            "The model takes its neighbours from the map, and gives none to an area with no boundary. This changes "
            "the estimates. Check that both files use the same codes, from the same year."
        )
    message = sentences(lacking if without_outline else "", unmatched if without_area else "", advice)
    return (Notice(Code.UNMATCHED_BOUNDARIES, message),)
