import hashlib
import json
import os
import shutil
from pathlib import Path

import polars as pl
import pytest

import saepipe as package
from saepipe import tables
from saepipe.runs.checksums import differences
from saepipe.runs.compare import largest_moves
from tests.production.office import manifest_of, table_of

STORED_RUNS = sorted(Path(__file__).with_name("stored").glob("format-*"))


def edit(path, old="83.6", new="38.6"):
    path.write_text(path.read_text().replace(old, new))


def test_a_rerun_is_exact_from_anywhere_even_without_the_config(saepipe, config, first_run, tmp_path, monkeypatch):
    config.unlink()
    monkeypatch.chdir(tmp_path)
    done = saepipe("rerun", first_run.relative_to(tmp_path))
    (second,) = set(first_run.parent.iterdir()) - {first_run}
    assert "identical" in done.out
    assert (second / "estimates.csv").read_bytes() == (first_run / "estimates.csv").read_bytes()
    assert manifest_of(second)["parent"] == {
        "folder": str(first_run),
        "created": manifest_of(first_run)["created"],
        "manifest_sha256": hashlib.sha256((first_run / "manifest.json").read_bytes()).hexdigest(),
        "changes": [],
        "changed_inputs": [],
    }
    assert "Estimates: identical" in saepipe("compare", first_run, second).out


def test_a_rerun_with_a_change_is_the_run_with_that_change(saepipe, config, first_run, tmp_path):
    change = ["--set", "estimate.poverty_line=5000"]
    assert "estimate.poverty_line" in saepipe("rerun", first_run, *change, "--out", tmp_path / "rerun").out
    saepipe("run", config, *change, "--out", tmp_path / "run")
    assert table_of(tmp_path / "rerun").equals(table_of(tmp_path / "run"))
    changes = manifest_of(tmp_path / "rerun")["parent"]["changes"]
    assert changes == [{"key": "estimate.poverty_line", "from": [4000], "to": [5000]}]


def test_a_first_poverty_line_brings_its_indicators(saepipe, config, first_run, tmp_path):
    saepipe("run", config, "--set", "estimate.poverty_line=", "--out", tmp_path / "means")
    saepipe("rerun", tmp_path / "means", "--set", "estimate.poverty_line=4000", "--out", tmp_path / "poverty")
    assert table_of(tmp_path / "poverty").equals(table_of(first_run))


def test_a_changed_input_is_refused_by_name_unless_allowed(saepipe, config, first_run, tmp_path):
    census = config.parent / "census.csv"
    edit(census)
    refused = saepipe("rerun", first_run, "--out", tmp_path / "second")
    assert refused.code == 2
    assert str(census) in refused.err
    assert "survey.csv" not in refused.err
    assert not (tmp_path / "second").exists()

    assert saepipe("rerun", first_run, "--out", tmp_path / "second", "--allow-changed-inputs").code == 0
    assert manifest_of(tmp_path / "second")["parent"]["changed_inputs"] == [f"census: {census} has changed"]
    assert f"census: {census} has changed" in saepipe("compare", first_run, tmp_path / "second").out


def test_a_moved_input_can_be_pointed_to_and_is_still_checked(saepipe, config, first_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moved = (config.parent / "census.csv").rename(tmp_path / "archived.csv")
    lost = saepipe("rerun", first_run)
    assert lost.code == 2
    assert "--set census.path=" in lost.err
    assert "identical" in saepipe("rerun", first_run, "--set", "census.path=archived.csv").out
    edit(moved)
    assert saepipe("rerun", first_run, "--set", "census.path=archived.csv").code == 2


def test_a_project_that_moved_as_a_whole_needs_no_pointing(saepipe, config, first_run, tmp_path):
    archive = config.parent.rename(tmp_path / "archive")
    assert "identical" in saepipe("rerun", archive / "runs" / "first").out
    assert len(os.listdir(archive / "runs")) == 2
    assert not config.parent.exists()


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"new/a": "1", "new/b": "2"}, []),
        ({"a": "1", "b": "3"}, ["census: b has changed"]),
        ({"a": "1", "b": "2", "c": "3"}, ["census: c is new"]),
        ({"a": "1"}, ["census: b is gone"]),
        ({"Q:\\a": "1", "Q:\\b": "3"}, ["census: Q:\\b has changed"]),
        ({"a": "2", "b": "1"}, ["census: a has changed", "census: b has changed"]),
        ({"a": "2"}, ["census: a has changed", "census: b is gone"]),
        ({"b": "2", "a": "1"}, ["census: the files in . differ in their number or order"]),
    ],
)
def test_differences_among_a_censuss_parts(now, expected):
    assert list(differences({"census": {"a": "1", "b": "2"}}, {"census": now})) == expected


def test_the_cache_spares_the_reading_and_changes_no_figure(saepipe, config, tmp_path, monkeypatch):
    cache, change = ["--cache", tmp_path / "cache"], ["--set", "estimate.poverty_line=5000", "--set", "seed=2"]
    assert saepipe("run", config, *cache, "--out", tmp_path / "first").code == 0
    assert saepipe("run", config, *change, "--out", tmp_path / "read").code == 0
    assert os.name == "nt" or (tmp_path / "cache").stat().st_mode & 0o077 == 0
    monkeypatch.delattr(tables, "prepare")
    assert saepipe("rerun", tmp_path / "first", *cache, *change, "--out", tmp_path / "cached").code == 0
    assert table_of(tmp_path / "cached").equals(table_of(tmp_path / "read"))
    assert manifest_of(tmp_path / "cached")["inputs"] == manifest_of(tmp_path / "read")["inputs"]


