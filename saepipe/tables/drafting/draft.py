"""Finds from the files which kind of config they need: for a census, for what takes its place, or for none."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables.drafting import by_area, subareas
from saepipe.tables.drafting.census import with_census
from saepipe.tables.drafting.profiling import Profile
from saepipe.tables.drafting.releases import set_aside
from saepipe.tables.drafting.writing import Draft
from saepipe.tables.reading.table import Table


def draft_config(
    survey: TableFile,
    census: TableFile | None,
    folder: Path | None,
    grid: Sequence[Path] = (),
    responses: Sequence[str] = (),
) -> str:
    """TOML for a file in `folder`. A guess that changes the estimates is marked CONFIRM, and a doubt is left open.

    The first file may hold published estimates, and the second a table of areas or sub-areas. Their rows show which.
    `grid` holds rasters and boundaries, and `responses` the columns that the user wants to estimate.
    """
    draft = Draft(profile := Profile(*_open(survey, census or survey), responses), folder)
    draft.add("# Answer any line marked ANSWER, and check those marked CONFIRM. Then:  saepipe run THIS_FILE")
    draft.add("# A relative path starts from the folder that holds this file.\n")
    draft.set("seed", 1)
    draft.set("output", "runs", "each run gets its own folder in here")
    with threadpool_limits(1):
        release = set_aside(profile)
        if grid:
            subareas.with_grid(draft, release, grid)
        elif not responses and (area := by_area.published_key(profile)):
            by_area.of_published(draft, area, has_areas=census is not None)
        elif census and (subarea := subareas.subarea_column(profile)):
            subareas.with_subareas(draft, release, subarea)
        elif (area := by_area.area_key(profile) if census else None) or census is None:
            by_area.without_census(draft, release, area)
        else:
            with_census(draft, release)
    if not grid:
        draft.report()
        draft.suggest("boundaries", "districts.geojson", "the areas' outlines, for the maps")
        draft.suggest("boundary_key", "column", "the field of that file that holds the area's code")
    return "\n".join(draft.lines) + "\n"


def _open(survey: TableFile, census: TableFile) -> tuple[Table, Table]:
    """Each table's names help to find the other's header, or its sheet."""
    try:
        names = Table("census", census).header
    except InputError:
        names = Table("survey", survey).header
    first = Table("survey", survey, wanted=[name for name in names if name])
    return first, Table("census", census, wanted=[name for name in first.header if name])
