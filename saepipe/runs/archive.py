"""The inputs of released runs, kept once for each checksum, so that such a run can always be repeated."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.errors import InputError, bullets
from saepipe.faults import on_full_disk, refusing
from saepipe.runs import access, checksums, stored
from saepipe.runs.folder import flush, move
from saepipe.runs.job import Parent
from saepipe.runs.locks import drafting
from saepipe.wording import with_texts

ARCHIVE = ".saepipe-archive"


def beside(folder: Path) -> Path:
    return folder.parent / ARCHIVE


def files_of(manifest: Mapping[str, Any]) -> dict[str, str]:
    """The checksum of every file that the run read, by its path."""
    return {path: own for files in checksums.recorded(manifest["inputs"]).values() for path, own in files.items()}


def find(folder: Path, manifest: Mapping[str, Any]) -> Path | None:
    """The archive that has all of the run's inputs: the one beside it, or the one from which it was repeated."""
    wanted = set(files_of(manifest).values())
    archives = (Path(one) for one in (beside(folder), manifest.get("parent", {}).get("archive")) if one)
    return next((one for one in archives if wanted and all(os.path.lexists(one / name) for name in wanted)), None)


def keep(folder: Path, manifest: Mapping[str, Any]) -> Path:
    """Add the run's inputs to the archive beside it. Refuses, and adds nothing, if any has changed since the run."""
    archive, readers = beside(folder), manifest["config"]["publish"].get("exact_files", "owner")
    read_from = find(folder, manifest) if "archive" in manifest.get("parent", {}) else None
    changed = [] if read_from else list(_added(manifest))
    with (
        refusing(f"cannot keep the inputs in {archive}", "So nothing was released."),
        on_full_disk(f"the disk is full, so {archive} was not written, and nothing was released."),
        drafting(folder.parent) as holder,
    ):
        access.make_private(draft := holder / ARCHIVE, "owner")
        for path, checksum in files_of(manifest).items():
            now = path if os.path.lexists(path) else stored.moved_with(path, folder, manifest)
            source = read_from / checksum if read_from else Path(now)
            if not source.is_file():
                changed.append(f"{path} is gone")
                continue
            copy = source if _is_intact(archive / checksum) else shutil.copyfile(source, draft / checksum)
            if checksums.sha256(copy) != checksum:
                changed.append(f"{source} has changed")
        if changed:
            raise InputError(
                f"the inputs have changed since the run {folder}:{bullets(changed[:20])}\n"
                "Restore the files, or release a new run. "
                "A run that was released before can be repeated with saepipe rerun, and that run can be released."
            )
        access.close(draft, readers)
        flush(*draft.iterdir())
        access.make_private(archive, readers, may_exist=True)
        for copy in list(draft.iterdir()):
            move(copy, archive / copy.name)
        flush(archive)
    return archive


def _added(manifest: Mapping[str, Any]) -> Iterator[str]:
    """A table that is a folder or a pattern also changes when a file joins it."""
    from saepipe.tables.reading.files import list_parts

    known = files_of(manifest)
    for name in manifest["inputs"]:
        with suppress(InputError, KeyError):  # it has moved, or is no table
            parts = list_parts(Path(manifest["config"][name]["path"]))
            yield from (f"{part.path} is new" for part in parts if str(part.path) not in known)


def _is_intact(copy: Path) -> bool:
    return copy.is_file() and checksums.sha256(copy) == copy.name


def restored(config: Config, parent: Parent, scratch: Path) -> tuple[Config, dict[str, str]]:
    """A config that reads the archive's copies, and the original path of each.

    Readers go by names: a suffix, a shapefile's siblings, a folder such as `area=7`. So the original tree is rebuilt.
    """
    assert parent.archive is not None

    def mirrored(path: str) -> Path:
        parts = (part.strip("\\").replace(":", "") for part in PureWindowsPath(path).parts)
        return scratch.joinpath("archive", *"/".join(parts).replace("\\", "/").split("/"))

    originals = {}
    for path, checksum in files_of(parent.manifest).items():
        if not _is_intact(copy := parent.archive / checksum):
            raise InputError(f"{copy}, the archive's copy of {path}, is damaged. Restore it from a backup.")
        (link := mirrored(path)).parent.mkdir(parents=True, exist_ok=True)
        try:
            link.symlink_to(copy)
        except OSError:  # Windows allows links only to some users
            shutil.copyfile(copy, link)
        originals[str(link)] = path
    stand_ins = {path: str(mirrored(stored_path)) for path, stored_path in parent.archived.items()}
    return parse(Config, with_paths(config.resolved(), stand_ins)), originals


def with_paths(value: Any, paths: Mapping[str, str]) -> Any:
    """A config's keys or a run's records, with these paths replaced."""
    return with_texts(value, lambda text: paths.get(text, text))
