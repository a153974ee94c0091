"""Complementary withholding: no sum or difference of the estimates that are shown may rest on a few rows.

A reader can multiply each shown estimate by any number, and add. That gives each survey row a coefficient, which is a
linear *form* in those numbers. The result rests on a few rows only if every form that many rows share is zero. So such
forms are set to zero, which makes others equal, and so on. If no form is left, nothing can be singled out. For nested
levels the converse holds too. Where levels cross, a form that is left may be harmless, and is protected all the same.
"""

from collections import Counter
from dataclasses import dataclass
from math import gcd

import numpy as np

from saepipe.inputs import Integers

Form = tuple[tuple[int, int], ...]  # pairs of a variable and its coefficient, sorted by variable
TOP = 0  # the band above every line


@dataclass(frozen=True)
class SurveyCells:
    """Sets of survey rows that share every level's group and a band of income."""

    groups: Integers  # (cells, levels), areas first; -1 for none
    band: Integers  # (cells,)
    rows: Integers  # (cells,)

    @classmethod
    def of(cls, groups: Integers, band: Integers) -> "SurveyCells":
        cell = numbered(np.column_stack([groups, band]))
        _, first, rows = np.unique(cell, return_index=True, return_counts=True)
        return cls(groups[first], band[first], rows)

    def rows_by_group(self, count: int, chosen: np.ndarray | slice = slice(None)) -> Integers:
        groups, rows = self.groups[chosen].ravel(), np.repeat(self.rows[chosen], self.groups.shape[1])
        return np.bincount(groups + 1, rows, count + 1)[1:].astype(int)

    def shown(self, withheld: np.ndarray) -> Integers:
        """`groups`, with -1 for those that are withheld."""
        return np.where(withheld[self.groups], -1, self.groups)


def numbered(keys: Integers) -> Integers:
    """A number for each distinct row of `keys`, in their order. It is much quicker than `np.unique` along an axis."""
    number = np.zeros(len(keys), np.int64)
    for column in keys.T.astype(np.int64):
        number = np.unique(number * (column.max(initial=0) + 2) + column + 1, return_inverse=True)[1]
    return number


def with_complements(
    cells: SurveyCells, withheld: np.ndarray, fewest: int, means: np.ndarray | None = None
) -> np.ndarray:
    """`withheld` (groups,), with the smallest further groups that leave nothing resting on under `fewest` rows.

    For gaps, which give the income of each band but the top one, `means` says where the income of all is withheld.
    """
    withheld, sizes = withheld.copy(), np.append(cells.rows_by_group(len(withheld)), 0)
    while exposed := _exposed(cells, withheld, withheld if means is None else means, fewest):
        before = cells.shown(withheld)
        for cell in exposed:
            shown = cells.shown(withheld)
            is_alike = (shown == shown[cell]).all(axis=1)
            if (before[is_alike] != before[cell]).any():
                continue  # it has just been joined to others, which may be enough
            is_donor = ~is_alike & _can_mask(cells, cell, is_alike)
            if not is_donor.any():
                own = shown[cell][shown[cell] >= 0]
                withheld[own if own.size else slice(None)] = True
                continue
            differs = shown != shown[cell]
            cost = (differs * (sizes[shown] + sizes[shown[cell]])).sum(axis=1)
            donor = np.flatnonzero(is_donor)[cost[is_donor].argmin()]
            apart = shown[[cell, donor]][:, differs[donor]]
            withheld[apart[apart >= 0]] = True
    return withheld


def _can_mask(cells: SurveyCells, cell: int, is_alike: np.ndarray) -> np.ndarray:
    """The cells of the same band. The top band is the mean minus the lower ones, so it is those that need a mask."""
    is_in_band = cells.band == cells.band[cell]
    lower = np.isin(cells.band, cells.band[is_alike]) & (cells.band != TOP)
    if cells.band[cell] != TOP or not lower.any():
        return is_in_band
    place = numbered(cells.groups)
    has_both = lower & np.isin(place, place[is_in_band]) & ~is_alike
    return has_both if has_both.any() else lower


def _exposed(cells: SurveyCells, withheld: np.ndarray, means: np.ndarray, fewest: int) -> list[int]:
    """A cell for each place at which a combination of the shown estimates may rest on fewer than `fewest` rows."""
    if (cells.rows >= fewest).all():
        return []
    # A group has a variable for its mean and one for each lower band. The finest groups' come first.
    bands, by_mean, by_band = int(cells.band.max()) + 1, cells.shown(means), cells.shown(withheld)
    by_band = np.where((by_band >= 0) & (cells.band != TOP)[:, None], by_band * bands + cells.band[:, None], -1)
    order = np.where(by_mean >= 0, by_mean * bands + bands - 1, -1), np.where(by_band >= 0, by_band - 1, -1)
    variables = np.sort(np.column_stack(order), axis=1).tolist()
    forms = {cell: tuple((one, 1) for one in row if one >= 0) for cell, row in enumerate(variables)}
    rows, zeros = cells.rows.tolist(), dict[int, Form]()
    while True:
        forms = {cell: rest for cell, form in forms.items() if (rest := _reduced(form, zeros))}
        sharing = Counter[Form]()
        for cell, form in forms.items():
            sharing[form] += rows[cell]
        common = [form for form, count in sharing.items() if count >= fewest]
        if not common:
            break
        for form in common:
            if rest := _reduced(form, zeros):
                zeros[rest[0][0]] = rest
        forms = {cell: form for cell, form in forms.items() if sharing[form] < fewest}
    past_areas = (int(cells.groups[:, 0].max()) + 1) * bands
    return list({tuple(term for term in form if term[0] >= past_areas): cell for cell, form in forms.items()}.values())


def _reduced(form: Form, zeros: dict[int, Form]) -> Form:
    """`form` in lowest terms, without the leading variable of any of `zeros`."""
    terms = dict(form)
    while (variable := min((one for one in terms if one in zeros), default=None)) is not None:
        zero, factor = zeros[variable], terms[variable]
        terms = {one: value * zero[0][1] for one, value in terms.items()}
        for one, value in zero:
            terms[one] = terms.get(one, 0) - factor * value
        terms = {one: value for one, value in terms.items() if value}
    if not terms:
        return ()
    divisor = gcd(*terms.values()) * (1 if terms[min(terms)] > 0 else -1)
    return tuple((one, terms[one] // divisor) for one in sorted(terms))
