import tempfile

import pytest

from saepipe.cli import main
from tests.production.office import Done, make_office


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """An empty folder that stands in for the system's temporary one."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def config(tmp_path):
    return make_office(tmp_path / "office")


@pytest.fixture
def saepipe(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main(list(map(str, arguments)))
        return Done(code, *capsys.readouterr())

    return run


@pytest.fixture
def first_run(saepipe, config):
    folder = config.parent / "runs" / "first"
    done = saepipe("run", config, "--out", folder)
    assert done.code == 0, done.err
    return folder
