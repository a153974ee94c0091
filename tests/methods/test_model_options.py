"""Area means, local errors and HB's weights, alone and with the other options."""

import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.arrays import repeat
from saepipe.census.shard_rows import plan_shards
from saepipe.errors import InputError
from saepipe.indicators.groups import Groups
from saepipe.methods.nested_error.engine import exact, fused
from saepipe.models.eb import Estimator
from saepipe.models.local_errors import Bands
from saepipe.models.transform import Form
from tests.worlds import BETA, LINE, TEXTBOOK, World, fgt

LINE_OF_TABLES = 1.5


@pytest.fixture(scope="module")
def census():
    """Incomes rise with the area's mean of `x` too, and the errors' spread rises with `x`."""
    rng, rows = np.random.default_rng(2), 20_000
    area = rng.integers(50, size=rows)
    x, kind = rng.normal(0, 0.6, 50)[area] + rng.normal(size=rows), rng.integers(3, size=rows)
    columns = {"id": np.arange(rows), "area": area, "village": rng.integers(3, size=rows), "region": area % 4}
    frame = pl.DataFrame({**columns, "x": x, "kind": kind, "size": rng.integers(1, 5, rows), "height": area % 7})
    mean_x = frame.select(pl.col("x").mean().over("area")).to_series().to_numpy()
    logs = 1 + 0.4 * x + 0.1 * kind + 0.3 * mean_x + rng.normal(0, 0.08, 50)[area]
    return frame.with_columns(
        income=np.exp(logs + 0.4 * np.exp(0.25 * x) * rng.normal(size=rows)),
        plain=np.exp(logs - 0.3 * mean_x + rng.normal(0, 0.5, rows)),
        w=rng.uniform(1, 3, rows),
    )


def estimate(survey, census, **keys):
    defaults = {"formula": "income ~ x + C(kind)", "methods": "eb", "mse": "none", "draws": 200, "replicates": 8}
    defaults |= TEXTBOOK | {"publish": {"gates": []}}
    with warnings.catch_warnings(action="ignore", category=saepipe.QualityWarning):
        return saepipe.estimate(survey, census, area="area", poverty_line=LINE_OF_TABLES, workers=1, **defaults | keys)


def total(result, method="eb", column="estimate"):
    return result.estimates.filter(level="total", method=method)[column].to_numpy()


def test_area_means_are_the_same_as_columns_made_by_hand(census):
    census = census.with_columns(
        mean_x=(pl.col("x") * pl.col("size")).sum().over("area") / pl.col("size").sum().over("area")
    )
    survey, keys = (
        census.filter(pl.col("area") > 3)[:1000],
        {"size": "size", "methods": ["eb", "hb"], "mse": "jackknife"},
    )
    ours = estimate(survey, census, area_means=["x"], **keys)
    by_hand = estimate(survey, census, formula="income ~ x + C(kind) + mean_x", **keys)
    for column in ("estimate", "mse"):
        found, expected = (one.estimates.filter(method="eb")[column].to_numpy() for one in (ours, by_hand))
        assert found == pytest.approx(expected, rel=1e-5)
    assert ours.model["hb"]["prior"] == pytest.approx(by_hand.model["hb"]["prior"])
    assert total(ours, "hb") == pytest.approx(total(by_hand, "hb"), rel=0.02)
    assert ours.model["eb"]["coefficients"]["mean(x)"] == pytest.approx(by_hand.model["eb"]["coefficients"]["mean_x"])
    assert ours.diagnostics["fit"]["coefficients"][-1]["column"] == "mean(x)"


def test_auto_finds_the_mean_that_matters_and_no_other(census):
    assert estimate(census[:1500], census, area_means="auto").model["eb"]["area_means"] == ["mean(x)"]
    keys = {"formula": "plain ~ x + C(kind)"}
    unneeded = estimate(census[:1500], census, area_means="auto", **keys)
    assert unneeded.model["eb"]["area_means"] == []
    assert unneeded.estimates.equals(estimate(census[:1500], census, **keys).estimates)


def test_true_takes_every_column_that_varies_within_areas(census):
    result = estimate(census[:1500], census, formula="income ~ x + C(kind) + height", area_means=True)
    assert result.model["eb"]["area_means"] == [
        f"mean({name})" for name in list(result.model["eb"]["coefficients"])[1:4]
    ]
    assert len(estimate(census[:1500], census, area_means="kind").model["eb"]["area_means"]) == 2


@pytest.mark.parametrize(
    ("areas", "asked", "message"),
    [
        (50, ["xx"], "not a term.*Did you mean 'x'"),
        (50, ["height"], "adds nothing"),
        (6, True, "6 areas allow"),
        (50, 1, "should be true, false"),
    ],
)
def test_area_means_that_cannot_be_had(census, areas, asked, message):
    with pytest.raises(InputError, match=message):
        estimate(
            census.filter(pl.col("area") < areas)[:900],
            census,
            formula="income ~ x + C(kind) + height",
            area_means=asked,
        )


