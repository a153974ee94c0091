"""Repeating a stored run: its config with any changes, and proof that its inputs are the same."""

import copy
import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from saepipe.config import Config
from saepipe.config.loading import apply_changes, parse
from saepipe.errors import InputError
from saepipe.runs import checksums, stored
from saepipe.runs.job import Parent
from saepipe.runs.settings import changes_between

_INPUT_KEYS = (("survey", "path"), ("census", "path"), ("areas", "path"), ("report", "boundaries"))


def plan_rerun(run: str | Path, changes: Iterable[str], allow_changed_inputs: bool) -> tuple[Config, Parent]:
    """The config that repeats `run`. Paths in `changes` are relative to the current folder."""
    folder = stored.locate(run)
    parent = Parent(folder, stored.read_manifest(folder), allow_changed_inputs)
    keys = _follow_move(parent)
    if not keys.get("estimate", {}).get("poverty_line") and keys.get("estimate", {}).get("indicators") == ["mean"]:
        del keys["estimate"]["indicators"]  # the default, which a new poverty line widens as it would in the config
    config = parse(Config, apply_changes(keys, changes), source=str(folder / stored.MANIFEST))
    _refuse_missing(config)
    if not allow_changed_inputs:
        changed_inputs(parent, checksums.of_tables(config))
    return config, parent


def changed_inputs(parent: Parent, current: checksums.Checksums) -> list[str]:
    """How the inputs differ from the parent's. Refuses any difference, unless that was allowed."""
    changed = list(checksums.differences(checksums.recorded(parent.manifest["inputs"]), current))
    if changed and not parent.allow_changed_inputs:
        lines = "".join(f"\n  - {line}" for line in changed[:20])
        raise InputError(
            f"the inputs' checksums are not those of the run {parent.folder}:{lines}\n"
            "Restore the files, or give --allow-changed-inputs to go on with them as they are."
        )
    return changed


def lineage(parent: Parent, config: Config, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The manifest's `parent`: which run was repeated, and all that was different this time."""
    return {
        "folder": str(parent.folder),
        "created": parent.manifest.get("created"),
        "manifest_sha256": checksums.sha256(parent.folder / stored.MANIFEST),
        "changes": changes_between(parent.manifest["config"], config.resolved()),
        "changed_inputs": changed_inputs(parent, checksums.recorded(inputs)),
    }


def _follow_move(parent: Parent) -> dict[str, Any]:
    """The stored config. If the run's folder has moved, what is missing is looked for where it would have moved to."""
    keys = copy.deepcopy(parent.manifest["config"])
    origin = parent.manifest.get("folder", str(parent.folder))
    if origin == str(parent.folder):
        return keys

    def moved(path: str) -> str:
        try:
            return os.path.normpath(parent.folder / os.path.relpath(path, origin))
        except ValueError:  # on another Windows drive
            return path

    has_moved = False
    for section, key in _INPUT_KEYS:
        path = keys.get(section, {}).get(key)
        if path and not _exists(path) and _exists(moved(path)):
            keys[section][key], has_moved = moved(path), True
    if has_moved and "output" in keys and not _exists(keys["output"]):
        keys["output"] = moved(keys["output"])
    return keys


def _refuse_missing(config: Config) -> None:
    keys = config.resolved()
    paths = {f"{section}.{key}": keys.get(section, {}).get(key) for section, key in _INPUT_KEYS}
    if missing := {name: path for name, path in paths.items() if path and not _exists(path)}:
        raise InputError(
            *(f"{path} is not there. If it has moved, give --set {name}=NEW_PATH." for name, path in missing.items())
        )


def _exists(path: str) -> bool:
    return os.path.lexists(path) or any(glob.iglob(path, recursive=True))  # noqa: PTH207 (an absolute pattern)
