"""The short cuts for large jobs, against the long way round."""

from dataclasses import replace

import numpy as np
import pytest

from saepipe.arrays import concatenate
from saepipe.indicators import ranked
from saepipe.methods.nested_error import jackknife
from saepipe.methods.nested_error.engine import binned, condensing, engine
from saepipe.models import deletion
from saepipe.models.eb import Estimator
from saepipe.models.transform import Form
from tests.worlds import World, figures, run, settings

RANKED = ["gini", "median", "q10", "q99", "qsr"]


@pytest.fixture(scope="module")
def world():
    return World.make(np.random.default_rng(0), areas=10, rows=1500)


def binned_and_sorted(monkeypatch, sample, population, chosen):
    in_order = run(sample, population, chosen).estimates
    monkeypatch.setattr(engine, "_LARGE_CENSUS", 0)
    return run(sample, population, chosen).estimates, in_order


@pytest.mark.parametrize(
    ("model", "sigma2", "has_weights"),
    [({}, 0.3, False), ({"shift": 400.0, "errors": "local"}, 0.3, False), ({"transform": "box-cox"}, 1.2, True)],
)
def test_bins_give_what_sorting_does(monkeypatch, world, model, sigma2, has_weights):
    rng = np.random.default_rng(1)
    sample = world.sample(world.incomes(rng, sigma2), world.choose(rng, each=40))
    population = world.population(4000, weight=rng.uniform(1, 2, len(world.x)) if has_weights else None)
    monkeypatch.setattr(engine, "_LARGE_GROUP", 1200)  # some areas are still sorted
    chosen = settings(model=model, methods=["eb", "hb"], indicators=RANKED, draws=200, replicates=10)
    quick, slow = binned_and_sorted(monkeypatch, sample, population, chosen)
    for method in ("eb", "hb"):
        errors = np.abs(figures(quick, method) / figures(slow, method) - 1)
        assert (errors.max(axis=0) < [1e-4, 1e-3, 1e-3, 5e-3, 1e-3]).all()
        assert 0 < np.count_nonzero(errors[:10, 1]) < 10
    assert figures(quick, "hb", "mse") == pytest.approx(figures(slow, "hb", "mse"), rel=0.1)
    assert figures(quick, "eb", "mse")[:, :3] == pytest.approx(figures(slow, "eb", "mse")[:, :3], rel=0.1)


@pytest.mark.parametrize("largest", [1, 2, 7])
@pytest.mark.parametrize("rows", [256, 259, 260])
def test_the_smallest_binned_groups_have_no_bias_in_their_fifths(rows, largest):
    rng = np.random.default_rng(rows)
    y, sizes = rng.lognormal(9, 0.6, (1000, rows)), rng.integers(1, largest + 1, rows).astype(float)
    edges = binned.Bins.around(y.ravel(), 0).edges
    place = np.searchsorted(edges, y) - 1
    people, income = (
        np.array([np.bincount(*draw, binned.BINS) for draw in zip(place, values, strict=True)])
        for values in (sizes + 0 * y, sizes * y)
    )
    quick = binned.quintile_share_ratio(binned.Histogram(people, income, edges, (sizes**2).sum()))
    slow = ranked.quintile_share_ratio(ranked.Distribution(np.sort(y), sizes[np.argsort(y)]))
    assert quick.mean() == pytest.approx(slow.mean(), rel=2e-3)


def test_an_area_far_outside_the_bins_is_sorted(monkeypatch, world):
    rng = np.random.default_rng(2)
    sample = world.sample(world.incomes(rng), world.choose(rng, each=40))
    rich = replace(world, x=world.x + np.outer(world.labels["area"] == 9, [0, 12, 0]))
    chosen = settings(methods="eb", indicators=RANKED, draws=16, mse="none")
    quick, slow = binned_and_sorted(monkeypatch, sample, rich.population(), chosen)
    assert np.array_equal(figures(quick, "eb")[9], figures(slow, "eb")[9])
    assert not np.array_equal(figures(quick, "eb")[0], figures(slow, "eb")[0])


def test_far_quantiles_and_users_functions_are_never_binned():
    kinds = settings(indicators=["q99.5", np.ptp, "q99"]).estimate.kinds
    assert [binned.statistic(kind) is None for kind in kinds] == [True, True, False]


def bootstrap_errors(monkeypatch, sample, population, chosen):
    """The MSEs with pools over those without, and whether each shard was pooled."""
    monkeypatch.setattr(engine, "_LARGE_CENSUS", np.inf)
    slow, made, pools = run(sample, population, chosen).estimates, [], condensing.Runs.pools
    monkeypatch.setattr(engine, "_LARGE_CENSUS", 0)
    monkeypatch.setattr(condensing.Runs, "pools", lambda *given: made.append(pools(*given)) or made[-1])
    quick = run(sample, population, chosen).estimates
    assert np.array_equal(figures(quick, "eb"), figures(slow, "eb"))
    return figures(quick, "eb", "mse") / figures(slow, "eb", "mse"), [each is not None for each in made]


