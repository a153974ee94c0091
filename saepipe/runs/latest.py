"""Scheduled production in one output folder: taking turns, the `latest` pointer, and knowing when to skip."""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from saepipe import progress
from saepipe.config import Config
from saepipe.errors import InputError
from saepipe.runs import checksums, stored
from saepipe.runs.locks import holding
from saepipe.runs.manifest import versions
from saepipe.runs.moving import move

_TURN = ".saepipe-production"


@contextmanager
def taking_turn(output: Path) -> Iterator[None]:
    """Wait until no other production run is at work in `output`."""
    with ExitStack() as stack:
        try:
            output.mkdir(parents=True, exist_ok=True)
            if (output / _TURN).exists():
                progress.current().say(f"Waiting for another production run in {output}")
            stack.enter_context(holding(output / _TURN, patience=math.inf))
        except OSError as error:
            raise InputError(f"cannot write to the output folder {output} ({error.strerror}).") from None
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
    """The latest run's folder, if it came from this config, these inputs and these versions."""
    folder = stored.locate(config.output / stored.LATEST)
    try:
        manifest = stored.read_manifest(folder)
    except InputError:
        return None
    if manifest["config"] != config.resolved() or manifest["versions"] != versions():
        return None
    before = checksums.recorded(manifest["inputs"])
    boundaries = [Path(path) for path in before.get("boundaries", ())]
    now = checksums.of_tables(config) | {"boundaries": {str(path): checksums.sha256(path) for path in boundaries}}
    return None if any(checksums.differences(before, now)) else folder
