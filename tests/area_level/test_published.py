"""Published estimates and a table of areas."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from saepipe.cli import main
from saepipe.config import load_config
from saepipe.errors import InputError
from saepipe.runs.latest import up_to_date
from tests.area_level.countries import column, country, estimate, grid_pairs

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")

AREAS, DIRECT, TRUTH = country(sizes=(60, 120), level=-0.5)
FIXED = {"formula": "~ lights"}
RATE, SE = pl.col("rate"), pl.col("se")


def codes(result):
    return {warning["code"] for warning in result.warnings}


def changed(table, name, value, row=2):
    return table.with_columns(table[name].cast(pl.Float64).scatter(row, value))


@pytest.mark.parametrize(
    ("keys", "columns"),
    [
        ({"variance": "e"}, {"e": SE**2}),
        ({"cv": "e"}, {"e": SE / RATE}),
        ({"moe": "e", "confidence": 0.9}, {"e": 1.6448536 * SE}),
        ({"lower": "a", "upper": "b"}, {"a": (RATE - 1.959964 * SE).clip(0), "b": RATE + 1.959964 * SE}),
        ({"variance": "e", "percent": True}, {"e": (SE * 100) ** 2, "rate": 100 * RATE}),
        ({"cv": "e", "percent": True}, {"e": 100 * SE / RATE, "rate": 100 * RATE}),
        ({"cv": "e", "percent": True}, {"e": SE / RATE, "rate": 100 * RATE}),
    ],
)
def test_every_form_of_error_means_the_same(keys, columns):
    result = estimate(AREAS, DIRECT.with_columns(**columns), {"se": None, **keys}, methods="direct")
    np.testing.assert_allclose(column(result, method="direct"), DIRECT["rate"])
    np.testing.assert_allclose(column(result, "mse", "direct"), DIRECT["se"] ** 2, rtol=1e-6)


def test_it_is_unbiased_and_covers_with_no_settings():
    """A rare outcome in small samples: a third of the direct estimates are zero."""
    errors, covered, raw, totals, truths = [], [], [], [], []
    for seed in range(12):
        areas, direct, truth = country(seed, 128, level=-3, spread=0.5, noise=6, sizes=(5, 50))
        result = estimate(areas, direct, population="people")
        errors.append(column(result) - truth)
        covered.append((column(result, "lower") <= truth) & (truth <= column(result, "upper")))
        raw.append(direct["rate"].to_numpy() - truth[:-4])
        error = column(result, level="total") - np.average(truth, weights=areas["people"])
        totals.append(error**2 / column(result, "mse", level="total"))
        truths.append(truth)
    assert abs(np.mean(errors) - np.mean(raw)) < 0.03 * np.mean(truths)
    assert np.std(errors) < 0.65 * np.std(raw)
    assert 0.93 < np.mean(covered) < 0.98
    assert 0.3 < np.mean(totals) < 2.2  # the 99% range of a chi-square with 12 degrees of freedom, over 12


def test_many_candidates_do_not_overfit():
    areas, direct, truth = country(1, 80, noise=70)
    result = estimate(areas, direct)
    record, errors = result.model["fh"]["fgt0"], column(result) - truth
    assert (record["covariates"], record["scale"], record["candidates"]) == (["lights"], "arcsine", 77)
    assert 0.6 < np.mean(errors**2) / column(result, "mse").mean() < 1.4
    assert result.estimates["level"].unique().to_list() == ["area"]


def test_the_estimates_own_errors_and_copies_are_not_covariates():
    table = AREAS.join(DIRECT, on="district").with_columns(upper=RATE + 2 * SE, poor_pct=(RATE * 100).round())
    result = estimate(table.with_columns(gappy=pl.when(pl.col("district") > 1).then("lights")), table)
    assert not set(result.model["fh"]["fgt0"]["coefficients"]) & {"rate", "se", "n", "upper", "poor_pct", "gappy"}
    messages = " ".join(warning["message"] for warning in result.warnings)
    assert "poor_pct" in messages
    assert "gappy" in messages


def test_the_area_variance_is_zero_only_on_request():
    exact = DIRECT.with_columns(rate=0.3 + 0.001 * (pl.col("district") % 2), se=0.05)
    auto, reml = (estimate(AREAS, exact, area_model=FIXED | {"fit": fit}) for fit in ("auto", "reml"))
    assert auto.model["fh"]["fgt0"]["tau2"] > 0 == reml.model["fh"]["fgt0"]["tau2"]
    assert (codes(auto), codes(reml)) == (set(), {"zero-area-variance"})


@pytest.mark.parametrize("section", [{}, {"smooth": False}, {"scale": "log", "fit": "ml"}, {"scale": "none"}])
def test_a_zero_or_missing_variance_is_not_precision(section):
    direct = changed(changed(changed(changed(DIRECT, "se", None), "se", 1e-9, 3), "se", 0, 4), "rate", 0, 4)
    errors = np.sqrt(column(estimate(AREAS, direct, area_model=FIXED | section), "mse"))
    assert np.isfinite(errors).all()
    assert errors[2:4].min() > 0.7 * np.median(errors)
    assert errors[4] > 0.5 / DIRECT["n"][4]  # of a sample with no poor row


@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_rates_that_are_all_at_an_end(rate):
    result = estimate(AREAS, DIRECT.with_columns(rate=rate, se=0.0))
    assert (np.abs(column(result) - rate) < 0.02).all()
    assert (column(result, "mse") > 0).all()


def test_the_scale_follows_the_data():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 64)
    for truth, scale in (
        (np.exp(3 * x + rng.normal(0, 0.2, 64)), "log"),
        (2 + 60 * x + rng.normal(0, 0.6, 64), "none"),
    ):
        direct = pl.DataFrame({"district": AREAS["district"], "rate": truth + rng.normal(0, 0.2, 64), "se": 0.2})
        result = estimate(AREAS.with_columns(lights=x), direct, {"indicator": "mean", "n": None}, area_model=FIXED)
        assert result.model["fh"]["mean"]["scale"] == scale


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"se": SE**2}, {}),
        ({"se": SE * 2}, {"se": None, "variance": "se"}),
        ({"rate": RATE * 100}, {"percent": True, "n": None}),
    ],
    ids=["variances as errors", "errors as variances", "only the rates in percent"],
)
def test_errors_in_the_wrong_unit_are_noticed(columns, keys):
    with pytest.raises(saepipe.GateError, match="doubtful-unit"):
        estimate(AREAS, DIRECT.with_columns(**columns), keys, methods="direct")


def test_a_wild_covariate_is_noticed():
    result = estimate(changed(AREAS, "lights", -950, 63), DIRECT, area_model=FIXED)
    assert codes(result) == {"extreme-covariate", "outlying-area"}
    assert all("1 area (64)" in warning["message"] for warning in result.warnings)


def test_numbered_regions_are_categories():
    direct = DIRECT.with_columns(rate=RATE * pl.when(pl.col("district").is_between(17, 32)).then(0.3).otherwise(1))
    for region in (pl.col("region"), pl.col("region").cast(pl.String).str.zfill(2)):
        record = estimate(AREAS.with_columns(region), direct).model["fh"]["fgt0"]
        assert record["covariates"] == ["region[1]", "lights"]


def test_a_mean_that_raw_variances_pull_down_fails_its_check():
    areas, direct, _ = country(0, 256, level=-2.5, sizes=(20, 60))
    textbook = FIXED | {"scale": "none", "smooth": False, "fit": "reml"}
    for section, outcome in ((FIXED, "passed"), (textbook, "failed")):
        checks = estimate(areas, direct, area_model=section, publish={"gates": []}).diagnostics["checks"]
        outcomes = {check["code"]: check["outcome"] for check in checks}
        assert (outcomes["model-vs-direct"], outcomes["spatial-correlation"]) == (outcome, "skipped")


@pytest.mark.parametrize("factor", [200, 1e6])
@pytest.mark.parametrize("n", ["n", None])
def test_one_gross_estimate_does_not_carry_off_the_others(factor, n):
    gross = pl.when(pl.col("district") == 1).then(factor).otherwise(RATE)
    direct = DIRECT.with_columns(rate=gross, se=pl.when(pl.col("district") == 1).then(factor).otherwise(SE))
    found = column(estimate(AREAS, direct, {"indicator": "mean", "n": n}, publish={"gates": []}))
    assert np.median(np.abs(found - TRUTH)[1:] / TRUTH[1:]) < 0.25
    assert found.max() < factor


def test_the_totals_error_covers_what_the_model_discounts():
    is_rich = pl.col("district") <= 2
    direct = DIRECT.with_columns(rate=RATE + 3 * is_rich, se=pl.when(is_rich).then(3.0).otherwise(SE))
    result = estimate(AREAS[:60], direct, {"indicator": "mean", "n": None}, population="people")
    distance = np.average(direct["rate"], weights=AREAS["people"][:60]) - column(result, level="total")[0]
    assert 0.03 < distance < 1.1 * np.sqrt(column(result, "mse", level="total")[0])


def test_many_zeros_keep_a_mean_off_the_log_scale():
    areas, direct, truth = country(level=-4, spread=1, sizes=(5, 30))
    result = estimate(areas, direct, {"indicator": "mean"})
    assert result.model["fh"]["mean"]["scale"] == "none"
    assert np.std(column(result) - truth) < np.std(direct["rate"].to_numpy() - truth[:-4])


def test_levels_counts_and_benchmarks_add_up():
    keys = {"population": "people", "levels": "region", "benchmark": "region", "indicators": ["fgt0", "poor"]}
    result = estimate(AREAS, DIRECT, **keys)
    people, rates = AREAS["people"].to_numpy().reshape(4, 16), column(result, indicator="fgt0").reshape(4, 16)
    np.testing.assert_allclose(column(result, level="region", indicator="poor"), (people * rates).sum(axis=1))
    targets = np.average(np.append(DIRECT["rate"], rates[-1, -4:]).reshape(4, 16), axis=1, weights=people)
    np.testing.assert_allclose(column(result, method="fh-benchmarked", level="region", indicator="fgt0"), targets)
    assert (result.estimates["mse"] > 0).all()
    assert result.rankings.filter(method="fh", indicator="fgt0").height == 64
    official = pl.DataFrame({"indicator": ["fgt0"], "value": [0.4]})
    held = estimate(AREAS, DIRECT, population="people", benchmark="total", targets=official)
    assert column(held, method="fh-benchmarked", level="total") == pytest.approx(0.4)


def test_the_order_and_spelling_of_rows_change_nothing():
    padded = DIRECT.reverse().with_columns(pl.col("district").cast(pl.String).str.zfill(3))
    assert_frame_equal(estimate(AREAS.reverse(), padded).estimates, estimate(AREAS, DIRECT).estimates)


def test_the_map_suggests_spatial_effects_and_gives_them(tmp_path):
    wave = 0.15 * np.sin(np.arange(60) // 8 * 0.9)
    direct, pairs = DIRECT.with_columns(rate=(RATE + wave).clip(0.01, 0.99)), grid_pairs(8) + 1
    corners = [[[[x, y], [x + 1, y], [x + 1, y + 1], [x, y + 1], [x, y]]] for y in range(8) for x in range(8)]
    features = [
        {"type": "Feature", "properties": {"district": code}, "geometry": {"type": "Polygon", "coordinates": ring}}
        for code, ring in enumerate(corners, start=1)
    ]
    keys = {"boundaries": {"type": "FeatureCollection", "features": features}}
    assert "spatial-correlation" in codes(estimate(AREAS, direct, area_model=FIXED, **keys))
    assert "spatial-correlation" not in codes(estimate(AREAS, DIRECT, area_model=FIXED, **keys))
    mapped = estimate(AREAS, direct, area_model=FIXED | {"neighbours": "boundaries"}, **keys)
    diagonals = [(a, a + step) for a in range(1, 57) for step in (7, 9) if abs((a - 1) % 8 - (a + step - 1) % 8) == 1]
    pl.DataFrame(np.vstack([pairs, diagonals]), ["area", "next"]).write_csv(tmp_path / "pairs.csv")
    for neighbours in (tmp_path / "pairs.csv", pl.read_csv(tmp_path / "pairs.csv")):
        listed = estimate(AREAS, direct, area_model=FIXED | {"neighbours": neighbours})
        assert_frame_equal(mapped.estimates, listed.estimates)
    assert mapped.model["fh"]["fgt0"]["rho"] > 0.5


@pytest.mark.parametrize(
    ("areas", "direct", "keys", "message"),
    [
        (AREAS, changed(DIRECT, "se", -1), {}, r"'se' .* is negative in 1 row \(row 3\)"),
        (AREAS, DIRECT.with_columns(RATE * 100), {}, "a rate above 1.*percent"),
        (AREAS, DIRECT.with_columns(SE * 100), {}, "'se' is above 1"),
        (AREAS, pl.concat([DIRECT, DIRECT[:1]]), {}, r"an area is repeated \('1'\)"),
        (pl.concat([AREAS, AREAS[:1]]), DIRECT, {}, r"an area is repeated \('1'\)"),
        (AREAS[1:], DIRECT, {}, "lacks areas of the direct estimates: '1'"),
        (AREAS, changed(DIRECT, "n", 0), {}, "an estimate although column 'n' is zero"),
        (changed(AREAS, "people", 0), DIRECT, {"population": "people"}, "'people' is not positive"),
        (AREAS, DIRECT[:4], {"area_model": {"formula": "~ lights + noise0 + noise1"}}, "more terms than"),
        (changed(AREAS, "lights", None, 63), DIRECT, {"area_model": FIXED}, "'lights' has a missing value.*'64'"),
        (changed(AREAS, "lights", None, 63), DIRECT, {}, "'lights' has no number for the unsampled areas '64'"),
        (AREAS.join(DIRECT, on="district"), DIRECT, {"area_model": {"formula": "~ rate"}}, "is the direct estimate"),
        (AREAS, DIRECT.with_columns(SE * 196), {"direct": {"se": None, "moe": "se"}}, "'se' is mostly above 1"),
        (AREAS, DIRECT.with_columns(rate=pl.lit("(X)")), {}, r'not a number.*as in direct=\{"path"'),
        (AREAS, DIRECT, {"area_model": {"neighbours": pl.DataFrame(np.eye(64, dtype=int) + 1)}}, "a matrix"),
        (AREAS, DIRECT, {"area_model": {"formula": "~ log(lights)"}}, r"log\(lights\) is missing, undefined"),
        (AREAS, DIRECT, {"area_model": {"formula": "~ light"}}, "light"),
        (AREAS, DIRECT[:48], {"area_model": {"formula": "~ C(region)"}}, r"C\(region\)\[T.3\]"),
        (AREAS, DIRECT, {"area_model": {"neighbours": pl.DataFrame({"a": [1], "b": [99]})}}, r"areas \('99'\)"),
        (AREAS, DIRECT, {"area_model": {"neighbours": "boundaries"}}, "from the map"),
        (AREAS, DIRECT, {"levels": "region"}, "needs each area's population"),
        (AREAS, DIRECT, {"benchmark": "total"}, "needs each area's population"),
        (AREAS, DIRECT, {"indicators": "poor"}, "needs each area's population"),
        (AREAS, DIRECT, {"indicators": "gini"}, "cannot ask for gini"),
        (AREAS, DIRECT, {"direct": {"cv": "rate"}}, "in one form"),
        (None, DIRECT, {}, "the table of all areas"),
    ],
)
def test_bad_input_is_named(areas, direct, keys, message):
    with pytest.raises(InputError, match=message):
        estimate(areas, direct, **keys)


@pytest.mark.parametrize(("row", "name"), [(0, "Total"), (59, "TOTAL"), (59, "Total général")])
def test_a_totals_row_is_not_taken_for_an_area(row, name):
    both = AREAS.join(DIRECT, on="district", maintain_order="left")
    both = both.with_columns(both["district"].cast(pl.String).scatter(row, name))
    with pytest.raises(InputError, match=rf"totals row, which is not an area, in 1 row \(row {row + 1}\)"):
        estimate(both, both)


def test_every_command_takes_one_file_of_percentages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = AREAS.join(DIRECT, on="district", how="left", maintain_order="left")
    table.with_columns(RATE * 100, SE * 100).rename({"rate": "poverty_rate"}).write_csv("table.csv")
    pl.DataFrame(grid_pairs(8) + 1, ["area", "next"]).write_csv("pairs.csv")
    for command in (
        "init table.csv --out run.toml",
        "validate run.toml",
        "run run.toml --out a --cache cache",
        "rerun a --out b --cache cache --set area_model.neighbours=pairs.csv --set report.language=fr",
        "compare a b",
        "export b --format stata --out b.dta",
        "export b --format csv --out b.csv",
    ):
        assert main(command.split()) == 0, command
    expected = estimate(AREAS, DIRECT, population="people").estimates
    assert_frame_equal(saepipe.load("a").estimates.drop("flag"), expected.drop("flag"), rel_tol=1e-4)
    assert "rho" in json.loads(Path("b/model.json").read_text("utf-8"))["fh"]["fgt0"]
    scheduled = load_config(Path("run.toml"), ["area_model.neighbours=pairs.csv", "report.language=fr"])
    shutil.copytree("b", scheduled.output / "latest")
    assert up_to_date(scheduled)
    Path("pairs.csv").write_text("area,next\n1,2\n")
    assert not up_to_date(scheduled)
    assert main(["rerun", "b", "--out", "c"]) == 2


@pytest.mark.parametrize(
    ("columns", "percent"),
    [
        ({"people": pl.col("district") * 1000, "se": SE}, False),
        ({"year": 2020, "se": SE}, False),
        ({"villages": pl.col("district") % 9 + 2, "lower": RATE / 2, "upper": RATE + SE}, False),
        ({"rate": 5000 * RATE, "cv": 100 * SE / RATE}, True),
    ],
)
def test_init_finds_the_estimates_among_other_numbers(tmp_path, monkeypatch, columns, percent):
    monkeypatch.chdir(tmp_path)
    DIRECT.select(**{"district": "district", "rate": RATE} | columns).write_csv("table.csv")
    AREAS.write_csv("areas.csv")
    assert main(["init", "table.csv", "areas.csv", "--out", "run.toml"]) == main(["validate", "run.toml"]) == 0
    direct = load_config(Path("run.toml")).direct
    assert (direct.estimate, direct.percent) == ("rate", percent)
