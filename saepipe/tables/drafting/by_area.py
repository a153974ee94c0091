"""Recognises a table of areas and a table of published estimates, and guesses the roles of their columns."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables.by_area.published import are_cvs_in_percent
from saepipe.tables.drafting import vocabulary as terms
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.drafting.sampling import find_period
from saepipe.tables.drafting.vocabulary import Term
from saepipe.tables.reading.table import Table

_ERRORS = {
    "variance": Term(r"\b(vars?|variances?|varianza|vardir|mse)\b"),
    "se": Term(r"\b(se|sd|ee|stderr|std ?err\w*|standard ?error|error (estandar|tipico)|erreur type|ecart type)\b"),
    "moe": Term(r"\b(moe|marge\w*|margin)\b"),
    "cv": Term(r"\b(cv|rse|coef\w* (of|de) variaci?\w+)\b"),
}
_ACS_MARGIN = re.compile(r"(.*\d)_?[Mm]$")  # beside an estimate that ends in E, for 90% confidence
_LOWER = Term(r"\b(lower|low|lb|lcl|ll|inf\w*)( bound| limit| ?ci| ?\d+)?$")
_UPPER = Term(r"\b(upper|high|ub|ucl|ul|sup\w*)( bound| limit| ?ci| ?\d+)?$")
_ESTIMATE = Term(r"estima[tc]|\b(est|direct\w*|rate|tasa|taux|headcount|mean|fgt ?\d|p ?[012])\b|pov|pobre|pauvre")
_ROWS = Term(r"^(n|ni|nd|obs|n ?obs|sample( ?size| n)?|n sample|households|hogares|menages|muestra|echantillon)$")
_CLUSTERS = Term(r"^((n|num|nb) ?)?(clusters?|psus?|grappes|upms?|conglomerados)$")
POPULATION = Term(
    r"^((n|num|tot|total) ?)?(pop|pob)(ulation|lacion|ulacao)?( ?(\d+|tot\w*|size))?$"
    r"|^(people|persons|inhabitants|habitant\w+|residents|workers)$"
)
_NAME = Term(r"\b(name|nom|nombre|nome|label)\b")
_POVERTY = {
    "fgt2": Term(r"fgt ?2|\bp ?2\b|sever"),
    "fgt1": Term(r"fgt ?1|\bp ?1\b|\bgap|brecha|profondeur"),
    "fgt0": Term(r"fgt|\bp ?0\b|pov|poor|pobre|pauvre|headcount"),
}
_RATE = Term(r"rate|tasa|taux|share|propor|preval|incidenc|perc|pct|porc|pourc")
_ROWS_PER_AREA = 8  # more than a household has, so that its id is not taken for an area


@dataclass(frozen=True)
class DirectGuess:
    area: list[str]
    columns: dict[str, str]  # by the key of [direct]
    indicator: str
    percent: bool
    confidence: float
    rivals: dict[str, list[str]]


@dataclass(frozen=True)
class AreasGuess:
    population: str | None
    name: str | None
    levels: list[str]


def own_profile(table: Table) -> Profile:
    return Profile(table, table)


def is_small(table: Table) -> bool:
    """Whether it could have one row for each area. A large census is not read to its end."""
    counts = (piece.places.height for piece in table.pieces([next(filter(None, table.header))]))
    return all(rows <= limits.AREAS for rows in itertools.accumulate(counts))


def unique_key(profile: Profile, names: list[str], within: Sequence[str] = ()) -> list[str] | None:
    """A column or a pair of them that tells the rows apart, with the help of those `within`. Places come first."""
    codes = [name for name in names if profile.is_code(name) and name not in within]
    places = profile.named(terms.AREA, codes)
    places.sort(key=lambda name: profile.says(_NAME, name))
    pairs = [list(pair) for pair in itertools.combinations(places, 2)]
    keys = [*([name] for name in places), *pairs, *([name] for name in codes)]
    return next((key for key in keys if profile.combinations([*key, *within]) == profile.height), None)


def area_key(survey: Profile, areas: Table) -> list[str] | None:
    """If the second table has one row for each of the survey's areas, their columns."""
    names = [name for name in survey.shared if survey.is_code(name) and not survey.is_id(name)]
    if not names or not is_small(areas):
        return None
    own = own_profile(areas)
    key = unique_key(own, [spelled for name in names if (spelled := areas.spelling(name)) in own.names])
    if key is None:
        return None
    key = [next(name for name in names if areas.spelling(name) == spelled) for spelled in key]
    fewest = 2 if survey.says(terms.AREA, key[-1]) else _ROWS_PER_AREA
    return key if survey.height >= fewest * survey.combinations(key) else None


