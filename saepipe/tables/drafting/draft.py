"""Drafts a commented config: for a survey alone, with a census or what takes its place, or for published estimates."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from saepipe.catalogue.indicators import AMOUNT, BINARY, CATEGORIES, DEFAULT_INDICATORS, DEPRIVATIONS, OUTCOMES
from saepipe.catalogue.methods import DEFAULT_METHODS, DEFAULT_WITHOUT_CENSUS, MethodKind
from saepipe.config.loading import UNANSWERED
from saepipe.config.outcomes import SUITED_METHODS
from saepipe.config.places import GRID, METHODS, SUBAREAS
from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.drafting.by_area import AreasGuess, DirectGuess, area_key, guess_areas, guess_direct, own_profile
from saepipe.tables.drafting.doubt import Guess, among
from saepipe.tables.drafting.guessing import Guesses, guess_survey, guess_with_census
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.drafting.releases import Release
from saepipe.tables.drafting.subareas import GridGuess, SubareasGuess, guess_grid, guess_subareas
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table
from saepipe.wording import printable

_COMMENT_COLUMN = 38
_OTHERS_SHOWN = 4
_MOST_NEGATIVE = 0.25
_USUAL_RATES = (0.002, 0.97)
_DIRECT_KEYS = {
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


def draft_config(
    survey: TableFile,
    census: TableFile | None,
    folder: Path | None,
    grid: Sequence[Path] = (),
    responses: Sequence[str] = (),
) -> str:
    """TOML for a file in `folder`. A guess that changes the estimates is marked CONFIRM, and a doubt is left open.

    The first file may hold published estimates, and the second a table of areas or sub-areas. Their rows show which.
    `grid` holds rasters and boundaries, and `responses` the columns that the user wants to estimate.
    """
    first, second = _open(survey, census or survey)
    profile = Profile(first, second, responses)
    with threadpool_limits(1):
        release = Release.set_aside(profile)
        found = guess_grid(profile, grid) if grid else None
        if found:
            sections = list(_with_grid(profile, release, found, survey, folder))
        elif direct := None if responses else guess_direct(profile):
            if census is None and "period" in direct.columns:
                raise InputError(
                    f"{first.label} has estimates for several periods in {direct.columns['period']!r}. Give a second "
                    "table too, with one row for each area: its code, and any covariates and population."
                )
            sections = list(_of_published(direct, profile, first, second, folder))
        elif census and (subareas := guess_subareas(profile, second)):
            sections = list(_with_subareas(profile, release, subareas, survey, census, folder))
        elif (area := area_key(profile, second) if census else None) or census is None:
            sections = list(_without_census(profile, release, area, first, second, folder))
        else:
            sections = list(_with_census(profile, release, survey, census, folder))
    lines = [
        "# Answer any line marked ANSWER, and check those marked CONFIRM. Then:  saepipe run THIS_FILE",
        "# A relative path starts from the folder that holds this file.",
        "",
        "seed = 1",
        _line("output", "runs", "each run gets its own folder in here"),
        *sections,
        *_publication(),
        *_boundaries(found, folder),
    ]
    return "\n".join(lines) + "\n"


def _with_census(
    profile: Profile, release: Release, survey: TableFile, census: TableFile, folder: Path | None
) -> Iterator[str]:
    guesses = guess_with_census(profile)
    yield from _table("survey", survey, profile, folder)
    yield from _design(guesses, release, profile)
    yield from _table("census", census, profile, folder)
    yield _choice(profile, "weight", guesses.census_weight, "the expansion weight of a census that is a sample")
    if guesses.census_count:
        yield _choice(profile, "count", guesses.census_count, "the number of units that each row stands for")
    elif guesses.census_has_households and not guesses.household.doubt:
        yield _choice(profile, "household", guesses.household.columns, "its rows are persons too")
    yield from _no_areas()
    yield from _model(guesses, profile)
    yield from _unit_level(guesses, profile)
    yield from _estimate(
        guesses, profile, [kind for kind in DEFAULT_METHODS if kind.takes_imputations or not release.implicate]
    )
    yield _line("# levels", guesses.other_areas or ["column"], "other groupings to estimate as well")


def _without_census(
    profile: Profile, release: Release, area: list[str] | None, survey: Table, areas: Table, folder: Path | None
) -> Iterator[str]:
    profile.has_census = False
    guesses = guess_survey(profile, area)
    guesses = replace(guesses, line=guesses.line and replace(guesses.line, is_in_census=True))
    found = guess_areas(own_profile(areas), area) if area else None
    yield from _table("survey", survey.file, profile, folder)
    yield from _design(guesses, release, profile)
    yield from _areas(found, areas, profile, folder) if found else _no_areas()
    yield from _model(guesses, profile)
    yield from _estimate(guesses, profile, [kind for kind in DEFAULT_WITHOUT_CENSUS if found or kind.is_direct])
    yield from _by_area(found) if found else [_line("# levels", guesses.other_areas or ["column"], "other groupings")]


def _with_subareas(
    profile: Profile, release: Release, found: SubareasGuess, survey: TableFile, table: TableFile, folder: Path | None
) -> Iterator[str]:
    guesses = guess_survey(profile, list(found.area.columns))
    guesses = replace(guesses, area=found.area, covariates=found.covariates)
    yield from _table("survey", survey, profile, folder)
    yield from _design(guesses, release, profile)
    yield from _table(SUBAREAS, table, profile, folder)
    yield from _guessed(profile, "population", found.population, "each sub-area's people")
    yield from _model(guesses, profile)
    yield _choice(profile, "subarea", found.subarea, "the sub-areas' codes, in both tables")
    yield from _estimate(guesses, profile, METHODS)
    yield _line("# levels", found.levels or ["column"], "other groupings to estimate as well")


def _with_grid(
    profile: Profile, release: Release, found: GridGuess, survey: TableFile, folder: Path | None
) -> Iterator[str]:
    coordinates = [*found.longitude.columns, *found.latitude.columns]
    places = (list(found.area.columns) if found.key else coordinates[:1]) if found.area else None
    guesses = guess_survey(profile, places)
    is_unknown = any((profile.values(name).abs().fill_null(0) < 1e-6).any() for name in coordinates)
    guesses = replace(guesses, area=found.area or guesses.area, covariates=found.covariates)
    yield from _table("survey", survey, profile, folder)
    yield from _design(guesses, release, profile)
    yield from _guessed(profile, "longitude", found.longitude, "the clusters' longitude, in degrees")
    yield from _guessed(profile, "latitude", found.latitude, "their latitude")
    yield f"\n[{GRID}]"
    yield _line("population", _portable(found.population, folder).as_posix(), "CONFIRM: the people in each pixel")
    yield _line("cell_km", 5, "about as far as surveys displace their clusters")
    yield from (
        _line(f"covariates.{_toml(name)}", _portable(file, folder).as_posix()) for name, file in found.rasters.items()
    )
    yield from _model(replace(guesses, has_missing=guesses.has_missing or is_unknown), profile)
    yield from _estimate(guesses, profile, METHODS)
    yield _line("# levels", guesses.other_areas or ["column"], "groups of whole areas to estimate as well")


def _of_published(
    direct: DirectGuess, profile: Profile, table: Table, areas: Table, folder: Path | None
) -> Iterator[str]:
    found = guess_areas(own_profile(areas), direct.area)
    yield from _table("direct", table.file, profile, folder)
    yield _line("indicator", direct.indicator, 'CONFIRM: "mean", "fgt0", "fgt1", "fgt2", or "share" for another rate')
    for key, name in direct.columns.items():
        yield from _guessed(profile, key, among([name, *direct.rivals.get(key, ())]), _DIRECT_KEYS[key])
    if direct.columns.keys() & {"moe", "lower"}:
        yield _line("confidence", direct.confidence, "CONFIRM: the confidence of the published intervals")
    if "n" not in direct.columns:
        yield _line("# n", "column", "each area's sample size, with which the variances are smoothed")
    yield _line("percent", direct.percent, "CONFIRM: true if the rates and their errors run to 100")
    yield from _areas(found, areas, profile, folder)
    yield "\n[model]"
    yield _choice(profile, "area", direct.area, "the areas' codes, in both tables")
    yield "\n[estimate]"
    yield _line("methods", [kind.name for kind in DEFAULT_WITHOUT_CENSUS])
    yield from _by_area(found)


def _no_areas() -> Iterator[str]:
    yield ""
    yield _commented("# [areas]", "a table with one row for each area, if any: names, regions, covariates")
    yield _line("# path", "areas.xlsx")
    yield _line("# name", "column", "the areas' names, for the report")


def _areas(found: AreasGuess, areas: Table, profile: Profile, folder: Path | None) -> Iterator[str]:
    yield from _table("areas", areas.file, profile, folder)
    yield _choice(profile, "population", found.population, "each area's people, for the levels, the total and counts")
    yield _choice(profile, "name", found.name, "the areas' names, for the report")


def _by_area(found: AreasGuess) -> Iterator[str]:
    yield _line("# levels", found.levels or ["column"], "groups of areas to estimate as well; needs areas.population")
    yield ""
    yield _commented("# [area_model]", "without it, the model chooses among the other columns of [areas]")
    yield _line("# formula", "~ column + C(region)")
    yield _line("# neighbours", "boundaries", "spatial effects, from the map or from a file of pairs")


def _open(survey: TableFile, census: TableFile) -> tuple[Table, Table]:
    """Each table's names help to find the other's header, or its sheet."""
    try:
        names = Table("census", census).header
    except InputError:
        names = Table("survey", survey).header
    first = Table("survey", survey, wanted=[name for name in names if name])
    return first, Table("census", census, wanted=[name for name in first.header if name])


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: Any, comment: str = "") -> str:
    return _commented(f"{key} = {_toml(value)}", comment)


def _commented(setting: str, comment: str) -> str:
    return f"{setting:<{_COMMENT_COLUMN}}  # {comment}" if comment else setting


def _described(profile: Profile, name: str) -> str:
    label = profile.label(name)
    return f"{_toml(name)} ({printable(label)})" if label else _toml(name)


def _choice(profile: Profile, key: str, columns: str | Sequence[str] | None, meaning: str) -> str:
    if not columns:
        return _line(f"# {key}", "column", f"{meaning}, if any")
    names = [columns] if isinstance(columns, str) else list(columns)
    label = profile.label(names[-1])
    comment = f"CONFIRM: {meaning}" + (f"; its label is {_toml(printable(label))}" if label else "")
    return _line(key, names if len(names) > 1 else names[0], comment)


def _guessed(profile: Profile, key: str, guess: Guess, meaning: str) -> Iterator[str]:
    if guess.doubt is None:
        yield _choice(profile, key, guess.columns, meaning)
        return
    yield _question(key, meaning, guess.doubt)
    for columns in (guess.columns, *((name,) for name in guess.rivals[:_OTHERS_SHOWN])):
        yield _candidate(profile, key, list(columns) if len(columns) > 1 else columns[0], columns[-1])


def _question(key: str, meaning: str, doubt: str) -> str:
    return _line(key, UNANSWERED, f"ANSWER: {meaning}. It is in doubt, because {printable(doubt)}.")


def _candidate(profile: Profile, key: str, value: Any, column: str) -> str:
    label = profile.label(column)
    return _line(f"# {key}", value, f"its label is {_toml(printable(label))}" if label else "")


def _table(name: str, file: TableFile, profile: Profile, folder: Path | None) -> Iterator[str]:
    yield f"\n[{name}]"
    yield _line("path", _portable(file.path, folder).as_posix())
    yield from (_line(*item) for item in file.model_dump(exclude_defaults=True, exclude={"path"}).items())
    if profile.is_ambiguous["survey" if name in ("survey", "direct") else "census"]:
        yield _line("# decimal", ".", 'CONFIRM: numbers like 1,234 or 1.234 can mean two things; choose "." or ","')


def _portable(path: Path, folder: Path | None) -> Path:
    """Relative, so that the project can move. A file outside the config's folder and its parent stays where it is."""
    if folder is None:
        return path
    folder = Path(os.path.normpath(folder.absolute()))
    is_near = path.is_relative_to(folder) or (len(folder.parts) > 2 and path.is_relative_to(folder.parent))
    return Path(os.path.relpath(path, folder)) if is_near else path


