"""Drafts the config for published estimates, or for a survey with no census, and perhaps a table of areas."""

import itertools
import re
from collections.abc import Sequence

from saepipe.catalogue.methods import DEFAULT_WITHOUT_CENSUS
from saepipe.errors import InputError
from saepipe.tables import limits
from saepipe.tables import vocabulary as terms
from saepipe.tables.by_area.published import are_cvs_in_percent
from saepipe.tables.drafting.profiling import Profile, among
from saepipe.tables.drafting.releases import Release
from saepipe.tables.drafting.sampling import find_period
from saepipe.tables.drafting.survey import Survey
from saepipe.tables.drafting.writing import Draft
from saepipe.tables.reading.table import Table
from saepipe.tables.vocabulary import Term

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
_MEANINGS = {
    "estimate": "the direct estimates",
    "variance": "their variances",
    "se": "their standard errors",
    "moe": "their margins of error",
    "cv": "their coefficients of variation",
    "lower": "their lower limits",
    "upper": "their upper limits",
    "n": "each area's sample size",
    "clusters": "each area's sampled clusters",
    "period": "the period of each row",
}


def is_small(table: Table) -> bool:
    """Whether it could have one row for each area. A large census is not read to its end."""
    counts = (piece.places.height for piece in table.pieces([next(filter(None, table.header))]))
    return all(rows <= limits.AREAS for rows in itertools.accumulate(counts))


def _unique_key(profile: Profile, names: list[str], within: Sequence[str] = ()) -> list[str] | None:
    """A column or a pair of them that tells the rows apart, with the help of those `within`. Places come first."""
    codes = [name for name in names if profile.is_code(name) and name not in within]
    places = profile.named(terms.AREA, codes)
    places.sort(key=lambda name: profile.says(_NAME, name))
    pairs = [list(pair) for pair in itertools.combinations(places, 2)]
    keys = [*([name] for name in places), *pairs, *([name] for name in codes)]
    return next((key for key in keys if profile.combinations([*key, *within]) == profile.height), None)


def area_key(survey: Profile) -> list[str] | None:
    """If the second table has one row for each of the survey's areas, their columns."""
    names = [name for name in survey.shared if survey.is_code(name) and not survey.is_id(name)]
    if not names or not is_small(areas := survey.second):
        return None
    own = survey.of_second
    key = _unique_key(own, [spelled for name in names if (spelled := areas.spelling(name)) in own.names])
    if key is None:
        return None
    key = [next(name for name in names if areas.spelling(name) == spelled) for spelled in key]
    fewest = 2 if survey.says(terms.AREA, key[-1]) else _ROWS_PER_AREA
    return key if survey.height >= fewest * survey.combinations(key) else None


def without_census(draft: Draft, release: Release, area: list[str] | None) -> None:
    """With an `area`, the second table has a row for each."""
    draft.profile.has_census = False
    survey = Survey(draft, area or ())
    survey.write_design(release)
    if area:
        _write_areas(draft, area)
    else:
        suggest_areas(draft)
    survey.write_model((), {})
    survey.write_estimate((kind for kind in DEFAULT_WITHOUT_CENSUS if area or kind.is_direct), None)
    if area:
        _write_area_model(draft, area)
    else:
        draft.suggest("levels", survey.other_areas or ["column"], "other groupings")


def published_key(profile: Profile) -> list[str] | None:
    """If the first table has a column of errors, and one row for each area and period: the areas' columns."""
    if not _errors(profile) or profile.named(terms.WEIGHT, profile.numeric):
        return None
    taken = _not_estimates(profile)
    area = _unique_key(profile, [name for name in profile.shared if name not in taken], find_period(profile))
    is_survey = area and profile.is_id(area[0]) and len(profile.names) > 12
    return None if is_survey and not profile.named(_ESTIMATE, profile.numeric) else area


def of_published(draft: Draft, area: list[str], *, has_areas: bool) -> None:
    profile = draft.profile
    errors, period, pairs = _errors(profile), find_period(profile), _acs_pairs(profile)
    error, *rivals = next(iter(errors.values()))
    others = [name for name in profile.numeric if name not in {*_not_estimates(profile), *area, *period}]
    if not others:
        raise InputError(f"The table has errors in {error!r}, but no column that could hold the estimates.")
    if period and not has_areas:
        raise InputError(
            f"{profile.survey.label} has estimates for several periods in {period[0]!r}. Give a second "
            "table too, with one row for each area: its code, and any covariates and population."
        )

    def promise(name: str) -> tuple[bool, bool, bool, int]:
        distance = profile.names.index(error) - profile.names.index(name)
        is_stem = set(terms.words(name).split()) < set(terms.words(error).split())
        by_name = profile.says(_ESTIMATE, name) * 100 - abs(distance)
        return _may_be_estimates(profile, name, errors), is_stem, distance == 1, by_name

    estimate = pairs.get(error) or max(others, key=promise)
    if rivals:
        rivals = [pairs[name] for name in rivals if name in pairs] if pairs else others
    indicator, percent = _indicator(profile, estimate)
    if "cv" in errors and indicator == "mean":
        percent = are_cvs_in_percent(profile.values(error))
    columns = {"estimate": [*dict.fromkeys([estimate, *rivals])], **errors, **_sizes(profile), "period": period}

    draft.table("direct", profile.survey)
    draft.set("indicator", indicator, 'CONFIRM: "mean", "fgt0", "fgt1", "fgt2", or "share" for another rate')
    for key in filter(columns.get, columns):
        draft.guess(key, among(columns[key]), _MEANINGS[key])
    if errors.keys() & {"moe", "lower"}:
        draft.set("confidence", 0.9 if pairs else 0.95, "CONFIRM: the confidence of the published intervals")
    if not columns["n"]:
        draft.suggest("n", "column", "each area's sample size, with which the variances are smoothed")
    draft.set("percent", percent, "CONFIRM: true if the rates and their errors run to 100")
    _write_areas(draft, area)
    draft.add("\n[model]")
    draft.choose("area", area, "the areas' codes, in both tables")
    draft.add("\n[estimate]")
    draft.set("methods", [kind.name for kind in DEFAULT_WITHOUT_CENSUS])
    _write_area_model(draft, area)


