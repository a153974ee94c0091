"""What the config asks of each table's columns."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from saepipe.catalogue.indicators import BINARY, CATEGORIES
from saepipe.catalogue.methods import Need
from saepipe.config import Settings, sections
from saepipe.config.sections import GRID, PUBLISHED, AreasFile, CensusFile, DirectFile, SurveyFile, TableFile
from saepipe.schemas.rows import code_columns
from saepipe.tables.formula.conditions import Condition, parse_condition
from saepipe.tables.formula.parsing import Formula, parse_formula

Kind = Literal["number", "code", "bare"]


class Demand(NamedTuple):
    name: str
    kind: Kind
    purpose: str  # the config's key
    lendable: bool = False  # the areas table may supply it
    optional: bool = False


Requests = dict[str, tuple[TableFile, list[Demand]]]  # by table


def _demands(
    names: Iterable[str] | str | None, kind: Kind, purpose: str, *, lendable: bool = False, optional: bool = False
) -> list[Demand]:
    listed = [names] if isinstance(names, str) else names or ()
    return [Demand(name, kind, purpose, lendable, optional) for name in listed]


@dataclass(frozen=True)
class Roles:
    settings: Settings
    survey: SurveyFile | None
    census: CensusFile | None
    areas: AreasFile | None
    formula: Formula
    has_model: bool
    direct: DirectFile | None = None
    survey_lines: tuple[str, ...] = ()  # with periods, the line columns that the census does not have
    census_household: tuple[str, ...] = ()  # the survey's key, if the census has those columns and names no others
    unsized: tuple[str, ...] = ()  # the tables of persons that lack the column of `model.size`
    added_terms: int = 0  # the formula's last ones: deprivations that the census measures, and the user left out
    with_file_rows: bool = False  # the census's rows are followed, in place of those that are linked to the survey
    replicates: tuple[str, ...] = ()  # the columns that `survey.replicate_weights` matches

    @classmethod
    def of(
        cls, settings: Settings, survey: SurveyFile | None, census: CensusFile | None, areas: AreasFile | None
    ) -> "Roles":
        """For direct estimates alone the covariates and sub-areas are not read, so they cannot stop the run."""
        formula = parse_formula(settings.model.formula)
        needs = settings.estimate.needs
        averages_terms = needs(Need.AREA_COVARIATES) and settings.area_model.formula is None and bool(formula.terms)
        has_model = census is not None and (survey is None or needs(Need.UNIT_COVARIATES) or averages_terms)
        formula = formula if has_model else Formula(formula.response, intercept=True, terms=())
        return cls(settings, survey, census, areas, formula, has_model)

    @property
    def excludes_survey(self) -> bool:
        return self.census is not None and self.census.excludes_survey

    @property
    def subareas(self) -> str | None:
        """The section that takes the census's place, if one does."""
        return self.census.section if isinstance(self.census, sections.SubareaCensus) else None

    @property
    def coordinates(self) -> list[str]:
        return list(filter(None, (self.survey.longitude, self.survey.latitude))) if self.survey else []

    @property
    def census_weight(self) -> str | None:
        return self.census.weight if self.census else None

    def count(self, table: str) -> str | None:
        return self.census.count if self.census and table == "census" else None

    @property
    def populations(self) -> tuple[str, ...]:
        return self.areas.populations if self.areas else ()

    @property
    def needs_whole_areas(self) -> bool:
        """Without a census, whether the levels' values are weighted means of the areas'."""
        has_model = not all(kind.is_direct for kind in self.settings.estimate.method_kinds)
        return has_model or bool(self.populations)

    @property
    def deprivations(self) -> tuple[str, ...]:
        return tuple(self.settings.deprivations.weights) if self.settings.deprivations else ()

    @property
    def responses(self) -> tuple[str, ...]:
        return self.deprivations or (self.formula.response,)

    @property
    def has_categories(self) -> bool:
        return self.settings.model.outcome in (BINARY, CATEGORIES)

    def where(self, table: str) -> Condition | None:
        if self.subareas and table == "census":  # its people are those who are studied
            return None
        file = self.survey if table == "survey" else self.census
        key, text = (table, file.where) if file and file.where else ("model", self.settings.model.where)
        return parse_condition(text, f"{key}.where") if text else None

    def household(self, table: str) -> tuple[str, ...]:
        file = self.survey if table == "survey" else self.census
        return (file.household if file else ()) or (self.census_household if table == "census" else ())

    def id_is_household(self, table: str) -> bool:
        """Then the members repeat it."""
        model, household = self.settings.model, self.household(table)
        return bool(model.id and household) and {*model.id, *model.area} == {*household, *model.area}

    def size(self, table: str) -> str | None:
        return None if table in self.unsized or (self.subareas and table == "census") else self.settings.model.size

    @property
    def design_columns(self) -> tuple[str, ...]:
        if (file := self.survey) is None:
            return ()
        return (*file.strata, *file.psu, *self.household("survey"), *filter(None, [file.implicate]))

    def weights(self, table: str) -> list[str]:
        """The columns whose product is the number of people that a row stands for."""
        file = self.survey if table == "survey" else self.census
        return [name for name in (file.weight if file else None, self.count(table), self.size(table)) if name]

    @property
    def subarea(self) -> tuple[str, ...]:
        return self.settings.model.subarea if self.has_model else ()

    @property
    def lines(self) -> tuple[str, ...]:
        return self.settings.estimate.line_columns

    @property
    def census_lines(self) -> tuple[str, ...]:
        return tuple(name for name in self.lines if name not in self.survey_lines)

    @property
    def period(self) -> str | None:
        file = self.survey or self.direct
        return file.period if file else None

    @property
    def period_key(self) -> list[str]:
        return code_columns([self.period] if self.period else [])

    @property
    def implicate_key(self) -> list[str]:
        return code_columns([self.survey.implicate] if self.survey and self.survey.implicate else [])

    @property
    def sample_key(self) -> list[str]:
        """What tells the survey's whole samples apart."""
        return [*self.period_key, *self.implicate_key]

    @property
    def drops(self) -> bool:
        return self.settings.model.missing == "drop"

    @property
    def is_linked(self) -> bool:
        """Whether the survey's rows are to be found in the census."""
        return bool(self.settings.model.id and self.census) and not (self.excludes_survey or self.subareas)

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
        return code_columns(self.settings.model.area, self.subarea, self.settings.estimate.level_columns)

    @property
    def level_keys(self) -> dict[str, list[str]]:
        """By name, each level's code columns."""
        keys = sections.level_keys(self.settings.estimate.levels, self.settings.model.area)
        return {name: code_columns(columns) for name, columns in keys.items()}

    @property
    def direct_columns(self) -> set[str]:
        """The survey's columns without which a row cannot count in direct estimates."""
        further = (demand.name for demand in (self._of_release(self.survey) if self.survey else ()))
        design = (*self.design_columns, *filter(None, [self.period]), *self.replicates, *further)
        groups = (*self.settings.model.area, *self.settings.estimate.level_columns)
        return {*self.responses, *self.weights("survey"), *design, *groups, *self.lines}

    def only_in_where(self, table: str) -> set[str]:
        demands = self.requests()[table][1]
        return {one.name for one in demands} - {one.name for one in demands if not one.purpose.endswith(".where")}

    def requests(self) -> Requests:
        return {
            **({"survey": (self.survey, self._of_survey(self.survey))} if self.survey else {}),
            **({PUBLISHED: (self.direct, self._of_direct(self.direct))} if self.direct else {}),
            **({"census": (self.census, self._of_census())} if self.census else {}),
            **({"areas": (self.areas, self._of_areas(self.areas))} if self.areas else {}),
        }

    def _of_survey(self, survey: SurveyFile) -> list[Demand]:
        levels = () if self.is_linked else self.settings.estimate.level_columns
        has_census = self.census is not None
        lendable = self.excludes_survey or not has_census  # otherwise the census passes them on
        response = "deprivations.weights" if self.deprivations else "the formula's response"
        kind: Kind = "code" if self.has_categories else "number"
        return [
            *_demands(self.responses, kind, response, optional=bool(survey.brackets)),
            *self._of_both("survey"),
            *_demands(self.coordinates, "number", "survey.longitude and survey.latitude"),
            *_demands(survey.weight, "number", "survey.weight"),
            *_demands(survey.strata, "code", "survey.strata"),
            *_demands(survey.psu, "code", "survey.psu"),
            *_demands(survey.period, "code", "survey.period"),
            *self._of_release(survey),
            *_demands(levels, "code", "estimate.levels", lendable=lendable, optional=has_census),
            *_demands(self.lines, "number", "estimate.poverty_line", lendable=lendable, optional=has_census),
        ]

    def _of_release(self, survey: SurveyFile) -> list[Demand]:
        terms = survey.calibration_terms.items()
        kinds: dict[str, Kind] = {"C(": "code", "I(": "number"}
        return [
            *_demands(survey.fpc, "number", "survey.fpc"),
            *(Demand(name, kinds.get(term[:2], "bare"), "survey.calibrated_to") for term, name in terms),
            *_demands(dict(survey.brackets or {}).values(), "number", "survey.brackets"),
            *_demands(survey.top_code if isinstance(survey.top_code, str) else None, "number", "survey.top_code"),
            *_demands(survey.implicate, "code", "survey.implicate"),
        ]

    def _of_direct(self, direct: DirectFile) -> list[Demand]:
        period = _demands(direct.period, "code", "direct.period")
        numbers = (Demand(name, "number", f"direct.{key}") for key, name in direct.columns.items())
        return [*_demands(self.settings.model.area, "code", "model.area"), *period, *numbers]

    def _of_census(self) -> list[Demand]:
        is_open = self.census is not None and self.census.household == ()
        measured = self.deprivations if self.has_model and not self.subareas else ()
        return [
            *self._of_both("census"),
            *_demands(measured, "number", "deprivations.weights", optional=True),
            *_demands(self.household("survey") if is_open else (), "code", "census.household", optional=True),
            *_demands(self.census_weight, "number", "census.weight"),
            *_demands(self.count("census"), "number", "census.count"),
            *_demands(self.settings.estimate.level_columns, "code", "estimate.levels", lendable=True),
            *_demands(self.lines, "number", "estimate.poverty_line", lendable=True, optional=bool(self.period)),
        ]

    def _of_areas(self, areas: AreasFile) -> list[Demand]:
        levels = () if self.census else self.settings.estimate.level_columns
        return [
            *_demands(self.settings.model.area, "code", "model.area"),
            *_demands(areas.name, "code", "areas.name"),
            *_demands(areas.populations, "number", "areas.population"),
            *_demands(levels, "code", "estimate.levels", optional=self.survey is not None),
        ]

    def _of_both(self, table: str) -> list[Demand]:
        model, formula, where = self.settings.model, self.formula, self.where(table)
        can_be_counted = bool(self.household(table) and self.census) and not (self.excludes_survey or self.subareas)
        has_units, is_located = not (self.subareas and table == "census"), self.subareas == GRID and table == "survey"
        if self.subareas and table == "survey":
            formula = replace(formula, terms=())
        return [
            *_demands(model.area, "code", "model.area", optional=is_located),
            *_demands(() if is_located else self.subarea, "code", "model.subarea"),
            *_demands(model.id if has_units and (self.census or self.period) else (), "code", "model.id"),
            *_demands(self.household(table), "code", f"{table}.household"),
            *_demands(model.size if has_units else None, "number", "model.size", optional=can_be_counted),
            *(_demands(where.numbers, "number", where.key) + _demands(where.codes, "code", where.key) if where else ()),
            *_demands(formula.columns("bare"), "bare", "model.formula", lendable=True),
            *_demands(formula.columns("computed"), "number", "model.formula", lendable=True),
            *_demands(formula.columns("category"), "code", "model.formula", lendable=True),
        ]
