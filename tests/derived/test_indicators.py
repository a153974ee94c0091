"""The number of poor, the Watts index and the generalised entropies."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from tests.worlds import LINE, World, figures, run, settings, true_values

NEW = ["watts", "ge0", "ge1", "ge2"]


def by_definition(y, a, z):
    share = y / np.average(y, weights=a)
    terms = [np.log(z / y) * (y < z), -np.log(share), share * np.log(share), (share**2 - 1) / 2]
    return [np.average(term, weights=a) for term in terms]


@pytest.fixture
def drawn():
    rng = np.random.default_rng(5)
    world = World.make(rng)
    return world, world.incomes(rng), world.choose(rng, each=20)


@pytest.mark.parametrize("line", [LINE, "z"])
def test_a_census_observed_in_full_gives_the_definitions(drawn, line):
    world, y, _ = drawn
    chosen = settings(indicators=[*NEW, "poor"], poverty_line=line, replicates=4, draws=8)
    z = world.own_line if line == "z" else np.full(len(y), line)
    expected = [
        [*by_definition(y[rows], world.size[rows], z[rows]), world.size[rows] @ (y < z)[rows]]
        for _, rows in world.members()
    ]
    table = run(world.sample(y, np.arange(len(y))), world.population(shard_rows=100), chosen).estimates
    for method in ("direct", "eb", "hb"):
        np.testing.assert_allclose(figures(table, method), expected, rtol=2e-6)
    truth = true_values(y, None, world.population(), chosen)["truth"]
    np.testing.assert_allclose(truth, np.ravel(expected), rtol=1e-10)


def test_eb_watts_is_the_log_normal_closed_form_at_each_units_own_line(drawn):
    world, y, rows = drawn
    chosen = settings(methods=["eb"], indicators=["watts", "gini"], poverty_line="z", mse="none", draws=3000)
    found = run(world.sample(y, rows, linked=False), world.population(shard_rows=250), chosen)
    model, unsampled = found.model["eb"], world.labels["area"] == 11
    sd = np.sqrt(model["sigma2"] + model["tau2"])
    t = (np.log(world.own_line) - world.x @ list(model["coefficients"].values())) / sd
    expected = np.average((sd * (t * norm.cdf(t) + norm.pdf(t)))[unsampled], weights=world.size[unsampled])
    assert figures(found.estimates, "eb")[11, 0] == pytest.approx(expected, rel=0.03)


def test_counts_are_rates_times_people_and_add_up(drawn):
    world, y, rows = drawn
    keys = {"poverty_line": [LINE, "z"], "levels": "region", "benchmark": "region", "replicates": 20, "draws": 50}
    both, alone = (
        run(world.sample(y, rows), world.population(), settings(indicators=names, **keys)).estimates
        for names in (["poor", "fgt0"], ["poor"])
    )
    counts, rates = both.filter(indicator="poor"), both.filter(indicator="fgt0")
    assert alone.equals(counts)
    for column, power in {"estimate": 1, "lower": 1, "upper": 1, "mse": 2, "cv": 0}.items():
        np.testing.assert_allclose(counts[column], rates[column] * rates["population"] ** power)
    assert counts.select("flag", "withheld").equals(rates.select("flag", "withheld"))
    sums = counts.filter(pl.col("method") != "direct").group_by("method", "poverty_line", "level")
    sums = sums.agg(pl.col("estimate").sum())
    spread = sums.group_by("method", "poverty_line").agg(pl.col("estimate").max() / pl.col("estimate").min())
    np.testing.assert_allclose(spread["estimate"], [1] * 8, rtol=1e-6)


@pytest.mark.parametrize(("income", "empty"), [(0.0, ["watts", "ge0"]), (-20.0, ["watts", "ge0", "ge1"])])
def test_incomes_without_a_logarithm_leave_estimates_empty(drawn, income, empty):
    world, y, rows = drawn
    y[rows[0]], home = income, str(world.labels["area"][rows[0]])
    chosen = settings(indicators=NEW, model={"shift": 300.0}, replicates=10, draws=40)
    found = run(world.sample(y, rows, linked=False), world.population(), chosen)
    areas = found.estimates.filter(level="area")
    is_empty = pl.col("indicator").is_in(empty) & ((pl.col("method") != "direct") | (pl.col("area") == home))
    for column in ("estimate", "mse", "upper"):
        assert areas.select((pl.col(column).is_null() == is_empty).all()).item()
    (message,) = (notice.message for notice in found.notices if notice.code == "undefined-indicator")
    assert [name for name in NEW[:3] if name in message] == empty


def test_a_shift_alone_empties_nothing(drawn):
    world, y, rows = drawn
    chosen = settings(indicators=NEW, model={"shift": 3000.0}, replicates=10, draws=40)
    found = run(replace(world.sample(y, rows), census_row=None), world.population(), chosen)
    assert found.estimates["mse"].null_count() == 0
    assert "undefined-indicator" not in [notice.code for notice in found.notices]
