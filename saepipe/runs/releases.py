"""Making a run public: what may be released, and versions that are never changed."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import polars as pl

from saepipe import __version__, progress
from saepipe.catalogue.methods import ROW_METHODS, by_preference
from saepipe.config.sections import Publish
from saepipe.config.values import shown
from saepipe.errors import InputError, reworded
from saepipe.estimates.description import counts
from saepipe.estimates.headline import headline_of
from saepipe.estimates.outputs import Outputs
from saepipe.faults import refusing
from saepipe.publish.edition import periods_of
from saepipe.publish.public import revisions
from saepipe.publish.public.files import ESTIMATES, write_files
from saepipe.publish.public.table import Version, public_table, read_table, with_one_period
from saepipe.runs import archive, stored
from saepipe.runs.checksums import sha256
from saepipe.runs.folder import claim, whole_folder
from saepipe.runs.gates import unaccepted
from saepipe.runs.locks import FolderBusy
from saepipe.runs.manifest import resolved
from saepipe.runs.migration import is_outdated
from saepipe.runs.rerun import what_if
from saepipe.wording import ENGLISH, listing

Record = dict[str, Any]

RECORD = "release.json"
FORMAT_VERSION = 1

_NAME = re.compile(r"\w(?:[\w .-]*\w)?")
_VERSION = re.compile(r"v([1-9]\d*)")
_DISCLOSURE_RULES = ("min_census", "min_survey")
_SAME_IN_ALL_PERIODS = ("method", "confidence", "counts", "unit")
_IN_HISTORY = ("version", "created", "reason", "method")
_PATIENCE_SECONDS = 1800  # another release may be copying a census


def release(
    run: str | Path, to: Path, name: str, method: str | None, period: str | None, reason: str | None
) -> tuple[Path, Version]:
    """Write the next version of `to/name`, after archiving the run's inputs."""
    folder, to, reason = stored.locate(run), to.expanduser().resolve(), (reason or "").strip() or None
    _refuse_place(folder, to, name)
    result = _releasable(folder)
    method = _method(result, method)
    table = public_table(result, method)
    if period is not None and period not in (periods := periods_of(table)):
        raise InputError(f"--period {period}: the run has {listing(periods) if periods else 'no periods'}.")
    with _taking_turn(to / name):
        earlier, published = _latest_version(to / name) or ({}, table.clear())
        if earlier and not reason:
            raise InputError(
                f"{to / name} has version {earlier['version']} already, and a version is never changed. "
                "To publish another, give --reason, which the public will read."
            )
        version = _version(result, table, _record(result, name, method, reason, earlier), period, earlier, published)
        kept_in = archive.keep(folder, result.manifest)
        progress.current().say(f"The inputs are kept in {kept_in}, which is confidential.")
        target = to / name / f"v{version.record['version']}"
        with whole_folder(target) as draft:
            write_files(version, result, draft)
            files = {path.name: sha256(path) for path in sorted(draft.iterdir())}
            stored.write_json(draft / RECORD, {**version.record, "files": files})
    return target, version


def _refuse_place(folder: Path, to: Path, name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"--name {name!r} cannot be a folder's name. Use letters, digits, spaces, dots and hyphens.")
    for public in (to, (to / name).resolve()):
        if folder.is_relative_to(public) or public.is_relative_to(archive.beside(folder)):
            raise InputError(
                f"{public} would be public, but it holds the run or the confidential archive of its inputs. "
                "Give --to a folder of its own."
            )
        if public.is_relative_to(folder):
            raise InputError(f"{public} is in the run's own folder, which is never changed. Give --to another.")


def _releasable(folder: Path) -> Outputs:
    manifest = stored.read_manifest(folder)
    if is_outdated(manifest):
        raise InputError(f"{folder} is older than the present disclosure rules. Release a saepipe rerun of it.")
    result = stored.load(folder)
    if problems := list(_objections(folder, manifest)):
        raise InputError(*problems)
    return result


def _objections(folder: Path, manifest: Mapping[str, Any]) -> Iterator[str]:
    if changes := what_if(manifest):
        keys = listing(change["key"] for change in changes)
        yield f"{folder} is a what-if: a rerun that changed {keys}. Put that in the config, and release a run of it."
    for key in _DISCLOSURE_RULES:
        if (own := manifest["config"]["publish"][key]) < (least := Publish.model_fields[key].default):
            yield f"the run weakened the disclosure rules: publish.{key} is {own}, and a release needs {least} or more."
    frames = [name for name, record in manifest["inputs"].items() if not record["files"]]
    if frames or resolved(manifest["config"]) is None:
        yield "the run used a frame or a function of a Python session, so it cannot be repeated. Use files."
    for name, checksum in manifest.get("outputs", {}).items():
        if name.endswith((".parquet", ".geojson", stored.AREA_NAMES)) and sha256(folder / name) != checksum:
            yield f"{folder / name} has changed since the run. Restore it, or use saepipe rerun."
    for one in unaccepted(manifest):
        yield (
            f"nobody has accepted the finding {one['code']}, so the run cannot be released: {one['message']} "
            f"Correct the input, or add {shown(one.get('token', 'its token'))} to publish.accept, and run again."
        )


