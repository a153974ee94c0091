"""What is true of the indicators of any population, as bounds on one indicator given the others.

With rates `H`, gaps `G` and severities `S` at lines `a < b`:

    H >= G >= S, and each rises with the line
    mean >= a (1 - G)
    (b - a) H_a <= b G_b - a G_a <= (b - a) H_b
    G^2 <= H S

Quantiles rise with their share, and the Watts index is at least the gap. With deprivations, `k H <= M0 <= H` at the
cutoff `k`, and both fall as it rises. Shares of categories add up to 1, as contributions do, and a ratio is a quotient.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from saepipe.arrays import Floats, ratio
from saepipe.catalogue.indicators import FGT0, FGT1, FGT2, MEAN, MPI_A, MPI_H, MPI_M0, WATTS, IndicatorKind, Unit
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator, Indicators

Columns = Mapping[Indicator, Floats]  # values by group, with NaN where they are not known
Interval = tuple[Floats, Floats]
_POWERS = (FGT0, FGT1, FGT2)
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Inequality:
    """`sum(coefficient * value) >= least`."""

    terms: Mapping[Indicator, float]
    least: float = 0.0
    needs_no_debts: bool = False  # negative incomes can break it

    def is_broken(self, values: Columns) -> bool:
        total = sum(coefficient * values.get(one, np.nan) for one, coefficient in self.terms.items())
        return bool(np.any(total < self.least - _TOLERANCE))


@dataclass(frozen=True)
class Relations:
    order: tuple[Indicator, ...]  # in which the indicators give way: rates first, from the lowest line
    inequalities: Mapping[Indicator, Sequence[Inequality]]  # those that each is part of
    lines: Mapping[str | None, float]  # the amounts of those that are not columns
    wholes: tuple[tuple[Indicator, ...], ...] = ()

    @classmethod
    def of(cls, indicators: Indicators, direct: Columns) -> "Relations":
        """Without those that the `direct` estimates break, as they may with negative incomes."""
        chosen = indicators.chosen
        lines: dict[str | None, float] = {
            one.line: float(one.line) for one in chosen if one.line and one.line not in indicators.lines
        }
        found = [one for one in _inequalities(chosen, lines) if not (one.needs_no_debts and one.is_broken(direct))]

        def rank(one: Indicator) -> tuple[int, float]:
            first = _POWERS.index(one.kind) if one.kind in _POWERS else 0 if one.kind is MPI_H else 3 + bool(one.base)
            return first, lines.get(one.line, sum(one.kind.cuts))

        by_member: dict[Indicator, list[Inequality]] = {member: [] for member in chosen}
        for one in found:
            for member in one.terms:
                by_member[member].append(one)
        return cls(tuple(sorted(chosen, key=rank)), by_member, lines, indicators.wholes)

    def contradiction(self, values: Columns) -> tuple[Indicator, ...]:
        """Two indicators whose `values` cannot both be true, if there are any."""
        found = (one for own in self.inequalities.values() for one in own if len(one.terms) == 2)
        return next((tuple(one.terms) for one in found if one.is_broken(values)), ())

    def partner(self, indicator: Indicator) -> Indicator | None:
        """H for M0, and M0 for H. If only one has a target, the other moves with it, or A would take the whole move."""
        at_line = (one for one in self.order if one.line == indicator.line)
        return next((one for one in at_line if {one.kind, indicator.kind} == {MPI_H, MPI_M0}), None)

    def bounds(self, indicator: Indicator, known: Columns, count: int) -> list[Interval]:
        """For `count` groups: from all relations, from those of two indicators, and its own. They are nested."""
        own = self.inequalities[indicator]
        lowest, highest = indicator.kind.wider_bounds
        found = [(np.full(count, lowest), np.full(count, highest))]
        for tier in (
            [_solved(one, indicator, known) for one in own if len(one.terms) == 1],
            [_solved(one, indicator, known) for one in own if len(one.terms) == 2],
            [*(_solved(one, indicator, known) for one in own if len(one.terms) > 2), _by_depth(indicator, known)],
        ):
            low, high = found[0]
            for floor, ceiling in tier:
                low, high = np.fmax(low, floor), np.fmin(high, ceiling)
            low = np.minimum(low, found[0][1])
            found.insert(0, (low, np.maximum(high, low)))
        return found[:3]

    def imposed(self, values: Columns) -> dict[Indicator, Floats]:
        """Estimates from separate models, moved as far as the relations need.

        Rates at several lines are sorted, and so are quantiles, which never adds to their error (Chernozhukov,
        Fernández-Val and Galichon 2009). The others give way to the rates, which samples measure best.
        """
        values, order = dict(values), [one for one in self.order if one in values]
        rates = [one for one in order if one.kind is FGT0 and one.line in self.lines]
        for series in filter(None, (rates, [one for one in order if one.kind.is_quantile])):
            given = np.array([values[one] for one in series])
            values |= zip(series, np.where(np.isnan(given).any(axis=0), given, np.sort(given, axis=0)), strict=True)
        known: dict[Indicator, Floats] = {}
        for one in order:
            known[one] = np.clip(values[one], *self.bounds(one, known, len(values[one]))[0])
        for whole in self.wholes:  # one that could not be fitted is rare, and leaves the others as they are
            total = np.sum([known[one] for one in whole], axis=0)
            known |= {one: known[one] / np.where(total > 0, total, 1) for one in whole}
        return known | {one: quotient(one, known) for one in order if one.top}

    def with_possible_limits(self, values: GroupEstimates) -> GroupEstimates:
        """No interval includes values that another's rules out, as a mean below what the highest gap allows."""
        if values.lower is None or values.upper is None:
            return values
        lower, upper = np.minimum(values.lower, values.estimate), np.maximum(values.upper, values.estimate)
        place = {one: values.indicators.index(one) for one in self.order if one in values.indicators}
        for one, column in place.items():
            for inequality in (found for found in self.inequalities[one] if len(found.terms) == 2):
                most = {
                    other: (upper if coefficient > 0 else lower)[:, place[other]]
                    for other, coefficient in inequality.terms.items()
                    if other in place
                }
                (floor, ceiling), estimate = _solved(inequality, one, most), values.estimate[:, column]
                lower[:, column] = np.where(floor > lower[:, column], np.minimum(floor, estimate), lower[:, column])
                upper[:, column] = np.where(ceiling < upper[:, column], np.maximum(ceiling, estimate), upper[:, column])
        return replace(values, lower=lower, upper=upper)


