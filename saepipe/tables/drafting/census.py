"""Drafts the config for a survey and a census: the census's own keys, the formula's terms, and the id."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from saepipe.catalogue.methods import DEFAULT_METHODS
from saepipe.errors import InputError
from saepipe.schemas.rows import code, number
from saepipe.tables import codes
from saepipe.tables import vocabulary as terms
from saepipe.tables.drafting.by_area import suggest_areas
from saepipe.tables.drafting.profiling import MOST_LEVELS, Profile, has_text
from saepipe.tables.drafting.releases import Release
from saepipe.tables.drafting.response import restates_welfare
from saepipe.tables.drafting.survey import Survey
from saepipe.tables.drafting.writing import Draft
from saepipe.tables.formula.identification import check_identified
from saepipe.tables.plausibility.counts import count_column
from saepipe.tables.problems import PART, ROW

_MOST_COVARIATES = 40
_MOST_MISSING = 0.05


class _Census:
    """What one pass over its cleaned `pieces` shows. With a `key`, the `survey`'s rows are looked for in it."""

    def __init__(self, pieces: Iterable[pl.DataFrame], survey: pl.DataFrame, key: list[str]) -> None:
        self.with_blanks, self.with_text = set[str](), set[str]()
        self.totals: dict[str, float] = defaultdict(float)
        self.levels: dict[str, set[str]] = defaultdict(set)  # no longer collected past a limit
        self._survey, self._key, self._hashes, self._found = survey, key, [], []
        for rows in pieces:
            for column in rows.drop(PART, ROW):
                if column.has_nulls():
                    self.with_blanks.add(column.name)
                if column.dtype.is_numeric():
                    self.with_text |= {column.name} if has_text(column) else set()
                    self.totals[column.name] += float(column.cast(pl.Float64).sum())
                elif len(self.levels[column.name]) <= MOST_LEVELS:
                    self.levels[column.name].update(column.drop_nulls().unique().head(MOST_LEVELS + 1))
            if key:
                self._hashes.append(rows.select(key).hash_rows())
                self._found.append(rows.select(survey.columns).join(survey, on=key, suffix=" in the survey"))

    def links(self) -> bool:
        """Every survey row is found once, and most have the same covariates. Files may number other units alike."""
        found, hashes = pl.concat(self._found, how="vertical_relaxed"), pl.concat(self._hashes)
        compared = self._survey.drop(self._key).columns
        if self.with_blanks & set(self._key) or hashes.n_unique() < len(hashes) or found.height != self._survey.height:
            return False
        return min((Profile.share(found[name] == found[f"{name} in the survey"]) for name in compared), default=0) > 0.9


def with_census(draft: Draft, release: Release) -> None:
    profile, survey = draft.profile, Survey(draft)
    response, area = survey.response.columns[0], list(survey.area.columns)
    design = [*survey.strata.columns, *survey.psu.columns[-1:], *survey.household.columns[-1:]]
    ids = [name for name in profile.shared if profile.is_id(name) and name not in design]
    named_ids = [*profile.named(terms.HOUSEHOLD, ids), *profile.named(terms.ID, ids)]
    unit, count = (named_ids or ids)[:1], count_column(profile.second, profile.survey)
    taken = {*survey.response.columns, *area, *design, *survey.period.columns, *survey.line.candidates}
    taken |= {*survey.weight.candidates, *profile.named(terms.WEIGHT, profile.numeric), *named_ids}
    names = [name for name in profile.shared if name not in taken and name != count]
    objections = {name: _objection(profile, name, response, survey.other_areas) for name in names}
    hopeful = [name for name in names if not objections[name]]

    lines = [name for name in survey.line.columns if profile.second.has(name)]
    weight = [] if count else _weights(profile)[:1]
    numeric = [*(name for name in hopeful if name in profile.numeric), *survey.people, *lines, *weight]
    coded = [*area, *unit, *(name for name in hopeful if name not in numeric)]
    key = [*area, *unit] if unit else []
    compared = pl.DataFrame([*map(profile.codes, key), *map(profile.column, hopeful)])
    census = profile.read_second(numeric, coded, lambda pieces: _Census(pieces, compared, [*map(code, key)]))
    chosen, left_out = _covariates(profile, objections, census, response, area)
    weight = [name for name in weight if _expands(profile, census.totals[number(name)], survey.weight.name)]
    survey.has_missing |= any(profile.codes(name).has_nulls() for name in (*chosen, *lines) if name in profile.names)
    needed = (*area, *survey.people, *lines, *weight)
    gaps = [name for name in needed if {code(name), number(name)} & census.with_blanks]

    survey.write_design(release)
    draft.table("census", profile.second)
    draft.choose("weight", weight, "the expansion weight of a census that is a sample")
    if count:
        draft.choose("count", [count], "the number of units that each row stands for")
    elif (household := survey.household).columns and not household.doubt and {*household.columns} <= {*profile.shared}:
        draft.guess("household", household, "its rows are persons too")
    suggest_areas(draft)
    survey.write_model(map(profile.term, chosen), left_out, gaps)
    if unit and profile.combinations([*key, *survey.period.columns]) == profile.height and census.links():
        draft.choose("id", unit, "it finds every survey row in the census, so their values are kept")
    else:
        doubt = "; this column does not seem to" if unit else ""
        draft.suggest("id", unit[0] if unit else "column", f"links survey rows to the same rows of the census{doubt}")
    methods = [kind for kind in DEFAULT_METHODS if kind.takes_imputations or not release.implicate]
    survey.write_estimate(methods, "census")
    draft.suggest("levels", survey.other_areas or ["column"], "other groupings to estimate as well")