def _design(guesses: Guesses, release: Release, profile: Profile) -> Iterator[str]:
    if guesses.weight.columns:
        yield from _guessed(profile, "weight", guesses.weight, "the design weight of a row")
    else:
        yield _line("# weight", "column", "CONFIRM: no design weight was found, so all rows count alike")
    if release.replicates:
        yield from _replicates(release, guesses.weight)
    else:
        yield from _guessed(profile, "strata", guesses.strata, "the strata")
        yield from _guessed(profile, "psu", guesses.psu, "the clusters (primary sampling units)")
    if release.implicate:
        yield _choice(profile, "implicate", release.implicate, "each row comes once for each imputation")
    if guesses.household.columns:
        yield from _guessed(profile, "household", guesses.household, "each person's household")
    if guesses.period.columns:
        yield from _guessed(profile, "period", guesses.period, "the survey's rounds, as periods")


def _replicates(release: Release, weight: Guess) -> Iterator[str]:
    found = release.replicates.get(weight.name or "")
    if found is None or (weight.doubt and len(release.replicates) > 1):
        yield _question("replicate_weights", "the replicate weights", "they must be those of the weight above")
        yield from (
            _line("# replicate_weights", one.pattern, f"of {_toml(name)}") for name, one in release.replicates.items()
        )
    else:
        yield _line("replicate_weights", found.pattern, "CONFIRM: they give the variances")
    if kind := (found or next(iter(release.replicates.values()))).kind:
        yield _line("replicate_type", kind, "CONFIRM in the survey's guide: it fits how much these weights vary")
    else:
        yield _question("replicate_type", "how the replicates were made", "the weights do not show it")
        yield _line("# replicate_type", "fay", "with the key fay")
        yield _line("# replicate_type", "jkn", "with the key replicate_scales")


