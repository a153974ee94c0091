"""Prepared tables, kept between runs. They are household data, so the cache is opt-in and private."""

import hashlib
import json
import os
import pickle
import secrets
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import saepipe
from saepipe import progress, schemas, tables
from saepipe.config import Config
from saepipe.config.sections import GRID
from saepipe.errors import InputError
from saepipe.faults import on_full_disk, refusing
from saepipe.inputs import Inputs
from saepipe.runs import checksums, dependencies
from saepipe.runs.folder import move
from saepipe.runs.locks import drafting, is_own
from saepipe.runs.manifest import versions

UNUSED_DAYS = 30

_ENTRY_PREFIX = "saepipe-tables-"
_INPUTS = "inputs.pickle"
_ANSWERS = "settings.pickle"
_CHECKSUMS = "checksums.json"
_READERS = ("fastexcel", "pandas", "pyreadstat")


@dataclass(frozen=True)
class Cache:
    folder: Path

    @classmethod
    def open(cls, folder: str | os.PathLike[str], run_folder: Path) -> "Cache":
        folder = Path(folder).expanduser().resolve()
        if folder.is_relative_to(run_folder):
            raise InputError(f"the cache {folder} would hold household data, so it must be outside the run's folder.")
        with refusing(f"cannot make the cache {folder}"):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_own(folder) or (sys.platform != "win32" and folder.stat().st_mode & 0o077):
            raise InputError(
                f"the cache {folder} would hold household data, so it must be yours alone. "
                "Name a new folder, or close this one with chmod 700."
            )
        return cls(folder)

    def prepare(self, config: Config) -> Inputs:
        """What `tables.prepare` gives, from the cache if these files have been prepared in this way before.

        An entry is named after the files and the code, and lists every setting that its preparation read.
        """
        files: checksums.Checksums = {}
        with suppress(InputError):  # preparation will name it, with every other fault
            files = checksums.of_tables(config)
        entries = self.folder.glob(f"{_stem(files)}-*") if files else ()
        inputs = next(filter(None, (_load(entry, config) for entry in entries)), None)
        if inputs is not None:
            progress.current().say("Using the cached tables")
        self._remove_unused()
        with on_full_disk(f"the disk that holds the cache {self.folder} is full. Delete it, or do without."):
            return inputs or self._fill(config, files)

    def _fill(self, config: Config, files: checksums.Checksums) -> Inputs:
        answers: dependencies.Answers = []
        with drafting(self.folder) as draft:
            watched = dependencies.watched(config, answers)
            inputs = tables.prepare(watched, draft, {GRID: self._grid(watched, files[GRID])} if GRID in files else {})
            as_read = checksums.recorded({name: record for name, record in inputs.records.items() if name in files})
            entry = self.folder / f"{_stem(files | as_read)}-{secrets.token_hex(4)}"
            (draft / _ANSWERS).write_bytes(pickle.dumps(answers))
            _keep(inputs, draft)
            move(draft, entry)
        return tables.relocate(inputs, entry)

    def _grid(self, config: Config, rasters: dict[str, str]) -> object:
        """The grid's table has an entry of its own, so that a new formula or survey does not read the rasters again."""
        from saepipe.geometry.layers import files_of
        from saepipe.tables.places.grid import read_grid

        assert config.grid is not None
        path = config.report.boundaries
        outlines = {str(file): checksums.sha256(file) for file in (files_of(path) if path and path.is_file() else ())}
        keys = json.dumps([config.grid.model_dump(mode="json"), config.report.boundary_key, config.model.area])
        entry = self.folder / _stem({GRID: rasters, keys: outlines})
        if (grid := _intact(entry)) is not None:
            progress.current().say("Using the cached grid")
            return grid
        with drafting(self.folder) as draft:
            _keep(grid := read_grid(config), draft)
            with suppress(OSError):  # another run has just made it
                move(draft, entry)
        return grid

    def _remove_unused(self) -> None:
        for entry in self.folder.glob(f"{_ENTRY_PREFIX}*"):
            with suppress(OSError):
                if time.time() - entry.stat().st_mtime > UNUSED_DAYS * 86_400:
                    shutil.rmtree(entry)


def _stem(files: checksums.Checksums) -> str:
    package = Path(saepipe.__file__).parent
    sources = sorted({*package.rglob("*.py"), *Path(schemas.__file__).parent.glob("*.py")})  # apart, in a clone
    code = [versions(), *map(metadata.version, _READERS), *map(checksums.sha256, sources)]
    return _ENTRY_PREFIX + hashlib.sha256(json.dumps([files, code]).encode()).hexdigest()[:32]


def _load(entry: Path, config: Config) -> Inputs | None:
    """The entry's inputs, if it was prepared as `config` asks."""
    try:
        if not dependencies.gives_same(config, pickle.loads((entry / _ANSWERS).read_bytes())):
            return None
    except Exception:
        shutil.rmtree(entry, ignore_errors=True)
    inputs = _intact(entry)
    return inputs and tables.relocate(inputs, entry)


def _keep(content: object, draft: Path) -> None:
    (draft / _INPUTS).write_bytes(pickle.dumps(content))
    (draft / _CHECKSUMS).write_text(json.dumps(_contents(draft)), "utf-8")


def _intact(entry: Path) -> Any:
    """What the entry keeps. One that is damaged, in whatever way, is removed."""
    with suppress(Exception):
        if json.loads((entry / _CHECKSUMS).read_text("utf-8")) == _contents(entry):
            os.utime(entry)
            return pickle.loads((entry / _INPUTS).read_bytes())
    shutil.rmtree(entry, ignore_errors=True)
    return None


def _contents(folder: Path) -> dict[str, str]:
    return {path.name: checksums.sha256(path) for path in folder.iterdir() if path.name != _CHECKSUMS}
