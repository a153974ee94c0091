"""Households with known incomes, planted wherever a formula could find them, and looked for in all that is shared."""

import contextlib
import io
import json
import re
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tomli_w

import saepipe
from saepipe.catalogue.methods import METHODS
from saepipe.cli import main

LINE = 400
ALONE, ONLY_POOR, ONLY_RICH, ONLY_WEIGHTED, RARE, LOWEST = 1234.567, 321.987, 2468.135, 1357.913, 4321.789, -87.654
THREE = [611.234, 987.654, 1789.321]
INTERNAL = {"estimates.csv", "estimates.parquet", "exact"}
OPTIONS = {
    "benchmark": {"estimate": {"methods": list(METHODS), "benchmark": "region", "levels": ["region", "urban"]}},
    "official targets": {
        "estimate": {"methods": list(METHODS), "benchmark": "region", "levels": ["region", "urban"]},
        "targets": {"path": "targets.csv"},
    },
    "quantiles": {
        "estimate": {
            "indicators": ["mean", "q10", "median", "q90", "fgt0", "fgt1", "poor", "watts", "ge0"],
            "methods": ["direct"],
        }
    },
    "median share": {
        "estimate": {"poverty_line": [LINE, {"median_share": 0.5}], "methods": list(METHODS)},
        "model": {"transform": "box-cox"},
    },
}