def _model(guesses: Guesses, profile: Profile) -> Iterator[str]:
    welfare, covariates = guesses.welfare, guesses.covariates
    terms = " + ".join(covariates.terms.values()) or "1"
    formulas, is_amount = {name: f"{quote(name)} ~ {terms}" for name in welfare.candidates}, guesses.outcome == AMOUNT
    yield "\n[model]"
    if guesses.outcome in (BINARY, CATEGORIES):
        yield _line("outcome", guesses.outcome, f'CONFIRM: "{BINARY}" for two answers, "{CATEGORIES}" for more')
    if not is_amount:
        yield _line("# where", "age >= 15", "the units that are studied, if not all")
    if guesses.outcome == DEPRIVATIONS:
        yield _line("formula", f"~ {terms}", "CONFIRM: put C() around numbers that are only codes")
    elif welfare.doubt:
        meaning = "the response, an income or consumption for each person" if is_amount else "the response"
        yield _question("formula", meaning, welfare.doubt)
        yield from (
            _candidate(profile, "formula", formulas[name], name) for name in list(formulas)[: _OTHERS_SHOWN + 1]
        )
    else:
        advice = " It must not be a logarithm." if is_amount else ""
        yield f"# CONFIRM: the response is {_described(profile, welfare.columns[0])}.{advice}"
        codes = "CONFIRM: put C() around numbers that are only codes" if covariates.terms else ""
        yield _line("formula", formulas[welfare.columns[0]], codes)
    yield from (f"# Left out {_described(profile, name)}: {why}." for name, why in covariates.left_out.items())
    yield from _guessed(profile, "area", guesses.area, "the small areas; a list, if codes repeat across provinces")
    yield from _size(guesses, profile)
    if guesses.census_gaps:
        doubt = f"the census has blanks in {guesses.census_gaps[0]!r}. Fill them in, or those rows count nowhere"
        yield _question("missing", "what to do with missing values", doubt)
        yield _line("# missing", "drop")
    elif guesses.has_missing:
        yield _line("missing", "drop", "CONFIRM: some survey rows have missing values; this leaves them out")


