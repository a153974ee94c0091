"""Options in combination, against populations simulated unit by unit from the full covariance matrix."""

import numpy as np
import polars as pl
import pytest

from saepipe.execution.executor import Executor
from saepipe.methods.nested_error.engine import engine
from tests.worlds import LINE, World, fgt, figures, run, settings, true_values


def conditional_populations(world, y, rows, fit, linked, rng, count):
    """Incomes (count, units) given the sample, by the multivariate normal's own formulas."""
    area, subarea = world.labels["area"], world.subarea
    shared = fit.tau2 * (area[:, None] == area) + (fit.tau2_subarea or 0) * (subarea[:, None] == subarea)
    gain = np.linalg.solve(shared[np.ix_(rows, rows)] + fit.sigma2 * np.eye(len(rows)), shared[rows]).T
    mean = world.x @ fit.coefficients + gain @ (np.log(y[rows] + fit.shift) - world.x[rows] @ fit.coefficients)
    root = np.linalg.cholesky(shared - gain @ shared[rows] + fit.sigma2 * np.eye(len(y)))
    incomes = np.exp(mean + rng.standard_normal((count, len(y))) @ root.T) - fit.shift
    if linked:
        incomes[:, rows] = y[rows]
    return incomes


def repeated_indicators(incomes, sizes):
    people = np.sort(np.repeat(incomes, sizes.astype(int), axis=1), axis=1)
    n = people.shape[1]
    gini = people @ (2 * np.arange(1, n + 1) - n - 1) / (n * people.sum(axis=1))
    return [gini, np.median(people, axis=1), np.log(people + 200).mean(axis=1)]


def mean_log(incomes, sizes):
    return np.average(np.log(incomes + 200), weights=sizes)


@pytest.mark.parametrize("two_fold", [False, True])
@pytest.mark.parametrize("linked", [False, True])
def test_eb_is_the_conditional_mean_at_every_level(two_fold, linked):
    rng = np.random.default_rng(1)
    world = World.make(rng, areas=8, rows=24)
    y, rows = world.incomes(rng, tau2=0.15, tau2_subarea=0.1), world.choose(rng)
    chosen = settings(
        model={"shift": 150, **({"subarea": "sub"} if two_fold else {})},
        methods=["eb"],
        indicators=["mean", "fgt0", "fgt1", "fgt2", "gini", "median", mean_log],
        poverty_line=[LINE, "z"],
        mse="none",
        draws=1500,
    )
    result = run(world.sample(y, rows, linked, two_fold), world.population(70, two_fold), chosen)
    incomes = conditional_populations(world, y, rows, result.fit, linked, rng, 12_000)
    by_line = np.stack([fgt(incomes, LINE), fgt(incomes, world.own_line)], axis=1).reshape(8, *incomes.shape)[1:]
    ranked = [repeated_indicators(incomes[:, members], world.size[members]) for _, members in world.members()]
    brute = np.concatenate([world.averages(by_line), ranked], axis=1)
    error = brute.std(axis=2) * np.sqrt(1 / 12_000 + np.r_[[0] * 7, [1 / 1500] * 3])
    assert (np.abs(figures(result.estimates, "eb") - brute.mean(axis=2)) <= 4.5 * error).all()


def test_the_jackknife_is_its_formula_with_simulated_variances():
    rng = np.random.default_rng(2)
    world = World.make(rng, areas=7, rows=24)
    y, rows = world.incomes(rng, tau2=0.15), world.choose(rng, unsampled=1)
    population, area = world.population(50), world.labels["area"]
    result = run(world.sample(y, rows), population, settings(methods=["eb"], mse="jackknife"))

    def moments(kept):
        fit = run(world.sample(y, kept), population, settings(methods=["eb"], mse="none")).fit
        incomes = conditional_populations(world, y, rows, fit, True, np.random.default_rng(0), 20_000)
        values = world.averages(fgt(incomes, LINE))
        return values.mean(axis=2), values.var(axis=2)

    estimate, leading = moments(rows)
    estimates, variances = np.moveaxis([moments(rows[area[rows] != d]) for d in range(6)], 1, 0)
    expected = leading - 5 / 6 * (variances - leading).sum(0) + 5 / 6 * ((estimates - estimate) ** 2).sum(0)
    assert figures(result.estimates, "eb", "mse") == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("linked", [False, True])
def test_the_bootstrap_is_the_error_over_populations_from_the_fitted_model(linked):
    rng = np.random.default_rng(3)
    world = World.make(rng, areas=10, rows=30)
    y, rows = world.incomes(rng, tau2=0.1), world.choose(rng, each=12)
    population, weight = world.population(120), rng.uniform(1, 4, len(rows))
    keys = {
        "model": {"weighted": True},
        "methods": ["eb"],
        "indicators": ["mean", "fgt1", "median"],
        "levels": ["region", "urban"],
    }
    result = run(world.sample(y, rows, linked, weight=weight), population, settings(replicates=2000, **keys))
    fit, quick, errors = result.fit, settings(mse="none", draws=48, **keys), []
    for _ in range(300):
        mean = world.x @ fit.coefficients + rng.normal(0, fit.tau2**0.5, 10)[world.labels["area"]]
        census, other = np.exp(rng.normal(mean, fit.sigma2**0.5, (2, len(y))))
        table = run(world.sample(census if linked else other, rows, linked, weight=weight), population, quick).estimates
        truth = true_values(census, None, population, quick)["truth"].to_numpy().reshape(-1, 3)
        errors.append(figures(table, "eb") - truth)
    ours = figures(result.estimates, "eb", "mse")
    for ratios in (part.mean(axis=1) for part in np.split(np.square(errors) / ours, [10], axis=1)):
        assert (np.abs(ratios.mean(axis=0) - 1) < 3 * ratios.std(axis=0) * (1 / 300 + 1 / 2000) ** 0.5).all()