def tables():
    rng = np.random.default_rng(0)
    area, x = np.repeat(np.arange(15), 100), rng.normal(size=1500)
    y = np.exp(6.4 + 0.3 * x + rng.normal(0, 0.5, 1500))
    y[area == 1] += LINE
    y[area == 4] = rng.uniform(100, 390, 100)
    y[[0, 100, 400, 700, 900, 1000, 1001, 1002, 1200, 1300]] = (
        *(ALONE, ONLY_POOR, ONLY_RICH, ONLY_WEIGHTED, RARE, *THREE, ALONE + 1000, LOWEST),
    )
    row = np.arange(1500)
    people = pl.DataFrame({"area": area, "region": area // 3, "urban": row % 2, "x": x, "y": y})
    people = people.with_columns(kind=pl.Series(np.where(row == 900, "rare", "usual")))
    sizes = np.array([1, 40, 40, 40, 40, 40, 40, 40, 40, 40, 3, 41, 1, 40, 0])
    weight = np.where((area == 7) & (row != 700), 0.0, 1.0)
    return people.with_columns(weight=weight).filter(row % 100 < sizes[area]), people.drop("y")


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        assert main([str(argument) for argument in arguments]) == 0, out.getvalue()
    return out.getvalue()


@pytest.fixture(scope="module", params=OPTIONS)
def shared(request, tmp_path_factory):
    """The run, its CSV export, and the text of everything that may leave the office."""
    folder, (survey, census), own = tmp_path_factory.mktemp("planted"), tables(), OPTIONS[request.param]
    survey.write_csv(folder / "survey.csv")
    census.write_csv(folder / "census.csv")
    official = pl.DataFrame({"indicator": ["mean", "fgt0", "fgt1"], "value": [750.0, 0.24, 0.07]})
    official.join(census.select("region").unique(), how="cross").write_csv(folder / "targets.csv")
    config = {
        "survey": {"path": "survey.csv", "weight": "weight"},
        "census": {"path": "census.csv"},
        "model": {"formula": "y ~ x + C(kind)", "area": "area", "shift": "auto", **own.get("model", {})},
        "estimate": {"poverty_line": LINE, "levels": "region", "replicates": 5, "draws": 40, **own["estimate"]},
        "publish": {"suppress_cv": 99, "min_clusters": 0},
    }
    config = own | config
    (folder / "run.toml").write_text(tomli_w.dumps(config))
    with warnings.catch_warnings(action="ignore"):
        result = saepipe.run(folder / "run.toml", out=folder / "run", workers=1)
    command("export", result.folder, "--out", folder / "export.csv")
    texts = {"repr": repr(result) + result._repr_html_(), "export": (folder / "export.csv").read_text("utf-8")}
    for path in result.folder.iterdir():
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as book:
                texts[path.name] = "".join(book.read(name).decode() for name in book.namelist())
        elif path.suffix == ".parquet" and path.name not in INTERNAL:
            texts[path.name] = pl.read_parquet(path).write_csv()
        elif path.name not in INTERNAL:
            # The long lines of the page that hold no run's data are the charting library's.
            lines = path.read_text("utf-8").splitlines()
            texts[path.name] = "\n".join(line for line in lines if len(line) < 20_000 or '"series"' in line)
    return result, pl.read_csv(folder / "export.csv", schema_overrides={"area": pl.String}), texts


def numbers_in(text):
    return np.array(re.findall(r"\d+\.\d+", re.sub(r"(?<=\d),(?=\d{3}\.)", "", text)), float)


def test_no_income_is_written_anywhere(shared):
    result, _, texts = shared
    y = tables()[0].filter(pl.col("weight") > 0)["y"].to_numpy()
    secrets = [ALONE, ALONE + 1000, ONLY_WEIGHTED, *THREE, np.median(y), np.median(y) / 2]
    secrets.append(0.01 * np.median(np.abs(tables()[0]["y"])) - LOWEST)
    secrets += result.estimates.filter(method="direct", indicator="median", area="11")["estimate"].to_list()
    assert '"series"' in texts["report.html"]
    for name, text in texts.items():
        found = np.isclose(numbers_in(text)[:, None], secrets, rtol=0, atol=2e-3).any(axis=0)
        assert not found.any(), (name, np.array(secrets)[found])


def test_no_formula_gives_an_income(shared):
    _, table, _ = shared
    survey = tables()[0].filter(pl.col("weight") > 0)
    for method in [
        name.removeprefix("mean_") for name in table.columns if re.fullmatch("mean_(direct|.*marked)", name)
    ]:
        mean, rate, gap = (
            table[next(name for name in table.columns if re.fullmatch(f"{stem}_({LINE}_)?{method}", name))].to_numpy()
            for stem in ("mean", "fgt0", "fgt1")
        )
        members = np.array(
            [
                np.ones(len(survey)) if level == "total" else (survey[level] == int(code)).to_numpy()
                for level, code in table.select("level", "area").iter_rows()
            ]
        )
        rows = members.sum(axis=1)
        income, poor_income = mean * rows, LINE * (rate - gap) * rows
        for totals in (income, poor_income, income - poor_income):
            found = [totals]
            for whole in np.flatnonzero(table["level"] != "area"):
                for level in ("area", "region"):
                    is_part = (table["level"] == level).to_numpy() & (members <= members[whole]).all(axis=1)
                    found.append([totals[whole] - np.nansum(totals[is_part])])
            assert not np.isclose(np.concatenate(found)[:, None], survey["y"], rtol=1e-7, atol=0).any(), method


def test_the_checks_quote_no_withheld_estimate(shared):
    result, _, texts = shared
    is_round = pl.col("estimate").round(12) == pl.col("estimate").round(4)  # any rounded value may equal such a one
    hidden = result.estimates.filter("withheld", ~is_round, method="direct")
    assert hidden.height > 5
    for name in ("diagnostics.json", "model.json", "manifest.json"):
        assert not np.isclose(numbers_in(texts[name])[:, None], hidden["estimate"], rtol=1e-9, atol=0).any(), name


def test_a_rare_category_has_no_coefficient(shared):
    result, _, texts = shared
    for method, record in json.loads(texts["model.json"]).items():
        if "C(kind)[T.usual]" in record.get("coefficients", ()):
            assert [name for name, value in record["coefficients"].items() if value is not None] == ["x"], method
    if fit := result.diagnostics["fit"]:
        assert [row["column"] for row in fit["coefficients"] if row["estimate"] or row["p_value"]] == ["x"]


def test_what_is_shared_of_a_quantile_is_still_close_to_it(shared):
    result, table, _ = shared
    for row in result.estimates.filter(level="total", method="direct", indicator="median").to_dicts():
        assert 0 < abs(table.filter(level="total")["median_direct"].item() - row["estimate"]) < row["mse"] ** 0.5 / 10


def as_format_1(result, folder):
    """The run as the first release stored it."""
    shutil.copytree(result.folder, folder)
    result.estimates.drop("period", "population", "withheld").write_parquet(folder / "estimates.parquet")
    manifest = json.loads((folder / "manifest.json").read_text("utf-8")) | {"format_version": 1}
    del manifest["config"]["publish"]["min_clusters"]
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    with pytest.warns(saepipe.QualityWarning, match="saepipe rerun"):
        return saepipe.load(folder)


def test_an_old_run_withholds_at_least_what_its_table_cannot_prove(shared, tmp_path):
    result, *_ = shared
    loaded = as_format_1(result, tmp_path / "old")
    old = loaded.estimates
    assert not [row for row in loaded.diagnostics["comparisons"] if row["indicator"] in ("fgt1", "fgt2")]
    assert old.drop("population", "withheld").equals(result.estimates.drop("population", "withheld"))
    assert not old.filter(pl.col("method").is_in(["eb", "hb"]))["withheld"].any()
    shown = old.filter(~pl.col("withheld"), pl.col("method").str.contains("direct|benchmarked"))
    assert set(shown["indicator"]) - {"poor"} == {"mean", "fgt0"}
    assert set(shown["level"]) == {"area", "total"}
    assert not {"0", "7", "12"} & set(shown["area"])
    assert "warning [old-run]" in command("export", tmp_path / "old", "--out", tmp_path / "old.csv")


def test_an_old_run_without_weights_keeps_the_means_that_its_counts_prove(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "production" / "stored" / "format-1" / "run", tmp_path / "run")
    manifest = json.loads((folder / "manifest.json").read_text("utf-8"))
    del manifest["config"]["survey"]["weight"]
    (folder / "manifest.json").write_text(json.dumps(manifest), "utf-8")
    with pytest.warns(saepipe.QualityWarning):
        table = saepipe.load(folder).estimates.filter(method="direct", level="area")
    expected = pl.col("indicator").is_in(["fgt1", "fgt2"]) | (pl.col("n_survey") < 3) | (pl.col("n_census") < 10)
    assert table["withheld"].to_list() == table.select(expected).to_series().to_list()