def _unit_level(guesses: Guesses, profile: Profile) -> Iterator[str]:
    if guesses.id_links:
        yield _choice(profile, "id", guesses.id, "it finds every survey row in the census, so their values are kept")
    else:
        doubt = "; this column does not seem to" if guesses.id else ""
        yield _line("# id", guesses.id or "column", f"links survey rows to the same rows of the census{doubt}")


def _size(guesses: Guesses, profile: Profile) -> Iterator[str]:
    size = guesses.size
    if size is None:
        yield _line("# size", "column", "CONFIRM: rows are counted; to count people, name the household's size")
    elif size.obstacle:
        yield _line("# size", size.column, f"CONFIRM: not used, so rows are counted, because {size.obstacle}")
    else:
        yield _choice(profile, "size", size.column, "the people in each row, so that rates are shares of people")


def _estimate(guesses: Guesses, profile: Profile, methods: Sequence[MethodKind]) -> Iterator[str]:
    if guesses.outcome == DEPRIVATIONS:
        weights = ", ".join(f"{_toml(name)} = 1" for name in guesses.welfare.columns)
        yield "\n[deprivations]"
        yield _commented(f"weights = {{ {weights} }}", "CONFIRM: 1 must mean deprived. Give your measure's weights")
        yield _line("cutoff", 0.333, "CONFIRM: a unit is poor if its score is at least this")
    elif guesses.outcome == CATEGORIES:
        yield "\n# [ratios]"
        yield '# unemployment = { of = ["unemployed"], among = ["employed", "unemployed"] }'
    yield "\n[estimate]"
    yield _line("methods", [kind.name for kind in methods if guesses.outcome == AMOUNT or kind in SUITED_METHODS])
    if guesses.outcome != AMOUNT:
        yield _line("# indicators", [kind.name for kind in OUTCOMES[guesses.outcome].kinds], "all that can be chosen")
        return
    yield _line("indicators", [kind.name for kind in DEFAULT_INDICATORS], 'also "gini", "median", "q10" and "qsr"')
    yield from _poverty_line(guesses, profile)


