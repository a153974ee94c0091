"""The files of a run's folder that programs read: how they are written, and read back."""

import json
import math
import ntpath
import os
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import polars as pl

from saepipe import __version__, progress
from saepipe.errors import InputError
from saepipe.estimates.derived_tables import DERIVED_TABLES
from saepipe.estimates.outputs import Outputs
from saepipe.faults import refusing
from saepipe.runs.manifest import FORMAT_VERSION, GATE_FAILED
from saepipe.runs.migration import OLD_RUN, RERUN_ADVICE, is_outdated, migrated, migrated_config
from saepipe.wording import Numeral, Phrase, with_texts

MANIFEST = "manifest.json"
MODEL = "model.json"
DIAGNOSTICS = "diagnostics.json"
ESTIMATES = "estimates.parquet"
ESTIMATES_CSV = "estimates.csv"
EXACT = "exact"  # from format 3, the folder of the rounded files' private twins
AREA_NAMES = "area_names.json"
SUBAREAS = "subareas.parquet"
LATEST = "latest"

_MANIFEST_PARTS = {"created": str, "config": dict, "inputs": dict, "versions": dict, "warnings": list}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n", "utf-8", "backslashreplace")


def plain(value: Any) -> Any:
    """`value` as strict JSON has it: no NumPy types, and null for a number that is not finite."""
    if type(value) is float:  # by far the commonest
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load(folder: str | Path) -> Outputs:
    """Open a stored run, as `saepipe run` wrote it."""
    folder = locate(folder)
    manifest = read_manifest(folder)
    if manifest.get("status") == GATE_FAILED:
        raise InputError(f"{folder} has no estimates: the run failed a quality gate. See its {MANIFEST}.")
    estimates = read_parquet(folder / ESTIMATES)
    names = _read_json(folder / AREA_NAMES) if (folder / AREA_NAMES).exists() else {}
    exact = f"{EXACT}/" if manifest["format_version"] > 2 else ""
    files = {table.name: f"{exact}{table.name}.parquet" for table in DERIVED_TABLES}
    derived = {name: read_parquet(folder / one) for name, one in files.items() if one in manifest.get("outputs", ())}
    records = [manifest["warnings"], _read_json(folder / exact / MODEL), _read_json(folder / exact / DIAGNOSTICS)]
    try:
        manifest["warnings"], model, diagnostics = with_phrases(records, manifest.get("phrases", {}))
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged: its phrases are not as saepipe wrote them.") from None
    if is_outdated(manifest):
        progress.current().warn([{"code": OLD_RUN, "message": RERUN_ADVICE.format(folder=folder)}])
    subareas = read_parquet(folder / SUBAREAS) if SUBAREAS in manifest.get("outputs", ()) else None
    return migrated(Outputs(estimates, model, manifest, diagnostics, folder, names, derived, subareas))


def locate(folder: str | Path) -> Path:
    """The run's own folder, also from a `latest` pointer, which is a link or else a file that holds its name."""
    path = Path(folder).expanduser()
    if path.name == LATEST and path.is_file():
        path = path.parent / path.read_text("utf-8", "replace").strip()
    return path.resolve()


def moved_with(path: str, folder: Path, manifest: Mapping[str, Any]) -> str:
    """Where a stored path would be, if it had moved together with the run's folder."""
    origin = manifest.get("folder", str(folder))
    paths = ntpath if PureWindowsPath(origin).drive else posixpath  # as spelt by the system that stored the run
    try:
        return os.path.normpath(folder.joinpath(*paths.relpath(path, origin).split(paths.sep)))
    except ValueError:  # on another Windows drive
        return path


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        reason = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run's folder: {reason}.")
    manifest = _read_json(folder / MANIFEST)
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder} was written by a newer saepipe, in format version {version}. "
            f"This one, {__version__}, reads up to version {FORMAT_VERSION}: upgrade it to open the run."
        )
    is_whole = all(isinstance(manifest.get(key), kind) for key, kind in _MANIFEST_PARTS.items())
    if version not in range(1, FORMAT_VERSION + 1) or not is_whole:
        raise InputError(f"{folder / MANIFEST} is damaged, or is not saepipe's.")
    if "simulation" in manifest["config"]:
        raise InputError(f"{folder} holds a simulation study, not a run. Its results are in simulation.csv.")
    return manifest | {"config": migrated_config(manifest["config"], manifest["format_version"])}


def read_parquet(path: Path) -> pl.DataFrame:
    try:
        return pl.read_parquet(path.read_bytes())
    except PermissionError:
        raise InputError(
            f"{path} holds exact values, and you may not read it. Its owner can share it with you, "
            'and publish.exact_files = "group" opens later runs to the folder\'s group.'
        ) from None
    except (OSError, pl.exceptions.PolarsError):
        raise InputError(f"{path} is missing or damaged. Restore it, or use saepipe rerun.") from None


def _read_json(path: Path) -> dict[str, Any]:
    with refusing(f"cannot read {path}"), suppress(ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    raise InputError(f"{path} is damaged: it is not the JSON that saepipe wrote.")


def phrases_in(*records: Any) -> dict[str, Any]:
    """JSON keeps only a phrase's English. The manifest keeps these templates and values, to translate a stored run."""
    return {stored.pop("text"): stored for stored in map(_stored_phrase, _phrases(records))}


def with_phrases(record: Any, phrases: Mapping[str, Any]) -> Any:
    """`record` as JSON gave it, with its phrases restored."""
    return with_texts(record, lambda text: _restored({"text": text, **phrases[text]}) if text in phrases else text)


def _phrases(record: Any) -> Iterator[Phrase]:
    if isinstance(record, Phrase):
        yield record
    elif isinstance(record, dict | list | tuple):
        for item in record.values() if isinstance(record, dict) else record:
            yield from _phrases(item)


def _stored_phrase(text: str) -> Any:
    if not isinstance(text, Phrase):
        return {"number": str(text)} if isinstance(text, Numeral) else text
    values = {place: _stored_phrase(value) for place, value in text.values.items()}
    count = {} if text.number is None else {"count": text.number}
    return {"text": str(text), "template": text.template, "values": values, **count}


def _restored(stored: Any) -> str:
    if isinstance(stored, str):
        return stored
    if "number" in stored:
        return Numeral(stored["number"])
    text = Phrase(stored["text"])
    text.template, text.number = stored["template"], stored.get("count")
    text.values = {place: _restored(value) for place, value in stored["values"].items()}
    return text