def denominator(indicator: Indicator, known: Columns) -> Floats | float:
    """The share of the people that the indicator is a mean over."""
    return sum(known[one] for one in indicator.base) if indicator.base else 1.0


def quotient(indicator: Indicator, known: Columns) -> Floats:
    return ratio(np.sum([known[one] for one in indicator.top], axis=0), np.asarray(denominator(indicator, known)))


def _solved(inequality: Inequality, indicator: Indicator, known: Columns) -> tuple[Floats | float, Floats | float]:
    """The floor and the ceiling that it sets. NaN is none."""
    others = (size * known.get(one, np.nan) for one, size in inequality.terms.items() if one != indicator)
    bound = (inequality.least - sum(others)) / inequality.terms[indicator]
    return (bound, np.nan) if inequality.terms[indicator] > 0 else (np.nan, bound)


def _by_depth(indicator: Indicator, known: Columns) -> tuple[Floats | float, Floats | float]:
    """The severity is least if all the poor are equally poor."""
    at_line = {one.kind: values for one, values in known.items() if one.line == indicator.line}
    if indicator.kind is not FGT2 or FGT0 not in at_line or FGT1 not in at_line:
        return np.nan, np.nan
    return at_line[FGT1] ** 2 / np.where(at_line[FGT0] > 0, at_line[FGT0], np.inf), np.nan


def _inequalities(chosen: Sequence[Indicator], lines: Mapping[str | None, float]) -> Iterator[Inequality]:
    at = {(one.kind, one.line): one for one in chosen}
    for one in chosen:
        if one.kind.is_shortfall and one.kind.unit is Unit.SHARE:
            yield Inequality({one: -1}, -1, needs_no_debts=True)
        if one.kind is MPI_A:
            yield Inequality({one: 1}, lines[one.line])
    for large, small in permutations(chosen, 2):
        a, b = lines.get(small.line, np.nan), lines.get(large.line, np.nan)
        if small.kind in (MPI_H, MPI_M0) and large.kind in (MPI_H, small.kind) and b <= a:
            yield Inequality({large: 1, small: -1})
        if (large.kind, small.kind) == (MPI_M0, MPI_H) and b <= a:
            yield Inequality({large: 1, small: -a})
        if (a < b or small.line == large.line) and _is_at_least(large.kind, small.kind):
            yield Inequality({large: 1, small: -1}, needs_no_debts=small.kind.is_shortfall)
        if large.kind is MEAN and small.kind in (FGT0, FGT1) and a > 0:
            yield Inequality({large: 1 / a, small: 1}, 1, needs_no_debts=small.kind is FGT0)
        are_gaps = large.kind is small.kind is FGT1 and (FGT0, small.line) in at
        if are_gaps and a < b and not any(a < line < b for line in lines.values()):
            yield Inequality({large: 1, small: -a / b, at[FGT0, small.line]: a / b - 1})
            yield Inequality({large: -1, small: a / b, at[FGT0, large.line]: 1 - a / b})


def _is_at_least(large: IndicatorKind, small: IndicatorKind) -> bool:
    """At the same line, or at a higher one."""
    if large.is_quantile and small.is_quantile:
        return large.cuts > small.cuts
    if large is WATTS:
        return small in (WATTS, FGT1, FGT2)
    return large in _POWERS and small in _POWERS and _POWERS.index(large) <= _POWERS.index(small)
