"""Which files make up a table, and whether they stay the same while it is read."""

import errno
import glob
import hashlib
import os
import re
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from saepipe.config.sections import TableFile
from saepipe.errors import InputError
from saepipe.faults import reason
from saepipe.tables.codes import natural

_NOT_DATA = re.compile(
    r"[._].*|~\$.*|(readme|licen[cs]e)(\.txt)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|pdf|docx?|html?|json|toml|ya?ml|xml|log|crc|md5|sha256|do|sps|py|r|sas7bcat)",
    re.IGNORECASE,
)
_USERS_TO_MEND = (errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)
_INVALID_NAME = 123  # on Windows
_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata/*.metadata.json": "an Iceberg"}
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Part:
    path: Path
    name: str  # within the table's folder
    size: int
    modified: int
    stamp: tuple[int, int]  # with that time, it changes whenever the content does

    @property
    def partition(self) -> dict[str, str | None]:
        """The columns that Hive-style folders, such as `area=7`, stand for."""
        pairs = (folder.split("=", 1) for folder in self.name.split("/")[:-1] if "=" in folder)
        return {unquote(name): None if value == _HIVE_NULL else unquote(value) for name, value in pairs}


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn what the user can mend into an InputError. Faults of the disk or network pass, to be retried."""
    try:
        yield
    except OSError as error:
        if error.errno not in _USERS_TO_MEND and getattr(error, "winerror", None) != _INVALID_NAME:
            raise
        if error.errno == errno.ENOENT:
            raise InputError(f"{error.filename or path}: there is no such file or folder. Check the path.") from None
        raise InputError(f"{error.filename or path}: cannot be read ({reason(error)}).") from None


def list_parts(path: Path) -> list[Part]:
    """The file, the data files under the folder, or what the pattern matches, in natural order."""
    with opening(path):
        if not os.path.lexists(path) and glob.has_magic(str(path)):
            root = next(folder for folder in path.parents if folder.is_dir())
            matches = [root / name for name in glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)]  # noqa: PTH207 (skips hidden files)
            found = {file for match in matches for file in _data_files(match, root)}
        elif stat.S_ISDIR(path.stat().st_mode):
            root, found = path, set(_data_files(path, path))
        else:
            root, found = path.parent, {path}
        if not found:
            raise InputError(f"{path}: no data file is there. Check the path.")
        for folder in {folder for file in found - {path} for folder in file.absolute().parents}:
            for kind in (kind for log, kind in _LOGS.items() if glob.glob(log, root_dir=folder)):  # noqa: PTH207
                raise InputError(
                    f"{folder} is {kind} table, whose folder also keeps the rows that were replaced or deleted. "
                    "Export its current version as plain Parquet."
                )
        return sorted((_part(file, root) for file in found), key=lambda part: natural(part.name))


def _data_files(path: Path, root: Path) -> Iterator[Path]:
    if path != root and "=" not in path.name.lstrip(".") and _NOT_DATA.fullmatch(path.name):
        return
    if not path.is_dir():
        yield path
    elif not (path.is_symlink() and path.resolve() in (folder.resolve() for folder in path.parents)):
        for entry in path.iterdir():
            yield from _data_files(entry, root)


def _part(path: Path, root: Path) -> Part:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not a regular file. Save the table to a file first.")
    stamp = (status.st_ino, status.st_ctime_ns)
    return Part(path, path.relative_to(root).as_posix(), status.st_size, status.st_mtime_ns, stamp)


def check_unchanged(path: Path, parts: list[Part]) -> None:
    with suppress(InputError):
        if list_parts(path) == parts:
            return
    raise InputError(f"{path} changed while it was being read. Wait until it is complete, and run again.")


def checksums(parts: list[Part], cancelled: threading.Event | None = None) -> list[dict[str, Any]]:
    records = []
    for part in parts:
        digest = hashlib.sha256()
        with opening(part.path), part.path.open("rb") as stream:
            while chunk := stream.read(4 << 20):
                if cancelled and cancelled.is_set():
                    return []
                digest.update(chunk)
        records.append({"path": str(part.path), "sha256": digest.hexdigest(), "bytes": part.size})
    return records


def fingerprint(file: TableFile) -> list[dict[str, Any]]:
    """The "path", "sha256" and "bytes" of a table's files, as in `Inputs.records`, without reading rows."""
    parts = list_parts(file.path)
    records = checksums(parts)
    check_unchanged(file.path, parts)
    return records
