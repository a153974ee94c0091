"""The survey's rows, as the statistics take them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from saepipe.arrays import Floats, Integers, renumbered
from saepipe.survey.answers import Answers
from saepipe.survey.design import Design, DomainMeans, DomainSizes
from saepipe.survey.outcome import Amount, Outcome, Variable

_GOLDEN_RATIO = (1 + 5**0.5) / 2  # its multiples spread evenly between 0 and 1


@dataclass(frozen=True)
class Sample:
    """The survey's n rows.

    Areas and sub-areas are numbered as in the `Population`. Those that the census lacks take the
    numbers after the census's own. A sub-area's number is unique across areas.
    """

    outcome: Outcome
    design: Design
    x: Floats  # (n, p) float64, of full rank
    area: Integers  # (n,)
    groups: Mapping[str, Integers]  # for every level, each row's place in `Level.codes`; -1 outside the census
    subarea: Integers | None = None
    size: Floats | None = None  # people
    census_row: Integers | None = None  # with linking, each row's place in the sorted census; -1 outside it
    period: np.ndarray | None = None  # names, while the rows of several periods are together; empty if not known
    implicate: Integers | None = None  # while the rows of several are together
    imputations: tuple["Sample", ...] = ()  # where incomes are not exact. Its own rows are those of the first

    @property
    def rows(self) -> int:
        return self.design.rows

    @property
    def weight(self) -> Floats | None:
        return self.design.weight

    @cached_property
    def people(self) -> Floats:
        """(n,): how many each row stands for."""
        weight = np.ones(self.rows) if self.weight is None else self.weight
        return weight if self.size is None else weight * self.size

    @property
    def amount(self) -> Amount:
        """For code that is about incomes, and so runs with no other outcome."""
        assert isinstance(self.outcome, Amount)
        return self.outcome

    @property
    def y(self) -> Floats:
        return self.amount.y

    @property
    def lines(self) -> Mapping[str, Floats]:
        return {} if isinstance(self.outcome, Answers) else self.amount.lines

    def take(self, rows: Integers) -> "Sample":
        """With the same rows of the imputations, unless households were merged differently in them."""
        are_alike = all(one.rows == self.rows for one in self.imputations)
        arrays = {one.name: getattr(self, one.name) for one in fields(self)}
        return replace(
            self,
            outcome=self.outcome.take(rows),
            design=self.design.take(rows),
            imputations=tuple(one.take(rows) for one in self.imputations) if are_alike else (),
            groups={name: group[rows] for name, group in self.groups.items()},
            **{name: values[rows] for name, values in arrays.items() if isinstance(values, np.ndarray)},
        )

    @cached_property
    def one_per_household(self) -> "Sample":
        """For a model of independent rows: one member of each household, who takes the weight of all.

        The sample is systematic, with the rows in order of their values, so it does not depend on the file's order.
        """
        if self.design.household is None:
            return self
        household, weight = self.design.households, np.ones(self.rows) if self.weight is None else self.weight
        values = [*self.x.T, *self.outcome.recorded.T]
        totals = np.bincount(household, weight)
        ranks = (np.bincount(household, renumbered(column)) for column in values)
        starts = (0.5 + np.argsort(np.lexsort((totals, *ranks))) * _GOLDEN_RATIO) % 1
        order = np.lexsort((*values, household))
        shares = np.where(totals[household] > 0, weight, 1)
        ends = np.cumsum((shares / np.bincount(household, shares)[household])[order])
        rows = order[np.searchsorted(ends, np.arange(len(totals)) + starts)]
        weight = weight.copy()
        weight[rows] = totals
        rows = of_full_rank(self.x, np.sort(rows))
        chosen = self.take(rows)
        return replace(chosen, design=replace(chosen.design, weight=weight[rows], household=None))

    def among(self, denominator: Variable | None) -> "Sample":
        """Each row counts by its value of the `denominator`. One that then counts for nobody stays in the design."""
        if denominator is None:
            return self
        return replace(self, size=self.outcome.values(denominator) * (1 if self.size is None else self.size))

    def means(self, values: Floats, group: Integers, count: int) -> DomainMeans:
        """Of `values` (n, k) over the people of each domain. The arguments are as in `Design`."""
        return self.design.means(values, self.people, group, count)

    def sizes(self, group: Integers, count: int) -> DomainSizes:
        return self.design.sizes(self.people, group, count)


def of_full_rank(x: Floats, rows: Integers) -> Integers:
    """The `rows`, and a further one for each rare category that they miss."""
    basis = np.linalg.qr(x).Q
    values, vectors = np.linalg.eigh(basis[rows].T @ basis[rows])
    missed = basis @ vectors[:, values < 1e-10]
    for _ in range(missed.shape[1]):
        farthest = np.argmax((missed**2).sum(axis=1))
        rows, direction = np.append(rows, farthest), missed[farthest] / np.linalg.norm(missed[farthest])
        missed = missed - np.outer(missed @ direction, direction)
    return rows
