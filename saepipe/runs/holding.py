"""Private folders that live as long as their process does.

A folder's owner holds a lock on a file inside it. The system frees that lock however the process ends,
so a folder whose lock can be taken has been abandoned.
"""

import os
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = ".lock"
_POLL_SECONDS = 0.05


class FolderBusy(Exception):
    """Another process holds the folder."""


@contextmanager
def holding(folder: Path, patience: float = 1.0) -> Iterator[Path]:
    """Make `folder`, hold it, and remove it on the way out. Waits `patience` seconds for another holder."""
    deadline = time.monotonic() + patience
    while True:
        folder.mkdir(mode=0o700, exist_ok=True)
        if lock := _take(folder):
            break
        if time.monotonic() > deadline:
            raise FolderBusy
        time.sleep(_POLL_SECONDS)
    try:
        yield folder
    finally:
        _remove(folder, lock)


def remove_abandoned(parent: Path, pattern: str) -> None:
    """Remove the folders matching `pattern` that this user's killed runs left behind."""
    for folder in parent.glob(pattern):
        with suppress(OSError):
            if lock := _take(folder):
                _remove(folder, lock)


def is_private(folder: Path) -> bool:
    """Whether `folder` is a real folder that belongs to this user, and that no one else may enter."""
    status = folder.lstat()
    if sys.platform == "win32":
        return stat.S_ISDIR(status.st_mode)
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077


def _take(folder: Path) -> BinaryIO | None:
    """The locked file, or None if the folder is another's, is held, or has just been removed."""
    path = folder / _LOCK
    try:
        if not _is_own(folder):
            return None
        file = path.open("ab")
    except FileNotFoundError:
        return None
    with suppress(BlockingIOError, PermissionError, FileNotFoundError):
        _lock(file)
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
    file.close()
    return None


def _is_own(folder: Path) -> bool:
    # A network share or a FAT disk may report another owner for a folder that this user has just made.
    return not folder.is_symlink() and (is_private(folder) or _ignores_owners(folder))


def _ignores_owners(folder: Path) -> bool:
    return folder.stat().st_uid == folder.parent.stat().st_uid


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
