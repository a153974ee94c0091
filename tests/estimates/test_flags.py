"""Nothing is `ok` whose error cannot be trusted, and a precise rate is `ok` however low it is."""

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.catalogue.indicators import FGT0, FGT1, MEAN, POOR
from saepipe.catalogue.methods import EB
from saepipe.config.sections import Publish
from saepipe.estimates.flags import FLAGS, grades
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator

pytestmark = pytest.mark.filterwarnings("ignore")


def flag(kind, estimate, se, limits=None, is_enumerated=False, **publish):
    lower, upper = limits or (estimate - 1.96 * se, estimate + 1.96 * se)
    indicator = Indicator(kind, None, rate=kind.rate and Indicator(kind.rate, None))
    values = GroupEstimates(EB, (indicator,), *np.reshape([estimate, se**2, lower, upper], (4, 1, 1)))
    return FLAGS[grades(values, np.array([1000.0]), np.array([is_enumerated]), Publish(**publish), 0.95).item()]


@pytest.mark.parametrize(
    ("kind", "estimate", "se", "limits", "expected"),
    [
        (FGT0, 0.04, 0.02, None, "ok"),
        (POOR, 40, 20, None, "ok"),
        (FGT0, 0.04, 0.031, None, "suppress"),
        (FGT1, 0.04, 0.02, None, "suppress"),
        (FGT0, 0.01, 0.01, (0, 0.2), "suppress"),
        (FGT0, 0.97, 0.02, (0.12, 1), "suppress"),
        (POOR, 970, 20, (120, 1000), "suppress"),
        (FGT0, 0.8, 0.1, None, "caution"),
        (FGT0, 0.5, 0.08, None, "ok"),
        (MEAN, 100, 10, (80, 250), "suppress"),
        (MEAN, 100, 16, (73, 138), "ok"),
        (MEAN, 100, 1e-14, None, "suppress"),
        (MEAN, 100, 3, (100, 100), "suppress"),
        (FGT0, 1e-17, 1e-17, None, "suppress"),
    ],
)
def test_the_error_and_the_interval_decide(kind, estimate, se, limits, expected):
    assert flag(kind, estimate, se, limits) == expected


def test_an_observed_area_needs_no_error_and_ok_se_can_be_turned_off():
    assert flag(MEAN, 100, 1e-14, is_enumerated=True) == "ok"
    assert flag(FGT0, 0.04, 0.02, ok_se=0) == "suppress"


def survey_of(effects, rows=30):
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(20), rows)
    noise = rng.normal(0, 0.3, (20, rows))
    noise = (noise - noise.mean(axis=1, keepdims=True)).ravel()
    return pl.DataFrame({"area": area, "y": np.exp(7 + effects * rng.normal(size=20)[area] + noise)})


@pytest.mark.parametrize(
    ("heavy", "expected"), [([1000], "suppress"), ([500, 500], "suppress"), ([15], "caution"), ([4], "ok")]
)
def test_a_few_dominant_weights_are_not_ok(heavy, expected):
    survey = survey_of(0.2).with_columns(w=np.r_[heavy, np.ones(600 - len(heavy))])
    keys = {"formula": "y ~ 1", "area": "area", "weight": "w", "indicators": "mean", "area_model": {"smooth": False}}
    table = saepipe.estimate(survey, areas=survey.select("area").unique(), publish={"gates": []}, **keys).estimates
    direct, model = (table.filter(area="0", method=name).row(0, named=True) for name in ("direct", "fh"))
    assert direct["flag"] == expected
    if expected == "suppress":  # the model must not believe the variance either
        assert model["cv"] > 0.1


@pytest.mark.parametrize(("effects", "expected"), [(0, "caution"), (0.2, "ok")])
def test_an_area_variance_of_zero_is_not_ok(effects, expected):
    survey = survey_of(effects)
    keys = {"formula": "y ~ 1", "area": "area", "indicators": "mean", "replicates": 20, "draws": 50}
    keys |= {"methods": ["eb", "hb", "fh"], "area_model": {"fit": "reml"}, "benchmark": "total"}
    census = pl.concat([survey.select("area")] * 10)
    table = saepipe.estimate(survey, census, publish={"gates": []}, **keys).estimates.filter(level="area")
    flags = {name: set(rows["flag"]) for (name,), rows in table.group_by("method")}
    assert flags == {name: {"ok" if name.startswith("hb") else expected} for name in flags} and len(flags) == 6


