"""Complementary withholding: no sum or difference of the estimates that are shown may rest on a few rows.

A reader can multiply each shown estimate by any number, and add. That gives each survey row a coefficient, which is a
linear *form* in those numbers. The result rests on a few rows only if every form that many rows share is zero. So such
forms are set to zero, which makes others equal, and so on. If no form is left, nothing can be singled out. For nested
levels the converse holds too. Where levels cross, a form that is left may be harmless, and is protected all the same.

To withhold an estimate is to set its number to zero. That is tried for the smallest groups first, until no form is
left, and then only the groups that played a part are withheld. So the largest of them is as small as it can be.
"""

import random
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers

Form = dict[int, int]  # each variable's coefficient, modulo a prime, which keeps the arithmetic exact
_PRIME = 2**61 - 1
_MOST_STEPS, _STEPS_FOR_EACH = 10_000_000, 100  # and for each group of a cell. Only large crossing levels need more
TOP = 0  # the band above every line


@dataclass(frozen=True)
class SurveyCells:
    """Sets of survey rows that share every level's group and a band of income."""

    groups: Integers  # (cells, levels), areas first; -1 for none
    band: Integers  # (cells,)
    rows: Floats  # (cells,) in households

    @classmethod
    def of(cls, groups: Integers, band: Integers, shares: Floats | None = None) -> "SurveyCells":
        """`shares` are the parts of a household that the rows are. By default each is a whole one."""
        cell = numbered(np.column_stack([groups, band]))
        first = np.unique(cell, return_index=True)[1]
        return cls(groups[first], band[first], np.bincount(cell, shares).astype(float))

    def rows_by_group(self, count: int, chosen: np.ndarray | slice = slice(None)) -> Floats:
        groups, rows = self.groups[chosen].ravel(), np.repeat(self.rows[chosen], self.groups.shape[1])
        return np.bincount(groups + 1, rows, count + 1)[1:].astype(float)


def numbered(keys: Integers) -> Integers:
    """A number for each distinct row of `keys`, in their order. It is much quicker than `np.unique` along an axis."""
    number = np.zeros(len(keys), np.int64)
    for column in keys.T.astype(np.int64):
        number = np.unique(number * (column.max(initial=0) + 2) + column + 1, return_inverse=True)[1]
    return number


