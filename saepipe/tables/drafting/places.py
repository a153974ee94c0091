"""Finds the columns that give each row's area."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.schemas.rows import code
from saepipe.tables import codes, limits
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.profiling import Guess, Profile

_FEWEST = 4  # in much of Latin America "area" is urban or rural
_MOST = 0.8
_LARGEST_GAP = 0.05
_EXAMINED = 30


def find_area(profile: Profile, names: list[str], cluster: str | None) -> tuple[Guess, list[str]]:
    """The area's key, and the other places."""
    possible = [name for name in names if profile.is_code(name) and 2 <= profile.distinct(name) <= profile.height / 2]
    if not possible:
        raise InputError(
            "No column could be the area: it needs codes that recur, under one name in every table. Name the survey "
            "or the published estimates first. Published estimates go in [direct], with a column of errors."
        )
    possible = [name for name in possible if name != cluster] or possible
    possible.sort(key=lambda name: (-profile.distinct(name), name not in profile.numeric))
    named = [name for name in possible if _has_a_places_name(profile, name)]
    many = [name for name in possible if profile.distinct(name) >= _FEWEST]
    places = named or [name for name in many if _groups_the_rows(profile, name, cluster)][:_EXAMINED]
    if not places:
        first, *rest = many or possible
        doubt = "no name or value shows which column it is" if rest else _objection(profile, first)
        return Guess((first,), tuple(rest), doubt), []

    area, *others = places
    key = [*(name for name in reversed(others) if _repeats_across(profile, area, name)), area]
    crossing = [name for name in key[:-1] if not (named and _start_again(profile, area, name))]
    # Villages numbered afresh in each district can have fewer codes than the districts, so names settle the order.
    key.sort(key=lambda name: profile.says(terms.SMALL_PLACE, name) - profile.says(terms.LARGE_PLACE, name))
    objections = [_objection(profile, name) for name in key]
    if crossing:
        objections.append(f"{area!r} and {crossing[0]!r} cut across each other")
        key = [area]
    others = [name for name in dict.fromkeys([*others, *key]) if name != key[-1]]
    doubt = next(filter(None, objections), None)
    return Guess(tuple(key), tuple(others) if doubt else (), doubt), others


def _has_a_places_name(profile: Profile, name: str) -> bool:
    is_urban_or_rural = terms.words(name) == "area" and profile.distinct(name) < _FEWEST
    return profile.says(terms.AREA, name) and not profile.says(terms.NOT_RESIDENCE, name) and not is_urban_or_rural


def _groups_the_rows(profile: Profile, name: str, cluster: str | None) -> bool:
    """A cluster lies in one area, and files are mostly sorted by place. An age or a count does neither."""
    if cluster and profile.is_constant_within(name, [cluster]):
        return True
    return profile.comes_in_runs(name) and profile.height > 10 * len(profile.codes(name).rle())


def _objection(profile: Profile, name: str) -> str | None:
    if profile.codes(name).null_count() > _LARGEST_GAP * profile.height:
        return f"{name!r} is often blank"
    if not profile.has_census:
        return None
    theirs = profile.read_second([], [name], lambda pieces: _distinct(rows[code(name)] for rows in pieces))
    found = codes.match(profile.codes(name).drop_nulls().unique().to_list(), theirs.to_list())
    is_lacking = len(theirs) <= limits.AREAS and np.mean(found != codes.ABSENT) < _MOST
    return f"the second table lacks many codes of {name!r}" if is_lacking else None


def _distinct(pieces: Iterable[pl.Series]) -> pl.Series:
    """No more are kept than can be areas."""
    known = pl.Series(dtype=pl.String)
    for piece in pieces:
        known = known.append(piece).drop_nulls().unique().head(limits.AREAS + 1)
    return known


def _repeats_across(profile: Profile, area: str, larger: str) -> bool:
    return profile.distinct(area) < profile.combinations([area, larger]) <= profile.height / 2


def _start_again(profile: Profile, first: str, second: str) -> bool:
    """Whether one's codes are numbered afresh in each of the other's, so that some code is in most of them."""
    pairs = pl.DataFrame([profile.codes(first), profile.codes(second)]).drop_nulls().unique()
    return any(
        pairs.group_by(column).len()["len"].to_numpy().max() >= max(2, 0.6 * profile.distinct(other))
        for column, other in zip(pairs.columns, (second, first), strict=True)
    )
