"""Every indicator: what it is called, what values it can take, and how it is computed."""

import math
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from saepipe.wording import phrase

Bounds = tuple[float, float]
_ANY, _NOT_NEGATIVE, _ZERO_TO_ONE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)
_PERCENTILE = re.compile(r"q(\d{1,2}(?:\.\d+)?)")


class Unit(Enum):
    INCOME = auto()  # that of the response
    SHARE = auto()  # read as a percentage
    NUMBER = auto()
    PEOPLE = auto()


class Incomes(Enum):
    """The incomes for which an indicator is defined."""

    ANY = auto()
    NOT_NEGATIVE = auto()
    POSITIVE = auto()

    def include(self, income: float) -> bool:
        return self is Incomes.ANY or income > 0 or (income == 0 and self is Incomes.NOT_NEGATIVE)


class Sum(Enum):
    """A value of each unit, which is summed over people. With deprivations, the gap is the score of the poor."""

    INCOME = auto()
    POOR = auto()
    GAP = auto()
    SQUARED_GAP = auto()
    MEMBER = auto()  # 1 if the unit has one of some categories, or a deprivation
    PART = auto()  # a deprivation's share of the unit's score


@dataclass(frozen=True)
class IndicatorKind:
    name: str
    title: str
    meaning: str
    mean_of: Sum | None = None  # for an additive indicator
    unit: Unit = Unit.NUMBER
    bounds: Bounds = _NOT_NEGATIVE  # where no income is negative
    wider_bounds: Bounds = _NOT_NEGATIVE  # where one may be
    cuts: tuple[float, ...] = ()  # the shares at whose quantiles it cuts the distribution
    is_inequality: bool = False
    needs_line: bool = False
    incomes: Incomes = Incomes.ANY
    rate: "IndicatorKind | None" = None  # for a count: the rate that the people are multiplied by

    @property
    def is_additive(self) -> bool:
        return self.mean_of is not None

    @property
    def is_shortfall(self) -> bool:
        """It depends on how far below the line the poor are."""
        return self.needs_line and self.mean_of is not Sum.POOR

    @property
    def is_proportion(self) -> bool:
        """It is the mean of values that are 0 or 1."""
        return self.unit is Unit.SHARE and not self.is_shortfall

    @property
    def is_quantile(self) -> bool:
        return len(self.cuts) == 1

    @property
    def is_bounded(self) -> bool:
        return math.isfinite((self.rate or self).bounds[1])


_income = partial(IndicatorKind, unit=Unit.INCOME, wider_bounds=_ANY)
_share = partial(IndicatorKind, unit=Unit.SHARE, bounds=_ZERO_TO_ONE, wider_bounds=_ZERO_TO_ONE)
_poverty = partial(_share, needs_line=True)
_gap = partial(_poverty, wider_bounds=_NOT_NEGATIVE)
_count = partial(IndicatorKind, unit=Unit.PEOPLE)
_inequality = partial(IndicatorKind, is_inequality=True)

