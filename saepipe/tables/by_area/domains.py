"""The areas and their levels when there is no census: those of the areas table, or else the survey's own."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from saepipe.inputs import AREA, Domains, Level
from saepipe.schemas.rows import code, name_of
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable, rows_at
from saepipe.tables.census.cells import grouped
from saepipe.tables.cleaning.cleaner import Cleaner, code_columns
from saepipe.tables.problems import Problems, examples
from saepipe.tables.roles import Roles


@dataclass(frozen=True)
class Places:
    domains: Domains
    groups: Mapping[str, pl.DataFrame]  # by level, the code columns of its groups, in order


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
) -> Places:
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
    names = _names(groups[AREA], found[0], areas, cleaner)
    return Places(Domains(found, names), groups)


def _names(listed: pl.DataFrame, level: Level, areas: AreaTable | None, cleaner: Cleaner) -> tuple[str, ...] | None:
    """From the areas table, or else from value labels."""
    names = areas.names(listed, ()) if areas else None
    labels = (areas.cleaner.labels if areas else {}) | cleaner.labels
    if names is None and listed.width == 1 and (known := labels.get(name_of(listed.columns[0]))):
        names = [known.get(area) for area in listed.to_series()]
    return tuple(name or area for name, area in zip(names, level.codes, strict=True)) if names else None
