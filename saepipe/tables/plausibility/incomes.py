"""`extreme-income`: incomes that are more likely to be errors or missing-value codes than true.

Real incomes have zeros, losses, heaps and long tails, so each rule asks for far more than those give.
benchmarks/gross_errors.py measures the false alarms and the errors that are found.
"""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import bdtrc, pdtrc

from saepipe.catalogue.notices import Code, Notice
from saepipe.inputs import Floats, Integers
from saepipe.schemas.rows import number
from saepipe.tables import codes
from saepipe.tables.inexact import copies, exact_rows
from saepipe.tables.plausibility.missing_codes import Ends
from saepipe.tables.problems import PART, ROW, Origin, examples, row_names
from saepipe.tables.roles import Roles
from saepipe.wording import listed, phrase, sentences

Mask = NDArray[np.bool_]

_FEWEST_ROWS = 10
_SHOWN_ROWS = 20
_FARTHEST = 1000  # times the ninth decile. The largest of 166,000 real incomes is at 500.
_LEAST_GAP, _LONE_GAP = 5, 100
_TAIL_START, _TAIL_INDEX = 30, 1.25  # heavier than the tail of any real income distribution
_FAR_FROM_MEDIAN = 20  # a real area's median can be 5 times the national one, and 10 times in a sample
_FEWEST_AREAS, _AREA_GAP, _MONTHS = 10, 3, 8  # the last allows for regions that are poorer or richer
_BY_CHANCE = 1e-6
_NINES = re.compile(r"9+[89](\.9+)?")
_CODE = re.compile(r"(9+[6-9]|88+|77+)(\.9+)?")


def income_notices(rows: pl.DataFrame, origin: Origin, roles: Roles) -> Iterator[Notice]:
    """Of the exact incomes, in the first implicate that has such a finding."""
    for own in copies(exact_rows(rows), roles) if roles.settings.has_incomes else ():
        if own.height and (findings := list(_findings(own, origin, roles))):
            advice = phrase(
                "Such values can distort every estimate. Correct any errors. List any codes in "
                'survey.missing_values, and set model.missing = "drop".'
            )
            yield Notice(Code.EXTREME_INCOME, sentences(*findings, advice), ("survey",), roles.formula.response)
            return


def _findings(rows: pl.DataFrame, origin: Origin, roles: Roles) -> Iterator[str]:
    response = roles.formula.response
    y, areas = rows[number(response)].to_numpy(), rows.select(roles.area_key)
    coded, far, rescaled = suspects(y, codes.places(areas, areas.unique()))

    def named(mask: Mask) -> dict[str, str]:
        first = row_names(origin, rows.filter(mask).select(PART, ROW).head(_SHOWN_ROWS).rows())
        return {"column": repr(response), "rows": listed(first, int(mask.sum()), _SHOWN_ROWS)}

    if coded.any():
        yield phrase(
            "Column {column} seems to hold a code for a missing value in these survey rows: {rows}.", **named(coded)
        )
    if far.any():
        yield phrase("Column {column} is far outside the rest in these survey rows: {rows}.", **named(far))
    if rescaled.any():
        yield phrase(
            "Column {column} seems to have another unit in the areas {areas}, in these survey rows: {rows}.",
            areas=examples(codes.in_order(areas.filter(rescaled))),
            **named(rescaled),
        )


def suspects(y: Floats, area: Integers) -> tuple[Mask, Mask, Mask]:
    """The rows that hold a code, those far outside the rest, and those of areas in another unit. None is in two."""
    coded, far, rescaled = np.zeros((3, len(y)), bool)
    if np.count_nonzero(y) >= _FEWEST_ROWS:
        coded = np.isin(y, [*_negative_codes(y), *_positive_codes(y)])
        if (ends := Ends.of(y)).high == 1 and np.isin(y, [0, 1, *ends.candidates]).all():  # an outcome of 0 or 1
            coded = np.isin(y, ends.codes())
    sizes = np.where(coded, 0, np.abs(y))
    if np.count_nonzero(sizes) >= _FEWEST_ROWS:
        rescaled = _in_another_unit(sizes, area)
        far = ~rescaled & (sizes >= least_outlier(sizes[(sizes > 0) & ~rescaled]))
    return coded, far, rescaled


def _looks_like(pattern: re.Pattern[str], value: float) -> bool:
    return bool(pattern.fullmatch(f"{abs(value):.12g}"))


