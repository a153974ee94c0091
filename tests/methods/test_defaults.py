"""A user who sets nothing gets the good model."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.runs.migration import OLD_DEFAULTS, migrated_config

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")

DATA = Path(__file__).parents[2] / "data"


def people(rows=30_000):
    rng = np.random.default_rng(6)
    area, x = np.arange(rows) % 30, rng.normal(size=rows)
    noise = rng.normal(0, 0.4, rows) - (rng.random(rows) < 0.15) * rng.exponential(1, rows)
    return pl.DataFrame({"area": area, "x": x, "y": np.exp(7 + 0.25 * x + rng.normal(0, 0.15, 30)[area] + noise)})


def totals(survey, census, **keys):
    given = {"formula": "y ~ x", "area": "area", "poverty_line": 600, "mse": "none", "draws": 100, "workers": 1}
    given |= {"methods": ["direct", "eb", "hb"], "publish": {"gates": []}}
    table = saepipe.estimate(survey, census.drop("y"), **given | keys).estimates.filter(level="total")
    return {method: rows["estimate"].to_numpy() for (method,), rows in table.group_by("method")}


def test_the_smallest_config_holds_the_demos_truth():
    keys = {"formula": "income ~ C(educ) + exper + I(exper**2)", "area": "state", "poverty_line": 460}
    result = saepipe.estimate(DATA / "survey.csv", DATA / "population.csv", **keys, replicates=40, draws=200)
    truth = (pl.read_csv(DATA / "population.csv")["income"] < 460).mean()
    rates = result.estimates.filter(level="total", indicator="fgt0")
    assert rates["method"].to_list() == ["direct", "composite", "eb", "hb"]
    assert ((rates["lower"] < truth) & (truth < rates["upper"])).all()
    assert result.manifest["headline"]["method"] == "composite"


def test_the_weights_shape_the_errors_under_informative_sampling():
    census = people()
    chance = 0.2 * (1.7 - 1.4 * census["y"].rank().to_numpy() / census.height)
    survey = census.with_columns(w=1 / chance).filter(np.random.default_rng(1).random(census.height) < chance)
    found, fitted_to_all = totals(survey, census, weight="w"), totals(census, census, methods="eb")["eb"]
    for method in ("eb", "hb"):
        assert found[method] == pytest.approx(fitted_to_all, rel=0.05)
    assert totals(survey, census, weight="w", weighted=False)["eb"][1] > 1.3 * found["direct"][1]


@pytest.mark.parametrize("keys", [{}, {"transform": "box-cox"}, {"errors": "local"}])
def test_two_large_losses_do_not_decide_the_scale(keys):
    census = people(6000)
    survey = census[:2000]
    with_losses = survey.with_columns(survey["y"].clone().scatter([0, 1], [-9000.0, -4000.0]))
    clean, found = (totals(one, census, indicators=["fgt0", "fgt1"], **keys) for one in (survey, with_losses))
    for method in ("eb", "hb"):
        assert found[method] == pytest.approx(clean[method], rel=0.04)


@pytest.mark.parametrize("edges", [[600], [400, 800, 1200, 2000]])
def test_eb_and_hb_refuse_an_outcome_with_few_values(edges):
    census = people(3000)
    survey = census[:600].with_columns(y=np.searchsorted(edges, census["y"][:600].to_numpy()))
    with pytest.raises(saepipe.InputError, match=f"only {len(edges) + 1} different values.*composite"):
        totals(survey, census, poverty_line=None)


def test_a_census_of_weighted_cells_is_checked_like_its_rows():
    rng = np.random.default_rng(2)
    area = np.repeat(np.arange(30), [20_000, 10_000, *[300] * 28])
    share = rng.uniform(0.2, 0.7, 30)[area]
    old, new = (pl.DataFrame({"area": area, "x": 1 * (rng.random(len(area)) < share + rise)}) for rise in (0, 0.15))
    survey = new.with_columns(y=(7 + 0.9 * pl.col("x") + rng.normal(0, 0.5, len(area))).exp()).sample(4000, seed=1)
    keys = {"formula": "y ~ x", "area": "area", "methods": "eb", "mse": "none", "publish": {"gates": []}}
    rows = saepipe.estimate(survey, old, **keys)
    cells = saepipe.estimate(survey, old.group_by("area", "x").len("n"), census_weight="n", **keys)
    for record, limit in (("covariates", "margin"), ("comparisons", "standard_error")):
        assert cells.diagnostics[record][0][limit] == pytest.approx(rows.diagnostics[record][0][limit], rel=1e-4)
        assert cells.diagnostics[record][0]["failed"]


def test_an_old_config_keeps_its_model_and_loses_a_gate_that_is_gone():
    keys = {"survey": {"path": "s"}, "census": {"path": "c"}, "model": {"formula": "y ~ x", "area": "a", "shift": 5}}
    keys["publish"] = {"gates": ["hb-unweighted", "covariate-shift"]}
    old = parse(Config, migrated_config(keys, 1))
    assert (old.estimate.methods, old.publish.gates) == (("direct", "eb", "hb"), ("covariate-shift",))
    assert (old.model.shift, old.model.errors, old.model.weighted) == (5, "normal", False)
    assert migrated_config(keys, max(OLD_DEFAULTS) + 1)["model"] == keys["model"]