def _poverty_line(guesses: Guesses, profile: Profile) -> Iterator[str]:
    line = guesses.line
    if line is None and profile.share(profile.values(guesses.welfare.columns[0]) < 0) > _MOST_NEGATIVE:
        doubt = "the response is often negative, as an index is, so a share of its median is no line"
        yield _question("poverty_line", "a number, or a list of them", doubt)
        return
    if line is None:
        yield _commented("poverty_line = { median_share = 0.6 }", "CONFIRM: or a number, a list of them, or a column")
        return
    rate, column = guesses.share_below_line, line.guess.columns[0]
    is_odd = rate is not None and not _USUAL_RATES[0] < rate < _USUAL_RATES[1] and not guesses.welfare.doubt
    guess = line.guess.doubted(is_odd and "nearly all or none are below it, so it may be for another unit or period")
    if line.value is None or guess.doubt:
        yield from _guessed(profile, "poverty_line", guess, "the column that holds each row's line")
    else:
        yield _line("poverty_line", line.value, f"CONFIRM: the one value of {_described(profile, column)}")
    if guesses.share_below_line is not None:
        yield f"# With this line, the survey's poverty rate is {guesses.share_below_line:.0%}."
    if line.value is None and not line.is_in_census and guesses.period.columns:
        yield "# The census lacks this column. It gets each period's line from the survey's rows in the same area."
    elif line.value is None and not line.is_in_census:
        yield "# The census lacks this column, so the run will be refused. Add the column to the census or to [areas],"
        yield "# or write one number here and use a response that is corrected for differences in prices."


def _publication() -> Iterator[str]:
    yield "\n[report]"
    yield _line("# title", "Poverty by district")
    yield _line("# unit", "shillings a month", "the unit of the response")
    yield _line("language", "en", 'or "fr" or "es"')


def _boundaries(grid: GridGuess | None, folder: Path | None) -> Iterator[str]:
    if grid and grid.boundaries:
        yield _line("boundaries", _portable(grid.boundaries, folder).as_posix())
    elif grid:
        yield _question("boundaries", "the file of the areas' outlines", "a grid needs one, and none was named")
    else:
        yield _line("# boundaries", "districts.geojson", "the areas' outlines, for the maps")
    key = grid and grid.key
    yield _line(
        "boundary_key" if key else "# boundary_key",
        key or "column",
        "the field of that file that holds the area's code",
    )
