"""Finished repetitions on disk, so that an interrupted study can go on where it stopped."""

import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from saepipe.runs.folder import claim, move
from saepipe.runs.locks import FolderBusy
from saepipe.simulation.repetition import Outcome, Repetition

_PREFIX = ".saepipe-study-"


@dataclass(frozen=True)
class Journal:
    folder: Path

    def save(self, repetition: Repetition) -> None:
        notes = json.dumps([{"failure": own.failure, "warnings": own.warnings} for own in repetition.outcomes])
        arrays: dict[str, Any] = {f"values{place}": own.values for place, own in enumerate(repetition.outcomes)}
        draft = self._file(repetition.number).with_suffix(".part")
        with draft.open("wb") as file:
            np.savez(file, notes=np.frombuffer(notes.encode(), np.uint8), **arrays)
        move(draft, self._file(repetition.number))

    def load(self, number: int) -> Repetition:
        with self._file(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            notes = json.loads(arrays["notes"].tobytes())
            each = (
                (arrays[f"values{place}"], tuple(one["warnings"]), one["failure"]) for place, one in enumerate(notes)
            )
            return Repetition(number, tuple(starmap(Outcome, each)))

    def holds(self, number: int) -> bool:
        """False too for a file that a power cut has damaged."""
        try:
            self.load(number)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return False
        return True

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, number: int) -> Path:
        return self.folder / f"{number}.npz"


@contextmanager
def open_journal(target: Path, identity: Mapping[str, Any]) -> Iterator[Journal]:
    """The journal, beside `target`, of the study that `identity` describes. It is kept only if the study is cut short.

    A small area's estimate from one sample can reveal its households, so the folder is private.
    """
    with ExitStack() as stack:
        folder = _name(target.parent, identity)
        try:
            stack.enter_context(claim(folder, patience=0))
        except FolderBusy:  # the same study is running into another folder
            folder = _name(target.parent, {**identity, "target": target.name})
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        journal = Journal(folder)
        yield journal
        journal.discard()


def _name(parent: Path, identity: Mapping[str, Any]) -> Path:
    digest = hashlib.sha256(os.fsencode(json.dumps(identity))).hexdigest()
    return parent / f"{_PREFIX}{digest[:16]}"