def _sizes(profile: Profile) -> dict[str, list[str]]:
    return {key: profile.named(term, profile.numeric)[:1] for key, term in (("n", _ROWS), ("clusters", _CLUSTERS))}


def _not_estimates(profile: Profile) -> set[str]:
    """The columns of errors and of sample sizes."""
    errors = (profile.named(term, profile.numeric) for term in (*_ERRORS.values(), _LOWER, _UPPER))
    return set(_acs_pairs(profile)).union(*errors, *_sizes(profile).values())


def _may_be_estimates(profile: Profile, name: str, errors: dict[str, list[str]]) -> bool:
    """A year or a population may stand next to the errors too."""
    if "lower" in errors:
        lower, upper = (profile.values(limit) for (limit,) in errors.values())
        is_inside = profile.values(name).is_between(lower, upper)
        return bool(is_inside.sum() > (~is_inside).sum())
    return profile.distinct(name) > 1 and not profile.says(POPULATION, name)


def _acs_pairs(profile: Profile) -> dict[str, str]:
    """Each margin's column, and its estimate's."""
    margins = {name: name[:-1] + "Ee"[name.endswith("m")] for name in filter(_ACS_MARGIN.match, profile.numeric)}
    return {margin: estimate for margin, estimate in margins.items() if estimate in profile.numeric}


def _errors(profile: Profile) -> dict[str, list[str]]:
    """The keys of [direct] for the first form of errors that the table has, each with its plausible columns."""
    for key, term in _ERRORS.items():
        named = [name for name in profile.named(term, profile.numeric) if profile.distinct(name) > 2]
        if found := named or (list(_acs_pairs(profile)) if key == "moe" else []):
            return {key: found}
    lower, upper = (profile.named(term, profile.numeric)[:1] for term in (_LOWER, _UPPER))
    return {"lower": lower, "upper": upper} if lower and upper else {}


def _indicator(profile: Profile, estimate: str) -> tuple[str, bool]:
    """Its name, and whether it is in percent."""
    values = profile.values(estimate).drop_nans().drop_nulls()
    poverty = next((name for name, term in _POVERTY.items() if profile.says(term, estimate)), None)
    if values.is_between(0, 1).all():
        return poverty or "share", False
    if values.is_between(0, 100).all() and (poverty or profile.says(_RATE, estimate)):
        return poverty or "share", True
    return "mean", False


def suggest_areas(draft: Draft) -> None:
    draft.add("")
    draft.add("# [areas]", "a table with one row for each area, if any: names, regions, covariates")
    draft.suggest("path", "areas.xlsx")
    draft.suggest("name", "column", "the areas' names, for the report")


def _beside(areas: Profile, area: list[str]) -> list[str]:
    return [name for name in areas.names if terms.words(name) not in map(terms.words, area)]


def _write_areas(draft: Draft, area: list[str]) -> None:
    areas = draft.profile.of_second
    others = _beside(areas, area)
    people = [name for name in areas.named(POPULATION, others) if name in areas.numeric]
    people = [name for name in people if (areas.values(name).fill_null(0) > 0).all()]
    texts = [name for name in others if name not in areas.numeric and areas.distinct(name) > areas.height / 2]
    draft.table("areas", areas.survey)
    draft.choose("population", people[:1], "each area's people, for the levels, the total and counts")
    draft.choose("name", areas.named(_NAME, texts)[:1], "the areas' names, for the report")


def _write_area_model(draft: Draft, area: list[str]) -> None:
    areas = draft.profile.of_second
    places = areas.named(terms.AREA, _beside(areas, area))
    levels = [name for name in places if areas.is_code(name) and 2 <= areas.distinct(name) <= areas.height / 2]
    draft.suggest("levels", levels or ["column"], "groups of areas to estimate as well; needs areas.population")
    draft.add("")
    draft.add("# [area_model]", "without it, the model chooses among the other columns of [areas]")
    draft.suggest("formula", "~ column + C(region)")
    draft.suggest("neighbours", "boundaries", "spatial effects, from the map or from a file of pairs")
