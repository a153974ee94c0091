"""A whole config: the sections together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from saepipe.catalogue.indicators import AMOUNT
from saepipe.catalogue.methods import DEFAULT_METHODS, DEFAULT_WITHOUT_CENSUS
from saepipe.config import area_level, conflicts, outcomes, places, surveys
from saepipe.config.area_level import PUBLISHED, AreaModelSection, DirectFile
from saepipe.config.outcomes import DeprivationsSection, Ratio
from saepipe.config.places import Grid, SubareaCensus, SubareasFile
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
    ratios: dict[str, Ratio] | None = None
    deprivations: DeprivationsSection | None = None
    composite: Composite = Field(default_factory=Composite)
    area_model: AreaModelSection = Field(default_factory=AreaModelSection)
    prior: Prior = Field(default_factory=Prior)
    publish: Publish = Field(default_factory=Publish)

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_the_outcome(cls, keys: Any) -> Any:
        return outcomes.with_defaults(keys) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if problems := self.conflicts():
            raise InputError(*problems)
        return self

    @property
    def has_incomes(self) -> bool:
        return self.model.outcome == AMOUNT

    def conflicts(self) -> list[str]:
        return [
            *conflicts.in_model(self.model),
            *outcomes.conflicts(self.model, self.estimate, self.ratios, self.deprivations),
            *(conflicts.in_lines(self.estimate) if self.has_incomes else ()),
            *conflicts.in_estimate(self.estimate),
            *conflicts.in_publish(self.publish),
        ]

    def resolved(self) -> dict[str, Any]:
        """Plain JSON with every default filled in. Parsing it gives this config again."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


@dataclass(frozen=True)
class ParsedKeys:
    """The keys that a config was parsed from. Two configs that mean the same are equal, however they were written."""

    keys: Mapping[str, Any] = field(default_factory=dict, compare=False)


class Config(Settings):
    """A whole run."""

    output: Location = Field(default=Path("runs"), validate_default=True)
    survey: SurveyFile | None = None
    direct: DirectFile | None = None
    census: CensusFile | None = None
    subareas: SubareasFile | None = None
    grid: Grid | None = None
    areas: AreasFile | None = None
    targets: TableFile | None = None
    report: Report = Field(default_factory=Report)
    _origin: ParsedKeys = ParsedKeys()

    @model_validator(mode="before")
    @classmethod
    def _methods_follow_the_tables(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "census" in keys or not isinstance(estimate := keys.get("estimate", {}), dict):
            return keys
        if keys.keys() & set(places.PLACES):
            return places.with_defaults(keys)
        methods = [kind.name for kind in DEFAULT_WITHOUT_CENSUS if kind.is_direct or "areas" in keys]
        return area_level.implied_by_direct({**keys, "estimate": {"methods": methods, **estimate}})

    @model_validator(mode="before")
    @classmethod
    def _methods_follow_the_incomes(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "census" not in keys:
            return keys
        survey, estimate = keys.get("survey"), keys.get("estimate", {})
        if not (isinstance(survey, dict) and isinstance(estimate, dict) and any(map(survey.get, SurveyFile.INEXACT))):
            return keys
        methods = [kind.name for kind in DEFAULT_METHODS if kind.takes_imputations]
        return {**keys, "estimate": {"methods": methods, **estimate}}

    @model_validator(mode="before")
    @classmethod
    def _one_source_of_incomes(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and PUBLISHED in keys and (others := {"survey", "census"} & set(keys)):
            raise InputError(f"[direct] holds published estimates, and cannot go with [{max(others)}]. Remove one.")
        return keys

    @property
    def any_census(self) -> CensusFile | None:
        """The census, or the sub-areas that take its place."""
        return self.census or SubareaCensus.of(self.subareas, self.grid)

    @property
    def has_incomes(self) -> bool:
        return self.direct is None and super().has_incomes

    def conflicts(self) -> list[str]:
        return [
            *super().conflicts(),
            *(
                f"{name}.period_order needs {name}.period, the column of the periods."
                for name, file in (("survey", self.survey), (PUBLISHED, self.direct))
                if file and file.period_order and not file.period
            ),
            *(conflicts.with_targets(self.estimate) if self.targets else ()),
            *(conflicts.with_survey(self.model, self.survey) if self.survey else ()),
            *(surveys.in_design(self.survey) if self.survey else ()),
            *(
                surveys.in_incomes(self.survey, self.estimate, self.census, has_incomes=self.has_incomes)
                if self.survey
                else ()
            ),
            *conflicts.with_households(self.model, self.survey, self.census),
            *(
                conflicts.with_totals(self.estimate, self.survey, self.areas)
                if self.survey and not self.any_census
                else ()
            ),
            *(outcomes.with_published(self.model) if self.direct else ()),
            *(area_level.in_direct(self.direct, self.estimate, self.areas) if self.direct else ()),
            *([] if self.survey or self.direct else ["the section [survey] is required, or else [direct]."]),
            *area_level.in_area_model(self.estimate, self.areas, has_census=self.any_census is not None),
            *area_level.with_neighbours(self.area_model, self.estimate, self.report.boundaries),
            *(conflicts.with_census(self.model, self.census) if self.census else ()),
            *(() if self.any_census else conflicts.without_census(self.estimate, self.areas)),
            *places.conflicts(self),
        ]
