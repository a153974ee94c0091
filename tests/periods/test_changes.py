"""The changes and their errors, against brute force and against the truth."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import t as student

from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.persistence import Persistence
from saepipe.models.area_level.problem import AreaObservations, AreaStructure
from saepipe.models.area_level.smoothing import SamplingVariances
from tests.periods.rounds import KEYS, LINE, quietly, rounds

MODELS = ["eb", "hb", "composite", "fh"]


@pytest.fixture(scope="module")
def panel():
    world = rounds(areas=60, panel=0.6)
    return world, world.estimate(["direct", *MODELS], psu="psu", levels="region", indicators=["mean", "fgt0", "poor"])


def test_a_change_is_the_difference_of_the_estimates(panel):
    result = panel[1]
    changes = result.changes
    key = ["level", "area", "indicator", "category", "method", "poverty_line"]
    assert changes.columns == [*key, "from", "to", "change", "mse", "lower", "upper"]
    assert changes.select("from", "to").unique(maintain_order=True).rows() == [
        ("2019", "2020"),
        ("2020", "2021"),
        ("2019", "2021"),
    ]
    assert changes.height == result.estimates.height == 3 * (60 + 3 + 1) * 3 * 5
    for end in ("from", "to"):
        own = result.estimates.select(*key, pl.col("period").alias(end), pl.col("estimate").alias(f"at_{end}"))
        changes = changes.join(own, on=[*key, end], nulls_equal=True)
    np.testing.assert_allclose(changes["change"], changes["at_to"] - changes["at_from"])
    assert changes["change"].is_between(changes["lower"], changes["upper"]).all()
    rates, counts = (result.changes.filter(indicator=name, level="area") for name in ("fgt0", "poor"))
    np.testing.assert_allclose(counts["mse"], 200**2 * rates["mse"], rtol=1e-4)
    assert result.rankings["period"].unique().sort().to_list() == ["2019", "2020", "2021"]


@pytest.mark.parametrize("method", MODELS)
def test_a_panels_errors_are_honest_and_below_those_of_independent_periods(panel, method):
    world, result = panel
    rows = world.scored(result).filter(method=method, indicator="fgt0")
    assert rows["covered"].mean() > 0.89
    assert 0.7 < rows["mse"].mean() / (rows["error"] ** 2).mean() < 2
    independent = 2 * result.estimates.filter(method=method, indicator="fgt0", level="area")["mse"].mean()
    assert rows["mse"].mean() < 0.8 * independent


@pytest.mark.parametrize("method", ["composite", "fh"])
def test_sharing_strength_beats_separate_runs(method):
    world, keys = rounds(2, areas=40, years=(1, 2, 3, 4, 5)), {"indicators": "fgt0", "draws": 60}
    joint = world.scored(world.estimate([method], **keys))
    apart = pl.concat(world.estimate([method], one, **keys).estimates for one in world.survey.partition_by("year"))
    for end in ("from", "to"):
        own = apart.filter(level="area").select(
            "area", pl.col("period").alias(end), pl.col("estimate").alias(f"at_{end}")
        )
        joint = joint.join(own, on=["area", end])
    separate = joint["at_to"] - joint["at_from"] - (joint["truth_to"] - joint["truth_from"])
    assert (joint["error"] ** 2).mean() < 0.85**2 * (separate**2).mean()


def test_an_unsampled_areas_lasting_effect_cancels():
    world = rounds(moving=0)
    result = world.estimate(["eb", "hb"], world.survey.filter(pl.col("area") > 1), indicators=["fgt0", "gini"])
    mse = result.estimates.filter(area="1").group_by("indicator", "method").agg(own=pl.col("mse").mean())
    rows = result.changes.filter(area="1").join(mse, on=["indicator", "method"])
    ratios = {name: part["mse"] / (2 * part["own"]) for (name,), part in rows.group_by("indicator")}
    assert ratios["fgt0"].max() < 0.35
    assert ratios["gini"].min() > 0.7  # it does not depend on the area's effect


def _cluster_totals(rows: pl.DataFrame, area: int | None, cluster: str) -> pl.DataFrame:
    inside = pl.col("w") * (pl.lit(True) if area is None else pl.col("area") == area)
    mean = (inside * pl.col("y")).sum() / inside.sum()
    totals = rows.with_columns(t=inside * (pl.col("y") - mean) / inside.sum()).group_by("region", cluster)
    t, n = pl.col("t"), pl.len().over("region")
    return totals.agg(t.sum()).with_columns(t=(t - t.mean().over("region")) * (n / (n - 1)).sqrt())


@pytest.mark.parametrize("later_strata", [3, 1, 2, 6])
@pytest.mark.parametrize("cluster", ["psu", "id"])
def test_direct_changes_have_the_designs_covariance(cluster, later_strata):
    world = rounds(areas=12, years=(1, 2), panel=0.7)
    rotating = world.survey.filter((pl.col("psu") + pl.col("year")) % 7 > 0)
    strata = pl.when(year=2).then((pl.col("area") - 1) % later_strata).otherwise("region")
    survey = rotating.with_columns(w=1.0 + pl.col("id") % 4 * pl.col("year"), region=strata)
    keys = {
        "period": "year",
        "weight": "w",
        "strata": "region",
        cluster: cluster,
        "publish": {"min_clusters": 0, "gates": []},
    }
    changes = quietly(survey, **KEYS | keys).changes.filter(indicator="mean")
    assert changes.height == 13
    for area, mse in changes.select("area", "mse").iter_rows():
        one, two = (
            _cluster_totals(survey.filter(year=y), None if area == "total" else int(area), cluster) for y in (1, 2)
        )
        both = one.join(two, on=["region", "psu"] if cluster == "psu" else "id", how="full").fill_null(0)
        assert mse == pytest.approx(((both["t"] - both["t_right"]) ** 2).sum())


def test_separate_samples_give_welchs_interval():
    world = rounds(areas=5, years=(1, 2))
    result = quietly(world.survey, **KEYS | {"period": "year", "indicators": ["mean", "median"]})
    one, two = (result.estimates.filter(period=year)["mse"] for year in "12")
    np.testing.assert_allclose(result.changes["mse"], one + two)
    row = result.changes.row(0, named=True)
    freedom = 19 * (one[0] + two[0]) ** 2 / (one[0] ** 2 + two[0] ** 2)
    assert row["upper"] - row["change"] == pytest.approx(student.ppf(0.975, freedom) * np.sqrt(row["mse"]))


def test_a_panel_narrows_the_change_of_a_ranked_indicator():
    world = rounds(areas=10, years=(1, 2), panel=0.95, moving=0)
    result = quietly(world.survey, **KEYS | {"period": "year", "psu": "psu", "indicators": ["gini"]})
    assert result.changes.filter(level="total")["mse"][0] < 0.3 * result.estimates.filter(level="total")["mse"].sum()


def test_no_poor_in_either_sample_is_no_certainty():
    world = rounds(areas=4, years=(1, 2))
    changes = quietly(
        world.survey, **KEYS | {"period": "year", "poverty_line": LINE / 100}, publish={"gates": []}
    ).changes
    row = changes.filter(indicator="fgt0").row(0, named=True)
    assert (row["change"], row["mse"]) == (0, 0) and row["lower"] < -0.1


def test_a_single_period_gives_the_same_as_none():
    world = rounds(areas=15, years=(2020,))
    keys = {"psu": "psu", "id": "id", "levels": "region", "benchmark": "region"}
    one, none = (world.estimate(["direct", *MODELS], period=name, **keys) for name in ("year", None))
    assert_frame_equal(one.estimates.drop("period"), none.estimates.drop("period"), check_exact=True)
    assert one.model == none.model and one.changes.is_empty() and set(one.estimates["period"]) == {"2020"}


def test_direct_and_eb_stay_within_their_period():
    world = rounds(areas=15)
    survey = world.survey.filter((pl.col("area") != 3) | (pl.col("year") != 2020))
    survey = survey.with_columns(area=pl.when(area=pl.col("year") - 2010).then("year").otherwise("area"))
    whole = world.estimate(["direct", "eb"], survey, publish={"gates": []})
    alone = world.estimate(["direct", "eb"], survey.filter(year=2020), publish={"gates": []})
    assert_frame_equal(whole.estimates.filter(period="2020")[:, :6], alone.estimates[:, :6])
    assert whole.model["periods"]["2020"] == alone.model
    pairs = whole.changes.filter(area="3", indicator="mean")
    assert pairs.filter(method="direct")["from", "to"].rows() == [("2019", "2021")]
    assert pairs.filter(method="eb").height == 3


@pytest.mark.parametrize(
    "keys",
    [
        {"subarea": "psu", "id": "id", "errors": "local", "weighted": "all", "indicators": ["fgt1", "median", "watts"]},
        {"mse": "jackknife", "area_means": True, "area_model": {"fit": "reml"}, "levels": "region"},
        {"transform": "box-cox", "levels": "region", "benchmark": "region", "indicators": ["poor", "gini"]},
        {"mse": "none", "poverty_line": [{"median_share": 0.6}, LINE]},
    ],
)
def test_options_combine_with_periods(keys):
    world = rounds(areas=12, years=(1, 2), panel=0.5)
    result = world.estimate(MODELS, **keys | {"replicates": 20, "draws": 60})
    shown = result.estimates.filter(~pl.col("withheld"), pl.col("estimate").is_not_null(), period="2")
    assert result.changes.height == shown.height
    assert (result.changes["mse"] > 0).sum() == shown["mse"].count()


def test_published_estimates_of_several_years():
    rng, areas, years = np.random.default_rng(3), 800, np.array([2010, 2012, 2014, 2020])
    truth = 10 + rng.normal(0, 1, (areas, 1)) + rng.normal(0, 0.2, (areas, 4)) + 0.1 * (years - 2010)
    table = pl.DataFrame({"area": np.repeat(np.arange(areas), 4), "year": np.tile(years, areas), "se": 0.7})
    table = table.with_columns(value=truth.ravel() + rng.normal(0, 0.7, truth.size)).slice(1).reverse()
    direct = {"path": table, "indicator": "mean", "estimate": "value", "se": "se"}
    result = quietly(None, direct=direct, areas=table.select("area").unique(), area="area", period="year")
    whole = result.changes.filter(pl.col("from") == "2010", to="2020")
    np.testing.assert_allclose(whole.filter(method="direct")["mse"], np.full(areas - 1, 2 * 0.7**2))
    errors = whole.filter(method="fh")["change"] - (truth[:, -1] - truth[:, 0])
    assert (errors**2).mean() < 0.15 and 0.5 < whole.filter(method="fh")["mse"].mean() / (errors**2).mean() < 2.5
    assert result.model["fh"]["mean"]["covariates"] == []
    assert result.model["fh"]["mean"]["tau2"] > 3 * result.model["fh"]["mean"]["period_variance"]


def test_the_population_gives_a_change_its_own_chance():
    rng, areas, people, taken = np.random.default_rng(6), 300, 100, 25
    poor = rng.random((2, areas, people)) < rng.uniform(0.2, 0.6, (areas, 1))
    rate = poor[:, :, :taken].mean(axis=2).ravel()
    table = pl.DataFrame({"area": np.tile(np.arange(areas), 2), "year": np.repeat([1, 2], areas), "rate": rate})
    table = table.with_columns(se=np.sqrt(rate * (1 - rate) / (taken - 1)), n=taken)
    direct = {"path": table, "indicator": "fgt0", "estimate": "rate", "se": "se", "n": "n"}
    listed = {"path": pl.DataFrame({"area": np.arange(areas), "people": people}), "population": "people"}
    rows = quietly(None, direct=direct, areas=listed, area="area", period="year").changes.filter(method="fh")[:areas]
    errors = rows["change"] - np.diff(poor.mean(axis=2), axis=0)[0]
    assert 0.85 < rows["mse"].mean() / (errors**2).mean() < 1.6


@pytest.mark.parametrize("is_binomial", [True, False])
def test_a_rates_variance_follows_its_estimate_only_if_the_published_ones_do(is_binomial):
    rate = np.random.default_rng(7).uniform(0.1, 0.4, (20, 3))
    variance = rate * (1 - rate) / 50 if is_binomial else np.full(rate.shape, 0.25 * 0.75 / 50)
    variances, level = SamplingVariances(AreaObservations(rate, variance, is_rate=True), smooth=False), 0 * rate + 0.25
    np.testing.assert_allclose(variances.dispersions(level, level).used, 1 / 50)


def test_more_periods_than_areas():
    rng, areas, years = np.random.default_rng(5), 8, 12
    truth = 10 + rng.normal(0, 1, (areas, 1)) + rng.normal(0, 0.1, (areas, years)) + 0.1 * np.arange(years)
    table = pl.DataFrame({"area": np.repeat(np.arange(areas), years), "year": np.tile(np.arange(years), areas)})
    table = table.with_columns(value=truth.ravel() + rng.normal(0, 0.7, truth.size), se=0.7)
    direct = {"path": table, "indicator": "mean", "estimate": "value", "se": "se"}
    rows = quietly(None, direct=direct, areas=table.select("area").unique(), area="area", period="year").estimates
    found = rows.filter(method="fh")["estimate"].to_numpy().reshape(years, areas)
    assert ((found - truth.T) ** 2).mean() < 0.5 * 0.7**2


def test_joint_draws_have_the_normal_posteriors_moments():
    rng, (areas, periods) = np.random.default_rng(4), (12, 3)
    is_sampled = rng.random((areas, periods)) > 0.2
    sampling = (0.3 * np.eye(periods) + 0.2) * is_sampled[:, :, None] * is_sampled[:, None]
    response, uneven = rng.normal(size=(areas, periods)) * is_sampled, rng.uniform(0.5, 2, areas)
    x, region = rng.normal(size=(areas, periods, 2)), np.arange(areas) // 4
    data = WorkingData(response, is_sampled, sampling, np.zeros(response.shape), unevenness=uneven)
    fitted = Persistence.fit(data, x, np.ones(2), AreaStructure((region,), times=np.array([0, 1, 3.0])), 1.0)
    fixed = Persistence(fitted.likelihood, fitted.points[:1], np.ones(1))
    own, regional = fixed.covariances()
    flat, seen = x.reshape(-1, 2), is_sampled.ravel()
    prior = np.kron(np.diag(uneven), own) + np.kron(region[:, None] == region, regional) + flat @ flat.T
    noise = np.kron(np.eye(areas), 0.3 * np.eye(periods) + 0.2)
    gain = prior[:, seen] @ np.linalg.inv((prior + noise)[np.ix_(seen, seen)])
    draws = fixed.draw(40_000, rng)[0].swapaxes(0, 1).reshape(areas * periods, -1)
    np.testing.assert_allclose(draws.mean(axis=1), gain @ response.ravel()[seen], atol=1e-4)
    posterior = prior - gain @ prior[seen]
    np.testing.assert_allclose(np.cov(draws), posterior, atol=0.04 * posterior.max())
