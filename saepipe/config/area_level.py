"""The sections for published direct estimates and for the area-level model, and what cannot go with them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field, ValidationInfo

from saepipe.catalogue.indicators import Unit, indicator_kind
from saepipe.catalogue.methods import Need
from saepipe.config.sections import (
    AreasFile,
    Column,
    EstimateSection,
    PeriodOrder,
    Section,
    SwitchOrAuto,
    TableFile,
    locate,
)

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
    period_order: PeriodOrder = ()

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


def implied_by_direct(keys: dict[str, Any]) -> dict[str, Any]:
    """`[direct]` says what is estimated, so the formula's response and the indicator need not be written again."""
    direct, model, estimate = keys.get(PUBLISHED), keys.get("model"), keys.get("estimate", {})
    if not (isinstance(direct, dict) and isinstance(model, dict) and isinstance(estimate, dict)):
        return keys
    column = str(direct.get("estimate")).replace("`", "").replace("~", "")
    response = column if re.fullmatch(r"[A-Za-z]\w*", column) else f"`{column}`"
    is_known = direct.get("indicator") in get_args(Publishable)
    indicators = {"indicators": [direct["indicator"]]} if is_known else {}
    return {**keys, "model": {"formula": f"{response} ~ 1", **model}, "estimate": indicators | estimate}


def in_direct(direct: DirectFile, estimate: EstimateSection, areas: AreasFile | None) -> Iterator[str]:
    given = list(direct.errors)
    if given != ["lower", "upper"] and (len(given) != 1 or given[0] in ("lower", "upper")):
        found = f", but has {' and '.join(given)}" if given else ""
        yield f"[direct] needs the errors in one form: variance, se, cv, moe, or lower and upper together{found}."
    if len(set(direct.columns.values())) < len(direct.columns) - (direct.n is not None and direct.n == direct.clusters):
        yield "[direct] names one column for two purposes."
    if direct.period in direct.columns.values():
        yield "[direct] names one column for two purposes."
    if direct.percent and not (direct.is_rate or direct.cv):
        yield 'direct.percent = true is for rates. If these are percentages, set direct.indicator = "share".'
    if areas is None:
        yield "published estimates need [areas], the table of all areas. It may be the same file."
    if others := [kind.name for kind in estimate.kinds if (kind.rate or kind).name != direct.indicator]:
        yield f"[direct] holds {direct.indicator} alone, so estimate.indicators cannot ask for {', '.join(others)}."
    if len(estimate.poverty_line) > 1 or not all(isinstance(line, float) for line in estimate.poverty_line):
        yield "with [direct], estimate.poverty_line only labels the estimates, so it must be a single number."
    if methods := [kind.name for kind in estimate.method_kinds if kind.shows_shape]:
        yield f"{' and '.join(methods)} need the survey's incomes, which [direct] does not hold."


def in_area_model(estimate: EstimateSection, areas: AreasFile | None, *, has_census: bool) -> Iterator[str]:
    if has_census or not estimate.needs(Need.AREA_COVARIATES):
        return
    if areas is None:
        yield "an area-level model needs [areas], a table of all areas with their covariates, or else [census]."
    elif areas.population is None and (estimate.levels or estimate.benchmark):
        key = "estimate.levels" if estimate.levels else "estimate.benchmark"
        yield f"{key} needs each area's population, to weight the areas. Name that column in areas.population."


def with_neighbours(section: AreaModelSection, estimate: EstimateSection, boundaries: Path | None) -> Iterator[str]:
    if section.neighbours == FROM_THE_MAP and boundaries is None and estimate.needs(Need.AREA_COVARIATES):
        yield 'area_model.neighbours = "boundaries" takes the neighbours from the map, so it needs report.boundaries.'