def test_local_errors_correct_the_lower_tail(census):
    survey, keys = census[:5000], {"methods": ["eb", "hb"], "area_means": "auto"}
    truth = fgt(census["income"].to_numpy(), LINE_OF_TABLES).mean(axis=1)
    assert total(estimate(survey, census, errors="empirical", **keys))[3] > 1.15 * truth[3]
    local = estimate(survey, census, errors="local", **keys)
    for method in ("eb", "hb"):
        assert total(local, method) == pytest.approx(truth, rel=0.07)
    assert sum(band["share"] for band in local.model["eb"]["local_errors"]) == pytest.approx(1)


@pytest.mark.parametrize("form", [Form(errors="local"), Form("box-cox", 0.0, "local")])
def test_every_kernel_gives_a_unit_the_errors_of_its_band(form):
    rng = np.random.default_rng(0)
    world = World.make(rng, areas=4, rows=500)
    y = np.exp(world.x @ BETA + 0.4 * np.exp(0.4 * world.x[:, 1]) * rng.normal(size=len(world.x)))
    estimator = Estimator(world.x, world.labels["area"], form, area_columns=np.array([[0.3], [-0.2], [0.1], [0.0]]))
    fit = estimator.fit_survey(y)
    parameters = estimator.predictive(fit, y[None])
    parameters = replace(parameters, effect_variances=0 * parameters.effects)

    mu = world.x @ parameters.coefficients[0] + parameters.effects[0, world.labels["area"]]
    incomes = fit.transform.inverse(mu + fit.local.draw(estimator.band(fit), 600, rng))
    brute = world.averages(fgt(incomes, LINE).mean(axis=1))

    population = world.population()
    (plan,) = plan_shards(None, population, Groups.of(population.levels), (LINE,))
    shard = population.shards[0]
    sums = exact.exact_sums(shard, plan, parameters)[:, :, 0]
    assert sums[:, :-1] / sums[:, -1:] == pytest.approx(brute, rel=0.015)
    drawn = fused.drawn_sums(shard, plan, repeat(parameters, 600), fused.Stream.of(600, rng))
    assert drawn.mean(axis=2) == pytest.approx(sums, rel=0.015)
    if form.transform == "log":
        assert fused.expected_sums(shard, plan, parameters)[:, :, 0] == pytest.approx(sums, rel=1e-4)


def test_bands_keep_equal_covariates_together_and_none_is_tiny():
    x, site = np.repeat([0.0, 1, 2, 3], [5, 600, 390, 5])[:, None], np.zeros(1000, int)
    assert Bands(np.ones(1), np.zeros(1), x, site).shares.tolist() == [0.605, 0.395]
    assert len(Bands(np.ones(1), np.zeros(1), 0 * x, site)) == 1


@pytest.mark.parametrize("keys", [{}, {"errors": "empirical"}, {"errors": "local"}, {"subarea": "village"}])
def test_weights_correct_hb_under_informative_sampling(census, keys):
    chance = 0.2 * (1.6 - 1.2 * census["plain"].rank().to_numpy() / census.height)
    survey = census.with_columns(w=1 / chance).filter(np.random.default_rng(1).random(census.height) < chance)
    keys = {"formula": "plain ~ x + C(kind)", "methods": "hb", "weight": "w", **keys}
    truth = np.average(fgt(survey["plain"].to_numpy(), LINE_OF_TABLES), axis=1, weights=survey["w"])  # with its luck
    result = estimate(survey, census, weighted=True, **keys)
    assert total(result, "hb")[:2] == pytest.approx(truth[:2], rel=0.04)
    assert result.model["hb"]["weighted"]
    assert total(estimate(survey, census, weighted=False, **keys), "hb")[1] > 1.1 * truth[1]


def test_equal_weights_give_the_unweighted_posterior(census):
    keys = {"methods": "hb", "weight": "w", "draws": 2000}
    plain, weighted = (
        estimate(census[:600].with_columns(w=3.0), census[:4000], weighted=choice, **keys) for choice in (False, "all")
    )
    assert total(weighted, "hb") == pytest.approx(total(plain, "hb"), rel=0.01)
    assert total(weighted, "hb", "mse") == pytest.approx(total(plain, "hb", "mse"), rel=0.15)


COMBINATIONS = [
    {"transform": "box-cox", "id": "id", "size": "size", "indicators": ["mean", "fgt0", "gini", "ge2"]},
    {"subarea": "village", "shift": "auto", "levels": "region", "benchmark": "region"},
    {"census_weight": "w", "indicators": ["mean", "median", "poor"]},
    {"mse": "jackknife", "excludes_survey": True},
]


@pytest.mark.parametrize("keys", COMBINATIONS)
def test_all_three_go_with_the_other_options(census, keys):
    census = census.filter(pl.col("area") < 20)[:3000]
    keys = {"methods": ["eb", "hb"], "mse": "bootstrap", "weight": "w", "draws": 100, **keys}
    survey = census.filter(pl.col("area") > 1)[:600]
    table = estimate(survey, census, errors="local", area_means=["x"], weighted="all", **keys).estimates
    assert (table["mse"] > 0).all()
    eb, hb = (table.filter(level="area", method=method) for method in ("eb", "hb"))
    assert ((eb["estimate"] - hb["estimate"]).abs() < hb["mse"].sqrt()).all()
