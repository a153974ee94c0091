"""Ranks, their probabilities and differences, against brute force on the same draws."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import rankdata

from saepipe.catalogue.indicators import FGT0, MEAN
from saepipe.catalogue.methods import EB
from saepipe.derived.correlations import direction
from saepipe.derived.decisions import derive, tied_ranks
from saepipe.estimates.columns import KEY
from saepipe.estimates.values import GroupEstimates, levelled, unlevelled
from saepipe.indicators.definitions import Indicator
from saepipe.indicators.groups import Groups
from tests.worlds import World, run, settings


def decided(**keys):
    rng = np.random.default_rng(3)
    world = World.make(rng, areas=13)
    population = world.population()
    found = run(world.sample(world.incomes(rng), world.choose(rng)), population, settings(**keys))
    return found, derive(found.values, Groups.of(population.levels), found.estimates, 0.95)


def test_ties_share_their_ranks():
    draws = np.random.default_rng(1).integers(6, size=(9, 40)).astype(np.float32)
    first, last = tied_ranks(draws)
    np.testing.assert_array_equal(first, rankdata(-draws, "min", axis=0))
    np.testing.assert_array_equal(last, rankdata(-draws, "max", axis=0))


def test_rankings_are_those_of_the_draws():
    found, tables = decided(methods=["direct", "hb"], indicators=["mean", "fgt0", "poor"], draws=399)
    (hb,) = (one for one in found.values if one.draws is not None)
    ranks = tables["rankings"]
    assert ranks.select(KEY).equals(found.estimates.filter(level="area", method="hb").select(KEY))
    mean, drawn = ranks.filter(indicator="mean"), rankdata(-hb.draws[:13, 0], axis=0)
    np.testing.assert_array_equal(mean["rank"], rankdata(-hb.estimate[:13, 0]))
    np.testing.assert_array_equal(mean.select("rank_lower", "rank_upper"), np.sort(drawn)[:, [9, -10]])
    np.testing.assert_allclose(mean["p_top_fifth"], (drawn <= 3).mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(mean["p_above_total"], (hb.draws[:13, 0] > hb.draws[-1, 0]).mean(axis=1), atol=1e-4)
    rate, count = (ranks.filter(indicator=name) for name in ("fgt0", "poor"))
    np.testing.assert_allclose(count["p_above_total"], rate["p_above_total"], atol=0.003)
    assert count["rank"].to_list() != rate["rank"].to_list()
    assert count["p_top_fifth"].sum() == pytest.approx(3, abs=1e-3)


def test_loadings_keep_the_correlations_of_the_draws():
    found, tables = decided(methods=["hb"], indicators=["fgt1"], draws=500)
    errors = found.values[0].draws[:, 0] - found.values[0].estimate
    loadings = np.array([direction(text) for text in tables["correlations"]["loadings"]])
    assert loadings.shape == (len(errors), len(errors))
    np.testing.assert_allclose(loadings @ loadings.T, np.corrcoef(errors), atol=0.015)


def test_withheld_areas_leave_no_row_and_no_gap():
    found, tables = decided(indicators=["mean", "gini"], publish={"min_census": 55}, replicates=20, draws=50)
    withheld = found.estimates.filter("withheld", level="area", method="eb", indicator="mean")
    assert 0 < withheld.height < 12
    for table in tables.values():
        assert table.join(withheld, on=["level", "area"]).is_empty()
    assert tables["rankings"].n_unique(["indicator", "method"]) == 4
    for _, rows in tables["rankings"].group_by("indicator", "method"):
        assert sorted(rows["rank"]) == list(range(1, 14 - withheld.height))
        assert rows["rank_upper"].max() == 13 - withheld.height


def test_the_jackknife_ranks_much_as_the_bootstrap_does():
    jackknife, bootstrap, none = (
        decided(methods=["eb"], indicators=["fgt0"], mse=mse, replicates=1000)[1]["rankings"]
        for mse in ("jackknife", "bootstrap", "none")
    )
    for column in ("p_above_total", "p_top_fifth"):
        assert (jackknife[column] - bootstrap[column]).abs().mean() < 0.05
    assert none["rank"].equals(bootstrap["rank"])
    assert none.select(pl.all_horizontal(pl.col("^(rank_|p_).*$").is_null()).all()).item()


@pytest.mark.parametrize("kind", [MEAN, FGT0])
def test_a_replicates_error_is_moved_to_the_estimates_level(kind):
    values = np.linspace(-0.2, 1.2, 29)
    np.testing.assert_allclose(unlevelled(kind, levelled(kind, values)), values, atol=1e-12)
    errors, estimates = np.tile([-0.01, 0.01], (3, 1, 1)), np.array([[0.02], [0.1], [0.4]])
    plain = GroupEstimates(EB, (Indicator(kind, None),), estimates, np.full((3, 1), 1e-4))
    low, same, high = plain.with_errors(errors, 0.1 - errors).draws[:, 0]
    np.testing.assert_allclose(same, [0.11, 0.09], rtol=1e-5)
    assert np.ptp(low) < 0.01 and np.ptp(high) > 0.03