@pytest.mark.parametrize("what", ["formula", "census", "damage"])
def test_the_cache_is_never_stale(saepipe, config, tmp_path, what):
    saepipe("run", config, "--cache", tmp_path / "cache")
    if what == "formula":
        edit(config, " + C(tenure)", "")
    elif what == "census":
        edit(config.parent / "census.csv", ",80.", ",99.")
    else:
        max((tmp_path / "cache").rglob("*"), key=lambda path: path.stat().st_size).write_bytes(b"cut short")
    assert saepipe("run", config, "--cache", tmp_path / "cache", "--out", tmp_path / "cached").code == 0
    saepipe("run", config, "--out", tmp_path / "read")
    assert table_of(tmp_path / "cached").equals(table_of(tmp_path / "read"))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_cache_that_others_can_enter_or_that_is_in_the_run_is_refused(saepipe, config, tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o775)
    shared = saepipe("run", config, "--cache", tmp_path / "open")
    inside = saepipe("run", config, "--cache", tmp_path / "out" / "cache", "--out", tmp_path / "out")
    assert (shared.code, inside.code) == (2, 2)
    assert "chmod 700" in shared.err
    assert "outside" in inside.err
    assert not (tmp_path / "out").exists()


def test_compare_shows_settings_and_moves_but_no_withheld_figure(saepipe, first_run, tmp_path):
    changes = ["--set", "estimate.poverty_line=5000", "--set", "model.formula=income ~ floor"]
    saepipe("rerun", first_run, *changes, "--out", tmp_path / "second")
    done = saepipe("compare", first_run, tmp_path / "second", "--top", 100)
    assert done.code == 0
    assert 'model.formula: "income ~ floor + C(tenure)" -> "income ~ floor"' in done.out
    assert "Inputs: identical" in done.out
    assert "4000 in A is set against 5000 in B" in done.out
    listed = {line.split()[1] for line in done.out.splitlines() if line.startswith("  area ")}
    assert listed == {f"{code:03}" for code in range(1, 13)}  # 013 has four households


def test_moves_are_ranked_by_their_errors_not_their_size():
    both = pl.DataFrame(
        [
            ("large", 100.0, 150.0, 2500.0, 2500.0),
            ("sharp", 100.0, 94.0, 1.0, 7.0),
            ("sharp", 100.0, 104.0, 4.0, 4.0),
            ("no mse", 100.0, 300.0, None, None),
            ("still", 100.0, 100.0, 1.0, 1.0),
        ],
        schema=["area", "estimate", "estimate_b", "mse", "mse_b"],
        orient="row",
    ).with_columns(level=pl.lit("area"))
    assert largest_moves(both, 10).select("area", "errors").rows() == [("sharp", -3), ("large", 1), ("no mse", None)]


@pytest.mark.parametrize("project", STORED_RUNS, ids=lambda path: path.name)
def test_a_run_of_every_format_so_far_opens_and_reruns(saepipe, project, tmp_path):
    run = shutil.copytree(project, tmp_path / "archive") / "run"
    stored = package.load(run)
    assert f"format-{stored.manifest['format_version']}" == project.name
    assert saepipe("rerun", run, "--out", tmp_path / "again").code == 0
    assert "not set ->" not in saepipe("compare", run, tmp_path / "again").out
    assert all(change["from"] for change in manifest_of(tmp_path / "again")["parent"]["changes"])
    repeated = table_of(tmp_path / "again")
    assert repeated["estimate"].to_list() == pytest.approx(stored.estimates["estimate"].to_list(), rel=1e-6)


@pytest.mark.parametrize("home", ["/office/", "Q:\\office\\"])
@pytest.mark.parametrize("changes", [[], ["--set", "survey.path=archive/survey.csv"]])
def test_a_project_reruns_whichever_system_stored_it(saepipe, home, changes, tmp_path, monkeypatch):
    archive = shutil.copytree(STORED_RUNS[-1], tmp_path / "archive")
    edit(archive / "run" / "manifest.json", "/office/", json.dumps(home)[1:-1])
    monkeypatch.chdir(tmp_path)
    assert saepipe("rerun", archive / "run", *changes).code == 0
    assert os.listdir(tmp_path) == ["archive"]
    assert len(os.listdir(archive / "runs")) == 1


def test_the_present_format_has_a_stored_run(first_run):
    assert STORED_RUNS[-1].name == f"format-{manifest_of(first_run)['format_version']}"


@pytest.mark.parametrize(
    ("manifest", "cause"),
    [(json.dumps({"format_version": 99}), "newer saepipe"), ("{", "damaged"), ("{}", "damaged"), (None, "not a run")],
)
def test_a_newer_or_damaged_run_is_refused(saepipe, tmp_path, manifest, cause):
    if manifest:
        (tmp_path / "manifest.json").write_text(manifest)
    for command in (["rerun", tmp_path], ["compare", tmp_path, tmp_path]):
        done = saepipe(*command)
        assert done.code == 2
        assert cause in done.err
