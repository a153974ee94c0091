"""`nested-areas`: a table of areas that lists regions or the country too, so that their people count twice."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import Floats, Inputs, Integers
from saepipe.tables.problems import quoted
from saepipe.wording import phrase

_FEWEST_AREAS = 6
_ROUNDING = 1e-4  # of a sum
_ROUNDING_WITH_CODES = 0.01  # where the codes say so too
_MOST_TIERS = 5
_EXACT_SHARE = 0.02  # of the codes that begin others; fewer exact sums are chance, in a long table
_COVERED = 0.8  # the share of all rows that regions and their parts must make up


def nested_area_notices(inputs: Inputs, in_file: Integers, columns: Sequence[str]) -> Iterator[Notice]:
    """`in_file` holds the areas' numbers in the order of the table's rows."""
    codes, people = inputs.domains.areas.codes, inputs.domains.people
    published = inputs.by_period()[-1].published
    rows = published.rows if published else None
    sizes = people if people is not None and len(people) == len(codes) else rows
    if len(codes) < _FEWEST_AREAS:
        return
    # Equal or heavily rounded sizes add up to each other by chance.
    if sizes is None or not np.isfinite(sizes).all() or 2 * len(np.unique(sizes)) < min(len(sizes), 100):
        wholes = _by_codes_alone(codes)
    else:
        by_place = _by_runs(sizes[in_file]) or _by_runs(sizes[in_file], step=-1) or _by_halves(sizes[in_file])
        wholes = sorted({*_by_codes(codes, sizes), *in_file[by_place].tolist(), *_country(sizes)})
    if wholes:
        message = phrase(
            "In column {column} of the table of areas, {codes} seem to be totals that contain other areas, such as "
            "regions or the country. Their people would count twice. Remove those rows from every table. To get "
            "the regions' estimates, name a column of regions in estimate.levels.",
            column=quoted(columns),
            codes=quoted([codes[area] for area in wholes]),
        )
        yield Notice(Code.NESTED_AREAS, message, ("areas",))


def _within(codes: Sequence[str], *, padded: bool = False) -> Integers:
    """(2, pairs): an area, and another whose code begins its own. With `padded`, 1200 begins 1234."""
    place = {code.rstrip("0/") if padded else code: area for area, code in enumerate(codes)}
    starts = ((area, code[:length]) for area, code in enumerate(codes) for length in range(len(code)))
    pairs = [(area, place[start]) for area, start in starts if place.get(start, area) != area]
    return np.array(pairs, int).reshape(-1, 2).T


def _by_codes(codes: Sequence[str], sizes: Floats) -> Iterator[int]:
    """With each tier of areas, the same people are counted once more."""
    for padded in (False, True):
        part, whole = _within(codes, padded=padded)
        parts, sums = (np.bincount(whole, weights, len(codes)) for weights in (None, sizes[part]))
        tiers = sums / np.where(sizes > 0, sizes, np.inf)
        error = np.abs(tiers - np.clip(np.round(tiers), 1, _MOST_TIERS))
        error[np.unique(whole[sizes[part] > sizes[whole]])] = np.inf
        is_whole = (parts > 1) & (error <= _ROUNDING_WITH_CODES)
        # Among the numbers 1 to 500, one may be about the sum of those that it begins, by chance.
        is_exact = (parts > 2) & (error <= _ROUNDING)
        is_exact &= is_exact.sum() >= _EXACT_SHARE * (parts > 1).sum()
        yield from np.flatnonzero(is_whole if is_whole.sum() > max((parts > 1).sum() / 2, 1) else is_exact).tolist()


def _by_codes_alone(codes: Sequence[str]) -> list[int]:
    """Every shorter code begins longer ones, and all of the longest have such a start. But not D1 to D99."""
    lengths, (part, whole) = np.array([len(code) for code in codes]), _within(codes)
    numbers = sorted(int(found[0]) for code in codes if (found := re.search("[0-9]{1,9}$", code)))
    is_count = len(numbers) == len(codes) and 10 * len(numbers) > 9 * (numbers[-1] - numbers[0])
    shorter, longest = np.flatnonzero(lengths < lengths.max()), np.flatnonzero(lengths == lengths.max())
    return shorter.tolist() if not is_count and np.isin(longest, part).all() and np.isin(shorter, whole).all() else []


def _by_runs(sizes: Floats, step: int = 1) -> list[int]:
    """Rows that are the sum of those that follow them, or with a `step` of -1 of those before."""
    sizes = sizes[::step]
    ends = np.cumsum(sizes)
    slack = _ROUNDING * sizes + 0.5 * (sizes > 100)
    last = np.minimum(np.searchsorted(ends, ends + sizes - slack), len(sizes) - 1)
    is_sum = (np.abs(ends[last] - ends - sizes) <= slack) & (sizes > 0)
    wholes, covered, reached = [], 0, -1
    for row in np.flatnonzero(is_sum).tolist():
        if row > reached:
            wholes.append(row if step == 1 else len(sizes) - 1 - row)
            covered, reached = covered + last[row] - row + 1, last[row]
    return wholes if covered >= _COVERED * len(sizes) and 3 * len(wholes) <= covered else []


def _by_halves(sizes: Floats) -> list[int]:
    """A block of rows at the top or the bottom that has as many people as all others."""
    for rows in (np.arange(len(sizes)), np.arange(len(sizes))[::-1]):
        ends = np.cumsum(sizes[rows[: len(sizes) // 3]])
        if len(found := np.flatnonzero(np.abs(2 * ends - sizes.sum()) <= _ROUNDING * np.median(sizes) * 10)):
            return rows[: found[0] + 1].tolist()
    return []


def _country(sizes: Floats) -> list[int]:
    tiers = sizes.sum() / sizes.max()
    return [int(sizes.argmax())] if 1 < round(tiers) <= _MOST_TIERS and abs(tiers - round(tiers)) < _ROUNDING else []
