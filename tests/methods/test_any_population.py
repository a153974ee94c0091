"""Every method and benchmark gives values that a population could have, whatever the names, order and units."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import saepipe

pytestmark = pytest.mark.filterwarnings("ignore")
LINES = (900.0, 1000.0, 1800.0)
MODELS = ("composite", "eb", "hb", "fh")
METHODS = ("direct", *MODELS, *(f"{name}-benchmarked" for name in MODELS))
CASES = {
    "regions": {"seed": 0, "benchmark": "region"},
    "old census and a long tail": {"seed": 1, "benchmark": "total", "growth": 1.2, "rich": 0.03},
    "linked, with zeros": {"seed": 2, "benchmark": "region", "id": "id", "zeros": 0.03},
    "some official targets": {"seed": 3, "benchmark": "total", "targets": True},
}
AREAS = 24
KEY = ["level", "area", "method", "indicator", "line"]


def tables(seed, growth=0.0, rich=0.0, zeros=0.0):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(AREAS), rng.integers(40, 90, AREAS))
    count = len(area)
    x, urban = rng.normal(size=count) + rng.normal(0, 0.6, AREAS)[area], rng.integers(2, size=count)
    y = np.exp(7.2 + 0.35 * x + 0.2 * urban + rng.normal(0, 0.25, AREAS)[area] + rng.normal(0, 0.5, count))
    y *= np.where(rng.random(count) < rich, 1 + 3 * rng.pareto(1.8, count), 1) * (rng.random(count) >= zeros)
    people = pl.DataFrame({"id": range(count), "area": area, "region": area // 6, "urban": urban, "x": x, "y": y})
    survey = people.filter(pl.int_range(pl.len()).over("area") < 14, pl.col("area") > 0)
    survey = survey.with_columns(w=rng.uniform(3, 7, survey.height))
    return survey, people.drop("y").with_columns(x=pl.col("x") - growth)


def estimates(survey, census, lines=LINES, targets=False, **keys):
    if targets:  # far from the model, and for two of the ten indicators
        given = {"indicator": ["fgt0", "fgt1"], "poverty_line": [lines[1], lines[0]], "value": [0.12, 0.1], "se": 0.01}
        keys["targets"] = pl.DataFrame(given)
    keys = {"methods": ["direct", *MODELS], "replicates": 20, "draws": 100} | keys
    table = saepipe.estimate(
        survey,
        census,
        formula="y ~ x + urban",
        area="area",
        weight="w",
        levels=["region", "urban"],
        poverty_line=list(lines),
        publish={"gates": []},
        workers=1,
        **keys,
    ).estimates
    return table.with_columns(line=pl.col("poverty_line").cast(float).rank("dense").fill_null(0))


@cache
def of_case(name):
    keys = dict(CASES[name])
    world = {key: keys.pop(key) for key in ("seed", "growth", "rich", "zeros") if key in keys}
    return estimates(*tables(**world), **keys)


def measures(table, column):
    """The means (groups,), and the rates, gaps and severities, each (groups, lines)."""
    values = table.sort("level", "area", "indicator", "line")[column].to_numpy().reshape(-1, 1 + 3 * len(LINES))
    return values[:, -1], *np.split(values[:, :-1], 3, axis=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_the_values_are_those_of_some_population(case, method):
    table = of_case(case).filter(method=method)
    for column in ("estimate",) if method == "direct" else ("estimate", "lower", "upper"):
        _, *poverty = measures(table, column)
        poverty = np.array(poverty)
        assert 0 <= poverty.min() <= poverty.max() <= 1
        assert np.diff(poverty, axis=0).max() < 1e-6, f"{column}: fgt0 >= fgt1 >= fgt2"
        assert np.diff(poverty, axis=2).min() > -1e-6, f"{column}: each rises with the line"
    mean, rate, gap, severity = measures(table, "estimate")
    assert (mean[:, None] / LINES + gap).min() > 1 - 1e-6
    assert (table["lower"] <= table["estimate"]).all() and (table["estimate"] <= table["upper"]).all()
    if method != "direct":
        assert (measures(table, "lower")[0][:, None] / LINES + measures(table, "upper")[2]).min() > 1 - 1e-6
    assert (gap**2 - rate * severity).max() < 1e-6
    if "benchmarked" not in method or case == "old census and a long tail":  # where every indicator has a target
        slope = np.diff(gap * LINES, axis=1) / np.diff(LINES)
        assert (rate[:, :-1] - 1e-3 <= slope).all() and (slope <= rate[:, 1:] + 1e-3).all()


@pytest.mark.parametrize("case", CASES)
def test_every_level_adds_up_to_the_total(case):
    table = of_case(case).filter(pl.col("method") != "direct")
    means = table.group_by("method", "indicator", "line", "level").agg(
        mean=pl.col("estimate").dot("population") / pl.col("population").sum()
    )
    spread = means.group_by("method", "indicator", "line").agg(pl.col("mean").max() / pl.col("mean").min() - 1)
    assert spread["mean"].max() < 1e-5


@pytest.mark.parametrize("case", ["regions", "old census and a long tail"])
def test_a_benchmarked_region_has_its_targets_value_and_about_its_interval(case):
    table = of_case(case).filter(level=CASES[case]["benchmark"]).with_columns(width=pl.col("upper") - pl.col("lower"))
    direct = table.filter(method="direct", withheld=False).select(
        "area", "indicator", "line", "estimate", "mse", "width"
    )
    both = table.filter(pl.col("method").str.ends_with("benchmarked")).join(direct, on=["area", "indicator", "line"])
    assert both.height >= 40
    np.testing.assert_allclose(both["estimate"], both["estimate_right"], rtol=1e-9)
    np.testing.assert_allclose(both["mse"], both["mse_right"], rtol=1e-4)
    np.testing.assert_allclose(both["width"], both["width_right"], rtol=0.02)


def test_the_sum_of_benchmarked_regions_has_about_the_direct_interval():
    total = (
        of_case("regions").filter(level="total", indicator="fgt0").with_columns(width=pl.col("upper") - pl.col("lower"))
    )
    for name in MODELS:
        ratios = total.filter(method=f"{name}-benchmarked")["width"] / total.filter(method="direct")["width"]
        assert 0.8 < ratios.min() <= ratios.max() < 1.2


def test_areas_take_only_the_targets_error_from_a_large_adjustment():
    table = of_case("old census and a long tail").filter(indicator="fgt0", line=2)
    plain, held = (table.filter(method=name) for name in ("eb", "eb-benchmarked"))
    (target,) = table.filter(method="direct", level="total").iter_rows(named=True)
    assert plain["estimate"][-1] > 1.3 * target["estimate"]
    most = plain["mse"] + (held["estimate"] * target["cv"]) ** 2
    assert (held["mse"] < 1.05 * most).all()


def renamed(survey, census):
    codes = pl.Series([f"a{code}" for code in np.random.default_rng(5).permutation(AREAS)])
    both = (one.with_columns(area=codes.gather(one["area"])) for one in (survey, census))
    table = estimates(*both, benchmark="region")
    return table.with_columns(pl.col("area").replace(dict(zip(codes, map(str, range(AREAS)), strict=True))))


def reordered(survey, census):
    both = (one.sample(fraction=1, shuffle=True, seed=1) for one in (survey, census))
    return estimates(*both, benchmark="region")


def in_other_units(survey, census):
    survey, census = (one.with_columns(x=1000 * pl.col("x") + 50) for one in (survey, census))
    survey = survey.with_columns(y=pl.col("y") / 37, w=pl.col("w") * 1.25)
    table = estimates(survey, census, [line / 37 for line in LINES], benchmark="region")
    return table.with_columns(pl.col("estimate") * pl.when(indicator="mean").then(37).otherwise(1))


@pytest.mark.parametrize("changed", [renamed, reordered, in_other_units])
def test_names_order_and_units_change_nothing_but_the_draws(changed):
    both = of_case("regions").join(changed(*tables(0)), on=KEY)
    assert both.height == of_case("regions").height
    assert both["withheld"].equals(both["withheld_right"], check_names=False)
    moves = both.filter(pl.col("mse") > 0).group_by(pl.col("method").str.strip_suffix("-benchmarked"))
    moves = dict(moves.agg(((pl.col("estimate") - pl.col("estimate_right")).abs() / pl.col("mse").sqrt()).max()).rows())
    assert max(moves[name] for name in ("direct", "eb", "fh")) < 1e-3, moves
    assert max(moves[name] for name in ("hb", "composite")) < 0.7, moves  # two means of 100 draws differ by 0.14


def test_the_area_level_models_quantiles_are_in_order():
    names = ["q45", "median", "q55"]
    table = estimates(*tables(4), methods="fh", indicators=[*names, "fgt1", "watts"], lines=[1800.0])
    wide = table.filter(level="area").pivot("indicator", index="area", values="estimate")
    assert np.diff(wide.select(names).to_numpy(), axis=1).min() >= 0
    assert (wide["watts"] >= wide["fgt1"]).all()
