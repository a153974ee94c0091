"""Which level a boundaries file shows, and which of its features is which area or group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.geometry.layers import Layer
from saepipe.inputs import AREA, Integers
from saepipe.publish import labels

_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")  # a GIS adds these, and they match numeric codes by accident


@dataclass(frozen=True)
class Match:
    layer: Layer
    level: str
    places: Integers  # each feature's place among the level's codes; negative if it has none
    unmatched: tuple[str, ...]  # the codes of the features that have none
    found: int  # how many of the level's codes have a feature
    is_complete: bool  # all have


def match_features(
    path: Path, layers: Sequence[Layer], key: Sequence[str], area: Sequence[str], levels: Mapping[str, Sequence[str]]
) -> Match:
    """Match by the properties `key`, or else by those named as a level's columns, where most codes are found.

    `levels` has each level's codes, the areas' first. No other property is tried unasked: a running number would match
    numeric codes, and give a wrong map.
    """
    columns = {level: area if level == AREA else [level] for level in levels}
    named = [level for level in levels if list(map(_fold, key)) == list(map(_fold, columns[level]))][:1]
    matches = [
        _match(layer, names, level, levels[level], len(columns[level]) > 1)
        for level in named or levels
        for layer in layers
        if (names := _find(key or columns[level], layer))
    ]
    # Fewer features are better, so that a layer of provinces beats one of their districts.
    best = max(matches, key=lambda match: (match.found, match.is_complete, -len(match.places)), default=None)
    if best is None:
        present = list(dict.fromkeys(name for layer in layers for name in layer.properties))
        lacking = " with ".join(map(repr, key or area))
        problem = f"its features have no property {lacking}; they have {labels.some(present, 30) or 'none'}"
    elif not best.found:
        problem = (
            f"no code in {', '.join(map(repr, key or columns[best.level]))} is an area of the run. "
            f"The file has {labels.some(best.unmatched, 3)}; the run has {labels.some(levels[best.level], 3)}"
        )
    else:
        rivals = [match.level for match in matches if match.found == best.found and match.level != best.level]
        if key and rivals and not best.is_complete:
            raise InputError(
                f"{path}: its codes fit the level {rivals[0]!r} as well as the level {best.level!r}. "
                "Give their property the name of the level's column, and set report.boundary_key to that."
            )
        return best
    raise InputError(f"{path}: {problem}. {_advice(layers, levels, len(area) > 1)}")


def _fold(name: str) -> str:
    return name.strip().casefold()


def _find(wanted: Sequence[str], layer: Layer) -> list[str]:
    """The layer's own spelling of each name, or none if it lacks one. Shapefiles often change their case."""
    loosely = {_fold(name): name for name in layer.properties}
    names = [name if name in layer.properties else loosely.get(_fold(name), "") for name in wanted]
    return names if all(names) else []


def _match(layer: Layer, names: Sequence[str], level: str, codes: Sequence[str], is_composite: bool) -> Match:
    from saepipe.tables import codes as coding

    columns = [layer.properties[name] for name in names]
    own = ["/".join("" if part is None else str(part) for part in parts) for parts in zip(*columns, strict=True)]
    if is_composite:
        width = max(code.count("/") for code in (*own, *codes)) + 1
        split = (pl.Series(text).str.splitn("/", width).struct.unnest() for text in (own, codes))
        ours, theirs = (pl.DataFrame([coding.spell(part).fill_null("") for part in parts]) for parts in split)
        places = coding.match_rows(ours, theirs)
    else:
        places = coding.match(columns[0] if len(columns) == 1 else own, codes)
    unmatched = dict.fromkeys(own[feature] or "(no code)" for feature in np.flatnonzero(places < 0))
    found = len(np.unique(places[places >= 0]))
    return Match(layer, level, places, tuple(unmatched), found, found == len(codes))


def _advice(layers: Sequence[Layer], levels: Mapping[str, Sequence[str]], is_composite: bool) -> str:
    found = [
        (_match(layer, [name], level, codes, is_composite and level == AREA).found, name, len(codes))
        for level, codes in levels.items()
        for layer in layers
        for name in layer.properties
        if name.lower() not in _ROW_NUMBERS
    ]
    count, name, total = max(found, key=lambda one: (one[0], -one[2]), default=(0, "", 0))
    hint = f": {name!r} matches {count:,} of the {total:,}" if count else ""
    several = ", or to a list of those that hold their parts" if is_composite else ""
    return f"Set report.boundary_key to the property that holds the areas' codes{several}{hint}."
