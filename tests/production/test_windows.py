"""What goes wrong on Windows. Most of these tests run on every system."""

import os
import shutil
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager

import pyreadstat
import pytest
import xlsxwriter

from saepipe import load
from saepipe.config.loading import apply_changes
from saepipe.runs import latest
from saepipe.runs.folder import move, whole_folder
from tests.production.office import CONFIG, ROOT, SAEPIPE, make_tables, table_of

only_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows stops others from using an open file")
DIRECT = ("--set", "estimate.methods=direct")
FOLDER = "Enquête ménages (Łódź, القاهرة) 100%"


@contextmanager
def held_open(path, *, lets_others_read):
    """As Excel holds a workbook; with OneDrive, it does not let others read."""
    import _winapi

    access = _winapi.GENERIC_READ | _winapi.GENERIC_WRITE
    handle = _winapi.CreateFile(str(path), access, int(lets_others_read), 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        yield
    finally:
        _winapi.CloseHandle(handle)


def write_workbook(table, path):
    with xlsxwriter.Workbook(path) as workbook:
        table.write_excel(workbook)


def command(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "cp437"}
    return subprocess.run([*SAEPIPE, *map(str, arguments)], capture_output=True, env=environment, **options)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "sav", "xlsx"])
def test_every_kind_of_file_in_a_folder_with_spaces_and_accents(saepipe, config, tmp_path, suffix):
    folder = tmp_path / FOLDER
    folder.mkdir()
    writers = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xlsx": write_workbook}
    write = writers.get(suffix, lambda table, path: getattr(table, f"write_{suffix}")(path))
    write(make_tables()[0], tmp_path / f"survey.{suffix}")
    survey = (tmp_path / f"survey.{suffix}").rename(folder / f"données.{suffix}")
    done = saepipe("run", config, *DIRECT, "--set", f"survey.path={survey}", "--out", folder / "résultats")
    assert done.code == 0, done.err
    assert saepipe("run", config, *DIRECT, "--out", tmp_path / "plain").code == 0
    assert table_of(folder / "résultats").equals(table_of(tmp_path / "plain"))
    assert saepipe("export", folder / "résultats", "--out", folder / "exportés").code == 0


def test_output_survives_an_old_code_page_and_powershell(config):
    folder = config.parent.rename(config.parent.with_name(FOLDER))
    (folder / "survey.csv").rename(folder / "enquête.csv")
    drafted = command("init", "enquête.csv", "census.csv", cwd=folder).stdout
    # PowerShell decodes what a program prints with the console's code page.
    as_saved = drafted.decode("cp437" if sys.platform == "win32" else "utf-8")
    assert tomllib.loads(as_saved)["survey"]["path"] == "enquête.csv"
    refused = command("validate", folder / "run.toml")
    assert refused.returncode == 2
    assert FOLDER in refused.stderr.decode("utf-8")


def test_a_reader_that_stops_early_is_no_fault(config):
    arguments = [*SAEPIPE, "init", config.with_name("survey.csv"), config.with_name("census.csv")]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=ROOT) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_a_list_may_lose_its_quotes_in_the_shell():
    changes = ["estimate.methods=[direct, eb]", "estimate.poverty_line=[400, line]", "census.path=[ab], c"]
    assert apply_changes({}, [*changes, "estimate.levels=[region]", "report.title=[Draft]"]) == {
        "estimate": {"methods": ["direct", "eb"], "poverty_line": [400, "line"], "levels": ["region"]},
        "census": {"path": "[ab], c"},
        "report": {"title": "[Draft]"},
    }


def test_a_clone_without_symbolic_links_can_be_imported(tmp_path):
    (tmp_path / "saepipe").mkdir()
    shutil.copy(ROOT / "saepipe" / "__init__.py", tmp_path / "saepipe")
    shutil.copy(ROOT / "saepipe" / "errors.py", tmp_path / "saepipe")
    (tmp_path / "saepipe" / "data").write_text("../data")
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "__init__.py").write_text("print('found')")
    done = subprocess.run([sys.executable, "-Sc", "import saepipe.data"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "found\n", done.stderr


def test_latest_moves_from_run_to_run(saepipe, config, tmp_path):
    for name in ("première", "seconde"):
        assert saepipe("run", config, *DIRECT, "--out", tmp_path / "runs" / name).code == 0
        with latest.taking_turn(tmp_path / "runs"):
            latest.point_to(tmp_path / "runs" / name)
        assert load(tmp_path / "runs" / "latest").folder.name == name
    assert sorted(os.listdir(tmp_path / "runs")) == ["latest", "première", "seconde"]


@only_windows
def test_a_workbook_that_excel_holds_open(saepipe, config, tmp_path):
    workbook = config.with_name("survey.xlsx")
    write_workbook(make_tables()[0], workbook)
    config.write_text(CONFIG.replace("survey.csv", "survey.xlsx"))
    with held_open(workbook, lets_others_read=True):
        assert saepipe("run", config, *DIRECT, "--out", tmp_path / "run").code == 0
    with held_open(workbook, lets_others_read=False):
        done = saepipe("validate", config)
    assert done.code == 2
    assert "close it" in done.err


@only_windows
def test_an_export_that_excel_holds_open(saepipe, config, tmp_path, monkeypatch):
    monkeypatch.setattr("saepipe.runs.folder.PATIENCE_SECONDS", 0.2)
    assert saepipe("run", config, *DIRECT, "--out", tmp_path / "run").code == 0
    (tmp_path / "table.csv").write_text("earlier")
    with held_open(tmp_path / "table.csv", lets_others_read=True):
        done = saepipe("export", tmp_path / "run", "--out", tmp_path / "table.csv", "--overwrite")
    assert (done.code, (tmp_path / "table.csv").read_text()) == (2, "earlier")
    assert "close it" in done.err


@only_windows
def test_a_rename_waits_for_a_virus_scanner(tmp_path):
    with whole_folder(tmp_path / "run") as draft:
        (draft / "report.html").touch()
        threading.Timer(0.5, (draft / "report.html").open().close).start()
    (tmp_path / "new").write_text("new")
    threading.Timer(0.5, (tmp_path / "run" / "report.html").open().close).start()
    move(tmp_path / "new", tmp_path / "run" / "report.html")
    assert (tmp_path / "run" / "report.html").read_text() == "new"


@only_windows
def test_a_name_that_windows_forbids_is_the_users_to_correct(saepipe, config):
    done = saepipe("validate", config, "--set", "survey.path=a|b.csv")
    assert done.code == 2, done.err
