"""A survey with a row for each person: from `survey.household` to the rows that the statistics take.

If members share the response, a household becomes one row, or one for each group that it has members in. Otherwise
the persons stay, and the design knows their households.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.arrays import Floats, GroupSums, Integers, nested, renumbered
from saepipe.inputs import Sample
from saepipe.schemas.rows import code_columns, number
from saepipe.tables.problems import quoted
from saepipe.tables.roles import Roles

_NEARLY_ALL = 0.95  # a few households have a lodger with an income of their own
_LARGEST_MEAN_SIZE = 20  # no country's is above 10


def household_numbers(rows: pl.DataFrame, roles: Roles, *, across_periods: bool = False) -> Integers:
    """Each row's household, as the place of its first row. The codes may start again in each area or cluster."""
    first, key = pl.int_range(pl.len()).alias("place"), household_key(roles, across_periods=across_periods)
    return rows.with_columns(first).select(pl.col("place").min().over(key))["place"].to_numpy()


def household_key(roles: Roles, *, across_periods: bool = False) -> list[str]:
    key = [*roles.subarea_key, *code_columns(roles.design_columns), *(() if across_periods else roles.period_key)]
    return list(dict.fromkeys(key))


def household_faults(table: str, label: str, roles: Roles, household: Integers, size: Floats | None) -> Iterator[str]:
    """`household` is numbered from 0."""
    key, members = f"{table}.household ({quoted(roles.household(table))})", np.bincount(household)
    advice = "If the numbers start again in each village or cluster, list that column too."
    if members.mean() > _LARGEST_MEAN_SIZE:
        yield f"{label}: {key} gives households of more than {_LARGEST_MEAN_SIZE} rows on average. {advice}"
    elif size is not None and (household_means(size[:, None], household)[household, 0] != size).any():
        yield (
            f"{label}: column {roles.size(table)!r} (model.size) differs between rows of one household of {key}. It "
            f"must be the household's size. Without model.size, each row counts as one person. {advice}"
        )


def survey_faults(rows: pl.DataFrame, label: str, roles: Roles) -> Iterator[str]:
    if roles.household("survey"):
        size = rows[number(name)].to_numpy() if (name := roles.size("survey")) else None
        yield from household_faults("survey", label, roles, renumbered(household_numbers(rows, roles)), size)


def split_faults(rows: pl.DataFrame, is_studied: np.ndarray, label: str, roles: Roles) -> Iterator[str]:
    """`rows` are all the survey's. The members who are studied would count for those who are not."""
    if (where := roles.where("survey")) and roles.household("survey") and roles.settings.model.size:
        household = household_numbers(rows, roles)
        if np.isin(household[is_studied], household[~is_studied]).any():
            yield (
                f"{label}: {where.key} chooses only some members of a household, but model.size counts them all. "
                "Remove model.size, so that each row counts as one person."
            )


def household_means(x: Floats, household: Integers) -> Floats:
    """(households, p), of `x` (n, p). A value that all members share is kept to the last bit."""
    members = np.bincount(household)
    first = x[np.unique(household, return_index=True)[1]]
    return first + (GroupSums(household, len(members))((x - first[household]).T) / members).T


def parts_of(household: Integers, *columns: np.ndarray) -> tuple[Integers, Integers]:
    """The members that are alike in all `columns`: each part's first row, rising, and each row's part."""
    part = household
    for column in columns:
        part = nested(part, renumbered(column))
    _, first, part = np.unique(part, return_index=True, return_inverse=True)
    return np.sort(first), renumbered(first)[part]


def describes_households(sample: Sample, roles: Roles) -> bool:
    """Whether the response is a household's, as its income per person is, and not each member's own."""
    counts = sample.people > 0
    household = renumbered(sample.design.households[counts])
    members = np.bincount(household)
    if len(members) == len(household):
        return bool(roles.settings.model.size)
    answer = renumbered(sample.outcome.recorded[counts, 0])
    first, _ = parts_of(household, answer)
    # Members who all have the commonest value, such as "no", would agree anyway.
    tells = (members > 1) & (np.bincount(household, answer != np.bincount(answer).argmax()) > 0)
    return bool(np.sum(np.bincount(household[first])[tells] == 1) >= _NEARLY_ALL * tells.sum())


def by_household(sample: Sample, roles: Roles) -> Sample:
    """The same people. A household's rows share its size equally, and with no size each is one person."""
    if sample.design.household is None:
        return sample
    household, is_shared = sample.design.households, describes_households(sample, roles)
    if sample.size is not None:
        listed = np.bincount(household, sample.size > 0)  # a row that was left out has no size
        sample = replace(sample, size=sample.size / np.maximum(listed, 1)[household])
    if is_shared:
        sample = _merged(sample, roles)
    if sample.design.households.max() + 1 < sample.rows:
        return sample
    return replace(sample, design=replace(sample.design, household=None))


def _merged(sample: Sample, roles: Roles) -> Sample:
    """The model's units must be the census's: households with their members' mean covariates, or else persons."""
    household, alike = sample.design.households, [*sample.outcome.recorded.T, *sample.groups.values()]
    if roles.census and not (roles.household("census") or roles.settings.model.size or roles.subareas):
        first, part = parts_of(household, *alike, *sample.x.T)
        people = np.bincount(part, sample.people).astype(float)
        return replace(sample.take(first), design=sample.design.merged(first, part, sample.people, people))
    first, part = parts_of(household, *alike)
    merged = sample.take(first)
    weight = None if sample.weight is None else household_means(sample.weight[:, None], part)[:, 0]
    return replace(
        merged,
        design=sample.design.merged(first, part, sample.people, weight),
        x=household_means(sample.x, household)[household[first]],
        size=sizes_of(part, sample.size),
    )


def sizes_of(part: Integers, size: Floats | None) -> Floats:
    """Each part's people. Shares of a whole size add up to a whole number again."""
    return np.round(np.bincount(part, size).astype(float), 10)
