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
