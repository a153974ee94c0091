"""Output folders that appear whole or not at all."""

import hashlib
import itertools
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from saepipe.errors import InputError
from saepipe.faults import on_full_disk, refusing
from saepipe.runs import access
from saepipe.runs.locks import FolderBusy, drafting, locked, remove_abandoned

_CLAIM_PREFIX = "saepipe-claim-"
PATIENCE_SECONDS = 5.0 if sys.platform == "win32" else 0.0


@contextmanager
def reserve(out: str | os.PathLike[str] | None, output: Path) -> Iterator[Path]:
    """The folder that a run will write: `out`, or else a new name inside `output`. Nothing is made there yet.

    Refuses, before any work is done, a folder that holds anything, cannot be made, or is another run's.
    """
    with ExitStack() as stack:
        for target in [Path(out).expanduser().resolve()] if out else _dated_names(output.resolve()):
            with suppress(FolderBusy):
                stack.enter_context(claim(target))
                break
        else:
            raise InputError(f"{target} is in use: another run is about to write it. Give --out a new folder.")
        _refuse_unusable(target)
        yield target


@contextmanager
def claim(path: Path, patience: float = 0.5) -> Iterator[None]:
    """Keep this user's other runs on this machine off `path`. Raises `FolderBusy` if one has it already."""
    temporary = Path(tempfile.gettempdir())
    remove_abandoned(temporary, f"{_CLAIM_PREFIX}*")
    user = "" if sys.platform == "win32" else os.getuid()
    name = hashlib.sha256(os.fsencode(f"{user}:{os.path.normcase(path)}")).hexdigest()[:16]
    with locked(temporary / f"{_CLAIM_PREFIX}{name}", patience):
        yield


@contextmanager
def whole_folder(target: Path) -> Iterator[Path]:
    """A hidden draft to fill, which one rename turns into `target` if the block ends well."""
    with on_full_disk(f"the disk is full, so {target} was not written. Free some space, or use another --out."):
        target.parent.mkdir(parents=True, exist_ok=True)
        with drafting(target.parent) as draft:
            access.take_group(draft, target)
            yield draft
            flush(*draft.rglob("*"), draft)
            _move(draft, target)
            flush(target.parent)


def _dated_names(output: Path) -> Iterator[Path]:
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = itertools.chain([stamp], (f"{stamp}-{number}" for number in range(2, 1000)))
    return (output / name for name in names if not os.path.lexists(output / name))


def _refuse_unusable(target: Path) -> None:
    with refusing(f"cannot make the folder {target}", "Give --out another."):
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            why = "it is not empty, and no run is overwritten" if target.is_dir() else "it is a file"
            raise InputError(f"{target} is in use: {why}. Give --out a new folder.")
        if target.is_dir() and (os.path.ismount(target) or target.samefile(".")):
            raise InputError(
                f"{target} is the current folder or a mount point, so it cannot be replaced in one step. "
                f"Give --out a folder inside it, such as {target / 'run'}."
            )
        existing = next((parent for parent in target.parents if parent.exists()), target.parent)
        with drafting(existing) as trial:  # which also finds a name that the disk does not allow
            (trial / target.relative_to(existing)).mkdir(parents=True)
            access.take_group(trial, target)


def flush(*paths: Path) -> None:
    """Without this, a power cut could leave the folder's name on the disk but not its contents."""
    for path in paths:
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
            continue
        with suppress(OSError):  # Windows and some network disks cannot flush a folder
            descriptor = os.open(path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _move(draft: Path, target: Path) -> None:
    access.take_mode(draft, target)
    if sys.platform == "win32":  # elsewhere a rename replaces an empty folder
        with suppress(OSError):
            target.rmdir()
    try:
        move(draft, target)
    except OSError:
        if not target.exists():
            raise
        why = "it was written while this run worked"
        raise InputError(f"{target} is in use: {why}. Give --out a new folder.") from None


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder in one step. A file replaces a file.

    It waits for other programs: on Windows a virus scanner or an indexer opens each new file for a moment.
    """
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if target.is_dir() or time.monotonic() >= deadline:
                raise
            time.sleep(0.1)
