"""The rows that a caller asks a `Result` for, and the difference of two areas. A refusal says what there is."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

from saepipe.derived.correlations import differences
from saepipe.errors import InputError
from saepipe.estimates.columns import IS_DIRECT, KEY
from saepipe.estimates.derived_tables import CORRELATIONS
from saepipe.estimates.outputs import Outputs
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.tables import codes


def difference(result: Outputs, area: Any, other: Any, level: str, **choices: Any) -> pl.DataFrame:
    rows = result.estimates.filter(~IS_DIRECT)
    if rows.is_empty() or choices["method"] in result.estimates.filter(IS_DIRECT)["method"].unique().to_list():
        raise InputError("A difference needs the joint errors of a model. Direct estimates have none.")
    correlations = result.derived_table(CORRELATIONS)
    if correlations.is_empty() and rows["mse"].is_not_null().any():
        raise InputError("This run does not hold the correlations of its errors. Repeat it with saepipe rerun.")
    level, rows = chosen("level", level, rows["level"]), narrowed(rows, choices)
    first, second = (
        _rows_of(result, rows, code, level).join(
            correlations, on=KEY, how="left", nulls_equal=True, maintain_order="left"
        )
        for code in (area, other)
    )
    return differences(first, second, result.manifest["config"]["estimate"]["confidence"])


def narrowed(rows: pl.DataFrame, choices: Mapping[str, Any]) -> pl.DataFrame:
    """`choices` are values of the key's columns; None keeps all."""
    for column, choice in choices.items():
        if choice is not None:
            rows = rows.filter(pl.col(column) == chosen(column, choice, rows[column].drop_nulls()))
    return rows


def chosen(keyword: str, choice: Any, among: Iterable[str]) -> str:
    """`choice` as the run spells it."""
    known = list(dict.fromkeys(among))
    (place,) = codes.match([choice], known) if known else (-1,)
    if place < 0:
        advice = f" Choose from {labels.some(known, 20)}." if known else ""
        raise InputError(f"There is no {keyword} {choice!r} in these estimates.{advice}")
    return known[place]


def _rows_of(result: Outputs, rows: pl.DataFrame, code: Any, level: str) -> pl.DataFrame:
    """A group is named by its code, or an area by its name. The total can be set against any level."""
    own = rows.filter(pl.col("level") == level)
    known = own["area"].unique(maintain_order=True).to_list()
    (place,) = codes.match(["/".join(map(str, code)) if isinstance(code, tuple) else code], known) if known else (-1,)
    named = [area for area, name in result.area_names.items() if name == code] if level == AREA else []
    if place >= 0 or len(named) == 1:
        own = own.filter(pl.col("area") == (known[place] if place >= 0 else named[0]))
    elif named:
        raise InputError(f"Several areas are named {code!r}. Give one of their codes: {labels.some(named)}.")
    elif code == TOTAL and TOTAL in rows["level"]:
        own = rows.filter(pl.col("level") == TOTAL)
    else:
        raise InputError(f"The level {level!r} has no {code!r}. It has: {labels.some(known)}.")
    if own["withheld"].all():
        raise InputError(f"The estimates of {code!r} are withheld, and a difference would reveal them.")
    return own.filter(~pl.col("withheld"))
