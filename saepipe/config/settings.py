"""A whole config: the sections together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from saepipe.catalogue.indicators import AMOUNT
from saepipe.config import conflicts, defaults, sections
from saepipe.config.types import Location, Section
from saepipe.errors import InputError


class Settings(Section):
    """What the statistics depend on, whatever the tables' source."""

    seed: int = Field(default=1, ge=0)
    model: sections.Model
    estimate: sections.EstimateSection = Field(default_factory=sections.EstimateSection)
    ratios: dict[str, sections.Ratio] | None = Field(default=None, max_length=100)
    deprivations: sections.Deprivations | None = None
    composite: sections.Composite = Field(default_factory=sections.Composite)
    area_model: sections.AreaModelSection = Field(default_factory=sections.AreaModelSection)
    prior: sections.Prior = Field(default_factory=sections.Prior)
    publish: sections.Publish = Field(default_factory=sections.Publish)

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_the_outcome(cls, keys: Any) -> Any:
        return defaults.of_outcome(keys)

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if problems := self.conflicts():
            raise InputError(*problems)
        return self

    @property
    def has_incomes(self) -> bool:
        return self.model.outcome == AMOUNT

    def conflicts(self) -> list[str]:
        return list(conflicts.in_settings(self))

    def resolved(self) -> dict[str, Any]:
        """Plain JSON with every default filled in. Parsing it gives this config again."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


@dataclass(frozen=True)
class ParsedKeys:
    """The keys that a config was parsed from. Two configs that mean the same are equal, however they were written."""

    keys: Mapping[str, Any] = field(default_factory=dict, compare=False)


class WithTables(Settings):
    """The sections that a run and a study both have."""

    output: Location = Field(default=Path("runs"), validate_default=True)
    survey: sections.SurveyFile | None = None
    census: sections.CensusFile | None = None
    subareas: sections.SubareasFile | None = None
    grid: sections.Grid | None = None
    areas: sections.AreasFile | None = None
    report: sections.Report = Field(default_factory=sections.Report)


class Config(WithTables):
    """A whole run."""

    direct: sections.DirectFile | None = None
    targets: sections.TableFile | None = None
    _origin: ParsedKeys = ParsedKeys()

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_the_tables(cls, keys: Any) -> Any:
        if sections.PUBLISHED in keys and (others := {"survey", "census"} & set(keys)):
            raise InputError(f"[direct] holds published estimates, and cannot go with [{max(others)}]. Remove one.")
        return defaults.of_tables(keys)

    @property
    def any_census(self) -> sections.CensusFile | None:
        """The census, or the sub-areas that take its place."""
        return self.census or sections.SubareaCensus.of(self.subareas, self.grid)

    @property
    def has_incomes(self) -> bool:
        return self.direct is None and super().has_incomes

    def conflicts(self) -> list[str]:
        return [*super().conflicts(), *conflicts.in_tables(self)]
