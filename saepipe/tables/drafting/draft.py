"""Drafts a commented config: for a survey alone, with a census or with a table of areas, or for published estimates."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from saepipe.catalogue.indicators import DEFAULT_INDICATORS
from saepipe.catalogue.methods import DEFAULT_METHODS, DEFAULT_WITHOUT_CENSUS, MethodKind
from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.drafting.by_area import AreasGuess, DirectGuess, area_key, guess_areas, guess_direct, own_profile
from saepipe.tables.drafting.guessing import Guesses, guess, guess_without_census
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table
from saepipe.wording import printable

_COMMENT_COLUMN = 38
_OK_SE = 0.03
_OTHERS_SHOWN = 4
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


def draft_config(survey: TableFile, census: TableFile | None, folder: Path | None) -> str:
    """TOML for a file in `folder`. Each guess that changes the estimates is an active line marked CONFIRM.

    The first file may hold published estimates, and the second a table of areas. Their rows show which.
    """
    first, second = _open(survey, census or survey)
    profile = Profile(first, second)
    with threadpool_limits(1):
        if direct := guess_direct(profile):
            if census is None and "period" in direct.columns:
                raise InputError(
                    f"{first.label} has estimates for several periods in {direct.columns['period']!r}. Give a second "
                    "table too, with one row for each area: its code, and any covariates and population."
                )
            sections = list(_of_published(direct, profile, first, second, folder))
        elif (area := area_key(profile, second) if census else None) or census is None:
            sections = list(_without_census(profile, area, first, second, folder))
        else:
            sections = list(_with_census(profile, survey, census, folder))
    lines = [
        "# Check the lines marked CONFIRM, then:  saepipe validate THIS_FILE  and  saepipe run THIS_FILE",
        "# A relative path starts from the folder that holds this file.",
        "",
        "seed = 1",
        _line("output", "runs", "each run gets its own folder in here"),
        *sections,
        *_publication(),
    ]
    return "\n".join(lines) + "\n"


def _with_census(profile: Profile, survey: TableFile, census: TableFile, folder: Path | None) -> Iterator[str]:
    guesses = guess(profile)
    yield from _table("survey", survey, profile, folder)
    yield from _design(guesses, profile)
    yield from _table("census", census, profile, folder)
    yield _choice(profile, "weight", guesses.census_weight, "the expansion weight of a census that is a sample")
    yield from _no_areas()
    yield from _model(guesses, profile)
    yield from _unit_level(guesses, profile)
    yield from _estimate(guesses, profile, DEFAULT_METHODS)
    yield _line("# levels", guesses.other_areas or ["column"], "other groupings to estimate as well")


def _without_census(
    profile: Profile, area: list[str] | None, survey: Table, areas: Table, folder: Path | None
) -> Iterator[str]:
    guesses = guess_without_census(profile, area)
    found = guess_areas(own_profile(areas), area) if area else None
    yield from _table("survey", survey.file, profile, folder)
    yield from _design(guesses, profile)
    yield from _areas(found, areas, profile, folder) if found else _no_areas()
    yield from _model(guesses, profile)
    yield from _estimate(guesses, profile, [kind for kind in DEFAULT_WITHOUT_CENSUS if found or kind.is_direct])
    yield from _by_area(found) if found else [_line("# levels", guesses.other_areas or ["column"], "other groupings")]


def _of_published(
    direct: DirectGuess, profile: Profile, table: Table, areas: Table, folder: Path | None
) -> Iterator[str]:
    found = guess_areas(own_profile(areas), direct.area)
    yield from _table("direct", table.file, profile, folder)
    yield _line("indicator", direct.indicator, 'CONFIRM: "mean", "fgt0", "fgt1", "fgt2", or "share" for another rate')
    yield from (_choice(profile, key, name, _DIRECT_KEYS[key]) for key, name in direct.columns.items())
    if direct.columns.keys() & {"moe", "lower"}:
        yield _line("confidence", 0.95, "CONFIRM: the confidence of the published intervals")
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


def _others(profile: Profile, names: Sequence[str]) -> Iterator[str]:
    if names:
        yield f"# It could also be {', '.join(_described(profile, name) for name in names[:_OTHERS_SHOWN])}."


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


def _design(guesses: Guesses, profile: Profile) -> Iterator[str]:
    yield _choice(profile, "weight", guesses.weights[:1], "the design weight of a row")
    yield from _others(profile, guesses.weights[1:])
    if guesses.weight_counts_people:
        yield "# CONFIRM: this weight seems to be multiplied by the household's size already, and model.size would"
        yield "# multiply it again. If so, divide it by the size in the survey's file."
    yield _choice(profile, "strata", guesses.strata, "the strata")
    yield _choice(profile, "psu", guesses.psu, "the clusters (primary sampling units)")
    if guesses.period:
        yield _choice(profile, "period", guesses.period, "the rounds; remove it if one round's interviews span these")


def _model(guesses: Guesses, profile: Profile) -> Iterator[str]:
    welfare, covariates = guesses.welfare, guesses.covariates
    yield "\n[model]"
    yield f"# CONFIRM: the response is {_described(profile, welfare.name)}. It must not be a logarithm."
    yield from _others(profile, welfare.others)
    if welfare.is_household_total:
        yield "# CONFIRM: it looks like a household's total. To compare it with a poverty line for one person,"
        yield "# add a column to the survey that divides it by the household's size, and use that column."
    formula = f"{quote(welfare.name)} ~ {' + '.join(covariates.terms.values()) or '1'}"
    yield _line("formula", formula, "CONFIRM: put C() around numbers that are only codes" if covariates.terms else "")
    yield from (f"# Left out {_described(profile, name)}: {why}." for name, why in covariates.left_out.items())
    yield _choice(profile, "area", guesses.area, "the small areas; a list, if codes repeat across provinces")
    yield from _size(guesses, profile)
    if guesses.has_missing:
        yield _line("missing", "drop", "CONFIRM: some rows have missing values; this leaves them out and counts them")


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
    yield "\n[estimate]"
    yield _line("methods", [kind.name for kind in methods])
    yield _line("indicators", [kind.name for kind in DEFAULT_INDICATORS], 'also "gini", "median", "q10" and "qsr"')
    yield from _poverty_line(guesses, profile)


def _poverty_line(guesses: Guesses, profile: Profile) -> Iterator[str]:
    line = guesses.line
    if line is None:
        yield _commented("poverty_line = { median_share = 0.6 }", "CONFIRM: or a number, a list of them, or a column")
        return
    if line.value is None:
        yield _choice(profile, "poverty_line", line.column, "the column that holds each row's line")
    else:
        yield _line("poverty_line", line.value, f"CONFIRM: the one value of {_described(profile, line.column)}")
    yield from _others(profile, line.others)
    if guesses.share_below_line is not None:
        yield f"# With this line, the survey's poverty rate is {guesses.share_below_line:.0%}."
    if line.value is None and not line.is_in_census and guesses.period:
        yield "# The census lacks this column. It gets each period's line from the survey's rows in the same area."
    elif line.value is None and not line.is_in_census:
        yield "# The census lacks this column, so the run will be refused. Add the column to the census or to [areas],"
        yield "# or write one number here and use a response that is corrected for differences in prices."


def _publication() -> Iterator[str]:
    yield "\n[publish]"
    yield _line("ok_se", _OK_SE, "CONFIRM: a rate with at most this standard error is publishable, whatever its CV")
    yield "\n[report]"
    yield _line("# title", "Poverty by district")
    yield _line("# unit", "shillings a month", "the unit of the response")
    yield _line("language", "en", 'or "fr" or "es"')
    yield _line("# boundaries", "districts.geojson", "the areas' outlines, for the maps")
    yield _line("# boundary_key", "column", "the field of that file that holds the area's code")
