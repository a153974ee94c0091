"""The survey as direct estimates need it, when `missing = "drop"` has taken rows from the model.

A row that lacks only what the model needs still counts. A row that lacks its income, weight or group counts for
nothing, but was sampled all the same: it stays with weight zero, so that its stratum keeps its clusters.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.inputs import Sample
from saepipe.schemas.rows import number
from saepipe.tables.census.cells import Cells
from saepipe.tables.census.scan import CensusScan
from saepipe.tables.cleaning.cleaner import code_columns
from saepipe.tables.cleaning.screening import OBSERVED, Screen
from saepipe.tables.households import by_household
from saepipe.tables.linking import INSIDE, Linker
from saepipe.tables.problems import Problems
from saepipe.tables.roles import Roles
from saepipe.tables.survey import direct_sample


def whole_survey(
    rows: pl.DataFrame, screen: Screen, census: CensusScan, cells: Cells, roles: Roles, lines: Collection[str]
) -> tuple[Sample, int]:
    """From all the screened `rows`, with the line columns that the model's rows have. Also how many of them count."""
    rows = rows.drop_nulls(code_columns(roles.design_columns))
    # The model's rows have passed already. Another row that cannot be placed is left out, as its owner asked.
    rows = Linker(rows, screen, census, roles, Problems()).link()
    placing = [*code_columns(roles.settings.estimate.levels), *map(number, lines)]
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