def _weights(profile: Profile) -> list[str]:
    names = profile.named(terms.WEIGHT, [*profile.shared, *profile.second_only])
    return sorted(filter(profile.is_positive, names), key=lambda name: profile.says(terms.OF_PEOPLE, name))


def _expands(profile: Profile, census_total: float, weight: str | None) -> bool:
    """Whether the census's weights bring it nearer to the population that the survey's weights describe."""
    population = float(profile.values(weight).sum()) if weight else 0.0
    if not 1.5 * profile.height < population < math.inf or not 0 < census_total < math.inf:
        return True
    return abs(math.log(census_total / population)) < abs(math.log(profile.census_height / population))


def _objection(profile: Profile, name: str, response: str, places: Sequence[str]) -> str | None:
    """What the survey alone has against a covariate."""
    if name in places or terms.OTHER_PLACE.in_name(name):
        return "it looks like a place"
    if restates_welfare(profile, name, response):
        return "it looks like a measure of welfare, a part of one, or a result of one"
    if profile.is_id(name):
        return "every survey row has its own value, as with an id"
    if "`" in name:
        return "its name has a backtick"
    if profile.codes(name).null_count() > _MOST_MISSING * profile.height:
        return "often missing in the survey"
    if name in profile.numeric:
        return "not all numbers in the survey" if has_text(profile.values(name)) else None
    return "too many levels" if profile.distinct(name) > MOST_LEVELS else None


def _covariates(
    profile: Profile, objections: Mapping[str, str | None], census: _Census, response: str, places: Sequence[str]
) -> tuple[list[str], dict[str, str]]:
    """Each column with which the model still runs, and the reason against each other."""
    area = profile.joined(places)
    usable = profile.values(response).is_finite().fill_null(False) & area.is_not_null()
    x, chosen, left_out = np.ones((profile.height, 1)), list[str](), {}
    for name, reason in objections.items():
        is_full = len(chosen) == _MOST_COVARIATES
        if reason := reason or ("more than enough terms" if is_full else _clash(profile, name, census)):
            left_out[name] = reason
            continue
        column = profile.column(name)
        block = column.to_frame() if name in profile.numeric else column.to_dummies(drop_nulls=True)[:, 1:]
        wider, rows = np.hstack([x, block.to_numpy()]), usable & profile.codes(name).is_not_null()
        try:
            areas = area.filter(rows).rank("dense").to_numpy()
            check_identified(np.arange(len(areas), dtype=float), wider[rows.to_numpy()], areas, [""] * wider.shape[1])
        except InputError:
            left_out[name] = "it adds nothing to the other terms and the area"
        else:
            x, usable, chosen = wider, rows, [*chosen, name]
    return chosen, left_out


def _clash(profile: Profile, name: str, census: _Census) -> str | None:
    if (column := profile.column(name).name) in census.with_blanks:
        return "it has blanks in the census, where no row may be left out"
    if column in census.with_text:
        return "not all numbers in the census"
    if profile.distinct(name) < 2:
        return "constant in the survey"
    if levels := census.levels[column]:
        found = codes.match(profile.codes(name).drop_nulls().unique().to_list(), sorted(levels))
        if len(set(found[found >= 0])) < len(levels):
            return "the census has levels that the survey lacks"
    return None
