"""A small survey and census, and short ways to put them through `prepare`."""

from functools import cache

import numpy as np
import polars as pl
import pytest

from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.tables import prepare, read_table

AREAS = ["Braga", "Évora", "Faro", "NA", "Porto", "São João"]
FORMULA = "income ~ age + log(rooms) + C(educ) + sex"


@cache
def _population():
    rng = np.random.default_rng(1)
    n = 300
    district = rng.integers(0, len(AREAS), n)
    return pl.DataFrame(
        {
            "id": rng.permutation(n) + 901,
            "district": np.array(AREAS)[district],
            "number": district * 3 + 1,
            "province": np.array(["north", "south"])[district % 2],
            "village": rng.integers(1, 4, n),
            "urban": rng.integers(0, 2, n),
            "age": np.round(rng.uniform(18, 90, n), 2),
            "rooms": rng.integers(1, 7, n),
            "educ": rng.choice([8, 10, 12], n),
            "sex": rng.choice(["f", "m"], n),
            "members": rng.integers(1, 6, n),
            "income": np.round(rng.lognormal(7.5, 0.7, n), 2),
            "weight": np.round(rng.uniform(2, 6, n), 4),
        }
    )


def census():
    return _population().drop("income", "weight")


def survey():
    """Every third row, except in Porto."""
    return _population().gather_every(3).filter(pl.col("district") != "Porto")


def changed(frame, column, rows, value):
    """`frame` with `value` in some rows, counted from 0. Text turns the column into text."""
    values = frame[column].cast(pl.String) if isinstance(value, str) else frame[column].clone()
    values = values.cast(pl.Float64) if isinstance(value, float) else values
    return frame.with_columns(values.scatter(rows, value))


def prepared(survey_table=None, census_table=None, areas_table=None, *, scratch=None, **settings):
    """Each table is a frame or a path. Settings are written `section__key`; the model's need no section."""
    keys = {"model": {"formula": FORMULA, "area": "district", "shift": 0}}
    frames = {}
    tables = {"survey": survey() if survey_table is None else survey_table}
    tables["census"] = census() if census_table is None else census_table
    if areas_table is not None:
        tables["areas"] = areas_table
    for name, table in tables.items():
        if hasattr(table, "columns"):
            frames[name] = table
        keys[name] = {"path": name if name in frames else str(table)}
    for name, value in settings.items():
        section, _, key = name.rpartition("__")
        keys.setdefault(section or "model", {})[key] = value
    return prepare(parse(Config, keys), scratch, frames)


def refusal(*tables, **settings):
    with pytest.raises(InputError) as caught:
        prepared(*tables, **settings)
    return str(caught.value)


def census_matrix(inputs):
    return np.vstack([shard.load().x for shard in inputs.population.shards])


def row_codes(inputs, level=0):
    """The group of each row of the sorted census."""
    level = inputs.population.levels[level]
    return np.array(level.codes)[np.repeat(level.of_cell, inputs.population.cell_rows)].tolist()


def content(inputs):
    """All that the estimates depend on."""
    sample, population = inputs.sample, inputs.population
    arrays = [sample.y, sample.x, sample.area, sample.weight, sample.census_row, population.cell_rows]
    return (
        [None if array is None else array.tolist() for array in (*arrays, census_matrix(inputs))],
        population.areas.codes,
        population.columns,
        [(shard.start, shard.rows) for shard in population.shards],
    )


def read(path, data=None, columns=None, numeric=(), **options):
    if data is not None:
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_table(TableFile(path=path, **options), columns, numeric)
