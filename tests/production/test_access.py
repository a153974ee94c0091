"""Who may read a run's files, and what a spreadsheet makes of them."""

import os
import stat

import polars as pl
import pytest

from saepipe import InputError, load
from saepipe.runs.folder import reserve, whole_folder
from saepipe.spreadsheets import spreadsheet_csv, without_apostrophes
from tests.production.office import ROOT

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes or groups")
pytestmark = pytest.mark.filterwarnings("ignore::saepipe.QualityWarning")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@posix
@pytest.mark.parametrize(("changes", "expected"), [([], 0o600), (["--set", "publish.exact_files=group"], 0o640)])
@pytest.mark.parametrize("umask", [0, 0o077])
def test_exact_files_are_private_whatever_the_umask(saepipe, config, tmp_path, changes, expected, umask):
    folder, before = tmp_path / "run", os.umask(umask)
    try:
        assert saepipe("run", config, "--out", folder, *changes).code == 0
    finally:
        os.umask(before)
    assert {mode(path) for path in [*folder.glob("exact/*"), *folder.glob("estimates.[cp]*")]} == {expected}
    assert mode(folder / "exact") & 0o777 == {0o600: 0o700, 0o640: 0o750}[expected]
    assert mode(folder / "model.json") == 0o666 & ~umask


@posix
@pytest.mark.parametrize("wanted", [0o2770, 0o750])
def test_a_folder_keeps_its_group_and_mode_and_its_files_take_that_group(tmp_path, wanted):
    others = [group for group in os.getgroups() if group != os.getegid()] or [4242] * (os.geteuid() == 0)
    if not others:
        pytest.skip("this user has one group")
    (tmp_path / "run").mkdir()
    os.chown(tmp_path / "run", -1, others[0])
    (tmp_path / "run").chmod(wanted)
    with reserve(tmp_path / "run", tmp_path) as target, whole_folder(target) as draft:
        (draft / "exact").mkdir()
        (draft / "exact" / "a").touch()
    assert {path.stat().st_gid for path in (target, *target.rglob("*"))} == {others[0]}
    assert mode(target) == wanted


@posix
def test_a_read_only_folder_is_refused_before_the_work(tmp_path):
    (tmp_path / "run").mkdir(mode=0o555)
    with pytest.raises(InputError, match="run is read-only"), reserve(tmp_path / "run", tmp_path):
        pytest.fail("the run began")
    assert os.listdir(tmp_path) == ["run"]


def test_a_run_of_format_2_is_saved_as_format_3(tmp_path):
    old = load(ROOT / "tests" / "production" / "stored" / "format-2" / "run")
    new = load(old.save(tmp_path / "run"))
    assert (new.manifest["format_version"], new.model) == (3, old.model)
    assert new.estimates.equals(old.estimates) and new.rankings.equals(old.rankings) and old.rankings.height


def test_text_that_could_be_a_formula_is_marked_and_read_back():
    formulas, others = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "=\n1", "'=1"], ["-1", "+65", "-", "a=b", "'s"]
    table = pl.DataFrame({"name": formulas + others, "value": -0.5})
    read = pl.read_csv(spreadsheet_csv(table))
    assert read["name"].to_list() == [f"'{text}" for text in formulas] + others
    assert without_apostrophes(read).equals(table)


def test_no_csv_file_of_a_run_holds_a_formula(saepipe, config, tmp_path):
    for path in config.parent.glob("*.csv"):
        path.write_text(path.read_text().replace(",002,", ",=1+1,"))
    assert saepipe("run", config, "--out", tmp_path / "out" / "run").code == 0
    assert saepipe("export", tmp_path / "out" / "run", "--out", tmp_path / "out" / "wide.csv").code == 0
    texts = [path.read_text() for path in (tmp_path / "out").rglob("*.csv")]
    assert len(texts) == 4 and all(",'=1+1," in text and ",=1+1" not in text for text in texts)
