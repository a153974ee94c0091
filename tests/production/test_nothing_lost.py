"""Real processes, really killed, on disks that really fill."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from saepipe.tables.reading import files
from tests.production.office import ROOT, files_with_marks, snapshot, started, table_of

WINDOWS = sys.platform == "win32"
STOP = signal.SIGBREAK if WINDOWS else signal.SIGTERM
READING = ("saepipe.tables", "prepare")
PREDICTING = ("saepipe.methods.stages", "predict")
WRITING = ("saepipe.runs.writing", "write_for_people")
AS_IF_LARGE = """
from saepipe.cli import main
from saepipe.tables.census import spill
spill.MEMORY_BYTES = 0
raise SystemExit(main())
"""


@contextmanager
def paused_run(where, config, out):
    command = [sys.executable, "-P", Path(__file__).with_name("paused.py"), *where, "run", config, "--out", out]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    prepare = None if WINDOWS else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with started(command, preexec_fn=prepare, **pipes) as process:
        assert process.stdout.readline() == "paused\n", process.stderr.read()
        yield process


@pytest.mark.parametrize("where", [READING, PREDICTING, WRITING], ids=lambda where: where[1])
def test_kill_9_leaves_no_run_and_the_next_run_tidies_up(temporary, first_run, config, saepipe, where):
    runs, before = first_run.parent, snapshot(first_run)
    with paused_run(where, config, runs / "second") as process:
        process.kill()
    assert [name for name in os.listdir(runs) if not name.startswith(".")] == ["first"]
    assert os.listdir(temporary)
    assert WINDOWS or all(folder.stat().st_mode & 0o077 == 0 for folder in [*temporary.iterdir(), *runs.glob(".*")])

    assert saepipe("run", config, "--out", runs / "second").code == 0
    assert sorted(os.listdir(runs)) == ["first", "second"]
    assert os.listdir(temporary) == []
    assert snapshot(first_run) == before


@pytest.mark.parametrize(("stop", "where"), [(signal.SIGINT, WRITING), (STOP, PREDICTING)])
def test_ctrl_c_and_kill_leave_nothing(temporary, first_run, config, stop, where):
    before = snapshot(first_run.parent)
    with paused_run(where, config, first_run.parent / "second") as process:
        if WINDOWS:
            print(int(stop), file=process.stdin, flush=True)
        else:
            process.send_signal(stop)
        assert process.wait(60) == 128 + stop
        assert "Traceback" not in process.stderr.read()
    assert snapshot(first_run.parent) == before
    assert os.listdir(temporary) == []


def test_of_two_runs_racing_for_a_folder_one_is_refused_at_once(temporary, first_run, config, saepipe):
    out = first_run.parent / "contested"
    with paused_run(READING, config, out) as winner:
        loser = saepipe("run", config, "--out", out, "--set", "seed=2")
        winner.communicate("\n")
    assert (winner.returncode, loser.code) == (0, 2)
    assert "in use" in loser.err
    assert table_of(out).equals(table_of(first_run))
    assert not files_with_marks(out)


@pytest.mark.parametrize(("small", "size", "advice"), [("out", "64k", "another --out"), ("temporary", "8k", "TMPDIR")])
def test_a_full_disk_is_named_and_leaves_nothing(temporary, config, tmp_path, small, size, advice):
    """The small disk is mounted in a namespace of the test's own, so nothing else sees it."""
    (tmp_path / "out").mkdir()
    mount = f'mount -t tmpfs -o size={size} none "$0"'
    namespace = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if sys.platform != "linux" or subprocess.run([*namespace, mount, tmp_path / small]).returncode:
        pytest.skip("this system does not let a test mount a small disk")
    script = f'{mount} && "$@"; code=$?; ls -A "$0"; exit $code'
    arguments = ["run", config, "--out", tmp_path / "out" / "run", "-q"]
    command = [*namespace, script, tmp_path / small, sys.executable, "-c", AS_IF_LARGE, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1), done.stderr
    assert "is full" in done.stderr
    assert advice in done.stderr
    assert os.listdir(tmp_path / "out") == os.listdir(temporary) == []


@pytest.mark.parametrize("name", ["survey.csv", "census.csv"])
def test_an_input_that_changes_while_it_is_read_is_refused(config, saepipe, monkeypatch, name):
    path, list_parts = config.parent / name, files.list_parts
    os.utime(path, (0, 0))  # the edit must not fall in the same tick of the clock

    def edit_once_listed(listed):
        parts = list_parts(listed)
        if listed == path:
            monkeypatch.setattr(files, "list_parts", list_parts)
            path.write_bytes(path.read_bytes().replace(b"83.6", b"13.6"))
        return parts

    monkeypatch.setattr(files, "list_parts", edit_once_listed)
    done = saepipe("run", config)
    assert done.code == 2
    assert f"{name} changed while" in done.err
    assert not (config.parent / "runs").exists()
