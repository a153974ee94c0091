"""The sections for published direct estimates and for the area-level model."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo

from saepipe.catalogue.indicators import Unit, indicator_kind
from saepipe.config.sections import TableFile
from saepipe.config.types import Column, Items, Section, SwitchOrAuto, locate

FROM_THE_MAP = "boundaries"
_ERROR_KEYS = ("variance", "se", "cv", "moe", "lower", "upper")

Publishable = Literal["mean", "fgt0", "fgt1", "fgt2", "share"]

PUBLISHED = "direct"  # the section of published estimates, and their table's name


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
        return indicator_kind(self.indicator).unit is Unit.SHARE

    @property
    def errors(self) -> dict[str, str]:
        """The columns that give the errors, by key."""
        return {key: name for key in _ERROR_KEYS if (name := getattr(self, key))}

    @property
    def columns(self) -> dict[str, str]:
        return {key: name for key in ("estimate", *_ERROR_KEYS, "n", "clusters") if (name := getattr(self, key))}


def _map_or_file(value: Any, info: ValidationInfo) -> Any:
    return value if value is None or value == FROM_THE_MAP else locate(value, info)


class AreaModelSection(Section):
    formula: str | None = Field(default=None, min_length=1)
    scale: Literal["auto", "none", "log", "arcsine"] = "auto"
    smooth: SwitchOrAuto = "auto"
    fit: Literal["auto", "reml", "ml"] = "auto"
    neighbours: Annotated[Literal["boundaries"] | Path | None, BeforeValidator(_map_or_file)] = None
