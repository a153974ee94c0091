"""Direct estimates whose variances would mislead the model, and areas that are small."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import saepipe
from tests.area_level.countries import column, country, estimate

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("smoothed_by", ["pooled rate", "regression"])
def test_errors_that_were_smoothed_before_leave_the_rates_unbiased(smoothed_by):
    areas, direct, _ = country(count=300, level=-1.5, spread=0.6, noise=0, sizes=(15, 60))
    rate = (
        direct["rate"].mean() if smoothed_by == "pooled rate" else expit(-1.4 - 0.6 * areas["lights"][:-4].to_numpy())
    )
    direct = direct.with_columns(se=np.sqrt(rate * (1 - rate) / direct["n"].to_numpy()))
    result = estimate(areas, direct, {"n": None}, draws=20)
    assert column(result)[:-4].mean() == pytest.approx(direct["rate"].mean(), abs=0.005)


@pytest.mark.parametrize("fit", ["auto", "reml"])
@pytest.mark.parametrize(("scale", "level"), [("log", 1.2), ("none", 2.0), ("none", -2.5)])
def test_a_direct_rate_at_a_bound_is_not_exact(scale, level, fit):
    areas, direct, truth = country(level=level, noise=0, sizes=(8, 14))
    assert direct["rate"].is_in([0.0, 1.0]).sum() > 3
    result = estimate(areas, direct, area_model={"scale": scale, "fit": fit}, draws=20, publish={"gates": []})
    assert column(result, "mse").min() > 0.005**2
    assert column(result).mean() == pytest.approx(truth.mean(), abs=0.05)


@pytest.mark.parametrize("given", ["households", "people", "weights alone"])
def test_intervals_cover_areas_of_few_units(given):
    rng = np.random.default_rng(0)
    area, lights = np.repeat(np.arange(300), 40), rng.normal(size=300)
    units = pl.DataFrame({"area": area, "y": 100 + 10 * lights[area] + rng.normal(0, 20, len(area))})
    areas = pl.DataFrame({"area": range(300), "lights": lights, "people": 160 if given == "people" else 40})
    survey = units.filter(pl.int_range(pl.len()).over("area") < 5).with_columns(w=8.0)
    keys = {"areas": areas.drop("people")} if given == "weights alone" else {"areas": areas, "population": "people"}
    result = saepipe.estimate(survey, formula="y ~ 1", area="area", weight="w", indicators="mean", draws=20, **keys)
    # The covariate explains all but the chance among an area's 40 units, of which 35 are not seen.
    assert np.median(column(result, "mse")) > 20**2 * 35 / 40**2
    truth = units["y"].to_numpy().reshape(300, 40).mean(axis=1)
    assert np.mean((column(result, "lower") < truth) & (truth < column(result, "upper"))) > 0.92


def test_the_intervals_hold_where_only_three_areas_measure_the_sampling_variance():
    area, village, held = np.repeat(range(24), 300), np.repeat(range(240), 30), []
    clusters = pl.when(pl.col("area") < 3).then(2).otherwise(1)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = np.exp(rng.normal(7, 0.2, 24)[area] + rng.normal(0, 0.2, 240)[village] + rng.normal(0, 0.5, len(area)))
        people = pl.DataFrame({"area": area, "village": village, "y": y})
        survey = people.filter(pl.col("village") % 10 < clusters, pl.int_range(pl.len()) % 30 < 8)
        keys = {"area": "area", "psu": "village", "methods": "fh", "indicators": "mean", "draws": 100, "workers": 1}
        areas = people.group_by("area").len("people")
        table = saepipe.estimate(survey, areas=areas, population="people", formula="y ~ 1", **keys).estimates
        rows = table.join(people.group_by(pl.col("area").cast(str)).agg(pl.mean("y")), on="area")
        held.append(rows.select(pl.col("y").is_between("lower", "upper").mean()).item())
    assert np.mean(held) > 0.92