@pytest.mark.parametrize(("rows", "expected"), [(60, "caution"), (150, "ok")])
def test_inequality_from_small_samples_is_not_ok(rows, expected):
    survey = survey_of(0.2, rows)
    keys = {"formula": "y ~ 1", "area": "area", "indicators": ["gini", "mean"], "replicates": 30, "draws": 20}
    table = saepipe.estimate(survey, areas=survey.select("area").unique(), **keys).estimates.filter(level="area")
    assert set(table.select("indicator", "flag").rows()) == {("gini", expected), ("mean", "ok")}


@pytest.mark.parametrize(("rows", "spread", "is_ok"), [(3000, 0.4, True), (3000, 1.2, False), (500, 0.4, False)])
def test_direct_inequality_is_not_ok_if_the_survey_may_have_missed_the_rich(rows, spread, is_ok):
    survey = pl.DataFrame({"y": np.random.default_rng(0).lognormal(5, spread, rows), "area": np.arange(rows) % 2})
    keys = {"formula": "y ~ 1", "area": "area", "indicators": ["gini", "median"], "replicates": 30}
    table = saepipe.estimate(survey, methods="direct", publish={"gates": []}, **keys).estimates
    assert set(table.select("indicator", "flag").rows()) == {("gini", "ok" if is_ok else "caution"), ("median", "ok")}


@pytest.mark.parametrize(("spread", "expected"), [(0.3, "ok"), (1.0, "caution")])
def test_a_long_tail_is_a_doubt_about_what_fh_pools(spread, expected):
    survey = survey_of(0.2, 300).with_columns(y=pl.col("y") * np.random.default_rng(1).lognormal(0, spread, 6000))
    keys = {"formula": "y ~ 1", "area": "area", "indicators": ["gini", "mean"], "replicates": 30, "draws": 50}
    areas = survey.select("area", n=9000).unique()
    table = saepipe.estimate(survey, areas=areas, population="n", methods="fh", **keys).estimates
    flags = {("area", "gini", expected), ("area", "mean", "ok"), ("total", "mean", expected)}
    assert set(table.select("level", "indicator", "flag").rows()) == flags


def test_a_count_without_its_rate_has_the_rates_gain():
    survey = survey_of(0.2)
    keys = {"formula": "y ~ 1", "area": "area", "poverty_line": 1000, "methods": ["direct", "fh"], "population": "n"}
    areas = survey.select("area", n=900 + 10 * pl.col("area")).unique().sort("area")
    (count,), (rate,) = (
        saepipe.estimate(survey, areas=areas, indicators=name, **keys).diagnostics["precision"]
        for name in ("poor", "fgt0")
    )
    assert count == pytest.approx(rate)


@pytest.mark.parametrize(("freedom", "expected"), [(1000, "ok"), (4, "caution")])
def test_where_errors_are_not_normal_the_groups_of_areas_of_eb_and_hb_are_not_ok(freedom, expected):
    rng, area = np.random.default_rng(2), np.arange(12_000) % 24
    y = np.exp(6 + rng.normal(0, 0.2, 24)[area] + 0.2 * rng.standard_t(freedom, len(area)))
    people = pl.DataFrame({"y": y, "area": area, "region": area % 4})
    keys = {
        "formula": "y ~ 1",
        "area": "area",
        "levels": "region",
        "benchmark": "region",
        "replicates": 10,
        "draws": 40,
    }
    table = saepipe.estimate(people[:1500], people.drop("y"), methods=["eb", "hb"], **keys).estimates
    is_concerned = (pl.col("level") != "area") & pl.col("method").is_in(["eb", "hb"])
    assert set(table.filter(is_concerned)["flag"]) == {expected}
    assert set(table.filter(~is_concerned)["flag"]) == {"ok"}  # a benchmarked region has its target's error
