"""The rule of rounding, against values worked out by hand and against a reader who has all that is shared."""

import json
from dataclasses import replace
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

import saepipe
from saepipe.estimates import rounding
from saepipe.estimates.sharing import shared
from tests.periods.rounds import quietly, rounds
from tests.worlds import TEXTBOOK

KEYS = {"formula": "y ~ x", "area": "area", "poverty_line": 800, "replicates": 20, "draws": 100, "workers": 1}
KEYS |= {"publish": {"gates": []}}
SAMPLED = np.array([1, 2, 0, 40, 9, 16, *[25] * 14])  # of 200 households, but area 3 has 40


def tables(seed=0):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(20), np.where(SAMPLED == 40, 40, 200))
    x = rng.normal(size=len(area))
    y = np.exp(7 + 0.4 * x + rng.normal(0, 0.25, 20)[area] + rng.normal(0, 0.5, len(area)))
    people = pl.DataFrame({"id": np.arange(len(area)), "area": area, "region": area // 5, "x": x, "y": y})
    return people.filter(pl.int_range(pl.len()).over("area") < pl.Series(SAMPLED[area])), people.drop("y")


@pytest.fixture(scope="module")
def run():
    keys = {"indicators": ["mean", "fgt0", "fgt1", "poor", "median"], "levels": "region", "id": "id"}
    return quietly(*tables(), methods=["direct", "composite", "eb", "hb", "fh"], **keys, **KEYS)


def step_by_hand(least):
    return next(m * 10.0**e for e in range(-12, 12) for m in (1, 2, 5) if m * 10.0**e >= least * (1 - 1e-9))


def digits(value):
    return len(Decimal(repr(value)).normalize().as_tuple().digits)


def numbers_in(record):
    if isinstance(record, dict | list):
        return [one for item in (record.values() if isinstance(record, dict) else record) for one in numbers_in(item)]
    return [record] if isinstance(record, float) else []


def test_steps_and_digits_are_exact_decimals():
    assert rounding.step_of([0.001, 0.0011, 0.02, 0.3, 5, 51, 0]).tolist() == [0.001, 0.002, 0.02, 0.5, 5, 100, 1]
    assert rounding.to_step([0.299, 0.69, -0.01, 1234.5], [0.1, 0.05, 0.1, 20]).tolist() == [0.3, 0.7, 0, 1240]
    assert rounding.significant([0.0123, 987.6, 0]).tolist() == [0.012, 990, 0]
    assert rounding.to_probability([0.025, 0.03, 0.61, 0.974, 0.975]).tolist() == [0, 0.05, 0.6, 0.95, 1]
    assert rounding.in_message(12345.6, 300) == 12300


@pytest.mark.parametrize(
    ("method", "area", "divisor"),
    [
        ("direct", "4", 3),
        ("direct", "6", 5),
        ("direct", "total", 418**0.5),
        ("composite", "0", 2),  # one household
        ("composite", "2", 418**0.5),  # no sample
        ("eb", "4", 4),
        ("hb", "6", 5),
    ],
)
@pytest.mark.parametrize("indicator", ["mean", "fgt0"])
def test_an_estimate_takes_the_step_of_its_error_and_sample(run, method, area, divisor, indicator):
    key = {"method": method, "area": area, "indicator": indicator}
    exact, shown = (one.estimates.filter(**key).row(0, named=True) for one in (run, shared(run)))
    step = step_by_hand(exact["mse"] ** 0.5 / divisor)
    assert shown["estimate"] == pytest.approx(round(exact["estimate"] / step) * step)
    assert shown["lower"] == pytest.approx(exact["lower"] // step * step)
    assert shown["upper"] == pytest.approx(-(-exact["upper"] // step) * step)
    assert shown["mse"] ** 0.5 == pytest.approx(float(f"{exact['mse'] ** 0.5:.2g}"))
    assert shown["cv"] == pytest.approx(shown["mse"] ** 0.5 / shown["estimate"])


def test_weights_count_through_the_effective_sample():
    survey = tables()[0].with_columns(w=pl.when(pl.col("id") % 200 == 40).then(20.0).otherwise(1.0))
    result = quietly(survey, None, weight="w", methods="direct", indicators="mean", **KEYS)
    row = result.to_pandas("steps").query("area == '6'").iloc[0]
    assert row["households"] == pytest.approx(44**2 / (400 + 24))


def test_persons_take_the_steps_of_their_households():
    households = tables()[0].with_columns(members=1 + pl.col("id") % 5)
    persons = households.select(pl.all().repeat_by("members").explode())
    keys = {"methods": "direct", "indicators": "mean", **KEYS}
    by_person, by_household = (
        quietly({"path": persons, "household": "id"}, **keys),
        quietly(households, size="members", **keys),
    )
    assert by_person.derived["steps"]["households"].to_list() == pytest.approx(
        by_household.derived["steps"]["households"].to_list()
    )
    assert shared(by_person).estimates["estimate"].equals(shared(by_household).estimates["estimate"])


def test_a_value_without_an_error_takes_a_samples_step(run):
    exact, shown = (one.estimates.filter(level="area", area="3", indicator="mean") for one in (run, shared(run)))
    least = step_by_hand(exact.filter(method="direct")["mse"].item() ** 0.5 / 40**0.5)
    assert exact.filter(method="hb")["mse"].item() < 1e-6
    assert all(value % 10 == 0 for value in shown.filter(pl.col("method") != "fh")["estimate"]) and least >= 20
    alone = quietly(*tables(), methods="eb", indicators="mean", mse="none", **KEYS)
    assert (shared(alone).estimates.filter(level="area", n_survey=25)["estimate"] % 50 == 0).all()


def test_counts_and_ranks_give_no_digit_back(run):
    shown = shared(run)
    rates, counts = (shown.estimates.filter(indicator=name) for name in ("fgt0", "poor"))
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(counts[name].to_numpy(), (rates[name] * rates["population"]).to_numpy())
    key = {"level": "area", "indicator": "fgt0", "method": "composite"}
    values, ranks = shown.estimates.filter(**key)["estimate"].drop_nulls(), shown.rankings.filter(**key)
    assert values.n_unique() < values.len()
    assert ranks["rank"].to_list() == [1 + (values > value).sum() for value in values]
    assert ranks.select(pl.col("rank").is_between("rank_lower", "rank_upper").all()).item()
    assert {*shown.rankings["p_above_total"], *shown.rankings["p_top_fifth"]} <= {None, *np.arange(21) / 20}


def test_rounding_makes_no_area_clearly_differ(run):
    rankings = run.rankings.head(4).with_columns(p_above_total=pl.Series([0.93, 0.95, 0.07, 0.01]))
    assert rounding.rounded_rankings(rankings, run.estimates, 0.9)["p_above_total"].to_list() == [0.9, 0.95, 0.1, 0]


def test_no_shared_record_has_an_exact_number_even_under_a_new_key(run):
    shown = shared(replace(run, model=run.model | {"new": {"value": 1 / 3, "list": [2 / 3, None]}}))
    assert shown.model["new"] == {"value": 0.333, "list": [0.666, None]}
    assert max(map(digits, numbers_in([run.model, run.diagnostics]))) > 14
    assert max(map(digits, numbers_in([shown.model, shown.diagnostics]))) <= 4
    for exact, row in zip(*(one.diagnostics["fit"]["coefficients"] for one in (run, shown)), strict=True):
        step = step_by_hand(exact["standard_error"] / 418**0.5)
        assert row["estimate"] == pytest.approx(round(exact["estimate"] / step) * step)
        assert digits(row["standard_error"]) <= 2
        own, rounded = (one.model["eb"]["coefficients"][row["column"]] for one in (run, shown))
        assert rounded == pytest.approx(round(own / step) * step)
    assert shown.diagnostics["comparisons"]
    for row in shown.diagnostics["comparisons"]:
        key = {name: row[name] for name in ("level", "area", "indicator")}
        assert shown.estimates.filter(**key, method="direct")["estimate"].item() == row["direct"]


def test_a_users_shift_and_an_official_target_stay_as_they_are():
    targets = pl.DataFrame({"region": [0, 1, 2], "indicator": "fgt0", "value": [0.31234567891, 0.3456, 0.2987]})
    keys = {"levels": "region", "benchmark": "region", "targets": targets.with_columns(se=pl.Series([0.05, 0.05, 0]))}
    shown = shared(quietly(*tables(), methods="eb", indicators="fgt0", shift=12.345, **keys, **KEYS))
    *given, untargeted = shown.estimates.filter(level="region", method="eb-benchmarked")["estimate"]
    assert given == targets["value"].to_list() and digits(untargeted) <= 3
    assert shown.model["eb"]["shift"] == 12.345


def test_published_estimates_take_a_tenth_of_their_error():
    table = pl.DataFrame({"area": range(30), "rate": np.random.default_rng(0).uniform(0.2, 0.4, 30), "se": 0.04})
    direct = {"path": table, "indicator": "fgt0", "estimate": "rate", "se": "se"}
    shown = shared(quietly(direct=direct, areas=table.select("area"), area="area", workers=1)).estimates.filter(
        method="direct"
    )
    assert shown["estimate"].to_list() == pytest.approx(((table["rate"] / 0.005).round() * 0.005).to_list())


def test_a_change_is_that_of_the_rounded_values_also_where_the_line_moves():
    result = rounds(areas=12).estimate(
        ["direct", "eb"], indicators=["fgt0", "poor"], poverty_line={"median_share": 0.7}
    )
    shown, key = shared(result), ["level", "area", "indicator", "method"]
    rows = shown.changes
    for end in ("from", "to"):
        values = shown.estimates.select(*key, pl.col("period").alias(end), pl.col("estimate").alias(f"at_{end}"))
        rows = rows.join(values, on=[*key, end], maintain_order="left")
    assert rows.height == result.changes.height
    np.testing.assert_allclose(rows["change"], rows["at_to"] - rows["at_from"], atol=1e-9)
    assert (rows["lower"] <= result.changes["lower"] + 1e-9).all()
    assert (rows["upper"] >= result.changes["upper"] - 1e-9).all()


@pytest.mark.parametrize("uprating", [1, 1.03])
def test_one_households_change_in_a_panel_follows_from_neither_the_means_nor_the_error(uprating):
    first = tables()[0].filter(pl.col("area") > 5).with_columns(year=2020)
    is_changed = pl.int_range(pl.len()).over("area") == 0
    second = first.with_columns(y=pl.col("y") * uprating + 437.0 * is_changed, year=2021)
    keys = {"period": "year", "psu": "id", "methods": "direct", "indicators": "mean"}
    result = quietly(pl.concat([first, second]), None, **keys, **KEYS)

    def errors(run):
        before, after = (
            run.estimates.filter(level="area", period=year)["estimate"].to_numpy() for year in ("2020", "2021")
        )
        by_error = run.changes.filter(level="area")["mse"].sqrt().to_numpy()
        return np.median(np.abs(25 * np.array([after - uprating * before, by_error]) / 437 - 1), axis=1)

    assert (errors(result) < [1e-9, 0.3]).all()
    assert (errors(shared(result)) > 0.4).all()


def test_a_models_quantile_that_is_an_extreme_income_is_withheld():
    survey, census = tables()
    survey = survey.with_columns(y=pl.when(id=640).then(23456.78).otherwise("y"))
    census = census.filter((pl.col("area") != 4) | (pl.col("id") < 670))
    result = quietly(survey, census, id="id", methods=["composite", "eb"], indicators="q99", **KEYS | TEXTBOOK)
    rows = result.estimates.filter(level="area")
    assert rows.filter(area="4")["estimate"].to_list() == pytest.approx([23456.78] * 2, rel=0.02)
    assert set(rows.filter("withheld")["area"]) == {"3", "4"}


def test_the_folder_has_rounded_files_and_loads_exact(run, tmp_path):
    folder = run.save(tmp_path / "run")
    loaded, shown = saepipe.load(folder), shared(run)
    assert (loaded.model, loaded.diagnostics) == (run.model, run.diagnostics)
    assert loaded.rankings.equals(run.rankings) and shared(loaded).estimates.equals(shown.estimates)
    for name in ("model", "diagnostics"):
        assert json.loads((folder / f"{name}.json").read_text("utf-8")) == getattr(shown, name)
    assert pl.read_parquet(folder / "rankings.parquet").equals(shown.rankings)
    page = (folder / "report.html").read_text("utf-8")
    assert "sums hold exactly only" in page
    means = run.estimates.filter(indicator="mean")["estimate"].drop_nulls()
    assert sum(str(mean)[:7] in page for mean in means if mean > 1000) <= 1  # the page has other numbers too
