"""What the survey measured. Design-based code asks an `Outcome` for the rows' values, and never for an income."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from saepipe.arrays import Floats, Integers
from saepipe.catalogue.indicators import Sum

_LONG_TAIL = 3.0  # a skewness
_POWERS = {Sum.GAP: 1, Sum.SQUARED_GAP: 2}


@dataclass(frozen=True)
class Variable:
    """A value that each unit has, such as its poverty gap at one line."""

    kind: Sum
    line: float | str | None = None  # a number, the name of a column, or a cutoff
    of: tuple[str, ...] = ()  # categories, or a deprivation


class Outcome(ABC):
    @abstractmethod
    def values(self, variable: Variable) -> Floats:
        """(n,), of a variable that it `has`."""

    @abstractmethod
    def take(self, rows: Integers) -> Self: ...

    @property
    @abstractmethod
    def recorded(self) -> Floats:
        """(n, k): the rows' answers, to tell which rows have the same."""

    def has(self, variable: Variable) -> bool:
        return True

    def divided_by(self, variable: Variable, lines: Sequence[float | str]) -> list[Variable]:
        """The denominators whose means the variable's mean helps to give back, the smallest first."""
        return []

    @property
    def has_negative_values(self) -> bool:
        return False

    def has_long_tail(self, counts: np.ndarray) -> bool:
        """Whether, among the rows that count, a few values far above the rest can decide a mean."""
        return False


@dataclass(frozen=True)
class Amount(Outcome):
    """An income or the like, known exactly."""

    y: Floats  # (n,) on its own scale
    lines: Mapping[str, Floats] = field(default_factory=dict)  # poverty-line columns; NaN outside the census only

    def values(self, variable: Variable) -> Floats:
        """The amount, or `(1 - y/z)^j [y < z]` (Foster, Greer and Thorbecke 1984)."""
        if variable.line is None:
            return self.y
        z = self.lines[variable.line] if isinstance(variable.line, str) else variable.line
        if variable.kind is Sum.POOR:
            return (self.y < z).astype(float)
        return (np.maximum(z - self.y, 0) / z) ** _POWERS[variable.kind]

    def take(self, rows: Integers) -> Self:
        return type(self)(self.y[rows], {name: line[rows] for name, line in self.lines.items()})

    @property
    def recorded(self) -> Floats:
        return np.column_stack([self.y, *(np.nan_to_num(line) for line in self.lines.values())])

    def has(self, variable: Variable) -> bool:
        return not isinstance(variable.line, str) or variable.line in self.lines

    @property
    def has_negative_values(self) -> bool:
        return bool(self.y.min() < 0)

    def has_long_tail(self, counts: np.ndarray) -> bool:
        deviations = self.y[counts] - self.y[counts].mean()
        return bool(np.mean(deviations**3) > _LONG_TAIL * np.mean(deviations**2) ** 1.5)
