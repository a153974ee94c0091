"""The kinds of value that a key may take, each with the message for a wrong one."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

from saepipe.catalogue.indicators import INDICATORS, built_in
from saepipe.catalogue.methods import METHODS
from saepipe.wording import languages

Item = TypeVar("Item")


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


def as_tuple(value: Any) -> Any:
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


def _switch_or_auto(value: Any) -> Any:
    if not isinstance(value, bool) and value != "auto":
        raise ValueError('should be true, false or "auto"')
    return value


def _weighting(value: Any) -> Any:
    return value if value == "all" else _switch_or_auto(value)


def _names(value: Any, advice: str, fewest: int = 0) -> tuple[str, ...]:
    names = as_tuple(value)
    if len(names) < fewest or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(advice)
    return _distinct(names)


def _area_means(value: Any) -> Any:
    if isinstance(value, bool) or (isinstance(value, str) and value == "auto"):
        return value
    return _names(value, 'should be true, false, "auto" or a list of the formula\'s terms') or False


def _household(value: Any) -> Any:
    return value if value is False else _names(value, "should be the columns that give a row's household, or false")


def _level(value: Any) -> Any:
    names = _names(value, 'should list columns, and breakdowns such as ["district", "sex"]', fewest=1)
    return names if len(names) > 1 else names[0]


def _population(value: Any) -> Any:
    names = list(value.values()) if isinstance(value, dict) else [value]
    if not (names and all(isinstance(name, str) and name for name in names)):
        raise ValueError('should be a column, or one for each period, as in { 2018 = "people18", 2022 = "people22" }')
    return {str(period): name for period, name in value.items()} if isinstance(value, dict) else value


def _missing_values(value: Any) -> Any:
    by_column = {str(name): as_tuple(own) for name, own in value.items()} if isinstance(value, dict) else None
    values = as_tuple(value) if by_column is None else sum(by_column.values(), ())
    if not all(isinstance(one, str) or _number(one) is not None for one in values):
        raise ValueError("should be a list of numbers and texts, or a table of such lists, as in { age = [-9, 99] }")
    return values if by_column is None else by_column


def _top_code(value: Any) -> Any:
    if not (isinstance(value, str) and value.strip()) and (value := _number(value)) is None:
        raise ValueError("should be a number, or the name of a column")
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


_AS_IS = PlainSerializer(lambda value: value)

Items = Annotated[tuple[Item, ...], BeforeValidator(as_tuple), AfterValidator(_distinct)]  # a single one needs no list
Location = Annotated[Path, BeforeValidator(locate)]
Column = Annotated[str, Field(min_length=1)]
Columns = Items[Column]
NumberOrAuto = Annotated[float | Literal["auto"], PlainValidator(_number_or_auto), _AS_IS]
SwitchOrAuto = Annotated[bool | Literal["auto"], PlainValidator(_switch_or_auto), _AS_IS]
Weighting = Annotated[bool | Literal["auto", "all"], PlainValidator(_weighting), _AS_IS]
AreaMeans = Annotated[bool | str | tuple[str, ...], PlainValidator(_area_means), _AS_IS]
Household = Annotated[tuple[str, ...] | Literal[False], PlainValidator(_household), _AS_IS]
LevelChoice = Annotated[str | tuple[str, ...], PlainValidator(_level), _AS_IS]
ColumnByPeriod = Annotated[str | dict[str, str], PlainValidator(_population), _AS_IS]
MissingValues = Annotated[tuple[Any, ...] | dict[str, tuple[Any, ...]], PlainValidator(_missing_values), _AS_IS]
TopCode = Annotated[float | str, PlainValidator(_top_code), _AS_IS]
IndicatorChoice = Annotated[str | Callable[..., float], PlainValidator(_indicator), PlainSerializer(indicator_name)]
LineChoice = Annotated[float | str | MedianShare, PlainValidator(_line), _AS_IS]
MethodName = Annotated[str, AfterValidator(_method)]
Language = Annotated[str, AfterValidator(_language)]
