"""From the survey's columns to a binary outcome, categories or deprivations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import BINARY
from saepipe.schemas.rows import code, number
from saepipe.survey.answers import NO_YES, Answers, Categories, Deprivations
from saepipe.tables import codes
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.screening import OBSERVED
from saepipe.tables.problems import Problems, quoted
from saepipe.tables.roles import Roles

CATEGORY = "category"  # an Enum, whose type holds the categories' names
_MOST_CATEGORIES = 30
_WORDS = {
    **dict.fromkeys(("0", "false", "no", "n", "non", "não", "nao", "faux", "falso"), NO_YES[0]),
    **dict.fromkeys(("1", "true", "yes", "y", "oui", "sí", "si", "sim", "vrai", "verdadero"), NO_YES[1]),
}


def with_category(rows: pl.DataFrame, cleaner: Cleaner, roles: Roles, problems: Problems) -> pl.DataFrame:
    """The survey's screened `rows`. A category is named by its value label, if it has one."""
    response, is_binary = roles.formula.response, roles.settings.model.outcome == BINARY
    column, labels = rows[code(response)], cleaner.labels.get(response, {})
    found = codes.in_order(column.filter(rows[OBSERVED]).to_frame()).to_series()
    keys = dict(zip(found, codes.key(found), strict=True))
    spelled = {key: one for one, key in reversed(keys.items())}  # such as 1 for 01 too
    names = {one: labels.get(spelled[key], spelled[key]) for one, key in keys.items()}
    listed, start = list(dict.fromkeys(names.values())), f"{cleaner.table.label}: column {response!r}"
    if is_binary and len(listed) > 2:
        commonest = column.filter(rows[OBSERVED]).value_counts().sort("count", column.name).tail(2)[column.name]
        fault = f'column {response!r} has a third value, although model.outcome is "{BINARY}",'
        advice = 'If it means "no answer", list it in missing_values. For more than two answers, use "categories".'
        problems.add_rows(cleaner.table, fault, advice, rows.filter(OBSERVED, ~column.is_in(commonest.implode())))
    elif is_binary and (words := _as_no_or_yes(names) or (not labels and _as_no_or_yes(keys))):
        names, listed = words, list(NO_YES)
    elif len(listed) > _MOST_CATEGORIES:
        problems.add(f"{start} has more than the limit of {_MOST_CATEGORIES} categories. Merge some. Is it an amount?")
    elif len(listed) == 1:
        problems.add(f"{start} has the same value in every row that is studied, so there is nothing to estimate.")
    else:
        problems.add(*_ratio_faults(roles, listed, start))
    return rows.with_columns(column.replace_strict(names, default=None, return_dtype=pl.Enum(listed)).alias(CATEGORY))


def _as_no_or_yes(names: Mapping[str, str]) -> dict[str, str] | None:
    words = {one: _WORDS.get(name.lower(), "") for one, name in names.items()}
    return words if all(words.values()) and len(set(words.values())) == len(set(names.values())) else None


def _named(given: Sequence[str | int], names: Sequence[str]) -> tuple[str, ...]:
    """In the survey's order, without those that it lacks."""
    return tuple(names[place] for place in np.unique(codes.match(given, names)) if place >= 0)


def _ratio_faults(roles: Roles, names: Sequence[str], start: str) -> Iterator[str]:
    for key, ratio in (roles.settings.ratios or {}).items() if names else ():
        of, among = set(_named(ratio.of, names)), set(_named(ratio.among, names))
        if lacking := [str(one) for one in dict.fromkeys((*ratio.of, *ratio.among)) if not _named([one], names)]:
            yield f"{start} has no category {quoted(lacking)}, which ratios.{key} names. It has {quoted(names)}."
        elif not of < among:
            yield f"ratios.{key}: 'among' must hold every category of 'of', and at least one more."


def answers_of(rows: pl.DataFrame, roles: Roles) -> Answers:
    """A row with no answer gets any. It counts for nobody."""
    if section := roles.settings.deprivations:
        flags = rows.select(pl.col(map(number, section.weights)).eq_missing(1)).to_numpy()
        weights = np.array(list(section.weights.values()))
        return Deprivations(tuple(section.weights), flags @ (1 << np.arange(len(weights))), weights / weights.sum())
    names = tuple(cast(pl.Enum, rows[CATEGORY].dtype).categories)
    given = (roles.settings.ratios or {}).items()
    ratios = {key: (_named(ratio.of, names), _named(ratio.among, names)) for key, ratio in given}
    return Categories(names, 1 << rows[CATEGORY].to_physical().fill_null(0).cast(pl.Int64).to_numpy(), ratios)
