"""`areas.population`: the people of today, or of each period, to which every area is scaled."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from saepipe.errors import InputError
from saepipe.inputs import Floats, Inputs
from saepipe.schemas.rows import number
from saepipe.tables import codes
from saepipe.tables.areas import AreaTable
from saepipe.tables.problems import examples, quoted
from saepipe.tables.roles import Roles


def with_population(
    inputs: Inputs, areas: AreaTable | None, listed: pl.DataFrame, unspelled: Collection[str], roles: Roles
) -> Inputs:
    """`listed` holds the areas' code columns. An area's cells keep the shares that they have in the census."""
    if areas is None or roles.areas is None or (given := roles.areas.population) is None:
        return inputs
    rows, area = areas.look_up(listed, unspelled)[0], inputs.domains.areas.of_cell
    then = inputs.census.counted_people if inputs.census else np.ones(len(area))

    def people(column: str) -> Floats:
        today = rows[number(column)].cast(pl.Float64).to_numpy()
        if not (today > 0).all():
            raise InputError(
                f"{areas.label}: column {column!r} (areas.population) is missing or not positive for the areas "
                f"{examples(listed.filter(~(today > 0)))}. Every area of the census needs its number of people."
            )
        return today[area] * (then / np.bincount(area, then)[area])

    if isinstance(given, str):
        return inputs.with_people(people(given))
    columns = _by_period(given, [period.name for period in inputs.periods])
    periods = tuple(replace(one, people=people(column)) for one, column in zip(inputs.periods, columns, strict=True))
    return replace(inputs, periods=periods).with_people(periods[-1].people)


def _by_period(given: Mapping[str, str], periods: Sequence[str]) -> list[str]:
    if not periods:
        raise InputError(
            "areas.population has a column for each period, but no column of periods is named. Give one column."
        )
    places, columns = codes.match(periods, list(given)).tolist(), list(given.values())
    if lacking := [period for period, place in zip(periods, places, strict=True) if place < 0]:
        raise InputError(f"areas.population has no column for the period {quoted(lacking)}. It has {quoted(given)}.")
    return [columns[place] for place in places]
