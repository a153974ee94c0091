"""Surveys as archives release them, without the key that says so: top codes, midpoints, implicates and replicates."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl
from scipy.special import chdtr

from saepipe.arrays import Floats
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.schemas.rows import code_columns, number
from saepipe.survey.replicated import scales_of
from saepipe.tables.design import replicate_factors
from saepipe.tables.inexact import UPPER, copies, exact_rows
from saepipe.tables.problems import PART, ROW
from saepipe.tables.reading.table import Table, is_plain
from saepipe.tables.roles import Roles
from saepipe.wording import phrase, sentences

IMPLICATE = re.compile(
    r"_?(implicate|imputation|imputacion|impute?|imp|mi)(_?(id|no|num(ber)?|m))?_?|inum|im0100", re.I
)
_FEWEST_AMOUNTS = 30
_LEAST_PILE, _PILE_SHARES = 5, (0.001, 0.01)  # a pile far above its neighbours needs the first share, any the second
_LARGEST_SCORE = 100  # a scale that ends here or below has a natural top
MOST_IMPLICATES = 100
_MOST_IMPUTED, _BY_CHANCE = 0.8, 1e-6
_SEARCHED_COLUMNS = 200
_VARIANCE_RANGE = (0.4, 2.5)  # a wrong type is off by a factor of 4 or more


def release_notices(rows: pl.DataFrame, table: Table, roles: Roles) -> Iterator[Notice]:
    """`rows` are the survey's usable ones, in the file's order."""
    assert roles.survey is not None
    if roles.replicates:
        yield from _replicate_notices(rows, roles)
    response = roles.formula.response
    y = pl.col(number(response)) if roles.settings.has_incomes else pl.lit(0)
    key = list(dict.fromkeys([*roles.area_key, *roles.period_key, *code_columns(roles.design_columns)]))
    if not roles.survey.implicate and (column := _implicates(rows, table, key, y)) is not None:
        message = phrase(
            "The survey seems to hold every row several times, once for each imputation. Taken as one sample, it would "
            "give errors that are far too small. Name the column that numbers them, as in "
            "survey.implicate = {example}.",
            example=f'"{column or "copy"}"',
        )
        yield Notice(Code.STACKED_IMPLICATES, message, ("survey",), response)
        return
    if not roles.settings.has_incomes:
        return
    exact = exact_rows(copies(rows, roles)[0])
    is_open = UPPER in rows.columns and rows[UPPER].is_infinite().any()  # the highest exact income is then no top code
    exact = exact.unique([*key, number(response)]) if roles.household("survey") else exact
    parts = exact.partition_by(roles.period_key) if roles.period_key else [exact]
    incomes = (part[number(response)].to_numpy() for part in parts)
    yield from dict.fromkeys(one for own in incomes for one in _amount_notices(own, response, is_open))


def _amount_notices(y: Floats, response: str, is_open: bool) -> Iterator[Notice]:
    if are_midpoints(y):
        message = phrase(
            "Column {column} has only a few different amounts, as the midpoints of brackets do. Taken as exact, they "
            "would bias every estimate. Give each row's limits in survey.brackets, and leave its income empty.",
            column=repr(response),
        )
        yield Notice(Code.BRACKET_MIDPOINTS, message, ("survey",), response)
    elif has_pile(y) and not is_open:
        message = phrase(
            "Many rows have exactly the highest value of column {column}, as at a top code. Taken as exact, they would "
            'make means and inequality too low. If it means "at least this much", give it in survey.top_code.',
            column=repr(response),
        )
        yield Notice(Code.TOP_CODED_INCOME, message, ("survey",), response)


def are_midpoints(y: Floats) -> bool:
    """Counts and scores have few values too, but those follow each other, or end at 1."""
    values = np.unique(y)
    is_few = 2 < len(values) < min(_FEWEST_AMOUNTS, len(y) / 20) and values[-1] > 1
    return bool(is_few and (np.median(np.diff(values)) > 1 or (values % 1).any()))


def has_pile(y: Floats) -> bool:
    values, counts = np.unique(y, return_counts=True)
    if len(values) < _FEWEST_AMOUNTS or values[-1] in (1, 10, _LARGEST_SCORE) or counts[-1] < _LEAST_PILE:
        return False
    neighbours = counts[-6:-1].max()
    is_large = counts[-1] >= max(_PILE_SHARES[1] * len(y), 2 * _LEAST_PILE, 2 * np.median(counts))
    return bool(is_large or counts[-1] >= max(_PILE_SHARES[0] * len(y), 3 * neighbours))


def _implicates(rows: pl.DataFrame, table: Table, key: list[str], y: pl.Expr) -> str | None:
    """The column that numbers them, or "" if they follow each other without one."""
    cells = rows.select(PART, ROW, cell=pl.struct(key).hash(), y=y)
    common = int(np.gcd.reduce(cells["cell"].unique_counts().to_numpy()))
    if common < 2:
        return None
    names = [name for name in table.header if name and not table.lacking(name)]
    names = sorted(names, key=lambda name: not IMPLICATE.fullmatch(name))[:_SEARCHED_COLUMNS]
    with suppress(InputError):  # a column that the run does not use may be unreadable
        pieces = list(table.pieces(names))
        places = pl.concat(piece.places for piece in pieces)
        for name in names:
            columns = [piece.columns[name] for piece in pieces]
            if all(map(is_plain, columns)) and columns[0].n_unique() <= min(common, MOST_IMPLICATES):
                numbered = places.with_columns(copy=pl.concat(one.cast(pl.String) for one in columns))
                if are_implicates(cells.join(numbered, on=[PART, ROW]), name):
                    return name
    counts = (count for count in range(2, min(common, MOST_IMPLICATES) + 1) if common % count == 0)
    blocks = (cells.with_columns(copy=pl.int_range(pl.len()) * count // pl.len()) for count in counts)
    return "" if any(are_implicates(one, "") for one in blocks) else None


def are_implicates(rows: pl.DataFrame, name: str) -> bool:
    """Whether each `copy` has as many rows in every `cell`, and either the name or many of the same amounts `y`."""
    count, sizes = rows["copy"].n_unique(), rows.group_by("cell", "copy").len()
    is_even = sizes.height == count * rows["cell"].n_unique() == count * sizes.n_unique(["cell", "len"])
    if not is_even or not 2 <= count <= MOST_IMPLICATES:
        return False
    # Pearson's statistic of each amount's rows over the copies has the mean 1 by chance, and is 0 if it was observed.
    amounts = rows.filter(pl.col("y") != 0).group_by("cell", "y", "copy").len().cast({"len": pl.Float64})
    rows_with, squares = pl.col("len").sum(), (pl.col("len") ** 2).sum()
    unevenness = (count * squares / rows_with - rows_with) / (count - 1)
    amounts = amounts.group_by("cell", "y").agg(rows=rows_with, unevenness=unevenness)
    repeated = amounts.filter(pl.col("rows") > 1)
    is_certain = chdtr(repeated.height * (count - 1), repeated["unevenness"].sum() * (count - 1)) < _BY_CHANCE
    share = amounts.select(pl.col("unevenness").dot("rows") / pl.col("rows").sum()).item()
    return bool(IMPLICATE.fullmatch(name) or (is_certain and 1e-9 < share < _MOST_IMPUTED))


def squared_moves(factors: Floats) -> float:
    """A usual row's sum of `(factor - 1)^2`, among those that move. Times the replicates' scale, it is about 1."""
    squares = ((factors - 1) ** 2).sum(axis=1)
    return float(np.quantile(squares[squares > 0.05 * squares.mean()], 0.5)) if squares.any() else 0.0


def vary_around_one(factors: Floats) -> bool:
    by_chance = factors.std(axis=1).mean() / np.sqrt(factors.shape[1])
    return bool(np.abs(factors.mean(axis=1) - 1).mean() < 0.1 + 1.5 * by_chance)


def _replicate_notices(rows: pl.DataFrame, roles: Roles) -> Iterator[Notice]:
    file = roles.survey
    assert file is not None
    factors = replicate_factors(rows, str(file.weight), roles.replicates)
    count = factors.shape[1]
    scales = np.array(scales_of(str(file.replicate_type), count, file.fay, file.replicate_scales))
    ratio = squared_moves(1 + (factors - 1) * np.sqrt(scales))
    # Scales of the user's own may hold a finite-population correction, and so be far smaller.
    least = 0 if file.replicate_scales else _VARIANCE_RANGE[0]
    if not vary_around_one(factors):
        finding = phrase(
            "The replicate weights do not vary around survey.weight, so they may belong to another weight."
        )
    elif not least < ratio < _VARIANCE_RANGE[1]:
        finding = phrase(
            "With this survey.replicate_type, the replicate weights give about {ratio:.2g} times the variance that is "
            "usual, so the type may be wrong.",
            ratio=ratio,
        )
    else:
        return
    advice = phrase("Check the columns and the type in the survey's guide.")
    yield Notice(Code.REPLICATE_MISMATCH, sentences(finding, advice), ("survey",))
