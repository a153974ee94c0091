"""An old census. What each step of docs/drift.md is for: each test fails if its step is deleted."""

import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from saepipe.methods import composite as method
from saepipe.methods.composite import drift
from saepipe.runs.migration import migrated_config
from saepipe.survey.clustering import DesignEffect
from saepipe.survey.design import Design
from tests.composite.countries import LINE, composite, context_of, country, sampled, truths, values

c = pl.col
PAGE = (Path(__file__).parents[2] / "docs" / "drift.md").read_text("utf-8")
OFF, ON = {"census_drift": False}, {"census_drift": True}


def estimates(*tables, **keys):
    """Each array is (groups, indicators): the areas first, and the total last."""
    return method.estimate(context_of(*tables, indicators=["mean", "fgt0"], **keys)).estimates[0]


def drift_of(*tables, **keys):
    context = context_of(*tables, **keys)
    return method._drift(context, problem := method._fit(context).problem), problem


def uneven(people, sd, seed=0):
    return pl.Series(np.random.default_rng(seed).normal(0, sd, people["area"].max() + 1)[people["area"]])


def decided_by_x(people):
    """So that the errors of the incomes do not hide those of the drift."""
    return people.with_columns(y=(7 + 0.4 * c("x") + 0.12 * (c("luck") * 1000 % 1 - 0.5) * 12**0.5).exp())


def test_the_manual_has_every_constant_and_equation():
    rows = re.findall(r"^\| `(\w+)` \| ([-\d., ]+) \| \w.+ \|$", PAGE.partition("## The constants")[2], re.MULTILINE)
    listed = {name: [float(one) for one in value.split(",")] for name, value in rows}
    assert listed == {name: np.atleast_1d(value).tolist() for name, value in asdict(drift.CONSTANTS).items()}
    code = " ".join(path.read_text("utf-8") for path in Path(method.__file__).parent.glob("*.py"))
    assert set(re.findall(r"Equation (D\d+)", code)) == set(re.findall(r"^\((D\d+)\)", PAGE, re.MULTILINE))


def test_the_bayes_factor_is_its_integral():
    scores, errors = np.array([2.5, -1.0, 0.3]), np.array([0.05, 0.1, 0.02])

    def ratio(omega):
        likelihood = stats.norm.pdf(scores, scale=np.hypot(1, omega / errors)) / stats.norm.pdf(scores)
        return likelihood.prod() * stats.halfcauchy.pdf(omega, scale=0.1)

    assert np.exp(drift._log_bayes_factor(scores, errors)) == pytest.approx(integrate.quad(ratio, 0, 50)[0], rel=1e-3)


@pytest.mark.parametrize("model", [{}, {"id": "id"}, {"size": "size"}, {"formula": "y ~ x + C(region)"}])
def test_a_fresh_census_is_used_as_it_is(model):
    people = country(0)
    default, off = (estimates(sampled(people), people, model=model, composite=keys) for keys in ({}, OFF))
    assert np.array_equal(default.draws, off.draws)


def test_a_design_that_prefers_some_covariates_is_no_drift():
    people = country(1).with_columns(weight=pl.when(c("x") > 0).then(4.0).otherwise(16.0))
    survey = people.filter(c("luck") < 1 / c("weight"))
    assert getattr(drift_of(survey, people, {"weight": "weight"})[0], "probability", 0) < 0.5
    assert drift_of(survey, people)[0].probability > 0.99


def test_the_chance_of_clusters_is_no_drift():
    people = country(2, rows=400)
    people = people.with_columns(c("x") + pl.Series(np.random.default_rng(0).normal(size=1200)[people["cluster"]]))
    survey = people.filter(c("luck").first().over("cluster") < 0.12)
    assert drift_of(survey, people, {"psu": "cluster"})[0] is None
    assert drift_of(survey, people)[0].probability > 0.99


def test_a_covariate_gives_away_an_old_census_where_the_index_does_not():
    people = country(3).with_columns(phone=c("id") % 3 == 0)
    result = composite(sampled(people), people.with_columns(phone=c("id") % 9 == 0), formula="y ~ x + phone")
    found = result.model["composite"]["drift"]
    assert (found["probability"], found["mean"]) == pytest.approx((1, 0), abs=0.06)
    (changed,) = found["covariates"]
    assert changed["column"].startswith("phone")
    assert changed["difference"] == pytest.approx((1 / 3 - 1 / 9) / np.sqrt(2 / 9), abs=0.08)


def test_each_area_is_moved_by_its_own_drift():
    people = decided_by_x(country(4))
    drifts = uneven(people, 0.4)
    result = composite(sampled(people, 0.3), people.with_columns(c("x") - (drifts - drifts.mean())))
    assert np.log(values(result, "mean") / truths(people)["mean"].to_numpy())[2:].std() < 0.06  # of 0.4 * 0.4
    assert result.model["composite"]["drift"]["area_sd"] == pytest.approx(drifts.std() / people["x"].std(), rel=0.2)


