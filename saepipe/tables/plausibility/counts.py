"""`table-of-counts`: the census has one row for each combination of its categories, and a column that counts it.

Rows of single units would repeat such combinations. So the evidence is that none repeats, although many should.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from saepipe.arrays import renumbered
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.tables import vocabulary
from saepipe.tables.cleaning import numbers
from saepipe.tables.reading.table import Table, is_plain
from saepipe.tables.roles import Roles
from saepipe.wording import phrase

_FEWEST_EXPECTED = 10  # pairs of equal rows. The chance of none is then exp(-10)
_LARGEST_HOUSEHOLD = 30
_FEWEST_COUNTS = 10  # different ones, since equal counts add up to each other by chance
_TOTAL = r"(?i)\b(?:sub)?tota(?:l|ls|le|les|ux)\b|^(?:ensemble|both sexes|ambos sexos|_t)$"
_MOST_COLUMNS, _MOST_CANDIDATES, _LARGEST_CODES = 100, 3, 100


def count_notices(census: Table, survey: Table, roles: Roles) -> Iterator[Notice]:
    if (count := roles.count("census")) and (column := _column_with_totals(census, count, roles)):
        message = phrase("Column {column} seems to mark totals, which count twice. Remove them.", column=repr(column))
        yield Notice(Code.NESTED_AREAS, message, ("census",), column)
    if count or roles.is_linked or roles.household("census"):
        return
    if column := count_column(census, survey, roles.weights("census")[:1] if roles.census_weight else ()):
        message = phrase(
            "The census seems to be a table of counts: no two rows have the same categories, and column {column} says "
            "how many units each stands for. Name that column in census.count, and not in census.weight.",
            column=repr(column),
        )
        yield Notice(Code.TABLE_OF_COUNTS, message, ("census",), column)


def _column_with_totals(census: Table, count: str, roles: Roles) -> str | None:
    """One of its codes has half of the people. But `where` may leave such rows out."""
    chosen = [*map(census.spelling, (*where.codes, *where.numbers))] if (where := roles.where("census")) else []
    names = [name for name in census.header[:_MOST_COLUMNS] if name and name not in chosen and not census.lacking(name)]
    largest: dict[str, list[pl.DataFrame]] = {}  # by column, each piece's largest codes
    total, different = 0.0, 0
    for piece in census.pieces([*names, count]):
        people = numbers.parse(piece.columns[count].cast(pl.String), ".").fill_null(0).to_frame("people")
        total, different = total + people.sum().item(), max(different, people.n_unique())
        for name in (name for name in names if is_plain(piece.columns[name])):
            by_code = people.group_by(code=piece.columns[name].cast(pl.String)).sum()
            largest.setdefault(name, []).append(by_code.top_k(_LARGEST_CODES, by="people"))
    for name in largest if different >= _FEWEST_COUNTS else ():
        code, sums = pl.concat(largest[name]).group_by("code").sum()
        is_called_total = code.str.contains(_TOTAL) & (sums > 0.45 * total) & (len(code) > 1)
        if (is_called_total | (sums.is_close(total / 2) & (len(code) > 2))).any():
            return name
    return None


def count_column(census: Table, survey: Table, weights: Collection[str] = ()) -> str | None:
    """Judged by the first rows. The census's `weights` are suspected whatever their names and values."""
    names, weights = [name for name in census.header if name], [census.spelling(name) for name in weights]
    named = [name for name in names if name in weights or vocabulary.COUNT.in_name(name)]
    own = [name for name in names if name not in named and not survey.has(name)]
    if not (named or own) or len(names) > _MOST_COLUMNS:
        return None
    with suppress(InputError):
        columns = census.head(names).columns
        plain = {name: one for name, one in columns.items() if not (one.dtype.is_nested() or one.dtype == pl.Object)}
        found = [one for one in (*named, *own) if one in plain and _may_count(plain[one], one in named, one in weights)]
        numbers = {name: renumbered(one.hash().to_numpy()) for name, one in plain.items() if found}
        for name in found[:_MOST_CANDIDATES]:
            others = {other: one for other, one in numbers.items() if other != name and 2 * one.max() < len(one)}
            shared = [others.pop(other) for other in list(others) if survey.has(other)]
            if _is_tabulated(list(others.values()), shared):
                return name
    return None


def _may_count(column: pl.Series, is_named: bool, is_weight: bool) -> bool:
    if is_weight or (is_named and column.dtype == pl.String):  # text may have separators, and a dash for zero
        return column.n_unique() > 1
    values = column.cast(pl.String, strict=False).cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    if 2 * len(values) < len(column) or values.min() < 0 or (values % 1).any() or not np.ptp(values):
        return False
    return is_named or bool(values.max() > _LARGEST_HOUSEHOLD and (np.diff(values) < 0).any())


def _is_tabulated(own: list[np.ndarray], shared: list[np.ndarray]) -> bool:
    """From the census's own columns and those that the survey has too, as numbers of their values."""
    key = dict(enumerate([*own, *shared]))
    if not shared or _distinct(*key.values()) < (rows := len(shared[0])):
        return False
    for place in list(key):
        if _distinct(*(one for other, one in key.items() if other != place)) == rows:
            del key[place]
    if rows**2 / 2 * np.prod([((np.bincount(one) / rows) ** 2).sum() for one in key.values()]) < _FEWEST_EXPECTED:
        return False
    # Numbers within an area tell single units apart too. But their covariates follow from no part of that key.
    parts = [[one for other, one in key.items() if other != place] for place in key]
    further = (one for place, one in enumerate(shared, len(own)) if place not in key)
    return all(any(_distinct(*part, one) == _distinct(*part) for part in parts) for one in further)


def _distinct(*columns: np.ndarray) -> int:
    return pl.DataFrame(list(columns)).n_unique() if columns else 1
