import os
import stat
import threading

import pytest

from saepipe.errors import InputError
from saepipe.runs import latest
from saepipe.runs.folder import reserve, whole_folder
from saepipe.runs.locks import scratch_folder

pytestmark = pytest.mark.usefixtures("temporary")


def test_a_folder_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "new" / "run"
    with whole_folder(target) as draft:
        (draft / "a").write_text("1")
        assert not target.exists()
    assert os.listdir(target.parent) == ["run"]
    assert os.listdir(target) == ["a"]
    assert target.stat().st_mode == target.parent.stat().st_mode


def test_a_failure_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), whole_folder(tmp_path / "runs" / "run") as draft:
        (draft / "a").write_text(str(1 / 0))
    assert os.listdir(tmp_path / "runs") == []


def test_an_empty_folder_is_filled_and_keeps_its_permissions(tmp_path):
    (tmp_path / "run").mkdir(mode=0o710)
    with reserve(tmp_path / "run", tmp_path) as target, whole_folder(target) as draft:
        (draft / "a").touch()
    assert os.listdir(target) == ["a"]
    assert os.name == "nt" or stat.S_IMODE(target.stat().st_mode) == 0o710


def test_of_two_writers_that_could_not_see_each_other_the_second_is_refused(tmp_path):
    target = tmp_path / "runs" / "run"
    with pytest.raises(InputError, match="in use"), whole_folder(target) as slow:
        (slow / "slow").touch()
        with whole_folder(target) as quick:
            (quick / "quick").touch()
    assert os.listdir(target) == ["quick"]
    assert os.listdir(target.parent) == ["run"]


@pytest.mark.parametrize(
    ("out", "cause"),
    [("full", "not empty"), ("file", "is a file"), ("file/run", "cannot make"), ("n" * 300, "cannot make")],
)
def test_an_unusable_folder_is_refused(tmp_path, out, cause):
    (tmp_path / "full").mkdir()
    (tmp_path / "full" / ".hidden").touch()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause), reserve(tmp_path / out, tmp_path):
        pass


def test_the_current_folder_is_not_replaced_under_the_shell(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(InputError, match="current folder"), reserve(".", tmp_path):
        pass


def test_a_reserved_folder_is_refused_to_others_and_not_yet_made(tmp_path):
    with reserve(tmp_path / "a" / "run", tmp_path):
        assert not (tmp_path / "a").exists()
        with pytest.raises(InputError, match="another run"), reserve(tmp_path / "a" / "run", tmp_path):
            pass


def test_runs_started_together_get_folders_of_their_own(tmp_path):
    with reserve(None, tmp_path) as first, reserve(None, tmp_path) as second:
        assert first != second
        assert first.parent == second.parent == tmp_path


def test_scratch_is_private_and_safe_from_another_run(temporary):
    with scratch_folder() as first:
        (first / "shard").touch()
        with scratch_folder():
            assert (first / "shard").exists()
        assert os.name == "nt" or stat.S_IMODE(first.stat().st_mode) == 0o700
    assert os.listdir(temporary) == []


@pytest.mark.skipif(os.name == "nt", reason="making a link needs a privilege")
def test_tidying_up_follows_no_link(temporary, tmp_path):
    (tmp_path / "precious").mkdir()
    (tmp_path / "precious" / "data").touch()
    (temporary / "saepipe-scratch-link").symlink_to(tmp_path / "precious")
    with scratch_folder():
        assert os.listdir(tmp_path / "precious") == ["data"]


def test_production_runs_take_turns(tmp_path):
    order = []

    def second_run():
        with latest.taking_turn(tmp_path):
            order.append("second")

    second = threading.Thread(target=second_run)
    with latest.taking_turn(tmp_path):
        second.start()
        second.join(0.5)
        order.append("first")
    second.join()
    assert order == ["first", "second"]
