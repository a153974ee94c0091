"""What every source of direct estimates answers."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from saepipe.arrays import Floats
from saepipe.derived.benchmark import DirectBenchmark
from saepipe.derived.changes import ChangeErrors
from saepipe.estimates.disclosure import AnyDisclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator
from saepipe.methods.context import Context
from saepipe.methods.protocol import MethodResult
from saepipe.models.area_level.problem import AreaObservations


class Source(ABC):
    """Of one period."""

    rows: Floats  # (groups,) sampled households; NaN where it is not known
    effective_rows: Floats | float  # Kish's number of them
    additive: GroupEstimates
    disclosure: AnyDisclosure
    benchmark: type[DirectBenchmark]

    def __init__(self, context: Context) -> None:
        self.context: Context = weakref.proxy(context)  # it holds this, and a cycle would keep a study's draws alive

    @property
    def people(self) -> Floats:
        """(groups,): what turns a rate into a count."""
        return self.context.people

    def among(self, indicator: Indicator) -> "Source":
        """That of the people whom the indicator is a mean over."""
        return self

    def result(self) -> MethodResult:
        return MethodResult([self.additive])

    def holding(self, indicator: Indicator) -> GroupEstimates:
        """The estimates among which that indicator's are, if it has any."""
        return self.additive

    def ranked_totals(self) -> list[GroupEstimates]:
        """For the checks, which compare no smaller group's ranked indicators."""
        return []

    def tied_fifths(self) -> np.ndarray | None:
        """(groups,): where equal incomes distort the quintile share ratio."""
        return None

    @abstractmethod
    def with_sizes(self, found: AreaObservations, indicator: Indicator) -> AreaObservations:
        """With what is known of each area's sample, from which an area-level model smooths the variances."""

    @abstractmethod
    def change_errors(self, later: Self, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors: ...

    def area_correlation(self, indicators: Sequence[Indicator]) -> Floats | None:
        """(areas, T, T) of the sampling errors of one indicator, as each period has it. None if independent."""
        return None