def test_an_area_without_a_sample_takes_its_regions_drift():
    people = decided_by_x(country(5))
    found = estimates(sampled(people), people.with_columns(c("x") - 0.5 * c("region")), levels=["region"])
    assert found.estimate[:2, 0] == pytest.approx(truths(people)["mean"][:2].to_numpy(), rel=0.06)


def test_the_drifts_uncertainty_is_in_the_intervals():
    people = decided_by_x(country(6, 100, 100))
    found = estimates(sampled(people, 0.1), people.with_columns(c("x") - 0.3 - uneven(people, 0.4)))
    true = truths(people)["mean"].to_numpy()
    assert np.std(np.log(found.estimate[:100, 0] / true) / np.log(found.draws[:100, 0]).std(axis=1)) == pytest.approx(
        1, abs=0.2
    )


def test_the_shifts_have_the_surveys_mean_and_its_sampling_error():
    people = country(7)
    survey = sampled(people).with_columns(weight=1 + 30.0 * (c("area") == 5))
    found, problem = drift_of(survey, people.with_columns(c("x") - 0.3), {"weight": "weight"}, draws=1000)
    gaps = survey.join(people.group_by("area").agg(then=c("x").mean() - 0.3), on="area").select(c("x") - c("then"))
    share, slope = survey["weight"].to_numpy() / survey["weight"].sum(), problem.scale.coefficients[1]
    national = problem.share @ found.raked(problem)[problem.area] / slope
    assert national.mean() == pytest.approx(share @ gaps["x"].to_numpy(), abs=1e-4)
    assert national.std() == pytest.approx(np.sqrt(share @ share), rel=0.15)


def test_an_area_that_is_half_sampled_knows_its_drift_better():
    people = country(8, 10)
    gaps = drift_of(people.filter(c("id") % 200 < 80), people, composite=ON)[0].gaps
    assert gaps.finite / gaps.noise == pytest.approx(80 / 200)


@pytest.mark.parametrize("then", [0.7 * c("x") - 0.3, c("x") + 0.4 * c("x").clip(None, 0)], ids=["narrow", "skewed"])
def test_the_stretches_give_the_census_todays_spread_and_tails(then):
    people = decided_by_x(country(9))
    survey, lines = sampled(people, 0.5), people["y"].quantile([0.03, 0.2, 0.5, 0.9])
    rates = method.estimate(context_of(survey, people.with_columns(x=then), indicators=["fgt0"], poverty_line=lines))
    assert rates.estimates[0].estimate[-1] == pytest.approx([0.03, 0.2, 0.5, 0.9], abs=0.012)


def test_the_total_has_about_the_direct_error_once_the_census_is_in_doubt():
    people = decided_by_x(country(10, rows=600))
    survey, lines = sampled(people, 0.05), people["y"].quantile([0.1, 0.9])
    mean, low, high = estimates(survey, people.with_columns(c("x") - 0.3), poverty_line=lines, draws=600).draws[-1]
    direct = np.array([survey["y"].std(), 0.3, 0.4]) / np.sqrt(survey.height)
    assert np.std([mean, low, high - low], axis=1) / direct == pytest.approx(0.9, abs=0.15)  # the areas act as strata


def test_each_group_of_a_level_that_divides_areas_has_its_own_drift():
    people = decided_by_x(country(11))
    result = composite(sampled(people, 0.3), people.with_columns(c("x") - 0.6 * (1 - c("urban"))), levels=["urban"])
    assert values(result, "mean", level="urban") == pytest.approx(truths(people, "urban")["mean"].to_numpy(), rel=0.03)


def test_the_parts_of_a_breakdown_are_moved_as_their_areas_are():
    people = decided_by_x(country(11).with_columns(c("x") + 2 * c("urban")))
    found = composite(sampled(people, 0.3), people.with_columns(x=0.6 * c("x") - 0.3), levels=[["area", "urban"]])
    parts = found.estimates.filter(level="area/urban", indicator="mean").group_by(c("area").str.slice(-1))
    means = parts.agg(c("estimate").mean()).sort("area")["estimate"].to_numpy()
    assert means == pytest.approx(truths(people, "urban")["mean"].to_numpy(), rel=0.04)


def test_on_the_log_scale_the_spread_follows_todays_covariates():
    people = country(18, rows=400).with_columns(w=pl.Series(np.random.default_rng(0).normal(size=12_000)))
    people = people.with_columns(y=(7 + 0.4 * c("x") + (c("y").log() - 7 - 0.4 * c("x")) * (c("w") / 4).exp()).exp())
    keys = {"model": {"formula": "y ~ x + w"}, "composite": {"scale": "log"}, "poverty_line": 400}
    old, fresh = (estimates(sampled(people, 0.4), people.with_columns(c("w") - by), **keys) for by in (0.8, 0))
    assert old.estimate[-1] == pytest.approx(fresh.estimate[-1], rel=0.02)


def test_a_doubtful_drift_is_made_in_its_share_of_the_draws(monkeypatch):
    people = decided_by_x(country(12))
    tables = sampled(people), people.with_columns(c("x") - 0.5)
    old, new = (estimates(*tables, composite=keys).estimate[-1, 0] for keys in (OFF, ON))
    monkeypatch.setattr(drift, "_probability", lambda *_: 0.3)
    found = estimates(*tables)
    assert np.mean(found.draws[-1, 0] > (old + new) / 2) == pytest.approx(0.3, abs=0.02)
    assert found.estimate[-1, 0] == pytest.approx(0.7 * old + 0.3 * new, rel=0.01)


