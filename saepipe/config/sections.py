"""The keys of a run's config, with their types and defaults."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from saepipe.catalogue.indicators import DEFAULT_INDICATORS, MEAN, IndicatorKind, built_in, users_own
from saepipe.catalogue.methods import COMPOSITE, DEFAULT_METHODS, DIRECT, FH, METHODS, MethodKind, Need
from saepipe.catalogue.notices import DEFAULT_GATES
from saepipe.config import types
from saepipe.config.types import Column, Columns, Items, Location, MedianShare, Section, SwitchOrAuto, as_tuple
from saepipe.wording import ENGLISH

EVALUATING = "estimate.evaluate=true"  # the change that turns a run into an evaluation
EVERY_COLUMN = "*"
FROM_THE_MAP = "boundaries"
PUBLISHED = "direct"  # the section of published estimates, and their table's name
SUBAREAS, GRID = PLACES = "subareas", "grid"  # the sections that take the place of a census
CELL, PEOPLE = "grid_cell", "people"  # columns of the table that a grid makes
METHODS_FOR_PLACES = (DIRECT, COMPOSITE)
METHODS_FOR_ANSWERS = (DIRECT, COMPOSITE, FH)  # for an outcome that is no amount
MOST_DEPRIVATIONS = 30  # a unit's answers are held in the bits of one number
_ERROR_KEYS = ("variance", "se", "cv", "moe", "lower", "upper")

Publishable = Literal["mean", "fgt0", "fgt1", "fgt2", "share"]


def level_name(level: str | Sequence[str]) -> str:
    return "/".join(as_tuple(level))


def level_keys(levels: Iterable[str | Sequence[str]], area: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """By name, the columns of each level's codes. In a breakdown, the areas' last column stands for all of theirs."""
    keys = {}
    for level in levels:
        columns = (area if name == area[-1] and name != level else [name] for name in as_tuple(level))
        keys[level_name(level)] = tuple(dict.fromkeys(name for some in columns for name in some))
    return keys


def _folded(column: str) -> str:
    return "_".join(unicodedata.normalize("NFC", column).replace("\ufeff", "").casefold().split())


class TableFile(Section):
    """Where a table is. The other keys override what would be detected."""

    path: Location
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_row: int | None = Field(default=None, ge=1)
    missing_values: types.MissingValues = ()

    def missing_in(self, column: str = EVERY_COLUMN) -> tuple[str | float, ...]:
        """The declared missing values of one column, or those of every column."""
        if not isinstance(self.missing_values, dict):
            return self.missing_values
        wanted = {EVERY_COLUMN, _folded(column)}
        return tuple(value for name, own in self.missing_values.items() if _folded(name) in wanted for value in own)


class Brackets(Section):
    lower: Column
    upper: Column


class SurveyFile(TableFile):
    INEXACT: ClassVar = ("brackets", "top_code", "implicate")

    where: str | None = Field(default=None, min_length=1)
    weight: Column | None = None
    strata: Columns = ()
    psu: Columns = ()
    household: types.Household = ()
    period: Column | None = None
    period_order: Items[str | int | float] = ()
    fpc: Column | None = None
    calibrated_to: Columns = ()
    replicate_weights: Columns = ()
    replicate_type: Literal["sdr", "bootstrap", "brr", "fay", "jk1", "jkn"] | None = None
    fay: float | None = Field(default=None, ge=0, lt=1)
    replicate_scales: Annotated[tuple[Annotated[float, Field(ge=0)], ...], BeforeValidator(as_tuple)] = ()
    brackets: Brackets | None = None
    top_code: types.TopCode | None = None
    implicate: Column | None = None
    longitude: Column | None = None
    latitude: Column | None = None

    @property
    def limits(self) -> tuple[str, ...]:
        """The columns of `brackets` and `top_code`."""
        given = (self.brackets.lower, self.brackets.upper) if self.brackets else ()
        return (*given, self.top_code) if isinstance(self.top_code, str) else given

    @property
    def calibration_terms(self) -> dict[str, str]:
        """The column of each term of `calibrated_to`, which may stand inside C() or I()."""
        return {term: re.sub(r"^[CI]\((.+)\)$", r"\1", term) for term in self.calibrated_to}


class DirectFile(TableFile):
    indicator: Publishable
    estimate: Column
    variance: Column | None = None
    se: Column | None = None
    cv: Column | None = None
    moe: Column | None = None
    lower: Column | None = None
    upper: Column | None = None
    confidence: float = Field(default=0.95, gt=0, lt=1)
    n: Column | None = None
    clusters: Column | None = None
    percent: bool = False
    period: Column | None = None
    period_order: Items[str | int | float] = ()

    @property
    def is_rate(self) -> bool:
        return self.indicator != MEAN.name

    @property
    def errors(self) -> dict[str, str]:
        """The columns that give the errors, by key."""
        return {key: name for key in _ERROR_KEYS if (name := getattr(self, key))}

    @property
    def columns(self) -> dict[str, str]:
        return {key: name for key in ("estimate", *_ERROR_KEYS, "n", "clusters") if (name := getattr(self, key))}


class CensusFile(TableFile):
    where: str | None = Field(default=None, min_length=1)
    excludes_survey: bool = False
    household: types.Household = ()
    weight: Column | None = None
    count: Column | None = None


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


class AreasFile(TableFile):
    name: Column | None = None
    population: types.ColumnByPeriod | None = None

    @property
    def populations(self) -> tuple[str, ...]:
        """The columns of `population`."""
        given = self.population.values() if isinstance(self.population, dict) else [self.population]
        return tuple(dict.fromkeys(filter(None, given)))


class Model(Section):
    formula: str = Field(min_length=1)
    area: Columns = Field(min_length=1)
    outcome: Literal["amount", "binary", "categories", "deprivations"] = "amount"
    where: str | None = Field(default=None, min_length=1)
    subarea: Columns = ()
    id: Columns = ()
    size: Column | None = None
    transform: Literal["log", "box-cox"] = "log"
    shift: types.NumberOrAuto = "auto"
    errors: Literal["normal", "empirical", "local"] = "empirical"
    weighted: types.Weighting = "auto"  # "all" is a synonym of true
    area_means: types.AreaMeans = False
    missing: Literal["error", "drop"] = "error"


class Ratio(Section):
    of: Items[str | int] = Field(min_length=1)
    among: Items[str | int] = Field(min_length=1)


class Deprivations(Section):
    weights: dict[Column, Annotated[float, Field(gt=0)]] = Field(min_length=2, max_length=MOST_DEPRIVATIONS)
    cutoff: Items[Annotated[float, Field(gt=0, le=1)]] = Field(min_length=1, max_length=100)


class EstimateSection(Section):
    methods: Items[types.MethodName] = Field(default=tuple(kind.name for kind in DEFAULT_METHODS), min_length=1)
    indicators: Items[types.IndicatorChoice] = Field(tuple(kind.name for kind in DEFAULT_INDICATORS), min_length=1)
    poverty_line: Items[types.LineChoice] = ()
    levels: Items[types.LevelChoice] = Field(default=(), max_length=100)
    mse: Literal["bootstrap", "jackknife", "none"] = "bootstrap"
    replicates: int = Field(default=200, ge=2, le=100_000)
    draws: int = Field(default=1000, ge=2, le=1_000_000)
    confidence: float = Field(default=0.95, gt=0, lt=1)
    benchmark: Column | None = None
    evaluate: bool = False

    @model_validator(mode="before")
    @classmethod
    def _only_the_mean_without_a_line(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "indicators" not in keys and keys.get("poverty_line", ()) in ((), []):
            return {**keys, "indicators": (MEAN.name,)}
        return keys

    @property
    def kinds(self) -> tuple[IndicatorKind, ...]:
        """The record behind each of `indicators`."""
        return tuple(
            (isinstance(one, str) and built_in(one)) or users_own(types.indicator_name(one)) for one in self.indicators
        )

    @property
    def level_names(self) -> tuple[str, ...]:
        return tuple(map(level_name, self.levels))

    @property
    def level_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for level in self.levels for name in as_tuple(level)))

    @property
    def method_kinds(self) -> tuple[MethodKind, ...]:
        return tuple(METHODS[name] for name in self.methods)

    def has(self, method: MethodKind) -> bool:
        return method.name in self.methods

    def needs(self, need: Need) -> bool:
        return any(need in kind.needs for kind in self.method_kinds)

    @property
    def lines_in_use(self) -> tuple[float | str | MedianShare, ...]:
        return self.poverty_line if any(kind.needs_line for kind in self.kinds) else ()

    @property
    def line_columns(self) -> tuple[str, ...]:
        return tuple(line for line in self.lines_in_use if isinstance(line, str))


class Composite(Section):
    """Overrides of what `composite` would choose."""

    scale: Literal["auto", "log", "free"] = "auto"
    weighted: SwitchOrAuto = "auto"
    area_means: SwitchOrAuto = "auto"
    clusters: SwitchOrAuto = "auto"
    level_effects: SwitchOrAuto = "auto"
    census_drift: SwitchOrAuto = "auto"


def _map_or_file(value: Any, info: ValidationInfo) -> Any:
    return value if value is None or value == FROM_THE_MAP else types.locate(value, info)


class AreaModelSection(Section):
    formula: str | None = Field(default=None, min_length=1)
    scale: Literal["auto", "none", "log", "arcsine"] = "auto"
    smooth: SwitchOrAuto = "auto"
    fit: Literal["auto", "reml", "ml"] = "auto"
    neighbours: Annotated[Literal["boundaries"] | Path | None, BeforeValidator(_map_or_file)] = None


class Prior(Section):
    family: Literal["gig", "uniform-shrinkage"] = "gig"
    lambda_: float = Field(default=1.0, alias="lambda")
    delta: float = Field(default=0.01, ge=0)
    gamma: types.NumberOrAuto = "auto"


class Publish(Section):
    caution_cv: float = Field(default=0.166, gt=0)
    suppress_cv: float = Field(default=0.333, gt=0)
    min_census: int = Field(default=10, ge=0)
    min_survey: int = Field(default=3, ge=0)
    min_clusters: int = Field(default=3, ge=0)
    gates: Columns | None = None
    accept: Columns = ()
    exact_files: Literal["owner", "group"] = "owner"
    ok_se: float = Field(default=0.03, ge=0)

    @property
    def stopping(self) -> frozenset[str]:
        """The codes that stop a run. A list adds to the default ones, and an empty list stops nothing."""
        return frozenset() if self.gates == () else DEFAULT_GATES.union(self.gates or ())


class Report(Section):
    boundaries: Location | None = None
    boundary_key: Columns = ()
    title: str | None = None
    unit: str | None = None
    language: types.Language = ENGLISH
