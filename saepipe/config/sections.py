"""Every key of a run's config, with its type and default."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from saepipe.catalogue.indicators import DEFAULT_INDICATORS, INDICATORS, MEAN, IndicatorKind, built_in, users_own
from saepipe.catalogue.methods import DEFAULT_METHODS, METHODS, MethodKind, Need
from saepipe.catalogue.notices import DEFAULT_GATES
from saepipe.wording import ENGLISH, languages

EVALUATING = "estimate.evaluate=true"  # the change that turns a run into an evaluation


class Section(BaseModel):
    """A table of the config. Strict, so that `true` is never read as 1, nor "5" as 5."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


def locate(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("should be a path in quotes")
    if any(ord(character) < 32 for character in str(value)):
        raise ValueError("holds a control character; write a Windows path in single quotes, or with /")
    base = Path((info.context or {}).get("base", "."))
    text = str(value)
    if os.sep == "/" and not os.path.lexists(base / text):
        text = text.replace("\\", "/")
    return Path(os.path.normpath((base / os.path.expanduser(text)).absolute()))  # noqa: PTH111 (never raises)


def _listed(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("lists the same thing twice")
    return values


def _number(value: Any) -> float | None:
    """`value` as a finite float, also from NumPy's scalars; None if it is anything else."""
    if isinstance(value, bool | str) or not hasattr(value, "__float__"):
        return None
    try:
        return float(value) if abs(float(value)) < float("inf") else None
    except (OverflowError, TypeError):
        return None


def _number_or_auto(value: Any) -> Any:
    number = _number(value)
    if number is None and value != "auto":
        raise ValueError('should be a number or "auto"')
    return value if number is None else number


def _weighting(value: Any) -> Any:
    return value if value == "all" else _switch_or_auto(value)


def _area_means(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and value == "auto"):
        return value
    names = _listed(value)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError('should be true, false, "auto" or a list of the formula\'s terms')
    return _distinct(names) or False


def _household(value: Any) -> Any:
    names = () if value is False else _listed(value)
    if not all(isinstance(name, str) and name for name in names):
        raise ValueError("should be the columns that give a row's household, or false")
    return value if value is False else _distinct(names)


def _population(value: Any) -> Any:
    names = list(value.values()) if isinstance(value, dict) else [value]
    if not (names and all(isinstance(name, str) and name for name in names)):
        raise ValueError('should be a column, or one for each period, as in { 2018 = "people18", 2022 = "people22" }')
    return {str(period): name for period, name in value.items()} if isinstance(value, dict) else value


def _level(value: Any) -> Any:
    names = _listed(value)
    if not (names and all(isinstance(name, str) and name for name in names)):
        raise ValueError('should list columns, and breakdowns such as ["district", "sex"]')
    return _distinct(names) if len(names) > 1 else names[0]


def level_name(level: str | Sequence[str]) -> str:
    return "/".join(_listed(level))


def level_keys(levels: Iterable[str | Sequence[str]], area: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """By name, the columns of each level's codes. In a breakdown, the areas' last column stands for all of theirs."""
    keys = {}
    for level in levels:
        columns = (area if name == area[-1] and name != level else [name] for name in _listed(level))
        keys[level_name(level)] = tuple(dict.fromkeys(name for some in columns for name in some))
    return keys


def _missing_values(value: Any) -> Any:
    def checked(own: Any) -> tuple[Any, ...]:
        if not all(isinstance(one, str) or _number(one) is not None for one in _listed(own)):
            raise ValueError(
                "should be a list of numbers and texts, or a table of such lists, as in { age = [-9, 99] }"
            )
        return _listed(own)

    return {str(name): checked(own) for name, own in value.items()} if isinstance(value, dict) else checked(value)


def _dump_missing(value: Any) -> Any:
    return {name: list(own) for name, own in value.items()} if isinstance(value, dict) else list(value)


def _folded(column: str) -> str:
    return "_".join(unicodedata.normalize("NFC", column).replace("\ufeff", "").casefold().split())


def _top_code(value: Any) -> Any:
    if not (isinstance(value, str) and value.strip()) and (value := _number(value)) is None:
        raise ValueError("should be a number, or the name of a column")
    return value


def _dump_list(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _switch_or_auto(value: Any) -> Any:
    if not isinstance(value, bool) and value != "auto":
        raise ValueError('should be true, false or "auto"')
    return value


def indicator_name(indicator: str | Callable[..., float]) -> str:
    return indicator if isinstance(indicator, str) else getattr(indicator, "__name__", type(indicator).__name__)


def _indicator(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and built_in(value)):
        return value
    known = ", ".join(INDICATORS)
    raise ValueError(f"{value!r} is not an indicator; choose from {known}, or a percentile from q1 to q99")


def _method(name: str) -> str:
    if name not in METHODS:
        raise ValueError(f"{name!r} is not a method; choose from {', '.join(METHODS)}")
    return name


def _language(code: str) -> str:
    if code not in languages():
        raise ValueError(f"{code!r} is not a language of the report; choose from {', '.join(languages())}")
    return code


class MedianShare(Section):
    median_share: float = Field(gt=0)


def _line(value: Any) -> Any:
    if isinstance(value, MedianShare) or (isinstance(value, str) and value.strip()):
        return value
    is_share = isinstance(value, dict) and set(value) == {"median_share"}
    number = _number(value["median_share"] if is_share else value)
    if number is None or number <= 0:
        raise ValueError("should be a positive number, a column name or { median_share = 0.6 }, or a list of these")
    return MedianShare(median_share=number) if is_share else number


def _dump_line(line: Any) -> Any:
    return {"median_share": line.median_share} if isinstance(line, MedianShare) else line


Location = Annotated[Path, BeforeValidator(locate)]
Column = Annotated[str, Field(min_length=1)]
Condition = Annotated[str, Field(min_length=1)]
Columns = Annotated[tuple[Column, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
NumberOrAuto = Annotated[float | Literal["auto"], PlainValidator(_number_or_auto), PlainSerializer(lambda v: v)]
Weighting = Annotated[bool | Literal["auto", "all"], PlainValidator(_weighting), PlainSerializer(lambda v: v)]
AreaMeans = Annotated[bool | str | tuple[str, ...], PlainValidator(_area_means), PlainSerializer(_dump_list)]
Household = Annotated[tuple[str, ...] | Literal[False], PlainValidator(_household), PlainSerializer(_dump_list)]
ColumnByPeriod = Annotated[str | dict[str, str], PlainValidator(_population), PlainSerializer(lambda v: v)]
SwitchOrAuto = Annotated[bool | Literal["auto"], PlainValidator(_switch_or_auto), PlainSerializer(lambda v: v)]
IndicatorChoice = Annotated[str | Callable[..., float], PlainValidator(_indicator), PlainSerializer(indicator_name)]
LineChoice = Annotated[float | str | MedianShare, PlainValidator(_line), PlainSerializer(_dump_line)]
LevelChoice = Annotated[str | tuple[str, ...], PlainValidator(_level), PlainSerializer(_dump_list)]
MethodName = Annotated[str, AfterValidator(_method)]
PeriodOrder = Annotated[tuple[str | int | float, ...], BeforeValidator(_listed), AfterValidator(_distinct)]
MissingValues = Annotated[
    tuple[str | float, ...] | dict[str, tuple[str | float, ...]],
    PlainValidator(_missing_values),
    PlainSerializer(_dump_missing),
]
EVERY_COLUMN = "*"


class TableFile(Section):
    """Where a table is. The other keys override what would be detected."""

    path: Location
    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: str | None = None
    encoding: str | None = None
    header_row: int | None = Field(default=None, ge=1)
    missing_values: MissingValues = ()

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

    where: Condition | None = None
    weight: Column | None = None
    strata: Columns = ()
    psu: Columns = ()
    household: Household = ()
    period: Column | None = None
    period_order: PeriodOrder = ()
    fpc: Column | None = None
    calibrated_to: Columns = ()
    replicate_weights: Columns = ()
    replicate_type: Literal["sdr", "bootstrap", "brr", "fay", "jk1", "jkn"] | None = None
    fay: float | None = Field(default=None, ge=0, lt=1)
    replicate_scales: Annotated[tuple[Annotated[float, Field(ge=0)], ...], BeforeValidator(_listed)] = ()
    brackets: Brackets | None = None
    top_code: Annotated[float | str, PlainValidator(_top_code), PlainSerializer(lambda v: v)] | None = None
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


class CensusFile(TableFile):
    where: Condition | None = None
    excludes_survey: bool = False
    household: Household = ()
    weight: Column | None = None
    count: Column | None = None


class AreasFile(TableFile):
    name: Column | None = None
    population: ColumnByPeriod | None = None

    @property
    def populations(self) -> tuple[str, ...]:
        """The columns of `population`."""
        given = self.population.values() if isinstance(self.population, dict) else [self.population]
        return tuple(dict.fromkeys(filter(None, given)))


class Model(Section):
    formula: str = Field(min_length=1)
    area: Columns = Field(min_length=1)
    outcome: Literal["amount", "binary", "categories", "deprivations"] = "amount"
    where: Condition | None = None
    subarea: Columns = ()
    id: Columns = ()
    size: Column | None = None
    transform: Literal["log", "box-cox"] = "log"
    shift: NumberOrAuto = "auto"
    errors: Literal["normal", "empirical", "local"] = "empirical"
    weighted: Weighting = "auto"  # "all" is a synonym of true
    area_means: AreaMeans = False
    missing: Literal["error", "drop"] = "error"


class EstimateSection(Section):
    methods: Annotated[tuple[MethodName, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = Field(
        default=tuple(kind.name for kind in DEFAULT_METHODS), min_length=1
    )
    indicators: Annotated[tuple[IndicatorChoice, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = Field(
        default=tuple(kind.name for kind in DEFAULT_INDICATORS), min_length=1
    )
    poverty_line: Annotated[tuple[LineChoice, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = ()
    levels: Annotated[tuple[LevelChoice, ...], BeforeValidator(_listed), AfterValidator(_distinct)] = ()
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
        found = (built_in(choice) if isinstance(choice, str) else None for choice in self.indicators)
        return tuple(kind or users_own(indicator_name(one)) for kind, one in zip(found, self.indicators, strict=True))

    @property
    def level_names(self) -> tuple[str, ...]:
        return tuple(map(level_name, self.levels))

    @property
    def level_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for level in self.levels for name in _listed(level)))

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


class Prior(Section):
    family: Literal["gig", "uniform-shrinkage"] = "gig"
    lambda_: float = Field(default=1.0, alias="lambda")
    delta: float = Field(default=0.01, ge=0)
    gamma: NumberOrAuto = "auto"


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
    language: Annotated[str, AfterValidator(_language)] = ENGLISH
