"""Drafts a commented config from a survey and a census."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from saepipe.catalogue.indicators import DEFAULT_INDICATORS
from saepipe.catalogue.methods import RECOMMENDED_METHODS
from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.drafting.guessing import Guesses, guess
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table
from saepipe.wording import printable

_COMMENT_COLUMN = 38
_OK_SE = 0.03
_OTHERS_SHOWN = 4


def draft_config(survey: TableFile, census: TableFile, folder: Path) -> str:
    """TOML for a file in `folder`. Each guess that changes the estimates is an active line marked CONFIRM."""
    profile = Profile(*_open(survey, census))
    with threadpool_limits(1):
        guesses = guess(profile)
    lines = [
        "# Check the lines marked CONFIRM, then:  saepipe validate THIS_FILE  and  saepipe run THIS_FILE",
        "# A relative path starts from the folder that holds this file.",
        "",
        "seed = 1",
        _line("output", "runs", "each run gets its own folder in here"),
        *_table("survey", survey, profile, folder),
        *_design(guesses, profile),
        *_table("census", census, profile, folder),
        _choice(profile, "weight", guesses.census_weight, "the expansion weight of a census that is a sample"),
        "",
        _commented("# [areas]", "a table with one row for each area, if any: names, regions, covariates"),
        _line("# path", "areas.xlsx"),
        _line("# name", "column", "the areas' names, for the report"),
        *_model(guesses, profile),
        *_estimate(guesses, profile),
        *_publication(),
    ]
    return "\n".join(lines) + "\n"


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


def _table(name: str, file: TableFile, profile: Profile, folder: Path) -> Iterator[str]:
    yield f"\n[{name}]"
    yield _line("path", _portable(file.path, folder).as_posix())
    yield from (_line(*item) for item in file.model_dump(exclude_defaults=True, exclude={"path"}).items())
    if profile.is_ambiguous[name]:
        yield _line("# decimal", ".", 'CONFIRM: numbers like 1,234 or 1.234 can mean two things; choose "." or ","')


def _portable(path: Path, folder: Path) -> Path:
    """Relative, so that the project can move. A file outside the config's folder and its parent stays where it is."""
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


def _model(guesses: Guesses, profile: Profile) -> Iterator[str]:
    welfare, covariates = guesses.welfare, guesses.covariates
    yield "\n[model]"
    yield f"# CONFIRM: the response is {_described(profile, welfare.name)}. It must not be a logarithm."
    yield from _others(profile, welfare.others)
    if welfare.is_household_total:
        yield "# CONFIRM: it looks like a household's total. To compare it with a poverty line for one person,"
        yield "# add a column to the survey that divides it by the household's size, and use that column."
    formula = f"{quote(welfare.name)} ~ {' + '.join(covariates.terms.values()) or '1'}"
    yield _line("formula", formula, "CONFIRM: put C() around numbers that are only codes")
    yield from (f"# Left out {_described(profile, name)}: {why}." for name, why in covariates.left_out.items())
    yield _choice(profile, "area", guesses.area, "the small areas; a list, if codes repeat across provinces")
    yield from _size(guesses, profile)
    if guesses.id_links:
        yield _choice(profile, "id", guesses.id, "it finds every survey row in the census, so their values are kept")
    else:
        doubt = "; this column does not seem to" if guesses.id else ""
        yield _line("# id", guesses.id or "column", f"links survey rows to the same rows of the census{doubt}")
    if guesses.has_missing:
        yield _line("missing", "drop", "CONFIRM: some rows have missing values; this leaves them out and counts them")
    yield ""
    yield "# Real incomes are not log-normal, and the textbook model can overstate poverty by a third."
    yield "# These two settings correct that. Remove them for the textbook model."
    yield _line("shift", "auto", "model log(y + shift), with the best shift; allows zero and negative incomes")
    yield _line("errors", "empirical", "take the errors' distribution from the residuals")


def _size(guesses: Guesses, profile: Profile) -> Iterator[str]:
    size = guesses.size
    if size is None:
        yield _line("# size", "column", "CONFIRM: rows are counted; to count people, name the household's size")
    elif size.obstacle:
        yield _line("# size", size.column, f"CONFIRM: not used, so rows are counted, because {size.obstacle}")
    else:
        yield _choice(profile, "size", size.column, "the people in each row, so that rates are shares of people")


def _estimate(guesses: Guesses, profile: Profile) -> Iterator[str]:
    yield "\n[estimate]"
    yield _line("methods", [kind.name for kind in RECOMMENDED_METHODS])
    yield _line("indicators", [kind.name for kind in DEFAULT_INDICATORS], 'also "gini", "median", "q10" and "qsr"')
    yield from _poverty_line(guesses, profile)
    yield _line("# levels", guesses.other_areas or ["column"], "other groupings to estimate as well")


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
    if line.value is None and not line.is_in_census:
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
