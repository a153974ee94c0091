"""Which files a run read, and whether they are still the same."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from saepipe.catalogue.methods import Need
from saepipe.config import Config
from saepipe.config.sections import TableFile
from saepipe.faults import refusing

Checksums = dict[str, dict[str, str]]  # for each input, its files' SHA-256 by path, in reading order


def sha256(path: Path) -> str:
    with refusing(f"cannot read {path}"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recorded(inputs: Mapping[str, Any]) -> Checksums:
    """The checksums in a manifest's `inputs`."""
    return {name: {file["path"]: file["sha256"] for file in record["files"]} for name, record in inputs.items()}


def of_tables(config: Config) -> Checksums:
    """The checksums of the config's tables as they are now."""
    from saepipe.tables import fingerprint

    tables = {name: table for name, table in config if isinstance(table, TableFile)}
    if isinstance(path := config.area_model.neighbours, Path) and config.estimate.needs(Need.AREA_COVARIATES):
        tables["neighbours"] = TableFile(path=path)
    rasters = {"grid": {str(path): sha256(path) for path in config.grid.rasters}} if config.grid else {}
    return recorded({name: {"files": fingerprint(table)} for name, table in tables.items()}) | rasters


def have_changed(manifest: Mapping[str, Any], config: Config) -> bool:
    """Whether the config's tables, or the run's other inputs such as a map, differ from what that run read."""
    before, now = recorded(manifest["inputs"]), of_tables(config)
    for name in before.keys() - now.keys():
        now[name] = {path: sha256(Path(path)) for path in before[name] if Path(path).is_file()}
    return any(differences(before, now))


def differences(before: Checksums, after: Checksums) -> Iterator[str]:
    """How the inputs that both have differ in content. A file that has only moved is the same file."""
    for name in (name for name in before if name in after):
        old, new = before[name], after[name]
        if list(old.values()) == list(new.values()):
            continue
        if len(old) == len(new) == 1:
            yield f"{name}: {next(iter(new))} has changed"
            continue
        was, now = ({(file_name(path), checksum): path for path, checksum in files.items()} for files in (old, new))
        old_names, new_names = ({file_name(path) for path in paths} for paths in (old, new))
        others = (path for file, path in now.items() if file not in was)
        lines = [f"{name}: {path} " + ("has changed" if file_name(path) in old_names else "is new") for path in others]
        lines += [f"{name}: {path} is gone" for path in old if file_name(path) not in new_names]
        yield from lines or [f"{name}: the files in {Path(next(iter(new))).parent} differ in their number or order"]


def file_name(path: str) -> str:
    return PureWindowsPath(path).name  # splits at / and at \, since another system may have stored the path
