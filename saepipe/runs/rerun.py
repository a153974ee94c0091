"""Repeating a stored run: its config with any changes, and proof that its inputs are the same."""

import copy
import glob
import ntpath
import os
import posixpath
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from saepipe import progress
from saepipe.config import Config
from saepipe.config.loading import apply_changes, parse
from saepipe.config.sections import Section
from saepipe.errors import InputError
from saepipe.runs import checksums, stored
from saepipe.runs.job import Parent
from saepipe.runs.settings import changes_between, flatten, resolved, with_new_defaults


def plan_rerun(run: str | Path, changes: Iterable[str], allow_changed_inputs: bool) -> tuple[Config, Parent]:
    """The config that repeats `run`. Paths in `changes` are relative to the current folder."""
    folder, changes = stored.locate(run), list(changes)
    parent = Parent(folder, stored.read_manifest(folder), allow_changed_inputs)
    keys, source = apply_changes(_as_written(parent.manifest), changes), str(folder / stored.MANIFEST)
    config = parse(Config, _follow_move(keys, parse(Config, keys, source=source), parent), source=source)
    if "written" not in parent.manifest:
        _report_guesses(parent.manifest["config"], changes, config)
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
        "changes": changes_between(with_new_defaults(parent.manifest["config"]), config.resolved()),
        "changed_inputs": changed_inputs(parent, checksums.recorded(inputs)),
    }


def _as_written(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The stored config without its defaults, so that one which another key implies follows a change to that key.

    A value stays if it was written, or if today's default differs. The first release did not record what was written.
    """
    keys = manifest["config"]
    whole = resolved(keys)
    for name, _ in list(flatten(keys)):
        if whole and name not in manifest.get("written", ()):
            fewer = apply_changes(keys, [f"{name}="])
            keys = fewer if resolved(fewer) == whole else keys
    return keys


def _report_guesses(keys: Mapping[str, Any], changes: list[str], config: Config) -> None:
    literal = resolved(apply_changes(keys, changes)) or config.resolved()
    for change in changes_between(literal, config.resolved()):
        if change["key"] != "output" and change["key"] not in dict(_input_paths(config)):
            progress.current().say(
                f"{change['key']} was {change['from']!r}, which was its default, and is now {change['to']!r}. "
                "If the config had set it, set it again with --set."
            )


def _input_paths(config: Config) -> Iterator[tuple[str, str]]:
    """Each key that names an input, and its path."""
    for section, table in config:
        if isinstance(table, Section):
            yield from ((f"{section}.{key}", str(value)) for key, value in table if isinstance(value, Path))


def _follow_move(keys: dict[str, Any], config: Config, parent: Parent) -> dict[str, Any]:
    """If the run's folder has moved, a stored path that is missing is looked for where it would have moved to."""
    keys, stored_keys = copy.deepcopy(keys), dict(flatten(parent.manifest["config"]))
    origin = parent.manifest.get("folder", str(parent.folder))
    paths = ntpath if PureWindowsPath(origin).drive else posixpath  # as spelt by the system that stored the run
    unchanged = {
        name for name, value in flatten({"output": str(config.output)} | keys) if value == stored_keys.get(name)
    }

    def moved(name: str) -> str:
        try:
            steps = paths.relpath(stored_keys[name], origin).split(paths.sep)
        except ValueError:  # on another Windows drive
            return str(stored_keys[name])
        return os.path.normpath(parent.folder.joinpath(*steps))

    lost = [name for name, path in _input_paths(config) if name in unchanged and not _exists(path)]
    found = [name for name in lost if _exists(moved(name))]
    for name in found:
        section, key = name.split(".")
        keys[section][key] = moved(name)
    if (found or paths is not os.path) and "output" in unchanged and not _exists(str(config.output)):
        keys["output"] = moved("output")
    return keys


def _refuse_missing(config: Config) -> None:
    if missing := {name: path for name, path in _input_paths(config) if not _exists(path)}:
        raise InputError(
            *(f"{path} is not there. If it has moved, give --set {name}=NEW_PATH." for name, path in missing.items())
        )


def _exists(path: str) -> bool:
    return os.path.lexists(path) or any(glob.iglob(path, recursive=True))  # noqa: PTH207 (an absolute pattern)
