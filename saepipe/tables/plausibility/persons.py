"""`persons-as-households` and `size-on-persons`: rows that are a household's members, and that no key declares so."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.schemas.rows import code_columns, number
from saepipe.tables.problems import PART, ROW
from saepipe.tables.reading.table import Table, is_plain
from saepipe.tables.roles import Roles
from saepipe.wording import phrase, sentences

_Y, _AREA, _CLUSTER, _ID = "y", "area", "cluster", "id"
_FEWEST_AMOUNTS = 30  # fewer values are categories or brackets, whose repeats say nothing
_FEWEST_GROUPS = 20
_FEWEST_CODES = 5  # of an identifier, which may start again in each cluster
_LEAST_REPEATED = 0.2  # of the rows, beyond chance
_SORTED = 0.7  # the share of steps that go one way; it is a half in a file that is not sorted by the amount
_NEARLY_ALL, _MOST = 0.9, 0.8
_LARGEST_HOUSEHOLD = 20
_HIGHEST, _LEAST_SHARED = 0.25, 0.45  # of the amounts of an area, and of those among them that no other area has
_RELATED = 0.7  # a rank correlation: such a column was computed from the amount, and is no identifier
_SEARCHED_COLUMNS = 200
_FRACTION = r"^-?\d*[.,]\d*[1-9]"


def person_notices(rows: pl.DataFrame, table: Table, roles: Roles) -> Iterator[Notice]:
    """`rows` are the survey's, cleaned and in the file's order."""
    assert roles.survey is not None
    yield from size_notices(rows, "survey", roles)
    if roles.survey.household != () or not roles.settings.has_incomes:
        return
    response, area = roles.formula.response, [*roles.area_key, *roles.period_key]
    amounts = rows.select(
        PART,
        ROW,
        pl.col(number(response)).alias(_Y),
        pl.struct(area).hash().alias(_AREA),
        pl.struct(dict.fromkeys([*area, *code_columns(roles.design_columns)]).keys()).hash().alias(_CLUSTER),
    ).drop_nulls(_Y)
    nonzero = amounts.filter(pl.col(_Y) != 0)
    has_twin = nonzero.select(_AREA, _Y).is_duplicated()
    if amounts[_Y].n_unique() < _FEWEST_AMOUNTS or has_twin.sum() < _LEAST_REPEATED * nonzero.height:
        return
    if identifier := _identifier(amounts, table):
        finding = phrase(
            "Rows with the same {identifier} have the same {column}.",
            identifier=repr(identifier),
            column=repr(response),
        )
    elif _repeats_in_runs(nonzero):
        finding = phrase("Column {column} has the same value in many runs of adjacent rows.", column=repr(response))
    elif share_amounts(amounts[_Y], amounts[_AREA]):
        finding = phrase("Even the rare values of column {column} repeat within an area.", column=repr(response))
    else:
        return
    advice = phrase(
        "Each row seems to be a person. Taken as independent, a household's members would give errors that are too "
        "small, and thresholds would not protect it. Name the household's columns, as in survey.household = {example}. "
        "If the rows are independent, write survey.household = false.",
        example=f'"{identifier or "hhid"}"',
    )
    yield Notice(Code.PERSONS_AS_HOUSEHOLDS, sentences(finding, advice), ("survey",), response)


def size_notices(rows: pl.DataFrame, table: str, roles: Roles) -> Iterator[Notice]:
    """`rows` are cleaned and in the file's order. They may be the table's first rows only."""
    file, size = roles.survey if table == "survey" else roles.census, roles.size(table)
    if file is None or size is None or file.household is False or roles.household(table):
        return
    if lists_members(rows[number(size)], rows.select(pl.struct(roles.area_key).hash()).to_series()):
        message = phrase(
            "In [{table}], a size of five in column {column} comes in five rows, and so on. Each row seems to be a "
            "person, so that household would count as 25 people. Name the household's columns in "
            "{table}.household. If both tables list persons, you may instead remove model.size.",
            table=table,
            column=repr(size),
        )
        yield Notice(Code.SIZE_ON_PERSONS, message, (table,), size)


def lists_members(size: pl.Series, area: pl.Series | None = None) -> bool:
    """Whether the rows of each size number a multiple of it: in runs, or whatever their order, in each area."""
    rows = pl.DataFrame({"size": size, _AREA: area}).drop_nulls("size")
    for key in (pl.struct(pl.all()).rle_id(), pl.struct(pl.all())):
        groups = rows.group_by(key.alias("key")).agg(pl.col("size").first(), pl.len()).filter(pl.col("size") > 1)
        fitting = groups.filter(pl.col("len") % pl.col("size") == 0)
        # A table with the same number of rows of each size in each area was made so, and its multiples are no evidence.
        if groups.height >= _FEWEST_GROUPS and fitting.height > _MOST * groups.height and fitting["len"].n_unique() > 2:
            return True
    return False


def share_amounts(y: pl.Series, area: pl.Series) -> bool:
    """Whether rows in any order share their amounts, as the members of households do.

    Rounding makes equal amounts too. But those thin out among an area's highest amounts, and recur in other areas.
    If each area has its own prices they do not recur, but they still rise in equal steps.
    """
    amounts = pl.DataFrame({_Y: y, _AREA: area}).drop_nulls().group_by(_AREA, _Y).len().sort(_Y)
    is_high = pl.col(_Y).rank().over(_AREA) > (1 - _HIGHEST) * pl.len().over(_AREA)
    is_even = (pl.col(_Y).diff().pct_change().abs() < 0.01).over(_AREA)
    rare = amounts.with_columns(is_even=is_even).filter(is_high, pl.col(_Y).is_unique())
    shared = rare.filter(~pl.col("is_even"), pl.col("len").is_between(2, _LARGEST_HOUSEHOLD)).height
    return shared > max(_LEAST_SHARED * rare.height + rare.height**0.5, _FEWEST_GROUPS)


def _repeats_in_runs(amounts: pl.DataFrame) -> bool:
    """Whether neighbours are equal more often than any two rows of an area, which rounding makes equal too."""
    steps = amounts.select(pl.col(_Y).diff().over(_AREA)).to_series().drop_nulls()
    rises, falls, equal = (int(one.sum()) for one in (steps > 0, steps < 0, steps == 0))
    if max(rises, falls) > _SORTED * (rises + falls):
        return False
    # For each row, the chance that another of its area has its amount.
    chance = amounts.select(((pl.len().over(_AREA, _Y) - 1) / pl.len().over(_AREA)).sum()).item()
    return bool(equal - chance > max(_LEAST_REPEATED * (len(steps) - chance), _FEWEST_GROUPS))


def _identifier(amounts: pl.DataFrame, table: Table) -> str | None:
    """A column of the table's first rows that makes small groups, within which the amount does not vary."""
    names = [name for name in table.header[:_SEARCHED_COLUMNS] if name and not table.lacking(name)]
    with suppress(InputError):  # a column that the run does not use may be unreadable
        head = table.head(names)
        for name, column in head.columns.items():
            if is_plain(column):
                codes = head.places.with_columns(column.cast(pl.String).alias(_ID)).filter(pl.col(_ID) != "")
                if _is_identifier(codes.join(amounts, on=[PART, ROW])):
                    return name
    return None


def _is_identifier(rows: pl.DataFrame) -> bool:
    groups = rows.group_by(_CLUSTER, _ID).agg(pl.len(), pl.col(_Y).first(), is_shared=pl.col(_Y).n_unique() == 1)
    groups = groups.filter(pl.col("len") > 1)
    shared = groups.filter("is_shared", pl.col("len") <= _LARGEST_HOUSEHOLD, ~pl.col(_ID).str.contains(_FRACTION))
    if shared[_Y].n_unique() < _FEWEST_GROUPS or shared["len"].sum() < _NEARLY_ALL * int(groups["len"].sum()):
        return False
    if shared[_ID].n_unique() < _FEWEST_CODES:
        return False
    related = shared.select(pl.corr(pl.col(_ID).cast(pl.Float64, strict=False), _Y, method="spearman")).item()
    return not abs(related or 0) > _RELATED
