import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from statsmodels.regression.mixed_linear_model import MixedLM

import saepipe
from saepipe.catalogue.methods import PREFERRED
from tests.worlds import TEXTBOOK

DATA = Path(__file__).parents[2] / "data"
OURS = {"model-vs-direct", "non-normal-errors", "covariate-shift"}


def estimate(survey, census, **keys):
    keys = {"formula": "income ~ x + C(kind)", "area": "area", "methods": "eb", "mse": "none", **TEXTBOOK, **keys}
    with warnings.catch_warnings(action="ignore"):
        return saepipe.estimate(survey, census, **{"poverty_line": 2.0, "publish": {"gates": []}, **keys})


def demo(**keys):
    model = {"formula": "income ~ C(educ) + exper + I(exper**2)", "area": "state", "id": "id", "poverty_line": 460}
    design = {"weight": "weight", "strata": "state", "psu": "puma"}
    return estimate(DATA / "survey.csv", DATA / "population.csv", **model, **design, **keys)


def raised(result):
    return {warning["code"]: warning["message"] for warning in result.warnings if warning["code"] in OURS}


@pytest.fixture(scope="module")
def census():
    random, rows = np.random.default_rng(6), 20_000
    area = random.integers(40, size=rows)
    x, kind = random.normal(0, 0.7, 40)[area] + random.normal(size=rows), random.choice(3, rows, p=[0.6, 0.3, 0.1])
    logs = 1 + 0.3 * x + 0.2 * kind + random.normal(0, 0.2, 40)[area] + random.normal(0, 0.5, rows)
    columns = {"area": area, "x": x, "kind": kind, "urban": random.integers(2, size=rows), "income": np.exp(logs)}
    return pl.DataFrame(columns)


def test_the_textbook_model_fails_on_real_earnings():
    messages = raised(demo(mse="bootstrap", replicates=20))
    assert set(messages) == {"model-vs-direct", "non-normal-errors"}
    assert all('model.errors = "empirical" with model.shift = "auto"' in message for message in messages.values())


def test_the_cures_pass_on_real_earnings():
    assert raised(demo(shift="auto", errors="empirical")) == {}


def test_no_advice_names_what_is_on_already():
    messages = raised(demo(shift="auto"))
    assert "non-normal-errors" in messages
    assert not any("model.shift" in message for message in messages.values())
    assert "model.errors" not in json.dumps(demo(errors="empirical").diagnostics["checks"])


def test_a_true_model_passes(census):
    result = estimate(census[:2000], census, levels="urban")
    assert [check["outcome"] for check in result.diagnostics["checks"]] == ["passed"] * 4 + ["skipped"]
    assert len(result.diagnostics["comparisons"]) == 3 * 4


def test_areas_that_the_survey_misses_raise_no_alarm(census):
    assert raised(estimate(census.filter(pl.col("area") < 20)[:8000], census)) == {}


def test_a_level_that_the_model_ignores_is_named(census):
    census = census.with_columns(income=pl.col("income") * (1 + 0.5 * pl.col("urban")))
    result = estimate(census[:2000], census, levels="urban")
    assert "C(urban)" in raised(result)["model-vs-direct"]
    assert {row["level"] for row in result.diagnostics["comparisons"] if row["failed"]} == {"urban"}


@pytest.mark.parametrize(
    ("change", "term"),
    [
        (pl.col("x") + 0.5, "x"),
        (pl.col("x") * 12, "x"),
        (pl.col("x") / 1000, "x"),
        (pl.col("x") * 0, "x"),
        (2 - pl.col("kind"), "C(kind)"),
    ],
)
def test_another_unit_coding_or_year(census, change, term):
    changed = census.with_columns(change.alias(term.removeprefix("C(").removesuffix(")")))
    result = estimate(census[:1000], changed)
    assert term in raised(result)["covariate-shift"]
    assert {row["term"] for row in result.diagnostics["covariates"] if row["failed"]} == {term}


def test_weights_explain_an_oversampled_group(census):
    survey = pl.concat([census.filter(pl.col("kind") == 2)[:900], census.filter(pl.col("kind") < 2)[:900]])
    survey = survey.with_columns(weight=pl.when(pl.col("kind") == 2).then(1).otherwise(9))
    assert "survey.weight" in raised(estimate(survey, census))["covariate-shift"]
    assert raised(estimate(survey, census, weight="weight")) == {}


def test_the_fits_figures_are_statsmodels(census):
    survey = census[:600]
    fit = estimate(survey, census, formula="income ~ x").diagnostics["fit"]
    x = np.column_stack([np.ones(600), survey["x"]])
    theirs = MixedLM(np.log(survey["income"].to_numpy()), x, survey["area"].to_numpy()).fit(method="powell")
    tau2, explained = theirs.cov_re[0, 0], np.var(x @ theirs.fe_params, ddof=1)
    assert [row["estimate"] for row in fit["coefficients"]] == pytest.approx(theirs.fe_params, rel=1e-3)
    assert [row["standard_error"] for row in fit["coefficients"]] == pytest.approx(theirs.bse_fe, rel=1e-2)
    assert fit["icc"] == pytest.approx(tau2 / (tau2 + theirs.scale), rel=1e-2)
    assert fit["marginal_r2"] == pytest.approx(explained / (explained + tau2 + theirs.scale), rel=1e-2)
    assert fit["conditional_r2"] == pytest.approx(1 - theirs.scale / (explained + tau2 + theirs.scale), rel=1e-2)