def _negative_codes(y: Floats) -> list[float]:
    """True losses differ from each other. Codes are repeated, or are the only negative values."""
    values, counts = np.unique(y[y < 0], return_counts=True)
    digits_are_small = np.median(np.abs(y[y != 0])) > 50 or np.mean(y == np.round(y)) < 0.5
    is_round = np.array(
        [_looks_like(_CODE, value) or (digits_are_small and value >= -9 and value.is_integer()) for value in values],
        bool,
    )
    is_frequent = counts >= counts.sum() / 10
    is_code = is_frequent & (counts >= np.where(is_round, 3, 10))
    is_all_codes = (is_round | is_code).all() and counts.sum() > 1
    return values[is_code | (is_round & (is_all_codes | (-values > y.max())))].tolist()


def _positive_codes(y: Floats) -> Iterator[float]:
    """Values such as 99999 that stand above all others, or that are far more frequent than their neighbours."""
    values, counts = np.unique(y[y > 90], return_counts=True)
    leading = values / 10 ** np.floor(np.log10(values))
    places = [place for place in np.flatnonzero(leading > 7.7) if _looks_like(_CODE, values[place])]
    others = y[~np.isin(y, values[places])]
    for place in places:
        value, count = values[place], counts[place]
        is_on_top = value >= 777 and value > others.max(initial=0) * (1 if count >= 3 else 2)
        neighbours = np.delete(counts, place)[max(place - 5, 0) : place + 5]
        usual = np.median(neighbours) if len(neighbours) else 1
        if is_on_top or (_looks_like(_NINES, value) and count >= 5 * usual + 3):
            yield value


def least_outlier(sizes: Floats) -> float:
    """The least of the positive `sizes` that no real tail would reach, or infinity."""
    falling = np.sort(sizes)[::-1]
    if len(falling) < _FEWEST_ROWS:
        return np.inf
    ratio = falling / np.quantile(falling, 0.9, method="lower")
    ranks = np.arange(1, len(falling) + 1)

    # In a Pareto tail, the chance of a gap of g times below the k largest values falls as a power of g^k.
    # The members of a household may share an income, so equal values count as one, or as two if there are many.
    upper = slice(0, len(falling) // 2)
    gap = (falling[:-1] / falling[1:])[upper]
    distinct = 1 + np.cumsum(np.r_[False, gap[:-1] > 1]) + (ranks[upper] >= 10)
    is_apart = (gap >= _LEAST_GAP) & ((distinct + 1) * np.log(gap) >= 2 * np.log(_LONE_GAP))
    is_apart &= falling[upper] > _FAR_FROM_MEDIAN * np.quantile(falling, 0.5, method="lower")

    # Errors that are scattered over a long tail leave no gap, but are too many.
    tail = ratio >= _TAIL_START
    chance = pdtrc(ranks[tail] - 1, 0.1 * len(falling) * ratio[tail] ** -_TAIL_INDEX)
    too_many = falling[tail][chance < _BY_CHANCE]
    return float(np.r_[falling[ratio > _FARTHEST], falling[upper][is_apart], too_many].min(initial=np.inf))


def _in_another_unit(sizes: Floats, area: Integers) -> Mask:
    """The rows of areas in which most incomes lie very far from the median, on the same side."""
    counted = sizes > 0
    ratio, rows = sizes / np.median(sizes[counted]), np.bincount(area, counted).astype(int)
    found = np.zeros(len(sizes), bool)
    for is_far in (ratio > _FAR_FROM_MEDIAN, counted & (ratio < 1 / _FAR_FROM_MEDIAN)):
        far = np.bincount(area, is_far).astype(int)
        is_mostly_far = 2 * far > rows
        elsewhere = (far[~is_mostly_far].sum() + 1) / (rows[~is_mostly_far].sum() + 2)
        is_odd = is_mostly_far & (far >= 4) & (bdtrc(far - 1, rows, elsewhere) < _BY_CHANCE)
        found |= is_odd[area] & counted
    return found | (_in_another_period(sizes[counted], area[counted], area) & counted)


def _in_another_period(sizes: Floats, area: Integers, of_rows: Integers) -> Mask:
    """Years for months are within the range of real areas. But no real areas lie together so far from all others."""
    areas = pl.DataFrame({"area": area, "y": sizes}).group_by("area").agg(pl.median("y"), pl.len())
    code, median = areas.filter(pl.col("len") >= _FEWEST_ROWS).sort("y").select("area", "y").to_numpy().T
    if len(median) < _FEWEST_AREAS:
        return np.zeros(len(of_rows), bool)
    cut = np.argmax(median[1:] / median[:-1]) + 1
    fewer = min(code[:cut], code[cut:], key=len)
    is_apart = median[cut] > _AREA_GAP * median[cut - 1] and np.median(median[cut:]) > _MONTHS * np.median(median[:cut])
    return np.isin(of_rows, fewer if is_apart and len(fewer) > 1 else [])
