"""Prepared tables, kept between runs. They are household data, so the cache is opt-in and private."""

import hashlib
import json
import os
import pickle
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from saepipe import progress, tables
from saepipe.config import Config
from saepipe.errors import InputError
from saepipe.faults import Fault, is_disk_full
from saepipe.inputs import Inputs
from saepipe.runs import checksums
from saepipe.runs.holding import drafting, is_own
from saepipe.runs.manifest import versions

UNUSED_DAYS = 30

_ENTRY_PREFIX = "saepipe-tables-"
_INPUTS = "inputs.pickle"
_SIZES = "sizes.json"
# What `tables.prepare` does not depend on. Any other key, also a future one, tells entries apart.
_IRRELEVANT_SECTIONS = ("seed", "output", "prior", "publish", "report")
_IRRELEVANT_TO_ESTIMATE = ("methods", "indicators", "poverty_line", "mse", "replicates", "draws", "confidence")


@dataclass(frozen=True)
class Cache:
    folder: Path

    @classmethod
    def open(cls, folder: Path, run_folder: Path) -> "Cache":
        folder = folder.expanduser().resolve()
        if folder.is_relative_to(run_folder):
            raise InputError(f"the cache {folder} would hold household data, so it must be outside the run's folder.")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the cache {folder} ({error.strerror}).") from None
        if not is_own(folder) or (sys.platform != "win32" and folder.stat().st_mode & 0o077):
            raise InputError(
                f"the cache {folder} would hold household data, so it must be yours alone. "
                "Name a new folder, or close this one with chmod 700."
            )
        return cls(folder)

    def prepare(self, config: Config) -> Inputs:
        """What `tables.prepare` gives, from the cache if these files have been prepared in this way before."""
        inputs = _load(self._entry(config, checksums.of_tables(config)))
        if inputs is not None:
            progress.current().say("Using the cached tables")
        self._remove_unused()
        try:
            return inputs or self._fill(config)
        except OSError as error:
            if not is_disk_full(error):
                raise
            raise Fault(f"the disk that holds the cache {self.folder} is full. Delete it, or do without.") from None

    def _fill(self, config: Config) -> Inputs:
        with drafting(self.folder) as draft:
            inputs = tables.prepare(config, draft)
            entry = self._entry(config, checksums.recorded(inputs.records))
            (draft / _INPUTS).write_bytes(pickle.dumps(inputs))
            (draft / _SIZES).write_text(json.dumps(_sizes(draft)), "utf-8")
            try:
                draft.rename(entry)
            except OSError:
                if not entry.exists():  # or else another run has just made the same entry
                    raise
        return tables.relocate(inputs, entry)

    def _entry(self, config: Config, files: checksums.Checksums) -> Path:
        keys = {name: value for name, value in config.resolved().items() if name not in _IRRELEVANT_SECTIONS}
        keys["estimate"] = {key: value for key, value in keys["estimate"].items() if key not in _IRRELEVANT_TO_ESTIMATE}
        needs = [config.estimate.line_columns, bool({"eb", "hb"} & set(config.estimate.methods))]
        identity = json.dumps([keys, needs, files, versions()], sort_keys=True)
        return self.folder / f"{_ENTRY_PREFIX}{hashlib.sha256(identity.encode()).hexdigest()[:32]}"

    def _remove_unused(self) -> None:
        for entry in self.folder.glob(f"{_ENTRY_PREFIX}*"):
            with suppress(OSError):
                if time.time() - entry.stat().st_mtime > UNUSED_DAYS * 86_400:
                    shutil.rmtree(entry)


def _load(entry: Path) -> Inputs | None:
    """The entry's inputs. An entry that is damaged, in whatever way, is removed."""
    if not entry.exists():
        return None
    with suppress(Exception):
        if json.loads((entry / _SIZES).read_text("utf-8")) == _sizes(entry):
            os.utime(entry)
            return tables.relocate(pickle.loads((entry / _INPUTS).read_bytes()), entry)
    shutil.rmtree(entry, ignore_errors=True)
    return None


def _sizes(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_size for path in folder.iterdir() if path.name != _SIZES}
