"""Brackets, top codes and implicates."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from saepipe.errors import GateError, InputError
from saepipe.survey.marginal import Marginal
from tests.survey.releases import errors, run

EDGES = np.array([np.nan, 40, 60, 90, 130, 200, 300, np.nan])
BRACKETS = {"brackets": {"lower": "low", "upper": "high"}}
MODEL = {"formula": "y ~ x", "draws": 200}


@pytest.fixture(scope="module")
def census():
    rng, area = np.random.default_rng(3), np.arange(12_000) % 12
    x = rng.standard_normal(len(area)) + area / 12
    y = np.exp(4.3 + 0.5 * x + 0.2 * np.sin(5 * area) + 0.45 * rng.standard_normal(len(area)))
    return pl.DataFrame({"area": area, "x": x, "y": y, "id": np.arange(len(area))})


@pytest.fixture(scope="module")
def rows(census):
    return census.head(1203).with_columns(w=10.0)


def bracketed(rows):
    place = np.searchsorted(EDGES[1:-1], rows["y"], "right")
    return rows.with_columns(low=EDGES[place], high=EDGES[place + 1]).fill_nan(None)


def implicates(rows, count=4):
    rng, y = np.random.default_rng(0), rows["y"].to_numpy()
    is_lost = rng.random(len(y)) < 0.3
    return [rows.with_columns(y=np.where(is_lost, rng.choice(y, len(y)), y), copy=place) for place in range(count)]


def values(result, column="estimate", **key):
    return result.estimates.filter(**key)[column].to_numpy()


def test_direct_estimates_and_changes_follow_rubins_rules(rows):
    later = rows.with_columns(pl.col("y").reverse() * 1.1)
    pairs = zip(implicates(rows), implicates(later), strict=True)
    copies = [pl.concat([one.with_columns(t=1), two.with_columns(t=2)]) for one, two in pairs]
    given = {"period": "t", "id": "id"}
    each = [run(one, **given) for one in copies]
    found = run(pl.concat(copies).sample(fraction=1, shuffle=True, seed=1), keys={"implicate": "copy"}, **given)
    for table, estimate, variance in (
        ("estimates", "estimate", pl.col("mse")),
        ("changes", "change", pl.col("mse")),
    ):
        own = np.array([getattr(one, table).select(estimate, variance) for one in each])
        expected = own.mean(axis=0) + np.array([0, 1]) * (1 + 1 / 4) * own[:, :, :1].var(axis=0, ddof=1)
        assert getattr(found, table).select(estimate, variance).to_numpy() == pytest.approx(expected)
    assert found.estimates["n_survey"].equals(each[0].estimates["n_survey"])


def test_composite_pools_implicates_and_the_defaults_leave_out_eb(rows, census):
    copies = implicates(rows)
    found = run(pl.concat(copies), census, keys={"implicate": "copy"}, benchmark="total", **MODEL)
    assert set(found.estimates["method"]) == {"direct", "composite", "composite-benchmarked"}
    each = [run(one, census, methods="composite", **MODEL) for one in copies]
    estimates, mse = (np.array([values(one, name, indicator="mean") for one in each]) for name in ("estimate", "mse"))
    own = {"method": "composite", "indicator": "mean"}
    assert values(found, **own) == pytest.approx(estimates.mean(axis=0), rel=0.02)
    rubin = mse.mean(axis=0) + 1.25 * estimates.var(axis=0, ddof=1)
    assert np.mean(values(found, "mse", **own) / rubin) == pytest.approx(1, abs=0.12)
    assert np.mean(rubin / mse.mean(axis=0)) > 1.2
    totals = [values(found, level="total", method=name) for name in ("direct", "composite-benchmarked")]
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.parametrize("method", ["eb", "hb", "direct-el"])
def test_other_methods_are_refused(rows, census, method):
    with pytest.raises(InputError, match=f"cannot go with {method}"):
        run(rows, census, keys={"top_code": 500}, methods=method, **MODEL)


def test_log_normal_brackets_give_the_log_normal_distribution():
    law, edges = stats.lognorm(0.7, scale=100), np.r_[-np.inf, EDGES[1:-1], np.inf]
    lower, upper, mass = (np.repeat(one, 50) for one in (edges[:-1], edges[1:], np.diff(law.cdf(edges))))
    curve, scores = Marginal(lower, upper, mass).curve(mass, np.zeros(7)), np.linspace(-1.6, 1.6, 17)
    assert curve.income(scores) == pytest.approx(law.ppf(stats.norm.cdf(scores)), rel=0.005)


def test_a_line_on_a_limit_gives_the_exact_rate_and_error(rows):
    found, exact = run(bracketed(rows).drop("y"), keys=BRACKETS, poverty_line=90), run(rows, poverty_line=90)
    assert values(found, indicator="fgt0") == pytest.approx(values(exact, indicator="fgt0"), abs=1e-12)
    assert errors(found, "fgt0") == pytest.approx(errors(exact, "fgt0"))


@pytest.mark.parametrize("kind", ["brackets", "some brackets", "top code", "top codes"])
def test_ranges_give_nearly_the_estimates_of_the_true_incomes(rows, census, kind):
    some, top = pl.when(pl.col("id") % 5 < 2).then("y"), 250.0 + 50 * (pl.col("area") % 2)
    spoilt, keys = {
        "brackets": (bracketed(rows).drop("y"), BRACKETS),
        "some brackets": (bracketed(rows).with_columns(y=some), BRACKETS),
        "top code": (rows.with_columns(pl.col("y").clip(None, 250)), {"top_code": 250}),
        "top codes": (rows.with_columns(pl.col("y").clip(None, top), top=top), {"top_code": "top"}),
    }[kind]
    found, exact = run(spoilt, census, keys=keys, **MODEL), run(rows, census, methods=["direct", "composite"], **MODEL)
    apart = (values(found) - values(exact)) / np.sqrt(values(found, "mse"))
    assert np.abs(apart).max() < 1.5 and np.mean(apart**2) < 0.3
    assert errors(found)[-1] > errors(exact)[-1]
    alone = run(spoilt.reverse(), keys=keys)
    assert values(alone) == pytest.approx(values(found, method="direct"))


def test_what_the_data_cannot_tell_is_suppressed(rows):
    asked = {"indicators": ["mean", "fgt0", "fgt2", "gini", "median", "q99"], "poverty_line": [30, 70]}
    result = run(bracketed(rows).drop("y"), keys=BRACKETS, **asked)
    shown = result.estimates.filter(pl.col("flag") != "suppress").select("indicator", "poverty_line").unique()
    assert set(shown.rows()) == {("mean", None), ("fgt0", "70"), ("median", None)}
    assert "unknown-tail" in [one["code"] for one in result.warnings]


def test_a_top_code_that_nobody_reaches_changes_nothing(rows):
    assert run(rows, keys={"top_code": 1e6}).estimates.equals(run(rows).estimates)


def test_fh_takes_implicates_that_are_top_coded(rows, census):
    stacked = pl.concat(implicates(rows, 3)).with_columns(pl.col("y").clip(None, 250))
    given = {"areas": census.group_by("area").agg(pl.col("x").mean(), people=pl.len()), "population": "people"}
    found = run(stacked, keys={"implicate": "copy", "top_code": 250}, indicators="mean", draws=100, **given)
    total = found.estimates.filter(level="total", method="fh").row(0, named=True)
    assert total["lower"] < rows["y"].mean() < total["upper"] and total["n_survey"] == 1203
    assert np.sqrt(total["mse"]) == pytest.approx(errors(found)[-1], rel=0.3)


def test_undeclared_incomes_stop_at_a_gate_that_names_the_key(rows):
    stacked = pl.concat(implicates(rows))
    cases = [
        (rows.with_columns(pl.col("y").clip(None, 400)), "top-coded-income.*top_code"),
        (bracketed(rows).with_columns(y=pl.mean_horizontal("low", "high")), "bracket-midpoints.*brackets"),
        (stacked.sort("id"), 'stacked-implicates.*"implicate": "copy"'),
        (stacked.drop("copy"), "stacked-implicates"),
    ]
    for spoilt, words in cases:
        with pytest.raises(GateError, match=f"(?s){words}"):
            run(spoilt)
    assert not run(rows.head(1200).with_columns((pl.col("y") / 10).round() * 10, half=pl.col("id") // 12 % 2)).warnings


def test_faulty_incomes_are_refused(rows):
    ranges = bracketed(rows).drop("y")
    cases = [
        (rows, {"top_code": 250}, "above"),
        (ranges.rename({"low": "high", "high": "low"}), BRACKETS, "above the upper"),
        (ranges.with_columns(high=None), BRACKETS, "missing value"),
        (ranges.with_columns(y=50), BRACKETS, "outside its range"),
        (ranges.filter(pl.col("low").is_between(40, 60)), BRACKETS, "three brackets"),
        (pl.concat(implicates(rows))[1:], {"implicate": "copy"}, "same rows"),
        (implicates(rows)[0], {"implicate": "copy"}, "one value"),
    ]
    for spoilt, keys, words in cases:
        with pytest.raises(InputError, match=words):
            run(spoilt, keys=keys)


def test_brackets_with_periods_households_replicates_and_a_report(rows, census, tmp_path):
    homes = pl.concat([rows.with_columns(t=1), rows.with_columns(t=2, y=pl.col("y") * 1.2)])
    persons = bracketed(pl.concat([homes, homes.filter(pl.col("id") % 3 == 0)])).drop("y")
    group = pl.col("id") // 12 % 10
    persons = persons.with_columns(**{f"r{k}": pl.col("w") * (group != k) * 10 / 9 for k in range(10)})
    keys = BRACKETS | {"household": "id", "replicate_weights": "r*", "replicate_type": "jk1"}
    result = run(persons, census.drop("id"), keys=keys, period="t", indicators=["fgt0", "poor", "fgt2"], **MODEL)
    truth = float(np.mean(census["y"].to_numpy() * 1.2 < 70) - np.mean(census["y"].to_numpy() < 70))
    changes = result.changes.filter(level="total", indicator="fgt0")
    assert (
        changes.height == 2 and ((changes["lower"] < truth) & (truth < changes["upper"]) & (changes["upper"] < 0)).all()
    )
    assert "fgt2" not in result.changes["indicator"] and values(result, "n_survey", level="total").max() == 1203
    result.save(tmp_path / "run")
    assert "Rubin" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_implicates_of_categories_are_pooled(rows):
    copies = [
        one.with_columns(y=np.array(["a", "b", "c"])[np.searchsorted([50, 100], one["y"])]) for one in implicates(rows)
    ]
    given = {"outcome": "categories", "ratios": {"r": {"of": ["a"], "among": ["a", "b"]}}, "poverty_line": None}
    given |= {"indicators": ["share", "ratio", "count"]}
    each, found = [run(one, **given) for one in copies], run(pl.concat(copies), keys={"implicate": "copy"}, **given)
    estimates, mse = (np.array([values(one, name) for one in each]) for name in ("estimate", "mse"))
    assert values(found) == pytest.approx(estimates.mean(axis=0))
    assert values(found, "mse") == pytest.approx(mse.mean(axis=0) + 1.25 * estimates.var(axis=0, ddof=1))
