"""The areas, and the survey or the published estimates in them, when there is no census."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from saepipe.config.sections import PUBLISHED
from saepipe.inputs import AREA, Domains, Inputs, Survey
from saepipe.schemas.rows import code, code_columns, own
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable, area_names, rows_at
from saepipe.tables.by_area import published
from saepipe.tables.census.cells import grouped
from saepipe.tables.cleaning.cleaner import Cleaner
from saepipe.tables.cleaning.letter_case import LetterCase
from saepipe.tables.cleaning.screening import KEPT
from saepipe.tables.households import by_household
from saepipe.tables.intake import Intake
from saepipe.tables.linking import INSIDE, refuse_repeated_ids
from saepipe.tables.periods.splitting import with_published_periods
from saepipe.tables.plausibility.spellings import spelling_notices
from saepipe.tables.problems import Problems, examples
from saepipe.tables.roles import Roles
from saepipe.tables.survey import direct_sample, with_blanks

Groups = Mapping[str, pl.DataFrame]  # by level, the code columns of its groups, in order


def in_areas(rows: pl.DataFrame, cleaner: Cleaner, areas: AreaTable, roles: Roles, problems: Problems) -> pl.DataFrame:
    """`rows` with the areas table's spelling of their areas, and with its groups."""
    ours, known = rows.select(roles.area_key), areas.rows.select(roles.area_key)
    found = codes.match_rows(ours, known, cleaner.unspelled)
    areas.refuse_lacking(ours.drop_nulls(), "survey" if roles.survey else "direct estimates", problems)
    if (unclear := ours.filter(found == codes.AMBIGUOUS)).height:
        problems.add(
            f"{cleaner.table.label}: the area codes {examples(unclear)} could each mean several rows of "
            f"{areas.label}. Store them as text, spelled in the same way in both tables."
        )
    taken = code_columns(roles.settings.model.area, roles.settings.estimate.level_columns)
    return rows.with_columns(rows_at(areas.rows.select(name for name in taken if name in areas.rows), found))


def places_of(
    survey: pl.DataFrame | None, cleaner: Cleaner, areas: AreaTable | None, roles: Roles, problems: Problems
) -> tuple[Domains, Groups]:
    """`survey` holds the rows that count, and `cleaner` is its own. Only its levels may divide an area."""
    levels = roles.settings.estimate.level_columns
    key = code_columns(roles.settings.model.area, levels)
    lacking = [name for name in levels if areas is None or code(name) not in areas.rows]
    if areas and not lacking:
        cells = areas.rows.select(key)
    else:
        assert survey is not None
        cells = survey.select(key)
    cells = codes.in_order(cells)
    groups, found = grouped(cells, roles, {**cleaner.original, **(areas.cleaner.original if areas else {})})
    if areas and lacking and roles.needs_whole_areas and not cells.height == groups[AREA].height == areas.rows.height:
        problems.add(
            f"{areas.label} has no column {lacking[0]!r} (estimate.levels), and the survey does not give one value of "
            "it for every area. Without a census a level must be made of whole areas. Add the column to this table."
        )
    problems.stop_if_any()
    labels = (areas.cleaner.labels if areas else {}) | cleaner.labels
    return Domains(found, area_names(groups[AREA], found[0], areas, labels)), groups


def from_published(intake: Intake) -> tuple[Inputs, Groups]:
    roles, file, areas, problems = intake.roles, intake.roles.direct, intake.areas, intake.problems
    assert file is not None and areas is not None
    rows, cleaner = intake.whole(PUBLISHED)
    problems.absorb(cleaner.problems)
    case = LetterCase(roles.period_key)
    rows = published.without_rounding_errors(case.of_whole(rows), file)
    published.check_rows(rows, cleaner, file, roles, problems)
    areas.check_all(problems)
    rows = in_areas(rows, cleaner, areas, roles, problems)
    published.refuse_repeated(rows, cleaner, roles, problems)
    domains, groups = places_of(None, cleaner, areas, roles, problems)
    spellings = spelling_notices(rows, areas.rows, (case, areas.case), roles)
    notices = (*intake.notices, *published.published_notices(rows, file, roles), *spellings)
    inputs = Inputs(domains, None, None, notices, {PUBLISHED: cleaner.record(rows.height)})
    if roles.period:
        return with_published_periods(inputs, rows, groups[AREA], file, cleaner.table.label), groups
    return replace(inputs, source=published.published(rows, groups[AREA], file)), groups


def from_survey(intake: Intake) -> tuple[Inputs, Groups]:
    roles, areas, problems = intake.roles, intake.areas, intake.problems
    screened, screen = intake.survey()
    design, model = roles.design_columns, roles.settings.model
    followed = (*model.area, *model.id) if roles.period and model.id else ()
    # A row that was left out still belongs to the design.
    rows = screened.drop_nulls(code_columns(design)).with_columns(pl.lit(True).alias(INSIDE))
    rows = rows.with_columns(rows[code(name)].alias(own(name)) for name in {*design, *followed})
    if areas:
        areas.check_all(problems)
        rows = in_areas(rows, screen.cleaner, areas, roles, problems)
    if followed:
        refuse_repeated_ids(rows.filter(KEPT), screen.cleaner.table, roles, problems)
    problems.stop_if_any()
    kept = rows.filter(KEPT)
    domains, groups = places_of(kept, screen.cleaner, areas, roles, problems)
    sample, whole = by_household(direct_sample(kept, roles, groups), roles), None
    if kept.height < rows.height:
        whole = by_household(with_blanks(direct_sample(rows, roles, groups), rows[KEPT].to_numpy()), roles)
    places, cases = (areas.rows, [screen.case, areas.case]) if areas else (kept, [screen.case])
    notices = (*screen.notices(), *intake.notices, *spelling_notices(kept, places, cases, roles))
    return Inputs(domains, Survey(sample, whole or sample), None, notices, {"survey": screen.record()}), groups
