"""Finished repetitions on disk, so that an interrupted study can go on where it stopped."""

import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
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
        notes = json.dumps([(own.warnings, own.failure) for own in repetition.outcomes])
        draft = self._file(repetition.number).with_suffix(".part")
        with draft.open("wb") as file:
            np.savez(file, np.frombuffer(notes.encode(), np.uint8), *(own.values for own in repetition.outcomes))
        move(draft, self._file(repetition.number))

    def load(self, number: int) -> Repetition:
        with self._file(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            notes, *values = arrays.values()
        pairs = zip(values, json.loads(notes.tobytes()), strict=True)
        return Repetition(number, tuple(Outcome(own, tuple(warnings), failure) for own, (warnings, failure) in pairs))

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
