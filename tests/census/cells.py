"""A country whose covariates are few categories, as a row for each unit and as a table of counts."""

import warnings

import numpy as np
import polars as pl

import saepipe

LINE = 900.0
CELL = ["area", "region", "sex", "school", "urban"]


def country(seed=0, areas=20, rows=600, sex_spread=0.0):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), rng.integers(rows // 2, 3 * rows // 2, areas))
    sex, urban = rng.integers(0, 2, len(area)), (rng.random(len(area)) < rng.random(areas)[area]) * 1
    school = rng.binomial(3, rng.uniform(0.2, 0.6, areas)[area])
    effect = rng.normal(0, 0.15, areas)[area] + rng.normal(0, sex_spread, (areas, 2))[area, sex]
    y = np.exp(6.6 + 0.25 * school + 0.2 * urban - 0.1 * sex + effect + rng.normal(0, 0.5, len(area)))
    columns = dict(zip(CELL, (area, area % 3, sex, school, urban), strict=True))
    return pl.DataFrame(columns | {"y": y, "luck": rng.random(len(area))})


def sampled(people, fraction=0.06):
    return people.filter(pl.col("luck") < fraction, pl.col("area") > 0).drop("luck")


def listed(people):
    return people.select(CELL)


def tabulated(people):
    return people.group_by(CELL).len("n").sort(CELL)


def estimate(survey, census, **keys):
    keys = {"formula": "y ~ school + urban + sex", "area": "area", "poverty_line": LINE, "workers": 1} | keys
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(survey, census, **{"draws": 200, "replicates": 40} | keys)


def column(result, name="estimate", **where):
    return result.estimates.filter(**where)[name].to_numpy()
