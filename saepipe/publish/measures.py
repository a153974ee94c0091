"""An indicator as people read it: its title, and the digits that every output shows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import BINARY, MEAN, MEDIAN, Unit, indicator_kind
from saepipe.estimates.columns import MEASURE, MeasureKey, with_numbers
from saepipe.estimates.description import response_of
from saepipe.estimates.rounding import down, to_step, up
from saepipe.publish import labels
from saepipe.wording import Numeral, phrase

NUDGE = 1 + 1e-12  # a decimal's binary form may lie just below it


@dataclass(frozen=True)
class Measure:
    """An indicator of one category and at one poverty line, or of none."""

    indicator: str
    category: str | None
    line: str | None
    title: str
    decimals: int  # of the percentage, for a share
    methods: tuple[str, ...] = ()  # those that give it, the main one first

    @property
    def key(self) -> MeasureKey:
        return self.indicator, self.category, self.line

    @property
    def is_share(self) -> bool:
        return indicator_kind(self.indicator).unit is Unit.SHARE

    @property
    def digits(self) -> int:
        """The decimal places of the value itself."""
        return self.decimals + 2 * self.is_share

    def format(self, value: float | None) -> str:
        """A half goes away from zero, as in a browser and a spreadsheet. Many shared values end in a 5."""
        if value is None:
            return "-"
        return Numeral(format(value * NUDGE, f"z,.{self.decimals}{'%' if self.is_share else 'f'}"))

    def outwards(self, rows: pl.DataFrame, more_digits: int = 0) -> pl.DataFrame:
        """With any limits rounded outwards to the last digit shown, so that no interval looks narrower than it is."""
        step = 10.0 ** -(self.digits + more_digits)
        limits = ((name, direction) for name, direction in (("lower", down), ("upper", up)) if name in rows)
        return with_numbers(rows, {name: to_step(rows[name].to_numpy(), step, side) for name, side in limits})

    def for_scripts(self) -> dict[str, Any]:
        """`key` names it in a report's address."""
        key = "_".join(filter(None, self.key))
        return {"key": key, "title": self.title, "isShare": self.is_share, "decimals": self.decimals}


def measures_in(
    table: pl.DataFrame, values: str, config: Mapping[str, Any], variables: Mapping[str, str]
) -> list[Measure]:
    """A long table's measures, with decimal places that suit its column `values`."""
    typical = table.group_by(MEASURE, maintain_order=True).agg(pl.col(values).abs().median())
    return [
        Measure(name, category, line, title_of((name, category, line), config, variables), _decimals(name, value))
        for name, category, line, value in typical.iter_rows()
    ]


def title_of(key: MeasureKey, config: Mapping[str, Any], variables: Mapping[str, str]) -> str:
    indicator, category, line = key
    response = response_of(config["model"].get("formula", ""))
    if config["model"].get("outcome") == BINARY:
        category = variables.get(response, response) + (f" = {category}" if category else "")
    line, category = (part and variables.get(part, part) for part in (line, category))
    title = labels.indicator_title(indicator, line, category, config)
    if indicator in (MEAN.name, MEDIAN.name) and response in variables:
        title = phrase("{name}: {value}", name=title, value=variables[response])
    elif indicator in (MEAN.name, MEDIAN.name) and response:
        mean, median = phrase("Mean {column}", column=response), phrase("Median {column}", column=response)
        title = mean if indicator == MEAN.name else median
    unit = config.get("report", {}).get("unit")
    is_amount = indicator_kind(indicator).unit is Unit.INCOME
    return phrase("{title} ({unit})", title=title, unit=unit) if unit and is_amount else title


def _decimals(indicator: str, typical: float | None) -> int:
    """Decimal places that show about three digits of a typical value, on the scale that people read."""
    unit = indicator_kind(indicator).unit
    if unit is Unit.PEOPLE:
        return 0
    if not typical or not math.isfinite(typical):
        return 1
    shown = typical * (100 if unit is Unit.SHARE else 1)
    places = min(max(2 - math.floor(math.log10(shown)), 0), 12)
    return min(max(places - 1, 1), 3) if unit is Unit.SHARE else places
