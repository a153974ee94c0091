"""Small populations, their samples, and `composite`'s results for them."""

import warnings

import numpy as np
import polars as pl

import saepipe
from saepipe import tables
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.execution.executor import InlineExecutor
from saepipe.methods import stages

LINE = 800.0
FGT = ["fgt0", "fgt1", "fgt2"]


def country(seed, areas=30, rows=200, zeros=0.0, losses=0.0):
    """Log income follows the nested-error model, apart from the zeros and the losses."""
    rng = np.random.default_rng(seed)
    row, area = np.arange(areas * rows), np.repeat(np.arange(areas), rows)
    x = rng.normal(size=len(row)) + rng.normal(0, 0.3, areas)[area]
    y = np.exp(7 + 0.4 * x + rng.normal(0, 0.2, areas)[area] + rng.normal(0, 0.5, len(row)))
    chance = rng.random(len(row))
    y = np.where(chance < losses, -y / 3, np.where(chance < losses + zeros, 0, y))
    columns = {"id": row, "area": area, "region": area % 3, "urban": row % 2, "cluster": row // 10, "x": x, "y": y}
    others = {"size": rng.integers(1, 7, len(row)), "z": LINE * (1 + area % 2 / 2), "one": np.ones(len(row))}
    return pl.DataFrame(columns | others | {"luck": rng.random(len(row))})


def sampled(people, fraction=0.15):
    """The first two areas have no sample."""
    return people.filter(pl.col("luck") < fraction, pl.col("area") > 1).with_columns(weight=1 / fraction)


def composite(survey, people, **keys):
    keys = {"formula": "y ~ x", "area": "area", "poverty_line": LINE, "draws": 200, "workers": 1, "seed": 1} | keys
    keys |= {"publish": {"gates": []}}  # some of the data are odd on purpose
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(survey, people.drop("y"), **{"methods": "composite"} | keys)


def values(result, indicator, column="estimate", level="area", method="composite"):
    rows = result.estimates.filter(method=method, indicator=indicator, level=level)
    return rows.sort(pl.col("area").cast(int, strict=False), maintain_order=True)[column].to_numpy()


def truths(people, by="area"):
    gap = (1 - pl.col("y") / LINE).clip(0)
    means = {"mean": pl.col("y"), "fgt0": pl.col("y") < LINE, "fgt1": gap, "fgt2": gap**2}
    return people.group_by(by).agg(**{name: one.mean() for name, one in means.items()}).sort(by)


def context_of(survey, people, design=None, census=None, model=None, composite=None, **estimate):
    """What the method is given. The dicts are sections of the config."""
    keys = {
        "survey": {"path": "survey", **(design or {})},
        "census": {"path": "census", **(census or {})},
        "model": {"formula": "y ~ x", "area": "area", **(model or {})},
        "estimate": {"methods": ["composite"], "poverty_line": LINE, "draws": 200, **estimate},
    }
    config = parse(Config, keys | {"composite": composite or {}, "seed": 1})
    inputs = tables.prepare(config, None, {"survey": survey, "census": people.drop("y")})
    return stages.fit(inputs, config, InlineExecutor())[0]
