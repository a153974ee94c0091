"""`init`, studies, the demo, exports and releases, for outcomes that are no amount."""

import tomllib
from pathlib import Path

import polars as pl
import pytest
import tomli_w

import saepipe
from saepipe.cli import main
from saepipe.simulation.result import StudyResult
from tests.outcomes.towns import CENSUS, PEOPLE, RATIOS, SCORE, SURVEY, WEIGHTS, estimate

pytestmark = pytest.mark.filterwarnings("ignore::saepipe.errors.QualityWarning")
ACS = Path(__file__).parents[3] / "shared" / "reference" / "replicates"


def command(*arguments):
    assert not main([str(one) for one in arguments])


@pytest.mark.parametrize(
    ("columns", "flags", "outcome"),
    [
        (["ill"], [], "binary"),
        (["status", "ill"], [], "categories"),
        (["ill", "income"], ["--response", "ill"], "binary"),
        (["school", "food"], ["--response", *WEIGHTS], "deprivations"),
    ],
)
def test_init_drafts_a_config_that_runs(tmp_path, columns, flags, outcome):
    survey = SURVEY.with_columns(income=pl.col("x").exp()).select(*CENSUS.columns, "weight", *columns)
    survey.drop("region").write_csv(tmp_path / "survey.csv")
    CENSUS.drop("region").write_csv(tmp_path / "census.csv")
    command("init", tmp_path / "survey.csv", tmp_path / "census.csv", "--out", tmp_path / "run.toml", *flags)
    assert "C(sex) + age + x" in tomllib.loads((tmp_path / "run.toml").read_text())["model"]["formula"]
    result = saepipe.run(tmp_path / "run.toml", changes="estimate.draws=20", workers=1)
    assert result.manifest["config"]["model"]["outcome"] == outcome


@pytest.mark.parametrize(
    ("keys", "key", "truth"),
    [
        (
            {"model": {"formula": "status ~ x", "outcome": "categories"}, "ratios": RATIOS},
            {"category": "jobless"},
            (pl.col("status") == "unemployed").sum() / (pl.col("status") != "inactive").sum(),
        ),
        (
            {"model": {"formula": "~ x + water"}, "deprivations": {"weights": WEIGHTS, "cutoff": 0.5}},
            {"indicator": "mpi_a"},
            SCORE.filter(SCORE >= 0.5).mean(),
        ),
    ],
)
def test_a_study_scores_the_estimates_against_the_populations_values(tmp_path, keys, key, truth):
    PEOPLE.write_parquet(tmp_path / "people.parquet")
    keys = keys | {"model": keys["model"] | {"area": "area", "where": "age >= 15"}, "estimate": {"draws": 20}}
    keys |= {"census": {"path": "people.parquet"}, "simulation": {"repetitions": 2, "fraction": 0.2}}
    (tmp_path / "study.toml").write_text(tomli_w.dumps(keys))
    command("simulate", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1)
    row = StudyResult.read(tmp_path / "out").table.filter(level="total", method="composite", **key).row(0, named=True)
    assert row["truth"] == pytest.approx(PEOPLE.filter(pl.col("age") >= 15).select(truth).item())
    assert row["repetitions"] == 2 and row["rmse"] < 0.03


def test_the_demo_is_exported_and_released_with_a_series_for_each_deprivation(tmp_path):
    command("demo", "--deprivations", "--out", tmp_path / "demo", "--workers", 1)
    command("release", tmp_path / "demo", "--to", tmp_path / "public", "--name", "mpi")
    released = pl.read_csv(tmp_path / "public" / "mpi" / "v1" / "estimates.csv", infer_schema_length=None).filter(
        level="total"
    )
    assert released.filter(indicator="contribution")["estimate"].sum() == pytest.approx(1, abs=0.02)
    command("export", tmp_path / "demo", "--format", "csv", "--out", tmp_path / "wide.csv")
    assert {"contribution_water_composite", "mpi_h_direct"} <= set(pl.read_csv(tmp_path / "wide.csv", n_rows=0).columns)


@pytest.mark.skipif(not ACS.exists(), reason="its data is under the GPL, and is not beside this checkout")
def test_direct_counts_are_the_census_bureaus():
    homes = pl.read_parquet(ACS / "washington.parquet").with_columns(state=53, owned=pl.col("tenure") <= 2)
    survey = {"path": homes, "replicate_weights": "replicate*", "replicate_type": "sdr"}
    keys = {"formula": "owned ~ 1", "outcome": "binary", "where": "tenure > 0", "indicators": "count"}
    found = estimate(survey, None, **keys, area="state", psu=None).estimates.row(0, named=True)
    assert (found["estimate"], round(found["mse"] ** 0.5)) == (pytest.approx(1_705_159), 10_411)
