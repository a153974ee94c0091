"""Chooses the formula's terms among the columns that the survey and the census share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.tables import codes
from saepipe.tables.drafting import vocabulary
from saepipe.tables.drafting.profiling import MOST_LEVELS, CensusColumn, Profile, has_text
from saepipe.tables.drafting.welfare import restates_welfare
from saepipe.tables.formula.identification import check_identified
from saepipe.tables.formula.parsing import quote

MOST_COVARIATES = 40
MOST_MISSING = 0.05


@dataclass
class CovariateGuess:
    terms: dict[str, str] = field(default_factory=dict)  # by column
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason


def objection(profile: Profile, name: str, response: str, places: Sequence[str]) -> str | None:
    """What the survey alone has against a covariate."""
    if name in places or vocabulary.OTHER_PLACE.in_name(name):
        return "it looks like a place"
    if restates_welfare(profile, name, response):
        return "it looks like a measure of welfare, a part of one, or a result of one"
    if profile.is_id(name):
        return "every survey row has its own value, as with an id"
    if "`" in name:
        return "its name has a backtick"
    if profile.codes(name).null_count() > MOST_MISSING * profile.height:
        return "often missing in the survey"
    if name in profile.numeric:
        return "not all numbers in the survey" if has_text(profile.values(name)) else None
    return "too many levels" if profile.distinct(name) > MOST_LEVELS else None


def choose(
    profile: Profile,
    objections: Mapping[str, str | None],
    census: Mapping[str, CensusColumn],
    response: str,
    places: Sequence[str],
) -> CovariateGuess:
    """Keep each covariate with which the model still runs."""
    key = pl.DataFrame([profile.codes(name) for name in places])
    area = key.select(pl.concat_str(pl.all(), separator="/")).to_series()
    usable = profile.values(response).is_finite().fill_null(False) & area.is_not_null()
    x = np.ones((profile.height, 1))
    chosen = CovariateGuess()
    for name, reason in objections.items():
        is_full = len(chosen.terms) == MOST_COVARIATES
        if reason := reason or ("more than enough terms" if is_full else _clash(profile, name, census[name])):
            chosen.left_out[name] = reason
            continue
        is_number = name in profile.numeric
        block = profile.values(name).to_frame() if is_number else profile.codes(name).to_dummies(drop_nulls=True)[:, 1:]
        wider, rows = np.hstack([x, block.to_numpy()]), usable & profile.codes(name).is_not_null()
        if _is_identified(wider[rows.to_numpy()], area.filter(rows)):
            x, usable = wider, rows
            chosen.terms[name] = quote(name) if is_number else f"C({quote(name)})"
        else:
            chosen.left_out[name] = "it adds nothing to the other terms and the area"
    return chosen


def _clash(profile: Profile, name: str, census: CensusColumn) -> str | None:
    if census.missing:
        return "it has blanks in the census, where no row may be left out"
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
