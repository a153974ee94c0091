"""Guesses each column's role from its name and its values."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.tables import codes
from saepipe.tables.drafting.profiling import MOST_LEVELS, CensusColumn, Profile, has_text
from saepipe.tables.formula.identification import check_identified
from saepipe.tables.formula.parsing import quote

MOST_COVARIATES = 40
MOST_MISSING = 0.05

_NAMES = {
    "response": r"income|consum|expend|welfare|earning|wage|salary|ingreso|renta|revenu|reddito|^(y|inc|pce)$",
    "weight": r"weight|wgt|expansion|peso|ponder|poids|gewicht|^(w|wt|pw|hhwt|factor|fexp)$",
    "strata": r"strat",
    "psu": r"psu|cluster|conglom|grappe|^upm$",
    "id": r"^(id|hhid|hid|pid|uid|household|hh|serial|folio)$|[_ .]id$|^id[_ ]",
    "size": r"hh_?size|members|^(size|household.size|persons)$",
    "area": r"^(small_?)?area_?(id|code|name)?$|^dist$|(^|[_ .])(district|distrito|munic|county|commun[ea]|comun[ae]"
    r"|canton|domain|prov|state|region|depart|ward|village|parish|kreis|gemeinde|nuts)",
    "large": r"prov|state|region|depart",
    "small": r"ward|village|parish",
    "place": r"(^|[_ .])(puma|tract|zip|postcode|block|ea)($|[_ .])",
}


@dataclass
class Guesses:
    response: str
    area: str
    other_areas: list[str]
    within: list[str]  # the larger places across which the area's codes repeat
    design: dict[str, str]  # survey.weight, strata and psu, where found
    id: str | None
    size: str | None
    terms: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # shared columns, with the reason
    has_missing: bool = False


def _named(role: str, names: list[str]) -> list[str]:
    return [name for name in names if re.search(_NAMES[role], name, re.IGNORECASE)]


def guess(profile: Profile) -> Guesses:
    numeric = [name for name in profile.numeric if profile.distinct(name)]
    weights = [name for name in _named("weight", numeric) if (profile.values(name) >= 0).all()]
    weights.sort(key=lambda name: name in profile.shared)
    found = {"weight": weights, "strata": _named("strata", profile.names), "psu": _named("psu", profile.names)}
    design = {role: names[0] for role, names in found.items() if names}
    ids = [name for name in profile.shared if _is_id(profile, name)]
    ids.sort(key=lambda name: not _named("id", [name]))
    response = _response(profile, [name for name in numeric if name not in (*design.values(), *ids)])
    area, *others = _areas(profile, [name for name in profile.shared if name not in (response, *weights, *ids)])
    size = next(iter(_named("size", [name for name in numeric if name in profile.shared])), None)
    key = [*(name for name in reversed(others) if _repeats_across(profile, area, name)), area]
    # Villages numbered afresh in each district can have fewer codes than the districts, so names settle the order.
    *within, area = sorted(key, key=lambda name: len(_named("small", [name])) - len(_named("large", [name])))
    others = [name for name in dict.fromkeys([*others, *within]) if name != area]
    guesses = Guesses(response, area, others, within, design, next(iter(ids), None), size)
    taken = {response, area, *within, *design.values(), *_named("id", ids)}
    _choose_terms(profile, guesses, [name for name in profile.shared if name not in taken])
    return guesses


def _is_code(profile: Profile, name: str) -> bool:
    return name not in profile.numeric or bool((profile.values(name) % 1 == 0).all())


def _is_id(profile: Profile, name: str) -> bool:
    is_unique = profile.distinct(name) == profile.height
    is_named = bool(_named("id", [name])) and not _named("area", [name])
    return _is_code(profile, name) and (is_named or (is_unique and not _named("response", [name])))


def _response(profile: Profile, names: list[str]) -> str:
    varying = [name for name in names if profile.distinct(name) > 2]
    if not varying:
        raise InputError("The survey has no numeric column that could be the response, such as an income.")

    def promise(name: str) -> tuple[int, ...]:
        is_own, is_named = name not in profile.shared, bool(_named("response", [name]))
        return (is_named and is_own, is_named, is_own and not _is_id(profile, name), profile.distinct(name))

    return max(varying, key=promise)


def _areas(profile: Profile, names: list[str]) -> list[str]:
    """The likeliest first: the finest with a telling name, or else the finest column of codes."""
    possible = [name for name in names if _is_code(profile, name) and 2 <= profile.distinct(name) <= profile.height / 2]
    if not possible:
        raise InputError("The survey and the census share no column that could be the area. Give it one name in both.")
    named = _named("area", possible)
    ranked = sorted(named or possible, key=lambda name: (-profile.distinct(name), name not in profile.numeric))
    return ranked if named else ranked[:1]


def _repeats_across(profile: Profile, area: str, larger: str) -> bool:
    pairs = pl.DataFrame([profile.codes(area), profile.codes(larger)]).drop_nulls().n_unique()
    return profile.distinct(area) < pairs <= profile.height / 2


def _choose_terms(profile: Profile, guesses: Guesses, names: list[str]) -> None:
    """Keep each covariate with which the model still runs."""
    reasons = {name: _objection(profile, guesses, name) for name in names}
    hopeful = [name for name in names if not reasons[name]]
    numeric = [name for name in hopeful if name in profile.numeric]
    places = [*guesses.within, guesses.area]
    census = profile.read_census(numeric, [*places, *(name for name in hopeful if name not in numeric)])
    key = pl.DataFrame([profile.codes(name) for name in places])
    area = key.select(pl.concat_str(pl.all(), separator="/")).to_series()
    usable = profile.values(guesses.response).is_finite().fill_null(False) & area.is_not_null()
    x = np.ones((profile.height, 1))
    kept: list[str] = []
    for name in hopeful:
        reasons[name] = (
            "more than enough terms" if len(kept) == MOST_COVARIATES else _clash(profile, name, census[name])
        )
        if reasons[name]:
            continue
        is_number = name in numeric
        block = profile.values(name).to_frame() if is_number else profile.codes(name).to_dummies(drop_nulls=True)[:, 1:]
        wider, rows = np.hstack([x, block.to_numpy()]), usable & profile.codes(name).is_not_null()
        if _is_identified(wider[rows.to_numpy()], area.filter(rows)):
            x, usable = wider, rows
            kept.append(name)
            guesses.terms.append(quote(name) if is_number else f"C({quote(name)})")
        else:
            reasons[name] = "it adds nothing to the other terms and the area"
    guesses.left_out = {name: reason for name, reason in reasons.items() if reason}
    in_survey = not usable.all() or any(profile.codes(name).has_nulls() for name in guesses.design.values())
    guesses.has_missing = in_survey or any(census[name].missing for name in (*places, *kept))


def _objection(profile: Profile, guesses: Guesses, name: str) -> str | None:
    if name in guesses.other_areas or _named("place", [name]):
        return "it looks like a place"
    if _is_id(profile, name):
        return "every survey row has its own value, as with an id"
    if "`" in name:
        return "its name has a backtick"
    if profile.codes(name).null_count() > MOST_MISSING * profile.height:
        return "often missing in the survey"
    if name in profile.numeric:
        return "not all numbers in the survey" if has_text(profile.values(name)) else None
    return "too many levels" if profile.distinct(name) > MOST_LEVELS else None


def _clash(profile: Profile, name: str, census: CensusColumn) -> str | None:
    if census.missing > MOST_MISSING * profile.census_height:
        return "often missing in the census"
    if census.has_text:
        return "not all numbers in the census"
    if profile.distinct(name) < 2:
        return "constant in the survey"
    if census.levels:
        found = codes.match(profile.codes(name).drop_nulls().unique().to_list(), sorted(census.levels))
        if len(set(found[found >= 0])) < len(census.levels):
            return "the census has levels that the survey lacks"
    return None


def _is_identified(x: np.ndarray, area: pl.Series) -> bool:
    try:
        check_identified(np.arange(len(x), dtype=float), x, area.rank("dense").to_numpy(), [""] * x.shape[1])
    except InputError:
        return False
    return True
