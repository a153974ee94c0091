"""The way from a config to `Inputs` when there is no census."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import polars as pl

from saepipe.config import Config
from saepipe.inputs import Inputs
from saepipe.tables.by_area.domains import in_areas, places_of
from saepipe.tables.cleaning.cleaner import code_columns
from saepipe.tables.cleaning.screening import KEPT, OBSERVED
from saepipe.tables.doubts.design import cluster_notices
from saepipe.tables.doubts.incomes import income_notices
from saepipe.tables.doubts.spellings import survey_spelling_notices
from saepipe.tables.intake import Intake
from saepipe.tables.linking import INSIDE, own
from saepipe.tables.roles import Roles
from saepipe.tables.survey import direct_sample
from saepipe.tables.whole_survey import with_blanks


def prepare_without_census(config: Config, roles: Roles, frames: Mapping[str, Any]) -> Inputs:
    with ExitStack() as stack:
        return _from_survey(config, roles, Intake(roles, frames, stack))


def _from_survey(config: Config, roles: Roles, intake: Intake) -> Inputs:
    assert roles.survey is not None
    areas, problems = intake.areas, intake.problems
    screened, screen = intake.survey()
    design = (*roles.survey.strata, *roles.survey.psu)
    # A row that was left out still belongs to the design.
    rows = screened.drop_nulls(code_columns(design)).with_columns(pl.lit(True).alias(INSIDE))
    rows = rows.with_columns(rows[code].alias(own(name)) for name in set(design) for code in code_columns([name]))
    if areas:
        areas.check_all(problems)
        rows = in_areas(rows, screen.cleaner, areas, roles, problems)
    problems.stop_if_any()
    kept = rows.filter(KEPT)
    places = places_of(kept, screen.cleaner, areas, roles, problems)
    sample, whole = direct_sample(kept, roles, places.groups), None
    if kept.height < rows.height:
        whole = with_blanks(direct_sample(rows, roles, places.groups), rows[KEPT].to_numpy())
    notices = (
        *screen.notices(),
        *intake.notices,
        *income_notices(screened.filter(OBSERVED), screen.cleaner.table, roles),
        *survey_spelling_notices(kept, screen, roles),
        *cluster_notices(sample, roles.survey, config.model),
    )
    records = {"survey": screen.record()} | ({"areas": areas.record()} if areas else {})
    return Inputs(places.domains, sample, None, notices, records, whole)