def guess_direct(profile: Profile) -> DirectGuess | None:
    """None unless the table has one row for each area and period, and a column of errors."""
    numeric, errors = profile.numeric, _errors(profile)
    if not errors or profile.named(terms.WEIGHT, numeric):
        return None
    sizes = {
        key: found[0]
        for key, term in (("n", _ROWS), ("clusters", _CLUSTERS))
        if (found := profile.named(term, numeric))
    }
    any_error = {name for term in (*_ERRORS.values(), _LOWER, _UPPER) for name in profile.named(term, numeric)}
    pairs = _acs_pairs(profile)
    any_error |= set(pairs)
    free = [name for name in profile.shared if name not in {*any_error, *sizes.values()}]
    period = {"period": name} if (name := find_period(profile)) else {}
    area = unique_key(profile, free, [*period.values()])
    if area is None or (profile.is_id(area[0]) and len(profile.names) > 12 and not profile.named(_ESTIMATE, numeric)):
        return None
    error = next(iter(errors.values()))
    others = [name for name in numeric if name not in {*any_error, *sizes.values(), *area, *period.values()}]
    if not others:
        raise InputError(f"The table has errors in {error!r}, but no column that could hold the estimates.")

    def promise(name: str) -> tuple[bool, bool, bool, int]:
        distance = profile.names.index(error) - profile.names.index(name)
        is_stem = set(terms.words(name).split()) < set(terms.words(error).split())
        by_name = profile.says(_ESTIMATE, name) * 100 - abs(distance)
        return _may_be_estimates(profile, name, errors), is_stem, distance == 1, by_name

    estimate = pairs.get(error) or max(others, key=promise)
    rivals = {key: [name for name in _error_columns(profile, key) if name != errors[key]] for key in errors}
    rivals["estimate"] = [pairs[name] for name in rivals.get("moe", ()) if name in pairs]
    if not pairs and any(rivals.values()):
        rivals["estimate"] = [name for name in others if name != estimate]
    indicator, percent = _indicator(profile, estimate)
    if "cv" in errors and indicator == "mean":
        percent = are_cvs_in_percent(profile.values(error))
    columns = {"estimate": estimate, **errors, **sizes, **period}
    return DirectGuess(area, columns, indicator, percent, 0.9 if pairs else 0.95, rivals)


def _may_be_estimates(profile: Profile, name: str, errors: dict[str, str]) -> bool:
    """A year or a population may stand next to the errors too."""
    if "lower" in errors:
        is_inside = profile.values(name).is_between(profile.values(errors["lower"]), profile.values(errors["upper"]))
        return bool(is_inside.sum() > (~is_inside).sum())
    return profile.distinct(name) > 1 and not profile.says(POPULATION, name)


def _acs_pairs(profile: Profile) -> dict[str, str]:
    """Each margin's column, and its estimate's."""
    margins = {name: name[:-1] + "Ee"[name.endswith("m")] for name in filter(_ACS_MARGIN.match, profile.numeric)}
    return {margin: estimate for margin, estimate in margins.items() if estimate in profile.numeric}


def _error_columns(profile: Profile, key: str) -> list[str]:
    named = profile.named(_ERRORS[key], profile.numeric) if key in _ERRORS else []
    return [name for name in named if profile.distinct(name) > 2] or (list(_acs_pairs(profile)) if key == "moe" else [])


def _errors(profile: Profile) -> dict[str, str]:
    for key in _ERRORS:
        if found := _error_columns(profile, key):
            return {key: found[0]}
    lower, upper = (profile.named(term, profile.numeric) for term in (_LOWER, _UPPER))
    return {"lower": lower[0], "upper": upper[0]} if lower and upper else {}


def _indicator(profile: Profile, estimate: str) -> tuple[str, bool]:
    """Its name, and whether it is in percent."""
    values = profile.values(estimate).drop_nans().drop_nulls()
    poverty = next((name for name, term in _POVERTY.items() if profile.says(term, estimate)), None)
    if values.is_between(0, 1).all():
        return poverty or "share", False
    if values.is_between(0, 100).all() and (poverty or profile.says(_RATE, estimate)):
        return poverty or "share", True
    return "mean", False


def guess_areas(profile: Profile, area: list[str]) -> AreasGuess:
    """`profile` is the areas table's own."""
    others = [name for name in profile.names if terms.words(name) not in map(terms.words, area)]
    people = [name for name in profile.named(POPULATION, others) if name in profile.numeric]
    texts = [name for name in others if name not in profile.numeric and profile.distinct(name) > profile.height / 2]
    groups = [name for name in others if profile.is_code(name) and 2 <= profile.distinct(name) <= profile.height / 2]
    return AreasGuess(
        population=next((name for name in people if (profile.values(name).fill_null(0) > 0).all()), None),
        name=next(iter(profile.named(_NAME, texts)), None),
        levels=profile.named(terms.AREA, groups),
    )