def test_a_census_weight_counts_like_repeated_rows_and_adds_the_samples_error():
    rng = np.random.default_rng(4)
    world = World.make(rng, rows=160)  # large enough for the linearised variance below to hold
    y, rows, weight = world.incomes(rng), world.choose(rng, 70, 0), rng.integers(1, 9, len(world.x))
    copies = np.repeat(np.arange(len(y)), weight)
    whole = world.part(copies)
    as_sample = world.sample(y, rows), world.population(200, weight=weight.astype(float))
    as_rows = whole.sample(y[copies], np.searchsorted(copies, rows)), whole.population()
    chosen = settings(methods=["eb"], indicators=["mean", "fgt0", "median"], mse="none", draws=200)
    weighted, repeated = (run(*tables, chosen).estimates for tables in (as_sample, as_rows))
    assert figures(weighted, "eb")[:, :2] == pytest.approx(figures(repeated, "eb")[:, :2], rel=1e-9)
    assert figures(weighted, "eb")[:, 2] == pytest.approx(figures(repeated, "eb")[:, 2], rel=0.03)

    # What sampling the rows adds to an area's mean: sum w (w - 1) (size (m - mean m))^2 / people^2.
    fit = run(world.sample(y, rows), world.population(), settings(methods=["eb"], mse="none")).fit
    expected_income = np.exp(world.x @ fit.coefficients + fit.sigma2 / 2)
    unobserved, added = weight - np.isin(np.arange(len(y)), rows), []
    for _, members in list(world.members())[:12]:
        m, w, size = expected_income[members], unobserved[members], world.size[members]
        people = weight[members] @ size
        added.append((w * (w - 1)) @ (size * (m - (weight[members] * size) @ m / people)) ** 2 / people**2)
    chosen = settings(methods=["eb", "hb"], indicators=["mean"], replicates=2000, draws=2000)
    weighted, repeated = (run(*tables, chosen).estimates for tables in (as_sample, as_rows))
    # That grows with E exp(2u): over all effects for the bootstrap, and given the sample for the posterior.
    growth = {"eb": np.full(12, 2 * fit.tau2), "hb": 2 * fit.area_effects + 2 * fit.tau2 * (1 - fit.shrinkage)}
    for method in ("eb", "hb"):
        gained = figures(weighted, method, "mse")[:12] - figures(repeated, method, "mse")[:12]
        assert gained.sum() == pytest.approx(np.exp(growth[method]) @ added, rel=0.08)


def test_shards_and_workers_change_no_draw():
    rng = np.random.default_rng(5)
    world = World.make(rng, rows=400)
    sample = world.sample(world.incomes(rng), world.choose(rng))
    chosen = settings(indicators=["mean", "fgt2", "gini", "q10", "qsr"], replicates=20, draws=50)
    whole, cut = (run(sample, world.population(rows), chosen).estimates for rows in (10**9, 700))
    assert run(sample, world.population(700), chosen, Executor(3)).estimates.equals(cut)
    assert cut["estimate"].to_numpy() == pytest.approx(whole["estimate"].to_numpy(), rel=1e-5, nan_ok=True)
    assert cut["mse"].to_numpy() == pytest.approx(whole["mse"].to_numpy(), rel=1e-3, nan_ok=True)


def test_large_groups_across_shards_lose_nothing_that_matters_by_thinning(monkeypatch):
    monkeypatch.setattr(engine, "_POINTS_IN_MEMORY", 500_000)  # so that the draws take several rounds
    rng = np.random.default_rng(5)
    world = World.make(rng, rows=6000)
    sample = world.sample(world.incomes(rng), world.choose(rng))
    chosen = settings(methods=["eb"], indicators=["gini", "q10", "qsr"], mse="none", draws=20)
    whole, thinned = (figures(run(sample, world.population(rows), chosen).estimates, "eb") for rows in (10**9, 9000))
    assert (thinned[-1] != whole[-1]).all()
    assert thinned == pytest.approx(whole, rel=5e-4)


def test_a_fully_sampled_area_is_known_exactly():
    rng = np.random.default_rng(6)
    world = World.make(rng)
    y, first = world.incomes(rng), np.flatnonzero(world.labels["area"] == 0)
    chosen = settings(indicators=["mean", "fgt1", "gini"], replicates=20, draws=20)
    table = run(world.sample(y, np.union1d(world.choose(rng), first)), world.population(), chosen).estimates
    rows = table.filter(level="area", area="0").filter(pl.col("method") != "direct")
    truth = true_values(y, None, world.population(), chosen)["truth"][:3].to_numpy()
    assert rows["estimate"].to_numpy() == pytest.approx(np.repeat(truth, 2), rel=1e-6)
    assert rows["cv"].max() < 1e-12
    assert set(rows["flag"]) == {"ok"}
