"""Private folders that live as long as their process does.

A folder's owner holds a lock on a file inside it. The system frees that lock however the process ends,
so a folder whose lock can be taken has been abandoned.
"""

import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from saepipe.faults import on_full_disk

_LOCK = ".lock"
_DRAFT_PREFIX = ".saepipe-draft-"
_PRIVATE = 0o700
_POLL_SECONDS = 0.05
_NO_LOCKING = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_SCRATCH_PREFIX = "saepipe-scratch-"


class FolderBusy(Exception):
    """Another process holds the folder."""


@contextmanager
def locked(folder: Path, patience: float = 1.0, mode: int = _PRIVATE) -> Iterator[Path]:
    """Make `folder`, hold it, and remove it on the way out. Waits `patience` seconds for another holder."""
    deadline = time.monotonic() + patience
    while not (lock := _take(folder, is_new=_make(folder, mode))):
        if time.monotonic() > deadline:
            raise FolderBusy
        time.sleep(_POLL_SECONDS)
    try:
        yield folder
    finally:
        _remove(folder, lock)


@contextmanager
def drafting(parent: Path) -> Iterator[Path]:
    """An empty folder hidden inside `parent`, which is removed unless the block renames it."""
    remove_abandoned(parent, f"{_DRAFT_PREFIX}*")
    # On Windows what is made in a private folder stays private after a rename, so no colleague could open a report.
    mode = 0o777 if sys.platform == "win32" else _PRIVATE
    with locked(parent / f"{_DRAFT_PREFIX}{secrets.token_hex(8)}", mode=mode) as private:
        (private / "draft").mkdir()
        yield private / "draft"


def remove_abandoned(parent: Path, pattern: str) -> None:
    """Remove the folders matching `pattern` that this user's killed runs left behind."""
    for folder in parent.glob(pattern):
        with suppress(OSError):
            if lock := _take(folder, is_new=False):
                _remove(folder, lock)


def is_own(folder: Path) -> bool:
    """Whether `folder` is this user's, and not a link."""
    status = folder.lstat()
    return stat.S_ISDIR(status.st_mode) and (sys.platform == "win32" or status.st_uid == os.getuid())


def _make(folder: Path, mode: int) -> bool:
    try:
        folder.mkdir(mode=mode)
    except FileExistsError:
        return False
    return True


def _take(folder: Path, is_new: bool) -> BinaryIO | None:
    """The locked file, or None if the folder is another user's, is held, or has just been removed."""
    path = folder / _LOCK
    try:
        if not (is_new or is_own(folder)):
            return None
        file = path.open("ab")
    except FileNotFoundError:
        return None
    except PermissionError:
        if is_new or sys.platform != "win32":
            raise
        return None  # its last holder is deleting it
    try:
        _lock(file)
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
    except OSError as error:
        if is_new and error.errno in _NO_LOCKING:  # some network disks; there, nothing is ever taken as abandoned
            return file
    file.close()
    return None


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove(folder: Path, lock: BinaryIO) -> None:
    with lock:
        shutil.rmtree(folder, ignore_errors=True)
    # Windows and NFS keep an open file, and so its folder, until it is closed.
    with suppress(OSError):
        if sys.platform == "win32":
            (folder / _LOCK).unlink()
        folder.rmdir()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """For the census's shards. It is removed on the way out or, if this process is killed, by the next run."""
    parent = Path(tempfile.gettempdir())
    remove_abandoned(parent, f"{_SCRATCH_PREFIX}*")
    advice = (
        f"the disk that holds {parent} is full. The census is kept there while the run lasts: "
        "free some space, or set TMPDIR to a folder on a larger disk."
    )
    with on_full_disk(advice), locked(parent / f"{_SCRATCH_PREFIX}{secrets.token_hex(8)}") as folder:
        yield folder