def _method(result: Outputs, method: str | None) -> str:
    table = result.estimates
    methods = by_preference(table["method"].unique())
    if method is None:
        headline = headline_of(table, result.comparisons)
        method = (result.manifest.get("headline") or {}).get("method") or (headline.method if headline else methods[0])
        method = benchmarked if (benchmarked := ROW_METHODS[method].benchmarked.name) in methods else method
    elif method not in methods:
        raise InputError(f"--method {method}: the run has {listing(methods)}.")
    if others := sorted(set(table["indicator"]) - set(table.filter(method=method)["indicator"])):
        progress.current().say(f"{method} does not give {listing(others)}, so the release does not have that.")
    return method


@contextmanager
def _taking_turn(folder: Path) -> Iterator[None]:
    """Releases from other machines or users do not wait. Of two that want one version, the second then fails."""
    unwritable = refusing(f"cannot write in {folder}", "Give --to another folder.")
    try:
        with unwritable, claim(folder, _PATIENCE_SECONDS), reworded(_without_flag):
            yield
    except FolderBusy:
        raise InputError(f"another release is still writing in {folder}. Try again when it has ended.") from None


def _without_flag(message: str) -> str:
    return message.replace("this run worked. Give --out a new folder.", "this release worked. Release again.")


def _latest_version(folder: Path) -> tuple[Record, pl.DataFrame] | None:
    """Its release.json and its table."""
    numbers = [int(found[1]) for path in folder.glob("v*") if (found := _VERSION.fullmatch(path.name))]
    if not numbers:
        return None
    folder = folder / f"v{max(numbers)}"
    try:
        record = json.loads((folder / RECORD).read_bytes())
        is_whole = record["version"] == max(numbers) and record["files"][ESTIMATES] == sha256(folder / ESTIMATES)
    except (OSError, ValueError, LookupError, TypeError, InputError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{folder} is not as it was released, so revisions cannot be measured from it. Restore it.")
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was released by a newer saepipe. Upgrade this one, {__version__}.")
    return record, read_table((folder / ESTIMATES).read_bytes())


def _record(result: Outputs, name: str, method: str, reason: str | None, earlier: Record) -> Record:
    assert result.folder is not None
    config, report = result.manifest["config"], result.manifest["config"].get("report", {})
    return {
        "format_version": FORMAT_VERSION,
        "name": name,
        "version": earlier.get("version", 0) + 1,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "reason": reason,
        "language": report.get("language", ENGLISH),
        "method": method,
        "confidence": config["estimate"]["confidence"],
        "counts": counts(config),
        "unit": report.get("unit"),
        "saepipe": __version__,
        "run": {"created": result.manifest["created"], "manifest_sha256": sha256(result.folder / stored.MANIFEST)},
        "history": [*earlier["history"], {key: earlier[key] for key in _IN_HISTORY}] if earlier else [],
    }


def _version(
    result: Outputs, table: pl.DataFrame, record: Record, period: str | None, earlier: Record, published: pl.DataFrame
) -> Version:
    kept = [name for name in periods_of(published) if period not in (None, name)]
    if period is not None:
        table = with_one_period(table, period, published)
    for key in _SAME_IN_ALL_PERIODS if kept else ():
        if earlier[key] != record[key]:
            raise InputError(
                f"with --period, the estimates for {listing(kept)} would keep the {key} {earlier[key]!r}, and "
                f"those for {period} would have {record[key]!r}. Use the same, or release all periods."
            )
    if (table if period is None else table.filter(period=period))["estimate"].is_null().all():
        method = record["method"]
        raise InputError(f"every estimate of {method} is suppressed or withheld, so there is none to release.")
    lines = result.manifest["config"]["estimate"].get("poverty_line", ())
    moved = revisions.between(published, table, any(isinstance(line, dict) for line in lines)) if earlier else None
    record = record | {
        "periods": periods_of(table),
        "new_periods": [name for name in periods_of(table) if name not in periods_of(published)],
        "kept_periods": kept,
        "revisions": None if moved is None else revisions.counts(moved),
    }
    return Version(record, table, moved, result.manifest)