def test_an_area_with_miscoded_covariates_is_influential(census):
    survey = census[:1000].with_columns(x=pl.when(pl.col("area") == 7).then(pl.col("x") * 10).otherwise("x"))
    influential = [row for row in estimate(survey, census).diagnostics["fit"]["influence"] if row["influential"]]
    assert [row["area"] for row in influential] == ["7"]


def test_small_areas_appear_nowhere(census):
    survey = pl.concat([census.filter(pl.col("area") > 0)[:600], census.filter(area=0)[:2].with_columns(income=1e9)])
    fit = estimate(survey, census).diagnostics["fit"]
    assert "0" not in [row["area"] for row in fit["influence"]]
    assert fit["area_effects"]["areas"] == fit["areas"] - 1


def test_the_fits_own_warnings_are_listed_once(census):
    survey = pl.concat(census[:40].with_columns(area=pl.lit(area)) for area in range(5))
    result = estimate(survey, census)
    assert {check["code"]: check["outcome"] for check in result.diagnostics["checks"]}["zero-area-variance"] == "failed"
    assert [warning["code"] for warning in result.warnings].count("zero-area-variance") == 1


@pytest.mark.parametrize(
    "keys",
    [
        {"methods": "direct"},
        {"formula": "income ~ 1"},
        {"formula": "income ~ 0 + C(kind) + x"},
        {"indicators": "gini", "draws": 5},
        {"methods": "hb", "draws": 20, "subarea": "urban", "transform": "box-cox"},
    ],
)
@pytest.mark.parametrize("rows", [14, 300])
def test_unusual_runs_are_described_without_numerical_warnings(census, keys, rows):
    survey = census.filter(pl.col("area") < 3)[:rows]
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        warnings.simplefilter("ignore", saepipe.QualityWarning)
        keys = {"formula": "income ~ x", "methods": "eb", "mse": "none", **keys}
        result = saepipe.estimate(survey, census[:3000], area="area", **keys)
    assert len(result.diagnostics["checks"]) == 5
    assert (result.diagnostics["fit"] is None) == (keys["methods"] == "direct")


def with_narrow_lower_tail(census):
    """Poor households vary less than rich ones, so one pooled distribution overstates severity."""
    noise = np.random.default_rng(3).normal(size=census.height)
    return census.with_columns(income=(1 + 0.4 * pl.col("x") + 0.4 * (0.25 * pl.col("x")).exp() * noise).exp())


def test_a_bias_within_the_direct_error_is_found_among_the_surveyed_records(census):
    census = with_narrow_lower_tail(census)
    result = estimate(census[:2500], census, poverty_line=1.3, indicators="fgt2", shift=0, errors="empirical")
    (row,) = result.diagnostics["comparisons"]
    assert row["failed"]
    assert row["model"] > row["direct"]


def test_the_message_quotes_no_withheld_estimate(census):
    census = census.with_columns(income=pl.col("income") * (1 + 0.5 * pl.col("urban")))
    shown = estimate(census[:2000], census, levels="urban", indicators="mean")
    assert "directly" in raised(shown)["model-vs-direct"]
    hidden = estimate(census[:2000], census, levels="urban", indicators="mean", publish={"min_survey": 1500})
    assert "directly" not in raised(hidden).get("model-vs-direct", "")
    assert {row["level"] for row in hidden.diagnostics["comparisons"]} <= {"total"}


def test_the_advice_names_the_preferred_method_unless_it_failed(census):
    census = census.with_columns(income=pl.col("income") * (1 + 0.5 * pl.col("urban")))
    message = raised(estimate(census[:2000], census, levels="urban", methods="hb", draws=50))["model-vs-direct"]
    assert "The estimates by hb" in message
    assert f'Add "{PREFERRED.name}" to estimate.methods' in message


def test_the_surveyed_records_are_tested_at_a_share_of_the_median_too(census):
    census = with_narrow_lower_tail(census)
    keys = {"indicators": "fgt2", "errors": "empirical"}
    line = 0.5 * census[:2500]["income"].median()
    as_number = estimate(census[:2500], census, poverty_line=line, **keys)
    as_share = estimate(census[:2500], census, poverty_line={"median_share": 0.5}, **keys)
    for result in (as_number, as_share):
        assert "surveyed records themselves" in raised(result)["model-vs-direct"]
    assert f"{line:.5f}"[:-1] not in raised(as_share)["model-vs-direct"]
