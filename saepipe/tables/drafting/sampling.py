"""Finds what a row stands for: its people, its weight and its place in the survey's design."""

import re
from collections import Counter
from dataclasses import replace

import polars as pl

from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.profiling import Guess, Profile, among
from saepipe.tables.plausibility.persons import lists_members, share_amounts

_MOST = 0.8
_LARGEST_HOUSEHOLD = 12  # on average
_MOST_PERIODS = 40


def find_size(profile: Profile) -> str | None:
    named = profile.named(terms.SIZE, profile.numeric)
    names = [name for name in named if profile.share(profile.values(name) > 0) > _MOST]
    return min(names, key=lambda name: name not in profile.shared, default=None)


def size_obstacle(profile: Profile, size: str, response: str, places: list[str], household: Guess) -> str | None:
    """Why `model.size` cannot be this column. In a file of persons, every member repeats the household's size."""
    area, is_known = profile.joined(places), household.columns and not household.doubt
    if is_known or lists_members(profile.values(size), area) or share_amounts(profile.values(response), area):
        return "each row seems to be one person"
    if profile.has_census and size not in profile.shared:
        return "the census has no column of that name"
    if profile.has_census and lists_members(profile.second_head(size)):
        return "the census seems to list persons and the survey households; give both the same unit"
    return None


def find_household(profile: Profile, response: str, places: list[str], period: list[str], size: str | None) -> Guess:
    """In a file of persons: a code with a household's name, or else one within which the income never varies."""

    def key_of(name: str) -> list[str] | None:
        for key in ([name], [*dict.fromkeys([*places, name])]):
            if all(profile.is_constant_within(place, key) for place in places):
                members = profile.height / max(1, profile.combinations([*key, *period]))
                # A household's number within its dwelling is nearly always 1, and would make a cluster one household.
                divides = profile.combinations(key) > 2 * profile.combinations(places)
                return key if 1.2 < members < _LARGEST_HOUSEHOLD and (divides or key == [name]) else None
        return None

    codes = [name for name in profile.names if profile.is_code(name) and name not in (response, *places)]
    named = profile.named(terms.HOUSEHOLD, codes)
    if not named and profile.is_amount(response) and profile.distinct(response) < _MOST * profile.height:
        many = [name for name in codes if profile.distinct(name) > profile.height / _LARGEST_HOUSEHOLD]
        named = [name for name in many if not profile.is_amount(name) and profile.is_constant_within(response, [name])]
    keys = {name: key for name in named if (key := key_of(name))}
    # Numbers that start again in each cluster repeat by chance too, but the members of a household are adjacent.
    keys = {name: key for name, key in keys.items() if len(key) == 1 or profile.comes_in_runs(name)}
    guess = among(profile.without_twins(list(keys)))
    if not guess.name:
        return guess
    varies = size and not profile.is_constant_within(size, [*keys[guess.name], *period])
    doubt = f"{size!r} varies within it, so it may be the dwelling. A household may need several columns"
    return replace(guess, columns=tuple(keys[guess.name])).doubted(bool(varies) and doubt)


def find_weight(profile: Profile, names: list[str], size: str | None, cluster: str | None) -> Guess:
    """By its name, or else by its values: a weight is the same within a cluster, and adds up to about the census."""
    positive = [name for name in names if (profile.values(name) >= 0).all()]
    named = profile.named(terms.WEIGHT, positive)
    named = [name for name in named if terms.WEIGHT.in_name(name) or not profile.says(terms.WELFARE, name)]
    stems = Counter(re.sub(r"\d+$", "#", name) for name in named)
    named = [name for name in named if stems[re.sub(r"\d+$", "#", name)] < 4]  # a long series holds replicates
    # A household's weight is preferred to the same weight times its people.
    plain = [name for name in named if not any(size and profile.is_product(name, other, size) for other in named)]
    if named := profile.without_twins(plain or named):
        fitting = [name for name in named if len(named) > 1 and _adds_up(profile, name)]
        return among(sorted(fitting or named, key=lambda name: profile.says(terms.OF_PEOPLE, name)))

    own = profile.not_in_census(positive)
    own = [name for name in own if profile.share(profile.values(name) > 0) > _MOST and not _has_a_role(profile, name)]
    grouped = [name for name in own if _follows_the_design(profile, name, cluster)]
    if fitting := [name for name in grouped if _adds_up(profile, name)]:
        return among(profile.without_twins(fitting))
    unsure = [name for name in own if _adds_up(profile, name) or (name in grouped and not profile.is_code(name))]
    return among(unsure).doubted("no column has a weight's name, but some have such values")


