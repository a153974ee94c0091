"""A table of sub-areas is a counted census, which lends its covariates to the survey's rows."""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import GRID
from saepipe.inputs import Inputs
from saepipe.schemas.rows import code, number, own
from saepipe.tables import codes
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.cleaning.screening import Screen
from saepipe.tables.formula.covariates import Covariates
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.wording import counted, phrase


def lent_covariates(
    rows: pl.DataFrame, screen: Screen, census: CensusScan, covariates: Covariates, problems: Problems
) -> tuple[pl.DataFrame, pl.DataFrame, list[Notice]]:
    """The linked `rows` whose sub-area is known, and their covariates. Without sub-areas, they have their own."""
    roles = census.roles
    if not (roles.subareas and roles.has_model):
        return rows, rows, []
    table = census.screen.case.as_usual(pl.concat(census.whole, how="vertical_relaxed"))
    key, shown = roles.subarea_key, roles.area_key if roles.subareas == GRID else roles.subarea_key
    repeated = table.filter(table.select(key).is_duplicated())
    fault = f"a sub-area is repeated ({examples(repeated.select(key))})"
    problems.add_rows(census.screen.cleaner.table, fault, "Keep one row for each.", repeated)
    problems.stop_if_any()

    place = codes.places(rows.select(key), table.select(key))
    unknown, notices = rows.filter(place < 0), []
    if not all(map(screen.cleaner.table.has, roles.settings.model.area)):
        message = phrase(
            "The survey has no column {column}, so each row's area is the one that holds its coordinates. A cluster "
            "that was displaced across a border then counts in the wrong area. Add the areas' codes if you have them.",
            column=quoted(roles.settings.model.area),
        )
        notices.append(Notice(Code.AREAS_FROM_COORDINATES, message, ("survey",)))
    names = examples(codes.in_order(unknown.select(shown)))
    if unknown.height and (not roles.drops or unknown.height == rows.height):
        fault = f"the place ({names}) is not in {census.label}, or has no people there,"
        advice = 'Correct the codes, or set missing = "drop" in [model] to leave such rows out of the model.'
        problems.add_rows(screen.cleaner.table, fault, advice, unknown)
        raise problems.error()
    if unknown.height:
        screen.count_dropped(unknown)
        screen.dropped_for[roles.subarea[-1]] += unknown.height
        message = phrase(
            "The model leaves out {rows} of the survey, in places that [{table}] lacks or gives no people: {names}.",
            rows=counted(unknown.height, "row"),
            table=roles.subareas,
            names=names,
        )
        notices.append(Notice(Code.UNKNOWN_SUBAREA, message, ("survey", "census")))
    lent = table[place[place >= 0]].select(
        *(pl.col(number(name)).cast(pl.Float64) for name in covariates.numbers),
        *(pl.col(code(name)).alias(own(name)) for name in covariates.categories),
    )
    rows = rows.filter(place >= 0)
    return rows.hstack(lent.drop(rows.columns, strict=False)), rows.with_columns(lent), notices


def in_own_words(section: str, message: str) -> str:
    """A message about the counted census, as one about the section that stands for it."""
    name = "the grid" if section == GRID else "the table of sub-areas"
    message = message.replace("the census frame", name if section == GRID else f"the {section} frame")
    message = message.replace("census.count", f"{section}.population").replace("[census]", f"[{section}]")
    return re.sub(r"\b([Tt])he census\b", lambda found: found[1] + name[1:], message)


def under_own_name(inputs: Inputs, section: str, record: dict[str, Any]) -> Inputs:
    """The manifest lists each input under its section's name."""

    def renamed(name: str) -> str:
        return section if name == "census" else name

    records = {renamed(name): one | record if name == "census" else one for name, one in inputs.records.items()}
    notices = tuple(replace(one, tables=tuple(map(renamed, one.tables))) for one in inputs.notices)
    return replace(inputs, records=records, notices=notices)
