"""What the config asks of each table's columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from saepipe.config.sections import AreasFile, CensusFile, Settings, SurveyFile
from saepipe.tables.cleaning import code_columns
from saepipe.tables.formula import Formula, parse_formula

Kind = Literal["number", "code", "bare"]


class Demand(NamedTuple):
    name: str
    kind: Kind
    purpose: str  # the config's key
    lendable: bool = False  # the areas table may supply it
    optional: bool = False


def _demands(
    names: Iterable[str] | str | None, kind: Kind, purpose: str, *, lendable: bool = False, optional: bool = False
) -> list[Demand]:
    listed = [names] if isinstance(names, str) else names or ()
    return [Demand(name, kind, purpose, lendable, optional) for name in listed]


@dataclass(frozen=True)
class Roles:
    settings: Settings
    census: CensusFile
    formula: Formula
    has_model: bool

    @classmethod
    def of(cls, settings: Settings, census: CensusFile, *, has_model: bool) -> "Roles":
        """Without a model the covariates and sub-areas are not read, so nothing in them can stop the run."""
        formula = parse_formula(settings.model.formula)
        return cls(settings, census, formula if has_model else replace(formula, intercept=True, terms=()), has_model)

    @property
    def subarea(self) -> tuple[str, ...]:
        return self.settings.model.subarea if self.has_model else ()

    @property
    def lines(self) -> tuple[str, ...]:
        return self.settings.estimate.line_columns

    @property
    def drops(self) -> bool:
        return self.settings.model.missing == "drop"

    @property
    def is_linked(self) -> bool:
        """Whether the survey's rows are to be found in the census."""
        return bool(self.settings.model.id) and not self.census.excludes_survey

    @property
    def area_key(self) -> list[str]:
        return code_columns(self.settings.model.area)

    @property
    def subarea_key(self) -> list[str]:
        return code_columns(self.settings.model.area, self.subarea)

    @property
    def unit_key(self) -> list[str]:
        return code_columns(self.settings.model.area, self.settings.model.id)

    @property
    def cell_key(self) -> list[str]:
        return code_columns(self.settings.model.area, self.subarea, self.settings.estimate.levels)

    def of_survey(self, survey: SurveyFile) -> list[Demand]:
        levels = () if self.is_linked else self.settings.estimate.levels
        lendable = self.census.excludes_survey  # otherwise the census passes them on
        return [
            *_demands(self.formula.response, "number", "the formula's response"),
            *self._of_both(),
            *_demands(survey.weight, "number", "survey.weight"),
            *_demands(survey.strata, "code", "survey.strata"),
            *_demands(survey.psu, "code", "survey.psu"),
            *_demands(levels, "code", "estimate.levels", lendable=lendable, optional=True),
            *_demands(self.lines, "number", "estimate.poverty_line", lendable=lendable, optional=True),
        ]

    def of_census(self) -> list[Demand]:
        return [
            *self._of_both(),
            *_demands(self.census.weight, "number", "census.weight"),
            *_demands(self.settings.estimate.levels, "code", "estimate.levels", lendable=True),
            *_demands(self.lines, "number", "estimate.poverty_line", lendable=True),
        ]

    def of_areas(self, areas: AreasFile) -> list[Demand]:
        return [*_demands(self.settings.model.area, "code", "model.area"), *_demands(areas.name, "code", "areas.name")]

    def _of_both(self) -> list[Demand]:
        model, formula = self.settings.model, self.formula
        return [
            *_demands(model.area, "code", "model.area"),
            *_demands(self.subarea, "code", "model.subarea"),
            *_demands(model.id, "code", "model.id"),
            *_demands(model.size, "number", "model.size"),
            *_demands(formula.columns("bare"), "bare", "model.formula", lendable=True),
            *_demands(formula.columns("computed"), "number", "model.formula", lendable=True),
            *_demands(formula.columns("category"), "code", "model.formula", lendable=True),
        ]
