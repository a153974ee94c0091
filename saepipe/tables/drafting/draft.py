"""Drafts a commented config from a survey and a census."""

import json
from collections.abc import Iterator
from typing import Any

from threadpoolctl import threadpool_limits

from saepipe.catalogue.indicators import DEFAULT_INDICATORS
from saepipe.catalogue.methods import DEFAULT_METHODS
from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.drafting.guessing import Guesses, guess
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.formula.parsing import quote
from saepipe.tables.reading.table import Table

_COMMENT_COLUMN = 38
_DESIGN = {"weight": "the design weight", "strata": "the strata", "psu": "the primary sampling units"}


def draft_config(survey: TableFile, census: TableFile) -> str:
    """TOML that runs as it is. Each guess is marked CONFIRM."""
    tables = _open(survey, census)
    profile = Profile(*tables)
    with threadpool_limits(1):
        guesses = guess(profile)
    lines = [
        "# Check the lines marked CONFIRM, then:  saepipe validate THIS_FILE  and  saepipe run THIS_FILE",
        "",
        "seed = 1",
        _line("output", "runs", "each run gets its own folder in here"),
        *_table("survey", survey, profile),
        *(_choice(key, guesses.design.get(key), meaning) for key, meaning in _DESIGN.items()),
        *_table("census", census, profile),
        "",
        _commented("# [areas]", "a table with one row for each area, if any: names, regions, covariates"),
        _line("# path", "areas.xlsx"),
        _line("# name", "column", "the areas' names, for the report"),
        *_model(guesses),
        *_estimate(guesses),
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


def _choice(key: str, value: str | None, meaning: str) -> str:
    return _line(key, value, f"CONFIRM: {meaning}") if value else _line(f"# {key}", "column", f"{meaning}, if any")


def _table(name: str, file: TableFile, profile: Profile) -> Iterator[str]:
    yield f"\n[{name}]"
    yield _line("path", file.path.as_posix())
    yield from (_line(*item) for item in file.model_dump(exclude_defaults=True, exclude={"path"}).items())
    if profile.is_ambiguous[name]:
        yield _line("# decimal", ".", 'CONFIRM: numbers like 1,234 or 1.234 can mean two things; choose "." or ","')


def _model(guesses: Guesses) -> Iterator[str]:
    yield "\n[model]"
    yield "# CONFIRM: the response, on its own scale, and the covariates. Put C() around numbers that are only codes."
    yield _line("formula", f"{quote(guesses.response)} ~ {' + '.join(guesses.terms) or '1'}")
    yield from (f"# Left out {_toml(name)}: {reason}." for name, reason in guesses.left_out.items())
    area = [*guesses.within, guesses.area] if guesses.within else guesses.area
    yield _line("area", area, "CONFIRM: the small areas; a list, if codes repeat across provinces")
    yield _line("# id", guesses.id or "column", "links survey rows to census rows, so that observed values are kept")
    yield _line("# size", guesses.size or "column", "counts people rather than rows")
    if guesses.has_missing:
        yield _line("missing", "drop", "CONFIRM: some rows have missing values; this leaves them out and counts them")
    yield ""
    yield "# Real incomes are not log-normal, and the textbook model can overstate poverty by a third."
    yield "# These two settings correct that. Remove them for the textbook model."
    yield _line("shift", "auto", "model log(y + shift), with the best shift; allows zero and negative incomes")
    yield _line("errors", "empirical", "take the errors' distribution from the residuals")


def _estimate(guesses: Guesses) -> Iterator[str]:
    yield "\n[estimate]"
    yield _line("methods", [kind.name for kind in DEFAULT_METHODS])
    yield _line("indicators", [kind.name for kind in DEFAULT_INDICATORS], 'also "gini", "median", "q10" and "qsr"')
    yield _commented("poverty_line = { median_share = 0.6 }", "CONFIRM: or a number, a list of them, or a column")
    yield _line("# levels", guesses.other_areas or ["column"], "other groupings to estimate as well")