def without(weight: Guess, response: str) -> Guess:
    """The response is no weight."""
    rest = among([name for name in weight.candidates if name != response])
    return rest.doubted(weight.doubt)


def _has_a_role(profile: Profile, name: str) -> bool:
    return any(profile.says(term, name) for term in (terms.WELFARE, terms.FROM_WELFARE, terms.AREA, terms.PERIOD))


def _follows_the_design(profile: Profile, name: str, cluster: str | None) -> bool:
    if cluster and profile.is_constant_within(name, [cluster]):
        return True
    is_grouped = profile.distinct(name) <= profile.height / 3 and not profile.is_code(name)
    return is_grouped or len(profile.codes(name).rle()) < profile.height / 4


def _adds_up(profile: Profile, weight: str, rows: pl.Series | None = None) -> bool:
    values = profile.values(weight) if rows is None else profile.values(weight).filter(rows)
    return profile.has_census and 0.7 < float(values.sum()) / max(1, profile.census_height) < 1.4


def counts_people(profile: Profile, weight: str, size: str) -> str | None:
    if profile.rank_correlation(weight, size) <= (0.2 if profile.says(terms.OF_PEOPLE, weight) else 0.6):
        return None
    return (
        f"{weight!r} seems to be multiplied by the household's size already, and model.size would multiply it again. "
        "If so, add a column that divides it by the size"
    )


def find_strata(profile: Profile) -> Guess:
    """The finest, unless others cut across them."""
    names = [name for name in profile.named(terms.STRATA, profile.names) if profile.is_code(name)]
    names.sort(key=profile.distinct, reverse=True)
    return among(names[:1] + [name for name in names[1:] if not profile.is_constant_within(name, names[:1])])


def find_cluster(profile: Profile) -> Guess:
    names = [name for name in profile.named(terms.CLUSTER, profile.names) if profile.is_code(name)]
    return among(profile.without_twins([name for name in names if profile.distinct(name) > 1]))


def divides_clusters(profile: Profile, strata: str | None, psu: Guess) -> str | None:
    """In Colombia an "estrato" is a social class. Clusters that are numbered within their strata are adjacent."""
    if not strata or not psu.columns or profile.is_constant_within(strata, psu.columns):
        return None
    is_sorted = len(profile.codes(strata).rle()) <= profile.combinations([strata, *psu.columns])
    return None if is_sorted else f"{strata!r} varies within clusters, which strata cannot"


def cluster_by_values(profile: Profile, names: list[str], area: list[str], weight: str | None, response: str) -> Guess:
    """A code for a few rows that lie in one area, share a weight and differ in income."""

    def is_cluster(name: str) -> bool:
        key = [name] if all(profile.is_constant_within(place, [name]) for place in area) else [*area, name]
        count = profile.combinations(key)
        if not 1.5 * profile.combinations(area) <= count <= profile.height / 3:
            return False
        if profile.is_constant_within(response, key):
            return False
        has_own_weight = weight is not None and not profile.is_constant_within(weight, area)
        if weight and has_own_weight and profile.is_constant_within(weight, key):
            return profile.distinct(name) > 3
        return len(key) == 1

    codes = [name for name in names if profile.is_code(name) and not profile.is_amount(name)]
    return among(profile.without_twins(list(filter(is_cluster, codes))))


def find_period(profile: Profile) -> list[str]:
    """One column, or none."""
    names = [name for name in profile.named(terms.PERIOD, profile.names) if profile.is_code(name)]
    return [name for name in names if 2 <= profile.distinct(name) <= _MOST_PERIODS][:1]


def judge_period(profile: Profile, period: str, area: list[str], weight: str | None) -> Guess:
    """One round's interviews may span two years. Its parts then cover other areas, or only together the population."""
    is_split = profile.combinations([*area, period]) < 1.5 * profile.combinations(area)
    names = profile.codes(period).drop_nulls().unique().sort()
    years = names.cast(pl.Int64, strict=False)
    if len(years) == 2 and years.is_between(1900, 2200).fill_null(False).all() and years[1] - years[0] == 1:
        is_whole = weight and all(_adds_up(profile, weight, profile.codes(period) == name) for name in names)
        is_split |= not is_whole
    doubt = f"{period!r} may be only the year of each interview, in a single round. If so, delete this line"
    return Guess((period,)).doubted(is_split and doubt)


def cluster_key(profile: Profile, cluster: Guess, area: list[str]) -> Guess:
    """Clusters that are numbered afresh in each area are told apart by the area's columns."""
    if cluster.name is None:
        return cluster
    key = tuple(dict.fromkeys([*area, cluster.name]))
    restarts = profile.combinations(key) > 1.5 * profile.distinct(cluster.name)
    return replace(cluster, columns=key) if restarts else cluster
