"""Outcomes that are answers, and no amount: a unit's category, or the deprivations that it has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from saepipe.arrays import Floats, Integers
from saepipe.catalogue.indicators import Sum
from saepipe.survey.outcome import Outcome, Variable

NO_YES = ("0", "1")  # the categories of a binary outcome whose labels say which is meant
_SLACK = 1e-9  # three weights of 0.1 must reach a cutoff of 0.3


@dataclass(frozen=True)
class Answers(Outcome):
    names: tuple[str, ...]
    pattern: Integers  # (n,) bit j is set where the unit has `names[j]`

    @property
    def flags(self) -> Floats:
        """(n, names), of zeros and ones."""
        octets = self.pattern.astype("<u4")[:, None].view(np.uint8)
        return np.unpackbits(octets, axis=1, count=len(self.names), bitorder="little").astype(float)

    def values(self, variable: Variable) -> Floats:
        """Whether the unit has one of the variable's names."""
        return (self.pattern & sum(1 << self.names.index(name) for name in variable.of) > 0).astype(float)

    def of(self, pattern: np.ndarray) -> Self:
        """The same questions, for other units."""
        return replace(self, pattern=pattern.astype(np.int64))

    def take(self, rows: Integers) -> Self:
        return self.of(self.pattern[rows])

    @property
    def recorded(self) -> Floats:
        return self.pattern[:, None].astype(float)


@dataclass(frozen=True)
class Categories(Answers):
    """Each unit has exactly one. A ratio is the categories that it counts, and those among which it counts them."""

    ratios: Mapping[str, tuple[tuple[str, ...], tuple[str, ...]]] = field(default_factory=dict)

    def divided_by(self, variable: Variable, lines: Sequence[float | str]) -> list[Variable]:
        """Those of which it counts some categories, but not all."""
        bases = sorted((among for _, among in self.ratios.values()), key=len)
        return [Variable(Sum.MEMBER, of=base) for base in bases if set() < {*base} & {*variable.of} < {*base}]


@dataclass(frozen=True)
class Deprivations(Answers):
    """A unit's score is the sum of its deprivations' weights. It is poor if that reaches the cutoff."""

    weights: Floats  # (names,) they add up to 1

    @cached_property
    def score(self) -> Floats:
        return self.flags @ self.weights

    def values(self, variable: Variable) -> Floats:
        """Being poor, the score of the poor, or one deprivation's part of the score (Alkire and Foster 2011)."""
        if variable.kind is Sum.MEMBER:
            return super().values(variable)
        score = self.score
        if variable.kind is Sum.PART:
            weight = self.weights[self.names.index(variable.of[0])]
            return weight * super().values(variable) / np.where(score > 0, score, 1)
        is_poor = (score > 0) & (score >= float(variable.line or 0) - _SLACK)
        return is_poor * (1.0 if variable.kind is Sum.POOR else np.minimum(score, 1))

    def divided_by(self, variable: Variable, lines: Sequence[float | str]) -> list[Variable]:
        """If any one deprivation makes a unit poor, the weighted sum of the deprivations' shares is M0."""
        cutoff = min(map(float, lines))
        is_enough = variable.kind is Sum.MEMBER and self.weights.min() >= cutoff - _SLACK
        return [Variable(Sum.POOR, cutoff)] if is_enough else []
