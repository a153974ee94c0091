"""A clean survey and census, and the gates at which their spoiled copies stop."""

import re
import warnings

import numpy as np
import polars as pl

import saepipe
from saepipe import pipeline

_rng = np.random.default_rng(0)
_district = np.repeat(np.arange(30), 200)
_wealth = _rng.uniform(0.15, 0.65, 30)[_district]
PEOPLE = pl.DataFrame(
    {
        "district": _district + 1,
        "province": np.searchsorted([6, 13, 21], _district, "right") + 1,
        "village": np.arange(6000) // 20,
        "urban": 1 * (_rng.random(6000) < _wealth),
        "female": 1 * (_rng.random(6000) < 0.35),
        "age": _rng.integers(20, 80, 6000),
        "educ": _rng.integers(0, 4, 6000),
        "children": _rng.random(6000),
        "index": _rng.normal(size=6000),
    }
).with_columns(y=(6.5 + 0.4 * pl.col("urban") + 0.1 * pl.col("educ") + _rng.normal(0, 0.5, 6000)).exp())
SURVEY, CENSUS = PEOPLE.sample(1200, seed=1).with_columns(w=5.0), PEOPLE.drop("y")
KEYS = {"formula": "y ~ urban + female + age + educ + children + index", "area": "district", "weight": "w"}
KEYS |= {"methods": ["direct", "composite"], "poverty_line": 600, "draws": 50, "workers": 1}


def estimate(survey=SURVEY, census=CENSUS, **keys):
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(survey, census, **KEYS | keys)


class _ReachedTheFit(Exception):
    pass


def stops(run, *tables, **keys):
    """The message of each gate that stops `run` before its fit, by code."""

    def fit(*_):
        raise _ReachedTheFit

    original, pipeline.estimation.fit = pipeline.estimation.fit, fit
    try:
        run(*tables, **keys)
    except saepipe.GateError as error:
        return dict(re.findall(r"^  - ([a-z-]+): (.*)", str(error), re.MULTILINE))
    except _ReachedTheFit:
        return {}
    finally:
        pipeline.estimation.fit = original


def every(rows, column, value):
    return pl.when(pl.int_range(pl.len()) % rows == 0).then(value).otherwise(column).alias(column)
