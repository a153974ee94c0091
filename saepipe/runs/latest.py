"""Scheduled production in one output folder: taking turns, the `latest` pointer, and knowing when to skip."""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from saepipe import progress
from saepipe.config import Config
from saepipe.errors import GateError, InputError, bullets
from saepipe.faults import refusing
from saepipe.runs import checksums, deliveries, stored
from saepipe.runs.folder import move
from saepipe.runs.gates import explained
from saepipe.runs.locks import locked
from saepipe.runs.manifest import GATE_FAILED, versions

_TURN = ".saepipe-production"


@contextmanager
def taking_turn(output: Path) -> Iterator[None]:
    """Wait until no other production run is at work in `output`."""
    with ExitStack() as stack:
        with refusing(f"cannot write to the output folder {output}"):
            output.mkdir(parents=True, exist_ok=True)
            if (output / _TURN).exists():
                progress.current().say(f"Waiting for another production run in {output}")
            stack.enter_context(locked(output / _TURN, patience=math.inf))
        yield


def point_to(folder: Path) -> None:
    """Make `latest`, beside `folder`, name it, in one step. Call it while taking a turn."""
    draft = folder.parent / _TURN / stored.LATEST
    draft.unlink(missing_ok=True)
    if sys.platform != "win32":  # there, no rename can replace a link to a folder
        with suppress(OSError):  # some network disks have no links
            draft.symlink_to(folder.name)
    if not draft.is_symlink():
        draft.write_text(folder.name + "\n", encoding="utf-8")
    move(draft, folder.parent / stored.LATEST)


def up_to_date(config: Config) -> Path | None:
    """The latest run's folder, if it came from this config, these inputs and these versions.

    If a gate has stopped just this since then, its findings are raised again, so that no second folder is written.
    """
    latest = stored.locate(config.output / stored.LATEST)
    if _is_repeated_by(config, _manifest(latest)):
        return latest
    later = (one for one in config.output.glob("[0-9]*") if not latest.is_dir() or one.name > latest.name)
    for folder in sorted(later, reverse=True):
        manifest = _manifest(folder)
        if manifest.get("status") == GATE_FAILED and "delivery" in manifest and _is_repeated_by(config, manifest):
            findings = bullets(explained(one) for one in manifest["warnings"] if "token" in one and not one["accepted"])
            raise GateError(f"nothing has changed since a quality gate stopped the run {folder}.{findings}")
    return None


def baseline(output: Path) -> deliveries.Delivery:
    """The delivery of the last run that passed."""
    manifest = _manifest(stored.locate(output / stored.LATEST))
    return deliveries.baseline_after(manifest) if manifest else {}


def _manifest(folder: Path) -> dict[str, Any]:
    with suppress(InputError):
        return stored.read_manifest(folder)
    return {}


def _is_repeated_by(config: Config, manifest: Mapping[str, Any]) -> bool:
    is_same = manifest.get("config") == config.resolved() and manifest["versions"] == versions()
    return is_same and not checksums.have_changed(manifest, config)
