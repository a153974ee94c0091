import hashlib
import json
import os
import subprocess
import sys

import polars as pl
import pytest

import saepipe as package
from saepipe.methods import stages
from tests.production.office import MARKS, ROOT, files_with_marks, manifest_of, snapshot, table_of

STAGES = ["prepare", "boundaries", "review", "fit", "predict", "summarise", "diagnose", "publish"]
WITH_STRAY_AREA = "HH-X,099,80.0,owner,5000.0,5.0\n"


def test_a_run_writes_its_whole_folder(temporary, saepipe, config):
    done = saepipe("run", config)
    (folder,) = (config.parent / "runs").iterdir()
    manifest = manifest_of(folder)
    assert done.code == 0
    assert str(folder) in done.out
    assert set(manifest["outputs"]) == {
        "rankings.csv",
        "rankings.parquet",
        "correlations.parquet",
        *(f"exact/{name}.parquet" for name in ("rankings", "correlations", "steps")),
        *("exact/rankings.csv", "exact/model.json", "exact/diagnostics.json"),
        *("estimates.parquet", "estimates.csv", "estimates.xlsx", "report.html", "model.json", "diagnostics.json"),
    }
    assert set(os.listdir(folder)) == {*(name.split("/")[0] for name in manifest["outputs"]), "manifest.json"}
    for name, checksum in manifest["outputs"].items():
        assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == checksum
    (census,) = manifest["inputs"]["census"]["files"]
    assert census["sha256"] == hashlib.sha256((config.parent / "census.csv").read_bytes()).hexdigest()
    assert (manifest["format_version"], manifest["inputs"]["census"]["rows"]) == (3, 1804)
    assert list(manifest["timings"]) == STAGES
    assert pl.read_csv(folder / "estimates.csv", schema=table_of(folder).schema).equals(table_of(folder))
    assert not files_with_marks(folder)
    assert os.listdir(temporary) == []


def test_the_table_does_not_depend_on_the_workers(saepipe, config, tmp_path):
    for workers in (1, 3):
        flags = ["--workers", workers, "--set", 'estimate.methods=["eb", "hb"]']
        assert saepipe("run", config, "--out", tmp_path / str(workers), *flags).code == 0
    assert table_of(tmp_path / "1").equals(table_of(tmp_path / "3"))


def test_a_folder_in_use_is_refused_and_untouched(saepipe, config, first_run):
    before = snapshot(first_run)
    done = saepipe("run", config, "--out", first_run)
    assert done.code == 2
    assert str(first_run) in done.err
    assert snapshot(first_run) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("census.path=absent.csv", "absent.csv"),
        ("model.formula=income ~ flor", "flor"),
        ("estimate.replicate=5", "estimate.replicates"),
        ("report.boundaries=absent.geojson", "absent.geojson"),
    ],
)
def test_bad_input_is_refused_before_the_fit_with_nothing_written(
    temporary, saepipe, config, monkeypatch, change, cause
):
    monkeypatch.setattr(stages, "fit", None)
    done = saepipe("run", config, "--set", change)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
    assert "Traceback" not in done.err
    assert not (config.parent / "runs").exists()
    assert os.listdir(temporary) == []


def test_a_warning_is_shown_and_recorded_and_as_a_gate_stops_publication(saepipe, config, tmp_path):
    code = "survey-area-not-in-census"
    with (config.parent / "survey.csv").open("a") as survey:
        survey.write(WITH_STRAY_AREA)
    warned = saepipe("run", config, "--out", tmp_path / "warned", "--quiet", "--set", "publish.gates=[]")
    assert warned.code == 0
    assert code in warned.err

    gated = saepipe("run", config, "--out", tmp_path / "gated")
    assert (gated.code, gated.out) == (3, "")
    assert code in gated.err
    assert "Traceback" not in gated.err
    assert sorted(os.listdir(tmp_path / "gated")) == ["diagnostics.json", "exact", "manifest.json", "model.json"]
    assert manifest_of(tmp_path / "gated")["status"] == "gate-failed"
    assert [warning["code"] for warning in manifest_of(tmp_path / "gated")["warnings"]] == [code]
    kept = b"".join(filter(None, snapshot(tmp_path / "gated").values())).decode()
    by_area = table_of(tmp_path / "warned").filter(pl.col("level") == "area", pl.col("indicator") == "mean")
    assert not any(f"{figure:.9f}"[:9] in kept for figure in by_area["estimate"])
    with pytest.raises(package.InputError, match="failed a quality gate"):
        package.load(tmp_path / "gated")
    assert "B failed a quality gate" in saepipe("compare", tmp_path / "warned", tmp_path / "gated").out
    assert saepipe("rerun", tmp_path / "gated", "--set", "publish.gates=[]").code == 0


def test_a_fault_says_where_but_quotes_no_data(saepipe, config, monkeypatch):
    monkeypatch.setattr(stages, "predict", lambda *_: float(MARKS[0]))
    monkeypatch.delenv("SAEPIPE_DEBUG", raising=False)
    done = saepipe("run", config)
    assert done.code == 1
    assert "ValueError" in done.err
    assert "pipeline.py" in done.err
    assert MARKS[0] not in done.err
    monkeypatch.setenv("SAEPIPE_DEBUG", "1")
    assert MARKS[0] in saepipe("run", config).err


def modules_after(*arguments):
    script = (
        "import contextlib, json, sys; from saepipe.cli import main\n"
        "with contextlib.suppress(SystemExit): main()\n"
        "print(json.dumps(list(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, cwd=ROOT)
    return set(json.loads(done.stdout.splitlines()[-1]))


def test_help_and_a_typo_need_no_numerical_library(config):
    assert not modules_after("--help") & {"numpy", "polars", "pydantic"}
    assert not modules_after("run", config, "--set", "sede=1") & {"numpy", "polars"}


def test_a_plain_run_imports_no_library_that_it_does_not_need(config):
    assert not modules_after("run", config) & {"prefect", "distributed", "pandas", "hypothesis"}
    assert (config.parent / "runs").exists()


def test_the_demo_leaves_what_it_takes_to_run_it_again(saepipe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert saepipe("demo").code == 0
    demo = tmp_path / "saepipe-demo"
    rates = table_of(demo).filter(level="area", indicator="fgt0")
    assert dict(rates["method"].value_counts().iter_rows()) == {"direct": 48, "composite": 51, "eb": 51, "hb": 51}
    truth = (pl.read_csv(demo / "population.csv")["income"] < 460).mean()
    overall = table_of(demo).filter(level="total", indicator="fgt0")
    assert ((overall["lower"] < truth) & (truth < overall["upper"])).all()

    assert str(ROOT) not in (demo / "manifest.json").read_text("utf-8")
    quick = ["--set", "estimate.methods=direct"]
    assert saepipe("rerun", demo, *quick, "--out", "repeated").code == 0
    assert saepipe("run", demo / "demo.toml", *quick, "--out", "edited").code == 0
    assert table_of(tmp_path / "repeated").equals(table_of(tmp_path / "edited"))