MEAN = _income("mean", phrase("Mean"), phrase("the average value"), Sum.INCOME)
MEDIAN = _income("median", phrase("Median"), phrase("the value that half fall below"), cuts=(0.5,))
FGT0 = _poverty("fgt0", phrase("Poverty rate"), phrase("the share below the poverty line (FGT0)"), Sum.POOR)
FGT1 = _gap(
    "fgt1",
    phrase("Poverty gap"),
    phrase(
        "the average shortfall from the poverty line as a share of that line, counting zero for the non-poor (FGT1)"
    ),
    Sum.GAP,
)
FGT2 = _gap(
    "fgt2",
    phrase("Poverty severity"),
    phrase("the average squared relative shortfall, which stresses the poorest (FGT2)"),
    Sum.SQUARED_GAP,
)
POOR = _count(
    "poor",
    phrase("Number of poor"),
    phrase("the poverty rate times the population"),
    Sum.POOR,
    needs_line=True,
    rate=FGT0,
)
WATTS = IndicatorKind(
    "watts",
    phrase("Watts index"),
    phrase("the average logarithm of the poverty line over the income, counting zero for the non-poor"),
    needs_line=True,
    incomes=Incomes.POSITIVE,
)
GINI = _inequality(
    "gini",
    phrase("Gini coefficient"),
    phrase("inequality, from 0 (all have the same) to 1 (one has everything)"),
    bounds=_ZERO_TO_ONE,
)
QSR = _inequality(
    "qsr",
    phrase("Quintile share ratio"),
    phrase("the total of the richest fifth over that of the poorest fifth"),
    cuts=(0.2, 0.8),
)
GE0 = _inequality(
    "ge0",
    phrase("Mean log deviation"),
    phrase("inequality that stresses the lowest incomes (generalised entropy of order 0)"),
    incomes=Incomes.POSITIVE,
)
GE1 = _inequality(
    "ge1",
    phrase("Theil index"),
    phrase("inequality that weighs all incomes alike (generalised entropy of order 1)"),
    incomes=Incomes.NOT_NEGATIVE,
)
GE2 = _inequality(
    "ge2",
    phrase("Half the squared coefficient of variation"),
    phrase("inequality that stresses the highest incomes (generalised entropy of order 2)"),
)
# The mean of values that are all 0 or 1, and any published rate that is not about poverty.
SHARE = _share("share", phrase("Share"), phrase("the share who have the outcome"), Sum.INCOME)
COUNT = _count("count", phrase("Number"), phrase("the share times the population"), Sum.MEMBER, rate=SHARE)
RATIO = _share("ratio", phrase("Ratio"), phrase("the share of some categories among others"), Sum.INCOME)
MPI_H = _poverty(
    "mpi_h",
    phrase("Multidimensional poverty rate (H)"),
    phrase("the share whose weighted deprivations reach the cutoff"),
    Sum.POOR,
)
MPI_A = _poverty(
    "mpi_a", phrase("Intensity of poverty (A)"), phrase("the average deprivation score of the poor"), Sum.GAP
)
MPI_M0 = _poverty(
    "mpi_m0",
    phrase("Multidimensional poverty index (M0)"),
    phrase("the multidimensional poverty rate times the intensity"),
    Sum.GAP,
)
MPI_POOR = replace(POOR, rate=MPI_H)
CONTRIBUTION = _poverty(
    "contribution",
    phrase("Contribution"),
    phrase("the part of the multidimensional poverty index that comes from one deprivation"),
    Sum.PART,
)


class OutcomeKind(NamedTuple):
    defaults: tuple[IndicatorKind, ...]
    kinds: tuple[IndicatorKind, ...]


AMOUNT, BINARY, CATEGORIES, DEPRIVATIONS = "amount", "binary", "categories", "deprivations"
OUTCOMES = {  # those that are no amount
    BINARY: OutcomeKind((SHARE,), (SHARE, COUNT)),
    CATEGORIES: OutcomeKind((SHARE, RATIO), (SHARE, COUNT, RATIO)),
    DEPRIVATIONS: OutcomeKind((MPI_H, MPI_A, MPI_M0), (MPI_H, MPI_A, MPI_M0, MPI_POOR, SHARE, CONTRIBUTION)),
}
INDICATORS = {kind.name: kind for kind in (MEAN, FGT0, FGT1, FGT2, GINI, MEDIAN, QSR, POOR, WATTS, GE0, GE1, GE2)}
DEFAULT_INDICATORS = (MEAN, FGT0, FGT1, FGT2)
KINDS = {kind.name: kind for outcome in OUTCOMES.values() for kind in outcome.kinds} | INDICATORS
HEADLINES = (FGT0.name, MPI_H.name, RATIO.name)


def built_in(name: str) -> IndicatorKind | None:
    if (match := _PERCENTILE.fullmatch(name)) and (percent := float(match[1])) > 0:
        title = phrase("Percentile {percent:g}", percent=percent)
        meaning = phrase("the value that {percent:g}% fall below", percent=percent)
        return _income(name, title, meaning, cuts=(percent / 100,))
    return KINDS.get(name)


def users_own(name: str) -> IndicatorKind:
    return IndicatorKind(name, name, phrase("a function supplied by the analyst"), bounds=_ANY, wider_bounds=_ANY)


def indicator_kind(name: str, beside: Container[str] = ()) -> IndicatorKind:
    """For a name in a stored table or config, where a user's function has left only its name.

    The config, or the other indicators that are `beside` it, tell which rate the number of poor has.
    """
    if name == POOR.name and (DEPRIVATIONS in beside or MPI_H.name in beside):
        return MPI_POOR
    return built_in(name) or users_own(name)
