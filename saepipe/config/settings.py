"""A whole config: the sections together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from saepipe.catalogue.methods import DEFAULT_WITHOUT_CENSUS
from saepipe.config import conflicts
from saepipe.config.sections import (
    AreasFile,
    CensusFile,
    Composite,
    EstimateSection,
    Location,
    Model,
    Prior,
    Publish,
    Report,
    Section,
    SurveyFile,
    TableFile,
)
from saepipe.errors import InputError


class Settings(Section):
    """What the statistics depend on, whatever the tables' source."""

    seed: int = Field(default=1, ge=0)
    model: Model
    estimate: EstimateSection = Field(default_factory=EstimateSection)
    composite: Composite = Field(default_factory=Composite)
    prior: Prior = Field(default_factory=Prior)
    publish: Publish = Field(default_factory=Publish)

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if problems := self.conflicts():
            raise InputError(*problems)
        return self

    def conflicts(self) -> list[str]:
        return [
            *conflicts.in_model(self.model),
            *conflicts.in_estimate(self.estimate),
            *conflicts.in_publish(self.publish),
        ]

    def resolved(self) -> dict[str, Any]:
        """Plain JSON with every default filled in. Parsing it gives this config again."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


@dataclass(frozen=True)
class Origin:
    """The keys that a config was parsed from. Two configs that mean the same are equal, however they were written."""

    keys: Mapping[str, Any] = field(default_factory=dict, compare=False)


class Config(Settings):
    """A whole run."""

    output: Location = Field(default=Path("runs"), validate_default=True)
    survey: SurveyFile
    census: CensusFile | None = None
    areas: AreasFile | None = None
    targets: TableFile | None = None
    report: Report = Field(default_factory=Report)
    _origin: Origin = Origin()

    @model_validator(mode="before")
    @classmethod
    def _methods_follow_the_tables(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "census" in keys or not isinstance(estimate := keys.get("estimate", {}), dict):
            return keys
        methods = [kind.name for kind in DEFAULT_WITHOUT_CENSUS if kind.is_direct or "areas" in keys]
        return {**keys, "estimate": {"methods": methods, **estimate}}

    def conflicts(self) -> list[str]:
        return [
            *super().conflicts(),
            *(conflicts.with_targets(self.estimate) if self.targets else ()),
            *conflicts.with_survey(self.model, self.survey),
            *(
                conflicts.with_census(self.areas)
                if self.census
                else conflicts.without_census(self.estimate, self.areas)
            ),
        ]
