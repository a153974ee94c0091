"""From the linked survey to the arrays of a `Sample`, and its warnings."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import AREA, TOTAL, Floats, Sample
from saepipe.schemas.rows import code, code_columns, number
from saepipe.tables import codes
from saepipe.tables.answers import answers_of
from saepipe.tables.census.cells import Cells
from saepipe.tables.cleaning.screening import OBSERVED, Screen
from saepipe.tables.design import design_of
from saepipe.tables.households import by_household
from saepipe.tables.inexact import amount_of, implicates_of
from saepipe.tables.linking import INSIDE, Linker
from saepipe.tables.problems import Problems, examples, quoted
from saepipe.tables.roles import Roles
from saepipe.wording import counted, phrase


def _floats(rows: pl.DataFrame, name: str) -> Floats:
    return rows[number(name)].to_numpy(writable=True)


def direct_sample(rows: pl.DataFrame, roles: Roles, groups: Mapping[str, pl.DataFrame]) -> Sample:
    """What direct estimates need of the rows: no covariates and no sub-areas. `groups` holds each level's codes."""
    # After a fault, a level's column may be absent.
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in roles.cell_key if name not in rows)
    inside = rows[INSIDE].to_numpy()
    places = {name: codes.places(rows.select(known.columns), known) for name, known in groups.items()}
    places[TOTAL] = np.zeros(rows.height, np.int64)
    lines = {name: _floats(rows, name) for name in roles.lines if number(name) in rows.columns}
    has_incomes, response = roles.settings.has_incomes, roles.formula.response
    return Sample(
        amount_of(rows, _floats(rows, response), lines) if has_incomes else answers_of(rows, roles),
        design_of(rows, roles),
        x=np.ones((rows.height, 1)),
        area=codes.numbered(rows, groups[AREA]),
        groups={name: np.where(inside, found, -1).astype(np.int64) for name, found in places.items()},
        size=_floats(rows, size) if (size := roles.size("survey")) else None,
        period=rows[code(roles.period)].fill_null("").to_numpy().astype(str) if roles.period else None,
        implicate=implicates_of(rows, roles),
    )


def weight_faults(rows: pl.DataFrame, label: str, names: Sequence[str]) -> Iterator[str]:
    is_zero = [rows[number(name)].to_numpy() == 0 for name in names]
    culprits = [repr(name) for name, zero in zip(names, is_zero, strict=True) if zero.all()]
    if names and not culprits and np.any(is_zero, axis=0).all():
        culprits = [" times ".join(map(repr, names))]
    for culprit in culprits:
        yield f"{label}: column {culprit} is zero in every row. Weights and sizes must count somebody."


def outside_notices(rows: pl.DataFrame, roles: Roles) -> Iterator[Notice]:
    outside = rows.filter(~pl.col(INSIDE)).select(roles.area_key)
    if outside.height:
        areas = codes.in_order(outside)
        message = phrase(
            "In column {column}, the census lacks {areas} with {rows}: {codes}. They help to fit the model, but "
            "get no estimates, and count in no total. Give these areas the same codes in both tables.",
            column=quoted(roles.settings.model.area),
            areas=counted(areas.height, "survey area"),
            rows=counted(outside.height, "row"),
            codes=examples(areas),
        )
        yield Notice(Code.SURVEY_AREA_NOT_IN_CENSUS, message, ("survey", "census"))


def full_sample_notices(rows: pl.DataFrame, census_areas: pl.DataFrame, roles: Roles) -> Iterator[Notice]:
    """A misspelt code would pass for an area that is known exactly, so such areas are named."""
    if not roles.excludes_survey:
        return
    areas = codes.in_order(rows.select(roles.area_key).join(census_areas, on=list(roles.area_key), how="anti"))
    if areas.height:
        message = phrase(
            "The census, which excludes the survey, has no row in {areas}: {codes}. They count as sampled in full, "
            "and so as known without error. If that is not so, check how both tables spell the codes of {column}.",
            column=quoted(roles.settings.model.area),
            areas=counted(areas.height, "survey area"),
            codes=examples(areas),
        )
        yield Notice(Code.AREA_SAMPLED_IN_FULL, message, ("survey", "census"))


def whole_survey(rows: pl.DataFrame, screen: Screen, cells: Cells, lines: Collection[str]) -> tuple[Sample, int]:
    """For direct estimates, when `missing = "drop"` has taken rows from the model. Also how many rows count.

    A row that lacks only what the model needs still counts. One that lacks its income, weight or group was sampled
    all the same: it stays with weight zero, so that its stratum keeps its clusters. `lines` are the model's rows'.
    """
    roles = screen.roles
    rows = rows.drop_nulls(code_columns(roles.design_columns))
    # The model's rows have passed already. Another row that cannot be placed is left out, as its owner asked.
    rows = Linker(rows, screen, cells.census, Problems()).link()
    placing = [*code_columns(roles.settings.estimate.level_columns), *map(number, lines)]
    is_placed = pl.all_horizontal(True, *(pl.col(name).is_not_null() for name in placing if name in rows.columns))
    counts = rows.select(pl.col(OBSERVED) & (is_placed | ~pl.col(INSIDE))).to_series().to_numpy()
    return by_household(with_blanks(direct_sample(rows, roles, cells.groups), counts), roles), int(counts.sum())


def with_blanks(survey: Sample, counts: np.ndarray) -> Sample:
    """The rows that do not count get a weight of zero."""
    if counts.all():
        return survey
    known = np.where(counts, np.arange(survey.rows), counts.argmax())  # any outcome that leaves the range as it is
    weight = np.where(counts, 1.0 if survey.weight is None else survey.weight, 0.0)
    return replace(
        survey,
        outcome=survey.outcome.take(known),
        design=replace(survey.design, weight=weight),
        area=survey.area[known],
        groups={name: np.where(counts, places, -1) for name, places in survey.groups.items()},
        size=None if survey.size is None else np.where(counts, survey.size, 0.0),
    )