def rounds(first, second):
    return pl.concat([first.with_columns(year=2020), second.with_columns(year=2021)])


def test_a_change_that_runs_through_the_covariates_is_kept():
    before = decided_by_x(country(13))
    after = decided_by_x(before.with_columns(c("x") + 0.4))
    survey = rounds(sampled(before), after.filter(c("luck") > 0.85).with_columns(weight=1 / 0.15))
    (change,) = (
        composite(survey, before, period="year", indicators="mean").changes.filter(level="total").iter_rows(named=True)
    )
    assert change["lower"] < after["y"].mean() - before["y"].mean() < change["upper"] < 2 * change["lower"]


def test_a_drift_that_two_periods_share_does_not_blur_their_change():
    people = decided_by_x(country(14))
    then, survey = people.with_columns(c("x") - 0.3 - uneven(people, 0.5)), sampled(people)
    result = composite(rounds(survey, survey), then, period="year", indicators="mean", psu="cluster")
    changes, levels = result.changes, result.estimates.filter(period="2021")
    for level in ("area", "total"):
        assert (changes.filter(level=level)["mse"] / levels.filter(level=level)["mse"]).median() < 0.4


def test_only_models_that_took_the_old_census_as_it_is_lose_the_flag_ok():
    people = country(15)
    tables = sampled(people, 0.4), people.with_columns(c("x") - 0.13)
    flags = []
    for keys in ({}, OFF):
        result = composite(*tables, composite=keys, indicators="mean", poverty_line=None)
        assert "covariate-shift" in [warning["code"] for warning in result.warnings]
        flags.append(set(values(result, "mean", "flag")))
    assert ("ok" in flags[0], "ok" in flags[1]) == (True, False)


def test_the_survey_contradicts_eb_and_hb_but_not_composite():
    people = country(16)
    keys = {"methods": ["direct", "composite", "eb", "hb"], "replicates": 20, "poverty_line": LINE}
    rows = composite(sampled(people, 0.3), people.with_columns(c("x") - 0.4), **keys).estimates
    total = rows.filter(level="total", indicator="fgt0")
    assert dict(zip(total["method"], total["flag"], strict=True)) == {
        "direct": "ok",
        "composite": "ok",
        "eb": "suppress",
        "hb": "suppress",
    }


def test_a_stored_run_keeps_its_census():
    assert migrated_config({"composite": {}}, 2)["composite"] == OFF


def test_a_sampled_cluster_is_part_of_its_area():
    """Three of 12 clusters are drawn, and 2 of their 8 households: the fractions are those that the rule assumes."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(3), 2)
    rows = 0.6 * rng.normal(size=(20_000, 12, 1)) + 0.8 * rng.normal(size=(20_000, 12, 8))
    errors = rows[:, :3, :2].mean(axis=(1, 2)) - rows.mean(axis=(1, 2))
    effect = DesignEffect(Design(6, cluster=cluster).within(0 * cluster), np.array([0.36]), np.array([0.36]))
    variance = effect.in_areas_of(np.array([96])).variance(np.full((6, 1), 1 / 6), 0 * cluster, 1)
    assert variance.item() - 0.64 / 96 == pytest.approx(errors.var(), rel=0.03)


ODD_CASES = {
    "linked": (lambda survey, then: (survey, then), {"id": "id"}),
    "sizes and own lines": (lambda survey, then: (survey, then), {"size": "size", "poverty_line": "z"}),
    "an area that the census lacks": (lambda survey, then: (survey, then.filter(c("area") != 7)), {}),
    "an area of no weight": (
        lambda survey, then: (survey.with_columns(weight=c("area") % 7), then),
        {"weight": "weight"},
    ),
    "two levels that divide areas": (lambda survey, then: (survey, then), {"levels": ["urban", "size", "region"]}),
    "one covariate of two values": (lambda survey, then: (survey, then), {"formula": "y ~ I(x > 0)"}),
    "a covariate of the areas": (lambda survey, then: (survey, then), {"formula": "y ~ C(region)"}),
    "no covariate": (lambda survey, then: (survey, then), {"formula": "y ~ 1"}),
}


@pytest.mark.parametrize("case", ODD_CASES)
def test_other_options_get_todays_values(case):
    people, (tables, keys) = country(17), ODD_CASES[case]
    survey, keys = sampled(people, 0.3), keys | {"indicators": ["mean", "gini"], "composite": ON}
    old, fresh = (composite(*tables(survey, people.with_columns(c("x") - by)), **keys) for by in (0.5, 0))
    old, fresh = old.estimates, fresh.estimates
    assert ((old["estimate"] - fresh["estimate"]) ** 2 < fresh["mse"]).all()  # the old census alone is 20% off
    assert (old["mse"] / fresh["mse"]).to_numpy() == pytest.approx(1, abs=0.5)