@pytest.mark.parametrize("linked", [True, False])
@pytest.mark.parametrize(
    ("model", "two_fold"),
    [({}, False), ({"shift": "auto", "errors": "empirical"}, False), ({"errors": "local"}, False), ({}, True)],
)
def test_pooled_units_give_the_same_bootstrap_errors(monkeypatch, model, two_fold, linked):
    rng = np.random.default_rng(5)
    world = World.make(rng, areas=12, rows=9000, subareas=2)
    y, rows = world.incomes(rng, tau2_subarea=0.02 * two_fold), world.choose(rng, each=150)
    model = {**model, "subarea": "subarea"} if two_fold else model
    tables = world.sample(y, rows, linked, two_fold), world.population(40_000, two_fold)
    ratios, pooled = bootstrap_errors(monkeypatch, *tables, settings(model=model, methods="eb", replicates=20))
    assert any(pooled)
    assert 0 < np.abs(ratios - 1).max() < 1e-3


def test_units_are_not_pooled_when_the_replicates_coefficients_differ_much(monkeypatch):
    rng = np.random.default_rng(6)
    world = World.make(rng, areas=6, rows=9000, subareas=1)
    y, rows = world.incomes(rng), world.choose(rng, each=2, unsampled=0)
    world.x[:, 2] = rng.normal(0, 3, len(y))
    world.x[rows, 2] /= 10  # the survey says little about this coefficient
    chosen = settings(methods="eb", replicates=20)
    ratios, pooled = bootstrap_errors(monkeypatch, world.sample(y, rows), world.population(), chosen)
    assert pooled == [False]
    assert (ratios == 1).all()


def posterior_tables(monkeypatch, model=None, two_fold=False, tau2=0.05, sampled=(60, 2), **estimate):
    """HB with pools and without, and whether each cell was pooled. The parameters' draws are the same."""
    rng = np.random.default_rng(7)
    world = World.make(rng, areas=8, rows=8000, subareas=1 + two_fold)
    y, rows = world.incomes(rng, tau2=tau2, tau2_subarea=0.02 * two_fold), world.choose(rng, *sampled)
    chosen = settings(model=model, methods="hb", draws=1000, **estimate)
    tables = world.sample(y, rows, two_fold=two_fold), world.population(30_000, two_fold), chosen
    slow, judged, judge = run(*tables).estimates, [], condensing.Pools.hides_shape
    monkeypatch.setattr(engine, "_LARGE_CENSUS", 0)
    monkeypatch.setattr(condensing.Pools, "hides_shape", lambda *given: judged.append(judge(*given)) or judged[-1])
    return run(*tables).estimates, slow, np.concatenate(judged)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": {"shift": "auto", "errors": "empirical"}, "benchmark": "region", "levels": "region"},
        {"model": {"errors": "local"}, "poverty_line": [600.0, 1200.0]},
        {"model": {"subarea": "subarea"}, "two_fold": True},
        {"poverty_line": 300.0},
    ],
    ids=["plain", "corrected", "local", "two-fold", "some cells with few poor"],
)
def test_pooled_units_give_the_same_posterior(monkeypatch, options):
    quick, slow, is_pooled = posterior_tables(monkeypatch, **options)
    assert is_pooled.any()
    sd = slow["mse"].sqrt()
    assert 0 < ((quick["estimate"] - slow["estimate"]) / sd).abs().max() < 0.05
    assert (quick["mse"] / slow["mse"] - 1).abs().max() < 0.07
    for limit in ("lower", "upper"):
        shifts = (quick[limit] - slow[limit]) / sd
        assert shifts.abs().max() < 0.25
        assert abs(shifts.mean()) < 0.03


@pytest.mark.parametrize(
    "options",
    [{"poverty_line": 90.0}, {"poverty_line": 15_000.0}, {"tau2": 0, "sampled": (2000, 0)}],
    ids=["few poor", "few others", "well known parameters"],
)
def test_the_posterior_is_not_pooled_where_single_units_show(monkeypatch, options):
    quick, slow, is_pooled = posterior_tables(monkeypatch, **options)
    assert not is_pooled.any()
    assert quick.equals(slow)


def test_subtracting_an_area_is_fitting_without_it(monkeypatch):
    rng = np.random.default_rng(3)
    world = World.make(rng, areas=15, rows=8)
    area, y = world.labels["area"], world.incomes(rng)
    estimator = Estimator(np.c_[world.x, area == 4], area, Form(shift=50.0))
    fit = estimator.fit_survey(y)
    quick = concatenate(deletion.fits_without(estimator, fit, y, np.arange(15)))
    monkeypatch.setattr(deletion, "is_downdated", lambda estimator: False)
    slow = concatenate(deletion.fits_without(estimator, fit, y, np.arange(15)))
    assert len(quick.at_boundary) == 14
    for name, values in vars(slow.linear).items():
        assert getattr(quick.linear, name) == pytest.approx(values, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("model", [{}, {"errors": "empirical"}])
def test_a_few_probes_stand_for_the_jackknifes_refits(monkeypatch, model):
    rng = np.random.default_rng(4)
    world = World.make(rng, areas=90, rows=40)
    sample = world.sample(world.incomes(rng) - 30, world.choose(rng, each=10))
    tables = sample, world.population(), settings(model={"shift": 30.0, **model}, methods="eb", mse="jackknife")
    slow = figures(run(*tables).estimates, "eb", "mse")
    monkeypatch.setattr(jackknife, "_MOST_EXACT_WORK", 0)
    quick = figures(run(*tables).estimates, "eb", "mse")
    assert quick == pytest.approx(slow, rel=0.025)
    assert not np.array_equal(quick, slow)
