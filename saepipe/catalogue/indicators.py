"""Every indicator: what it is called, what values it can take, and how it is computed."""

import math
import re
from collections.abc import Container
from dataclasses import dataclass, replace
from enum import Enum, auto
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
    unit: Unit
    bounds: Bounds  # where no income is negative
    wider_bounds: Bounds  # where one may be
    mean_of: Sum | None = None  # for an additive indicator
    statistic: str | None = None  # for a ranked one: its function in `engine/ranked.py` or `decomposable.py`
    arguments: tuple[tuple[str, float], ...] = ()  # that function's keywords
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
    def is_inequality(self) -> bool:
        return self.unit is Unit.NUMBER and self.statistic is not None and not self.needs_line

    @property
    def is_quantile(self) -> bool:
        return self.statistic == "quantile"

    @property
    def compares_fifths(self) -> bool:
        return self.statistic == "quintile_share_ratio"

    @property
    def cuts(self) -> tuple[float, ...]:
        """The shares at whose quantiles it cuts the distribution."""
        if self.is_quantile:
            return (dict(self.arguments)["share"],)
        return (0.2, 0.8) if self.compares_fifths else ()

    @property
    def is_bounded(self) -> bool:
        return math.isfinite((self.rate or self).bounds[1])


def _poverty(name: str, title: str, meaning: str, mean_of: Sum, wider_bounds: Bounds) -> IndicatorKind:
    return IndicatorKind(name, title, meaning, Unit.SHARE, _ZERO_TO_ONE, wider_bounds, mean_of, needs_line=True)


def _quantile(name: str, title: str, meaning: str, share: float) -> IndicatorKind:
    return IndicatorKind(name, title, meaning, Unit.INCOME, _NOT_NEGATIVE, _ANY, None, "quantile", (("share", share),))


def _entropy(name: str, title: str, meaning: str, statistic: str, incomes: Incomes) -> IndicatorKind:
    bounds = _NOT_NEGATIVE
    return IndicatorKind(name, title, meaning, Unit.NUMBER, bounds, bounds, statistic=statistic, incomes=incomes)


MEAN = IndicatorKind("mean", phrase("Mean"), phrase("the average value"), Unit.INCOME, _NOT_NEGATIVE, _ANY, Sum.INCOME)
FGT0 = _poverty(
    "fgt0", phrase("Poverty rate"), phrase("the share below the poverty line (FGT0)"), Sum.POOR, _ZERO_TO_ONE
)
FGT1 = _poverty(
    "fgt1",
    phrase("Poverty gap"),
    phrase(
        "the average shortfall from the poverty line as a share of that line, counting zero for the non-poor (FGT1)"
    ),
    Sum.GAP,
    _NOT_NEGATIVE,
)
FGT2 = _poverty(
    "fgt2",
    phrase("Poverty severity"),
    phrase("the average squared relative shortfall, which stresses the poorest (FGT2)"),
    Sum.SQUARED_GAP,
    _NOT_NEGATIVE,
)
GINI = IndicatorKind(
    "gini",
    phrase("Gini coefficient"),
    phrase("inequality, from 0 (all have the same) to 1 (one has everything)"),
    Unit.NUMBER,
    _ZERO_TO_ONE,
    _NOT_NEGATIVE,
    statistic="gini",
)
MEDIAN = _quantile("median", phrase("Median"), phrase("the value that half fall below"), 0.5)
QSR = IndicatorKind(
    "qsr",
    phrase("Quintile share ratio"),
    phrase("the total of the richest fifth over that of the poorest fifth"),
    Unit.NUMBER,
    _NOT_NEGATIVE,
    _NOT_NEGATIVE,
    statistic="quintile_share_ratio",
)
POOR = IndicatorKind(
    "poor",
    phrase("Number of poor"),
    phrase("the poverty rate times the population"),
    Unit.PEOPLE,
    _NOT_NEGATIVE,
    _NOT_NEGATIVE,
    Sum.POOR,
    needs_line=True,
    rate=FGT0,
)
WATTS = IndicatorKind(
    "watts",
    phrase("Watts index"),
    phrase("the average logarithm of the poverty line over the income, counting zero for the non-poor"),
    Unit.NUMBER,
    _NOT_NEGATIVE,
    _NOT_NEGATIVE,
    statistic="watts",
    needs_line=True,
    incomes=Incomes.POSITIVE,
)
GE0 = _entropy(
    "ge0",
    phrase("Mean log deviation"),
    phrase("inequality that stresses the lowest incomes (generalised entropy of order 0)"),
    "mean_log_deviation",
    Incomes.POSITIVE,
)
GE1 = _entropy(
    "ge1",
    phrase("Theil index"),
    phrase("inequality that weighs all incomes alike (generalised entropy of order 1)"),
    "theil",
    Incomes.NOT_NEGATIVE,
)
GE2 = _entropy(
    "ge2",
    phrase("Half the squared coefficient of variation"),
    phrase("inequality that stresses the highest incomes (generalised entropy of order 2)"),
    "half_squared_cv",
    Incomes.ANY,
)
# The mean of values that are all 0 or 1, and any published rate that is not about poverty.
SHARE = IndicatorKind(
    "share",
    phrase("Share"),
    phrase("the share who have the outcome"),
    Unit.SHARE,
    _ZERO_TO_ONE,
    _ZERO_TO_ONE,
    Sum.INCOME,
)
COUNT = replace(POOR, name="count", title=phrase("Number"), meaning=phrase("the share times the population"))
COUNT = replace(COUNT, mean_of=Sum.MEMBER, needs_line=False, rate=SHARE)
RATIO = replace(SHARE, name="ratio", title=phrase("Ratio"), meaning=phrase("the share of some categories among others"))
MPI_H = _poverty(
    "mpi_h",
    phrase("Multidimensional poverty rate (H)"),
    phrase("the share whose weighted deprivations reach the cutoff"),
    Sum.POOR,
    _ZERO_TO_ONE,
)
MPI_A = _poverty(
    "mpi_a",
    phrase("Intensity of poverty (A)"),
    phrase("the average deprivation score of the poor"),
    Sum.GAP,
    _ZERO_TO_ONE,
)
MPI_M0 = _poverty(
    "mpi_m0",
    phrase("Multidimensional poverty index (M0)"),
    phrase("the multidimensional poverty rate times the intensity"),
    Sum.GAP,
    _ZERO_TO_ONE,
)
MPI_POOR = replace(POOR, rate=MPI_H)
CONTRIBUTION = _poverty(
    "contribution",
    phrase("Contribution"),
    phrase("the part of the multidimensional poverty index that comes from one deprivation"),
    Sum.PART,
    _ZERO_TO_ONE,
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
        return _quantile(name, title, phrase("the value that {percent:g}% fall below", percent=percent), percent / 100)
    return KINDS.get(name)


def users_own(name: str) -> IndicatorKind:
    return IndicatorKind(name, name, phrase("a function supplied by the analyst"), Unit.NUMBER, _ANY, _ANY)


def indicator_kind(name: str, beside: Container[str] = ()) -> IndicatorKind:
    """For a name in a stored table or config, where a user's function has left only its name.

    The config, or the other indicators that are `beside` it, tell which rate the number of poor has.
    """
    if name == POOR.name and (DEPRIVATIONS in beside or MPI_H.name in beside):
        return MPI_POOR
    return built_in(name) or users_own(name)
