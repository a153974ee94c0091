"""`[subareas]` and `[grid]`, which take the place of a census, and what cannot go with them."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from saepipe.catalogue.methods import COMPOSITE, DIRECT
from saepipe.config.sections import CensusFile, Column, Location, Section, TableFile

if TYPE_CHECKING:
    from saepipe.config.settings import Config

SUBAREAS, GRID = PLACES = "subareas", "grid"
CELL, PEOPLE = "grid_cell", "people"  # columns of the table that a grid makes
METHODS = (DIRECT, COMPOSITE)


class SubareasFile(TableFile):
    population: Column


class Grid(Section):
    population: Location
    covariates: dict[Column, Location] = Field(default_factory=dict)
    cell_km: float | None = Field(default=None, gt=0, le=1000)

    @property
    def rasters(self) -> list[Path]:
        return list(dict.fromkeys([self.population, *self.covariates.values()]))


class SubareaCensus(CensusFile):
    """Either section, as the counted census that it is."""

    section: str

    @classmethod
    def of(cls, subareas: SubareasFile | None, grid: Grid | None) -> "SubareaCensus | None":
        if subareas:
            reading = subareas.model_dump(exclude={"population"})
            return cls(**reading, count=subareas.population, household=False, section=SUBAREAS)
        return cls(path=Path(GRID), count=PEOPLE, household=False, section=GRID) if grid else None


def with_defaults(keys: dict[str, Any]) -> dict[str, Any]:
    """The survey has the table's covariates, so they cannot drift. But a displaced cluster has another cell's."""
    defaults: dict[str, dict[str, Any]] = {"estimate": {"methods": [kind.name for kind in METHODS]}}
    defaults |= {"model": {"subarea": CELL}} if GRID in keys else {"composite": {"census_drift": False}}
    return keys | {name: own | given for name, own in defaults.items() if isinstance(given := keys.get(name, {}), dict)}


def conflicts(config: "Config") -> Iterator[str]:
    survey, model = config.survey, config.model
    given = [name for name in ("direct", "census", *PLACES) if getattr(config, name)]
    if survey and (survey.longitude or survey.latitude) and not config.grid:
        yield "survey.longitude and survey.latitude serve only [grid]. Give that section, or remove them."
    if not (config.subareas or config.grid):
        return
    if len(given) > 1:
        yield f"[{given[-1]}] takes the place of a census, and cannot go with [{given[0]}]."
    if not model.subarea:
        yield "[subareas] needs model.subarea, the column of the sub-areas' codes in both tables."
    if model.id and not (survey and survey.period):
        yield f"model.id finds single units in a census, and [{given[-1]}] has none. Remove it."
    if config.grid and survey:
        yield from _of_grid(config, config.grid, survey.longitude, survey.latitude)


def _of_grid(config: "Config", grid: Grid, longitude: str | None, latitude: str | None) -> Iterator[str]:
    model, levels = config.model, config.estimate.level_columns
    if not (longitude and latitude and longitude != latitude):
        yield "[grid] needs survey.longitude and survey.latitude, the two columns of the clusters' coordinates."
    if config.report.boundaries is None:
        yield "[grid] needs report.boundaries, the file of the areas' outlines."
    if model.subarea != (CELL,):
        yield "With [grid], the sub-areas are its cells. Remove model.subarea."
    if {CELL, longitude, latitude} & {*model.area, *levels}:
        yield "Estimates by cell or by coordinate would show where the clusters are. Choose other areas or levels."
    for name in (name for name in grid.covariates if name in (CELL, PEOPLE, *model.area, *levels)):
        yield f"grid.covariates: the grid's table has another column {name!r}. Give this raster another name."
