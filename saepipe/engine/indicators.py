"""What is estimated. Additive indicators average a unit's own value; ranked ones need a group's incomes together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from saepipe.config.sections import POVERTY_INDICATORS, Estimate, MedianShare, indicator_name
from saepipe.engine import ranked
from saepipe.engine.ranked import Function
from saepipe.errors import InputError
from saepipe.inputs import Floats


@dataclass(frozen=True)
class Indicator:
    name: str
    line: str | None  # as the output spells it
    lowest: float  # of the values it can take
    highest: float
    slot: int = -1  # its place among `unit_values`, if it is additive
    function: Function | None = None


@dataclass(frozen=True)
class Indicators:
    """In output order. Arrays of values list the additive ones first."""

    chosen: tuple[Indicator, ...]
    lines: tuple[float | str, ...]  # numbers, or names of columns
    has_own_functions: bool

    @property
    def additive(self) -> tuple[Indicator, ...]:
        return tuple(indicator for indicator in self.chosen if indicator.function is None)

    @property
    def ranked(self) -> tuple[Indicator, ...]:
        return tuple(indicator for indicator in self.chosen if indicator.function is not None)

    @property
    def slots(self) -> list[int]:
        return [indicator.slot for indicator in self.additive]

    @property
    def functions(self) -> tuple[Function, ...]:
        return tuple(indicator.function for indicator in self.chosen if indicator.function is not None)


def choose_indicators(estimate: Estimate, y: Floats, people: Floats, may_be_negative: bool) -> Indicators:
    """`y` and `people` are the survey's. They fix a line that is a share of the median."""
    lines = tuple(_resolve(line, y, people) for line in estimate.lines_in_use)
    labels = [line if isinstance(line, str) else np.format_float_positional(line, trim="-") for line in lines]
    if len(set(labels)) < len(labels):
        raise InputError("Two entries of estimate.poverty_line come to the same line. Remove one.")
    lowest_income, most = (-np.inf, np.inf) if may_be_negative else (0.0, 1.0)

    chosen: list[Indicator] = []
    for choice in estimate.indicators:
        name = indicator_name(choice)
        if callable(choice):
            chosen.append(Indicator(name, None, -np.inf, np.inf, function=partial(ranked.own_function, choice)))
        elif name == "mean":
            chosen.append(Indicator(name, None, lowest_income, np.inf, slot=0))
        elif name in POVERTY_INDICATORS:
            power = POVERTY_INDICATORS.index(name)
            highest = 1.0 if power == 0 else most
            chosen += [Indicator(name, label, 0.0, highest, slot=3 * i + power + 1) for i, label in enumerate(labels)]
        elif name == "gini":
            chosen.append(Indicator(name, None, 0.0, most, function=ranked.gini))
        elif name == "qsr":
            chosen.append(Indicator(name, None, 0.0, np.inf, function=ranked.quintile_share_ratio))
        else:
            share = 0.5 if name == "median" else float(name[1:]) / 100
            chosen.append(Indicator(name, None, lowest_income, np.inf, function=partial(ranked.quantile, share=share)))
    return Indicators(tuple(chosen), lines, any(callable(choice) for choice in estimate.indicators))


def _resolve(line: float | str | MedianShare, y: Floats, people: Floats) -> float | str:
    if not isinstance(line, MedianShare):
        return line
    median = ranked.quantile(ranked.Distribution(*ranked.sort(y[None], people[None])), share=0.5)[0]
    if not median > 0:
        raise InputError("estimate.poverty_line is a share of the survey's median, but that median is not positive.")
    return float(f"{line.median_share * median:.12g}")


def line_matrix(lines: tuple[float | str, ...], columns: Mapping[str, Floats], rows: int) -> Floats:
    """Each row's lines, (rows, L)."""
    matrix = np.empty((rows, len(lines)))
    for place, line in enumerate(lines):
        matrix[:, place] = columns[line] if isinstance(line, str) else line
    return matrix


def unit_values(y: Floats, lines: Floats) -> Floats:
    """Income, then `(1 - y/z)^j [y < z]` for j = 0, 1, 2 and each line (Foster, Greer and Thorbecke 1984).

    `y` is (..., n) and `lines` (n, L). The result is (1 + 3 L, ..., n).
    """
    values = [y]
    for z in lines.T:
        gap = np.maximum(z - y, 0) / z
        values += [y < z, gap, gap**2]
    return np.stack(values, dtype=float)
