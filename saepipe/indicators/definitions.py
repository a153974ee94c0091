"""What is estimated. Additive indicators average a unit's own value; ranked ones need a group's incomes together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from saepipe.catalogue.indicators import GINI, MEAN, QSR, SHARE, Incomes, IndicatorKind
from saepipe.config.sections import EstimateSection, MedianShare
from saepipe.errors import InputError
from saepipe.indicators import decomposable, ranked, sums
from saepipe.indicators.ranked import Function
from saepipe.inputs import Floats
from saepipe.survey.outcome import Amount, Outcome, Variable

_MEAN_AS_SHARE = replace(SHARE, name=MEAN.name)


@dataclass(frozen=True)
class Indicator:
    """At one of the run's lines, or at none: the mean of a `variable`, or a `function` of the distribution."""

    kind: IndicatorKind
    line: str | None  # as the output spells it
    slot: int = -1  # its place among `sums.unit_values`, if it is additive
    function: Function | None = None
    rate: "Indicator | None" = None  # for a count
    variable: Variable | None = None  # None if it was published, and so has no rows
    among: Variable | None = None  # the mean's denominator; None for everybody
    category: str | None = None  # a category, a ratio's name or a deprivation
    base: tuple["Indicator", ...] = ()  # those that add up to the mean of `among`
    top: tuple["Indicator", ...] = ()  # if there are any, it is their sum over that of the `base`

    @property
    def name(self) -> str:
        return self.kind.name

    @property
    def key(self) -> tuple[str, str | None, str | None]:
        """Its values of the table's `MEASURE` columns."""
        return self.name, self.category, self.line

    def values(self, outcome: Outcome) -> Floats:
        """(n,): what an additive indicator is the mean of."""
        assert self.variable is not None
        return outcome.values(self.variable)

    def of_sorted(self, incomes: Amount, people: Floats) -> Floats:
        """Its value for one set of `incomes` in rising order, or for each row of them."""
        if self.function is None:
            return np.average(self.values(incomes), axis=-1, weights=people)
        return ranked.evaluate((self.function,), np.atleast_2d(incomes.y), np.atleast_2d(people), incomes.lines)[0]

    def is_measured_by(self, outcome: Outcome) -> bool:
        """A survey may lack a poverty line that the census has."""
        return self.variable is None or outcome.has(self.variable)


@dataclass(frozen=True)
class Indicators:
    """Arrays of values list the additive ones first."""

    asked: tuple[Indicator, ...]  # in output order
    lines: tuple[float | str, ...]  # numbers, or names of columns
    has_own_functions: bool
    undefined: tuple[Indicator, ...] = ()  # for some of the survey's incomes
    of_median: tuple[str, ...] = ()  # the labels of the lines that are a share of the median
    wholes: tuple[tuple[Indicator, ...], ...] = ()  # the sets that add up to 1

    @property
    def chosen(self) -> tuple[Indicator, ...]:
        """What the methods estimate. In place of a count, that is its rate."""
        return tuple(indicator for indicator in self.listed if indicator.rate is None)

    @cached_property
    def listed(self) -> tuple[Indicator, ...]:
        """Those asked for, and then those that they are made of."""
        parts = (part for one in self.asked for part in (one.rate, *one.base, *one.top) if part)
        return tuple(dict.fromkeys([*self.asked, *chain(*self.wholes), *parts]))

    @property
    def counts(self) -> tuple[Indicator, ...]:
        return tuple(indicator for indicator in self.asked if indicator.rate is not None)

    @property
    def additive(self) -> tuple[Indicator, ...]:
        return tuple(indicator for indicator in self.chosen if indicator.function is None)

    @property
    def ranked(self) -> tuple[Indicator, ...]:
        return tuple(indicator for indicator in self.chosen if indicator.function is not None)

    def line_number(self, indicator: Indicator) -> int:
        """Its place among those of its kind, from 1. Records give this, since a line may reveal an income."""
        return [one.key for one in self.chosen if one.kind == indicator.kind].index(indicator.key) + 1

    @property
    def slots(self) -> list[int]:
        return [indicator.slot for indicator in self.additive]

    @property
    def functions(self) -> tuple[Function, ...]:
        return tuple(indicator.function for indicator in self.chosen if indicator.function is not None)


def choose_indicators(estimate: EstimateSection, y: Floats, people: Floats, *, for_truth: bool = False) -> Indicators:
    """`y` and `people` are the survey's. They fix a line that is a share of the median.

    A shifted model can draw an income that has no logarithm, although the survey has none such. It then counts as
    the survey's lowest. `for_truth` takes every income as it is.
    """
    lowest = float(y[people > 0].min(initial=np.inf))
    lines = tuple(_resolve(line, y, people) for line in estimate.lines_in_use)
    labels = [line_label(line) for line in lines]
    if len(set(labels)) < len(labels):
        raise InputError("Two entries of estimate.poverty_line come to the same line. Remove one.")

    is_binary = bool(np.isin(y[people > 0], (0, 1)).all())
    floor = lowest if lowest >= 0 and not for_truth else None
    chosen: list[Indicator] = []
    for choice, asked in zip(estimate.indicators, estimate.kinds, strict=True):
        if asked is SHARE and not is_binary:
            raise InputError('The indicator "share" needs a response that is 0 or 1 in every row. Use "mean".')
        kind = _MEAN_AS_SHARE if asked is MEAN and is_binary else asked
        for place, (line, label) in enumerate(zip(lines, labels, strict=True) if kind.needs_line else [(None, None)]):
            if kind.mean_of is None:
                function = partial(ranked.own_function, choice) if callable(choice) else _function(kind, line, floor)
                chosen.append(Indicator(kind, label, function=function))
            else:
                chosen.append(_mean(kind, label, sums.slot(kind.mean_of, place), Variable(kind.mean_of, line)))
    undefined = tuple(one for one in chosen if not one.kind.incomes.include(lowest))
    of_median = (labels[place] for place, one in enumerate(estimate.lines_in_use) if isinstance(one, MedianShare))
    return Indicators(tuple(chosen), lines, any(map(callable, estimate.indicators)), undefined, tuple(of_median))


def published_indicators(estimate: EstimateSection) -> Indicators:
    """With no incomes, a poverty line is only a label, and may be unknown."""
    label = next((line_label(line) for line in estimate.lines_in_use if isinstance(line, float)), None)
    return Indicators(tuple(_mean(kind, label, 0, None) for kind in estimate.kinds), (), has_own_functions=False)


def line_label(line: float | str) -> str:
    return line if isinstance(line, str) else np.format_float_positional(line, trim="-")


def _mean(kind: IndicatorKind, label: str | None, slot: int, variable: Variable | None) -> Indicator:
    mean = Indicator(kind.rate or kind, label, slot, variable=variable)
    return replace(mean, kind=kind, rate=mean) if kind.rate else mean


def _function(kind: IndicatorKind, line: float | str | None, floor: float | None) -> Function:
    if kind in decomposable.ORDERS:
        lowest = None if kind.incomes is Incomes.ANY else floor
        return decomposable.Decomposable(decomposable.ORDERS[kind], lowest, line)
    if kind.is_quantile:
        return partial(ranked.quantile, share=kind.cuts[0])
    return {GINI: ranked.gini, QSR: ranked.quintile_share_ratio}[kind]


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
