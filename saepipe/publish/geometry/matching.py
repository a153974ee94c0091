"""Which of a boundaries file's features is which area."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.inputs import Integers
from saepipe.publish import labels
from saepipe.publish.geometry.layers import Layer

_ROW_NUMBERS = ("fid", "ogc_fid", "objectid")  # a GIS adds these, and they match numeric codes by accident


@dataclass(frozen=True)
class Match:
    layer: Layer
    areas: Integers  # each feature's place among the census's codes; negative if it has none
    unmatched: tuple[str, ...]  # the codes of the features that have none

    @property
    def quality(self) -> tuple[int, int]:
        """More areas found; and then fewer features, so that a layer of provinces beats one of their districts."""
        return len(set(self.areas[self.areas >= 0].tolist())), -len(self.areas)


def match_features(
    path: Path, layers: Sequence[Layer], key: Sequence[str], area: Sequence[str], codes: Sequence[str]
) -> Match:
    """Match by the properties `key`, or else by those named as the `area` columns, in the layer where most match.

    No other property is tried unasked: a running number would match numeric codes, and give a wrong map.
    """
    is_composite = len(area) > 1
    wanted = key or area
    candidates = [(layer, names) for layer in layers if (names := _find(wanted, layer))]
    matches = [_match(layer, names, codes, is_composite) for layer, names in candidates]
    best = max(matches, key=lambda match: match.quality, default=None)
    if best is not None and best.quality[0] > 0:
        return best
    if best is None:
        present = list(dict.fromkeys(name for layer in layers for name in _property_names(layer)))
        lacking = " with ".join(map(repr, wanted))
        problem = f"its features have no property {lacking}; they have {labels.some(present, 30) or 'none'}"
    else:
        problem = (
            f"no code in {', '.join(map(repr, wanted))} is an area of the census. "
            f"The file has {labels.some(best.unmatched, 3)}; the census has {labels.some(codes, 3)}"
        )
    raise InputError(f"{path}: {problem}. {_advice(layers, codes, is_composite)}")


def _property_names(layer: Layer) -> list[str]:
    return list(dict.fromkeys(name for properties in layer.properties for name in properties))


def _find(wanted: Sequence[str], layer: Layer) -> list[str]:
    """The layer's own spelling of each name, or none if it lacks one. Shapefiles often change their case."""
    present = _property_names(layer)
    loosely = {name.strip().casefold(): name for name in present}
    names = [name if name in present else loosely.get(name.strip().casefold(), "") for name in wanted]
    return names if all(names) else []


def _match(layer: Layer, names: Sequence[str], codes: Sequence[str], is_composite: bool) -> Match:
    from saepipe.tables import codes as coding

    columns = [[properties.get(name) for properties in layer.properties] for name in names]
    own = ["/".join("" if part is None else str(part) for part in parts) for parts in zip(*columns, strict=True)]
    if is_composite:
        width = max(code.count("/") for code in (*own, *codes)) + 1
        ours, theirs = (
            pl.DataFrame(
                [coding.spell(part).fill_null("") for part in pl.Series(text).str.splitn("/", width).struct.unnest()]
            )
            for text in (own, codes)
        )
        areas = coding.match_rows(ours, theirs)
    else:
        areas = coding.match(columns[0] if len(columns) == 1 else own, codes)
    unmatched = dict.fromkeys(own[feature] or "(no code)" for feature in np.flatnonzero(areas < 0))
    return Match(layer, areas, tuple(unmatched))


def _advice(layers: Sequence[Layer], codes: Sequence[str], is_composite: bool) -> str:
    found = [
        (_match(layer, [name], codes, is_composite).quality[0], name)
        for layer in layers
        for name in _property_names(layer)
        if name.lower() not in _ROW_NUMBERS
    ]
    count, name = max(found, key=lambda pair: pair[0], default=(0, ""))
    hint = f": {name!r} matches {count:,} of the {len(codes):,}" if count else ""
    several = ", or to a list of those that hold their parts" if is_composite else ""
    return f"Set report.boundary_key to the property that holds the areas' codes{several}{hint}."
