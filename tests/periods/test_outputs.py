"""A run of several periods as files, in a browser, and in a study."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import saepipe
from saepipe.cli import main
from saepipe.estimates.sharing import shared
from saepipe.publish.edition import shown_changes, without_suppressed
from saepipe.simulation.config import load_plan
from saepipe.simulation.preparation import prepare_study
from tests.periods.rounds import rounds
from tests.publish.test_browser import browser, chart_of, opened  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")

STUDY = Path(__file__).parents[2] / "studies" / "periods.toml"
CONFIG = """
survey = { path = "survey.csv", weight = "w", psu = "psu", period = "year" }
census = { path = "census.csv" }
model = { formula = "y ~ x", area = "area" }
report = { boundaries = "map.geojson", boundary_key = "area" }
[estimate]
methods = ["direct", "eb"]
indicators = ["mean", "fgt0"]
poverty_line = { median_share = 0.7 }
levels = "region"
replicates = 50
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, world = tmp_path_factory.mktemp("periods"), rounds(areas=24, panel=0.6, moving=0.15)
    world.survey.filter((pl.col("area") > 1) | (pl.col("year") < 2021)).write_csv(folder / "survey.csv")
    world.census.write_csv(folder / "census.csv")
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    shapes = ({"type": "Polygon", "coordinates": [(square + divmod(area, 4)).tolist()]} for area in range(24))
    features = [
        {"type": "Feature", "properties": {"area": area}, "geometry": one} for area, one in enumerate(shapes, 1)
    ]
    (folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (folder / "run.toml").write_text(CONFIG)
    return saepipe.run(folder / "run.toml", out=folder / "out", workers=1, cache=folder / "cache")


def test_a_run_is_stored_loaded_and_repeated(run, tmp_path, capsys):
    assert_frame_equal(saepipe.load(run.folder).changes, run.changes)
    stored = (run.folder / "changes.csv").read_text()
    assert stored.count("\n") == run.changes.height + 1
    stored += "".join(pl.read_parquet(run.folder / f"{name}.parquet").write_csv() for name in ("changes", "rankings"))
    stored = " ".join(field for line in stored.splitlines() for field in line.split(",")[:5])
    assert not any(line in stored for line in run.estimates["poverty_line"].drop_nulls().unique())
    cached = saepipe.run(run.folder.parent / "run.toml", out=tmp_path / "cached", cache=run.folder.parent / "cache")
    assert_frame_equal(cached.changes, run.changes)
    assert not main(["rerun", str(run.folder), "--out", str(tmp_path / "again"), "--set", "seed=2"])
    assert "2019 to 2021" in capsys.readouterr().out
    assert not main(["compare", str(run.folder), str(tmp_path / "again")])
    assert f"Of {run.changes.height} rows in both, these differ: " in capsys.readouterr().out
    assert run.difference(2, 3, "mean", period=2020)["period"].to_list() == ["2020"]


def test_the_workbook_has_every_period(run):
    book = openpyxl.load_workbook(run.folder / "estimates.xlsx")
    header, *rows = book["area"].values
    mean = header.index("Mean y\nEB\nestimate")
    assert header[1] == "Period" and [row[1] for row in rows[::24]] == ["2019", "2020", "2021"]
    expected = without_suppressed(shared(run).estimates).filter(level="area", indicator="mean", method="eb")
    assert [row[mean] for row in rows] == expected["estimate"].to_list()
    header, *rows = book["Changes"].values
    change = header.index("Mean y\nEB\nchange")
    assert header[2:4] == ("From", "To")
    assert [row[change] for row in rows] == shown_changes(shared(run)).filter(indicator="mean", method="eb")[
        "change"
    ].to_list()
    notes = " ".join(row[1] for row in book["Notes"].values)
    assert "One census serves all periods" in notes and "errors are taken to be independent between periods" in notes
    assert "numbers of people are the exception" not in notes


def test_the_exports_have_every_period(run, tmp_path):
    for kind, name in (("csv", "wide.csv"), ("stata", "long.dta"), ("geojson", "map.geojson")):
        assert not main(["export", str(run.folder), "--format", kind, "--out", str(tmp_path / name)])
    steps, whole = (
        shared(run)
        .changes.filter(area="total", indicator="mean", method="eb")
        .with_row_index()
        .partition_by("from", "to")[1:]
    )
    wide = pl.read_csv(tmp_path / "wide.csv", infer_schema_length=None).filter(level="total")
    assert wide["period"].to_list() == [2019, 2020, 2021] and wide["mean_eb_change"][0] is None
    assert (wide["mean_eb_change"][2], wide["mean_eb_whole_change_lower"][2]) == (steps["change"][0], whole["lower"][0])
    long = pd.read_stata(tmp_path / "long.dta")
    last = long.query("area == 'total' and indicator == 'mean' and method == 'eb'").iloc[-1]
    assert len(long) == run.estimates.height
    assert (last["period"], last["change"], last["whole_change_mse"]) == ("2021", steps["change"][0], whole["mse"][0])
    areas = [one["properties"] for one in json.loads((tmp_path / "map.geojson").read_text())["features"]]
    assert areas[0]["period"] == "2021" and any(area["mean_eb_change"] for area in areas)
    assert all(area["mean_eb_change"] is None for area in areas if area["mean_eb"] is None)


@pytest.mark.xdist_group("browser")
def test_the_report_maps_the_clear_changes(run, browser):  # noqa: F811
    whole = shown_changes(shared(run)).filter(
        pl.col("from") == "2019", to="2021", level="area", indicator="mean", method="eb"
    )
    rises = whole.filter(pl.col("lower") > 0).height
    with opened(browser, run.folder / "report.html") as page:
        page.select_option("#indicator", "mean")
        assert rises and f"Clear rises ({rises})" in page.inner_text("#moves")
        assert page.inner_text("#series .matches").endswith("of 24.")
        page.fill("#series input[name=search]", "5")
        drawn = chart_of(page, "series")["data"][1]["y"]
        expected = shared(run).estimates.filter(area="5", indicator="mean", method="eb")["estimate"]
        np.testing.assert_allclose(drawn, expected, atol=0.01)
        page.wait_for_selector("[data-chart=change-map] .legendtext:text('Clear rise')")
        for menu, choice in (("#method", "direct"), ("#span", "2019_2020"), ("#level", "region"), ("#level", "total")):
            page.select_option(menu, choice)
            assert "Direct" in chart_of(page, "series")["shows"]


def test_generated_periods_have_the_asked_correlations():
    keys = {"persistence": 0.5, "autocorrelation": 0.4, "error_correlation": 0.3, "area_sizes": [20] * 4000, "tau2": 1}
    study = prepare_study(load_plan(STUDY, [f"simulation.population.{key}={value}" for key, value in keys.items()]))
    (census,), incomes = study.population(0)
    logs = (np.log(incomes) - 0.4 * census.block.x[census.sorted_row, 1]).reshape(5, 4000, 20)
    means = logs.mean(axis=2)
    np.testing.assert_allclose(np.corrcoef(means)[0, 1:3], [0.7, 0.58], atol=0.04)
    assert np.corrcoef((logs - means[:, :, None]).reshape(5, -1))[0, 1] == pytest.approx(0.3, abs=0.02)
    assert (means[-1] - means[0]).mean() == pytest.approx(0.12, abs=0.05)


def test_a_study_scores_the_changes(tmp_path):
    changes = ["simulation.repetitions=3", "simulation.periods=3", "estimate.methods=['direct', 'eb']"]
    fresh, panel = (
        saepipe.simulate(STUDY, changes=[*changes, *more], out=tmp_path / str(len(more)), workers=1)
        for more in ([], ["simulation.panel=true", "simulation.population.error_correlation=0.8"])
    )
    one, two = (study.changes.filter(level="area", sample_size="all", span="consecutive") for study in (fresh, panel))
    assert one["method"].to_list() == ["direct", "eb"] and one["rmse_over_direct"][1] < 0.8
    assert (two["width"] < 0.85 * one["width"]).all() and min(*one["coverage"], *two["coverage"]) > 0.89
    assert "Changes between periods" in (fresh.folder / "report.html").read_text("utf-8")
    assert pl.read_csv(fresh.folder / "change_summary.csv", infer_schema=False).height == fresh.changes.height


def test_a_fixed_population_does_not_change(tmp_path):
    study, changes = STUDY.with_name("demo.toml"), ["simulation.repetitions=2", "simulation.periods=2"]
    changes += ["estimate.methods=eb", "estimate.mse=none", "estimate.poverty_line={median_share=0.6}"]
    rows = saepipe.simulate(study, changes=changes, out=tmp_path / "a", workers=1).changes
    mean = rows.filter(level="area", sample_size="all", indicator="mean")
    assert mean["truth"].item() == 0 and rows.filter(level="area", sample_size="all")["rmse_over_direct"].max() < 0.9
    with pytest.raises(saepipe.InputError, match="trend needs"):
        saepipe.simulate(study, changes=[*changes, "simulation.population.trend=0.1"], out=tmp_path / "b")
