"""Adding a method changes no other method's rows."""

import warnings
from functools import cache

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.catalogue.methods import METHODS

OPTIONS = {
    "plain": {"indicators": ["mean", "fgt0", "fgt1"], "levels": ["region", "urban"]},
    "dropped rows and a benchmark": {"missing": "drop", "levels": "region", "benchmark": "region", "psu": "cluster"},
    "ranked": {"indicators": ["mean", "gini"], "shift": "auto", "errors": "empirical"},
}


@cache
def estimates(options, methods):
    rng = np.random.default_rng(0)
    area, x = np.repeat(np.arange(24), 120), rng.normal(size=2880)
    y = np.exp(7 + 0.4 * x + rng.normal(0, 0.2, 24)[area] + rng.normal(0, 0.5, 2880))
    row = np.arange(2880)
    people = pl.DataFrame({"area": area, "region": area // 8, "urban": row % 2, "cluster": row // 6, "x": x, "y": y})
    survey, keys = people.filter(row % 120 < rng.choice([0, 2, 24, 36, 48], 24)[area]), dict(OPTIONS[options])
    if "missing" in keys:
        survey = survey.with_columns(x=pl.when(pl.int_range(pl.len()) % 17 > 0).then("x"))
    if all(METHODS[name].is_direct for name in methods):
        keys.pop("benchmark", None)
    keys |= {"formula": "y ~ x", "area": "area", "poverty_line": {"median_share": 0.7}, "replicates": 6, "draws": 40}
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(survey, people.drop("y"), methods=methods, workers=1, **keys).estimates


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", OPTIONS)
def test_a_method_alone_gives_its_rows_among_all(options, method):
    alone, together = estimates(options, (method,)), estimates(options, tuple(METHODS))
    assert method in alone["method"]
    assert alone.equals(together.filter(pl.col("method").is_in(alone["method"].unique().to_list())))
