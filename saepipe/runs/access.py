"""Who may open a run's folder, and the files in it that hold exact values."""

import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

from saepipe.errors import InputError

# By `publish.exact_files`. On Windows the first mode makes a private folder, and its files stay private if they move.
_FOLDER_MODES = {"owner": 0o700, "group": 0o750}
_READ_AND_WRITE = 0o666


def make_private(folder: Path, readers: str, may_exist: bool = False) -> None:
    """One that exists keeps the readers that it has, and each of its files has its own."""
    folder.mkdir(mode=_FOLDER_MODES[readers], exist_ok=may_exist)
    if (mode := folder.stat().st_mode) & _FOLDER_MODES[readers] != _FOLDER_MODES[readers]:
        folder.chmod(mode | _FOLDER_MODES[readers])


def close(folder: Path, readers: str) -> None:
    """Give a folder of `make_private` and its files their modes, whatever the umask."""
    for path in folder.iterdir():
        path.chmod(_FOLDER_MODES[readers] & _READ_AND_WRITE)
    folder.chmod(_FOLDER_MODES[readers])


def take_group(draft: Path, target: Path) -> None:
    """Give `draft`, and all that will be made in it, the group of the empty folder that it will replace."""
    if sys.platform == "win32" or not target.is_dir():
        return
    own, parent = target.stat(), target.parent.stat()
    if own.st_mode & stat.S_IRWXU != stat.S_IRWXU or not os.access(target, os.W_OK | os.X_OK):
        raise InputError(f"{target} is read-only. Allow writing to it, or give --out another folder.")
    if parent.st_mode & stat.S_ISVTX and os.geteuid() not in (0, own.st_uid, parent.st_uid):
        raise InputError(f"{target} is another user's, so it cannot be replaced. Give --out a folder inside it.")
    try:
        os.chown(draft, -1, own.st_gid)
    except PermissionError:
        problem = f"{target} has a group that you are not in, which it would lose."
        raise InputError(f"{problem} Give --out a folder inside it.") from None
    shutil.copystat(target, draft)  # also its access control lists, which new files inherit
    draft.chmod(own.st_mode | stat.S_ISGID)


def take_mode(draft: Path, target: Path) -> None:
    """The last step before `draft` replaces `target`. Only an administrator can keep its owner too."""
    if sys.platform == "win32" or not target.is_dir():
        return
    own = target.stat()
    draft.chmod(own.st_mode)
    with suppress(PermissionError):
        os.chown(draft, own.st_uid, -1)
