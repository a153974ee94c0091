"""Repeating a stored run: its config with any changes, and proof that its inputs are the same."""

import glob
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from saepipe import progress
from saepipe.config import Config
from saepipe.config.loading import apply_changes, parse
from saepipe.config.sections import Section
from saepipe.errors import InputError, bullets
from saepipe.runs import archive, checksums, stored
from saepipe.runs.job import Parent
from saepipe.runs.manifest import Change, changes_between, flatten, resolved, with_new_defaults


def plan_rerun(run: str | Path, changes: Iterable[str], allow_changed_inputs: bool) -> tuple[Config, Parent]:
    """The config that repeats `run`. Paths in `changes` are relative to the current folder."""
    folder, changes = stored.locate(run), list(changes)
    parent = Parent(folder, stored.read_manifest(folder), allow_changed_inputs)
    keys, source = apply_changes(_as_written(parent.manifest), changes), str(folder / stored.MANIFEST)
    as_stored = parse(Config, keys, source=source)
    config = parse(Config, _follow_move(keys, as_stored, parent), source=source)
    if "written" not in parent.manifest:
        _report_guesses(parent.manifest["config"], changes, config)
    copies = None if allow_changed_inputs else archive.find(folder, parent.manifest)
    if copies and _has_changed(config, parent):
        message = f"The inputs have changed or are gone, so their copies in the archive {copies} are used."
        progress.current().say(message)
        unchanged = _unchanged(keys, as_stored, parent)
        archived = {path: unchanged[name] for name, path in _input_paths(as_stored) if name in unchanged}
        parent = replace(parent, archive=copies, archived=archived)
        return parse(Config, _follow_move(keys, as_stored, parent), source=source), parent
    missing = [(name, path) for name, path in _input_paths(config) if not _exists(path)]
    if problems := [f"{path} is not there. If it has moved, give --set {name}=NEW_PATH." for name, path in missing]:
        raise InputError(*problems)
    if not allow_changed_inputs:
        changed_inputs(parent, checksums.of_tables(config))
    return config, parent


def changed_inputs(parent: Parent, current: checksums.Checksums) -> list[str]:
    """How the inputs differ from the parent's. Refuses any difference, unless that was allowed."""
    changed = list(checksums.differences(checksums.recorded(parent.manifest["inputs"]), current))
    if changed and not parent.allow_changed_inputs:
        raise InputError(
            f"the inputs' checksums are not those of the run {parent.folder}:{bullets(changed[:20])}\n"
            "Restore the files, or give --allow-changed-inputs to go on with them as they are."
        )
    return changed


def lineage(parent: Parent, config: Config, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The manifest's `parent`: which run was repeated, and all that was different this time."""
    further = {"archive": parent.archive and str(parent.archive), "earlier_changes": what_if(parent.manifest)}
    return {
        "folder": str(parent.folder),
        "created": parent.manifest.get("created"),
        "manifest_sha256": checksums.sha256(parent.folder / stored.MANIFEST),
        "changes": changes_between(with_new_defaults(parent.manifest["config"]), config.resolved()),
        "changed_inputs": changed_inputs(parent, checksums.recorded(inputs)),
    } | {key: value for key, value in further.items() if value}


def what_if(manifest: Mapping[str, Any]) -> list[Change]:
    """The settings in which a rerun differs from the first run of its line. A file that only moved is no setting."""
    parent, paths = manifest.get("parent", {}), set()
    if not parent.get("changed_inputs"):
        with suppress(InputError):
            paths = {name for name, _ in _input_paths(parse(Config, manifest["config"]))}
    merged: dict[str, Change] = {change["key"]: change for change in parent.get("earlier_changes", ())}
    for change in parent.get("changes", ()):
        key = change["key"]
        if key not in ("output", "publish.accept") and not (key in paths and change["from"]):
            merged[key] = {"key": key, "from": merged.get(key, change)["from"], "to": change["to"]}
    return [change for change in merged.values() if change["from"] != change["to"]]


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


def _input_paths(keys: Any, name: str = "") -> Iterator[tuple[str, str]]:
    """Each key of a config that names an input, and its path."""
    if isinstance(keys, Path) and name != "output":
        yield name, str(keys)
    elif isinstance(keys, Section | Mapping):
        for key, value in dict(keys).items():
            yield from _input_paths(value, f"{name}.{key}" if name else key)


def _unchanged(keys: Mapping[str, Any], config: Config, parent: Parent) -> dict[str, str]:
    """The stored keys that this rerun does not set."""
    now = dict(flatten({"output": str(config.output), **keys}))
    return {name: value for name, value in flatten(parent.manifest["config"]) if value == now.get(name)}


def _follow_move(keys: dict[str, Any], config: Config, parent: Parent) -> dict[str, Any]:
    """If the run's folder has moved, a stored path that is missing is looked for where it would have moved to."""
    unchanged, origin = _unchanged(keys, config, parent), parent.manifest.get("folder", str(parent.folder))
    lost = [unchanged[name] for name, path in _input_paths(config) if name in unchanged and not _exists(path)]
    moved = {path: stored.moved_with(path, parent.folder, parent.manifest) for path in lost if not parent.archive}
    found = {path: new for path, new in moved.items() if _exists(new)}
    keys = archive.with_paths(keys, found)
    is_foreign = bool(PureWindowsPath(origin).drive) != (os.name == "nt")
    if (found or is_foreign or parent.archive) and "output" in unchanged and not _exists(str(config.output)):
        keys["output"] = stored.moved_with(unchanged["output"], parent.folder, parent.manifest)
    return keys


def _has_changed(config: Config, parent: Parent) -> bool:
    with suppress(InputError):  # a table is gone
        return checksums.have_changed(parent.manifest, config)
    return True


def _exists(path: str) -> bool:
    return os.path.lexists(path) or any(glob.iglob(path, recursive=True))  # noqa: PTH207 (an absolute pattern)
