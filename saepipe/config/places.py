"""`[subareas]` and `[grid]`, which take the place of a census."""

from pathlib import Path

from pydantic import Field

from saepipe.catalogue.methods import COMPOSITE, DIRECT
from saepipe.config.sections import CensusFile, TableFile
from saepipe.config.types import Column, Location, Section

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