def with_complements(
    cells: SurveyCells,
    withheld: np.ndarray,
    fewest: int,
    means: np.ndarray | None = None,
    traits: tuple[Floats, ...] = (),
) -> np.ndarray:
    """`withheld` (groups,), with the smallest further groups that leave nothing resting on under `fewest` rows.

    For gaps, which give the income of each band but the top one, `means` says where the income of all is withheld.
    Each of the `traits` (groups,) in turn decides between groups of as many rows, so that their codes do not.
    """
    if (cells.rows >= fewest).all():
        return withheld
    order = np.lexsort((*traits[::-1], cells.rows_by_group(len(withheld))))
    place = np.append(np.argsort(order), -1)[cells.groups]
    # A group has a variable for its mean and one for each lower band. Those of smaller groups have lower numbers.
    bands, band = int(cells.band.max()) + 1, cells.band[:, None]
    has_mean = (place >= 0) & ~(withheld if means is None else means)[cells.groups]
    has_gap = (place >= 0) & ~withheld[cells.groups] & (band != TOP)
    by_mean, by_band = np.where(has_mean, place * bands, -1), np.where(has_gap, place * bands + band, -1)
    variables = np.column_stack([by_mean, by_band])
    alike = numbered(variables)
    forms = [{one: 1 for one in row if one >= 0} for row in variables[np.unique(alike, return_index=True)[1]].tolist()]
    candidates = np.unique(by_mean[has_mean] if means is None else by_band[has_gap]).tolist()
    needed = _Elimination(forms, np.bincount(alike, cells.rows).tolist(), fewest, candidates).needed()
    withheld = withheld.copy()
    withheld[order[np.array(needed, int) // bands]] = True
    return withheld


class _Elimination:
    """Sparse Gaussian elimination over the cells' forms, and over one for each variable that may be withheld."""

    def __init__(self, forms: list[Form], rows: list[float], fewest: int, candidates: list[int]) -> None:
        self._forms, self._rows, self._fewest = [*forms, *({one: 1} for one in candidates)], rows, fewest
        self._candidates = dict(enumerate(candidates, start=len(forms)))
        self._holders = defaultdict[int, set[int]](set)  # the forms that have each variable
        for number, form in enumerate(self._forms):
            for variable in form:
                self._holders[variable].add(number)
        self._steps_left = _MOST_STEPS + _STEPS_FOR_EACH * sum(map(len, forms))
        self._zeros = [number for number, count in enumerate(rows) if count >= fewest]  # yet to be eliminated
        self._exposed: dict[int, frozenset[tuple[int, int]]] = {}  # the forms of few rows, scaled to begin with 1
        self._alike: dict[frozenset[tuple[int, int]], int] = {}  # the same, the other way round
        self._steps: list[tuple[int, int, int]] = []  # a form, another that was subtracted from it, and the factor
        self._masked: list[int] = []  # forms of few rows that became zero, or equal to another
        for number, count in enumerate(rows):
            if count < fewest:
                self._review(number)

    def needed(self) -> list[int]:
        """The candidates that must be withheld."""
        while self._zeros:  # until a candidate is tried, the order is free, so the exposed forms can wait
            exposed, self._exposed, self._alike = self._exposed, {}, {}
            self._eliminate()
            for number in exposed:
                self._review(number)
        self._steps, self._masked = [], []
        for number in self._candidates:
            if not self._exposed:
                break
            self._zeros.append(number)
            self._eliminate()
        # Undoing the steps writes a random sum of the masked forms in terms of the original ones.
        generator = random.Random(0)
        weight = defaultdict(int, {number: generator.randrange(1, _PRIME) for number in self._masked})
        for target, source, factor in reversed(self._steps):
            if target in weight:
                weight[source] = (weight[source] - factor * weight[target]) % _PRIME
        return [variable for number, variable in self._candidates.items() if weight.get(number)]

    def _eliminate(self) -> None:
        holders = self._holders
        while self._zeros:
            source = self._zeros.pop()
            if not (zero := self._remove(source)):
                continue
            pivot = min(zero, key=lambda variable: len(holders[variable]))
            inverse = pow(zero.pop(pivot), -1, _PRIME)
            self._steps_left -= len(zero) * len(holders[pivot])
            if self._steps_left < 0:
                raise InputError(
                    "estimate.levels has large levels that cross each other, so the choice of what to withhold passes "
                    f"the limit of {_MOST_STEPS:,} steps. Merge the groups of one of them, or leave it out."
                )
            for target in holders.pop(pivot):
                form = self._forms[target]
                factor = form.pop(pivot) * inverse % _PRIME
                for variable, coefficient in zero.items():
                    if value := (form.get(variable, 0) - factor * coefficient) % _PRIME:
                        form[variable] = value
                        holders[variable].add(target)
                    else:
                        del form[variable]
                        holders[variable].remove(target)
                self._steps.append((target, source, factor))
                if target in self._exposed:
                    del self._alike[self._exposed.pop(target)]
                    self._review(target)

    def _review(self, number: int) -> None:
        """A form of few rows stays exposed, unless it is zero or joins an equal one."""
        if not (form := self._forms[number]):
            self._masked.append(number)
            return
        first = min(form)
        inverse = pow(form[first], -1, _PRIME)
        scaled = frozenset((variable, value * inverse % _PRIME) for variable, value in form.items())
        if (other := self._alike.setdefault(scaled, number)) == number:
            self._exposed[number] = scaled
            return
        self._steps.append((number, other, form[first] * pow(self._forms[other][first], -1, _PRIME) % _PRIME))
        self._masked.append(number)
        self._remove(number)
        self._rows[other] += self._rows[number]
        if self._rows[other] >= self._fewest:
            del self._alike[self._exposed.pop(other)]
            self._zeros.append(other)

    def _remove(self, number: int) -> Form:
        form, self._forms[number] = self._forms[number], {}
        for variable in form:
            self._holders[variable].remove(number)
        return form
