"""What to run, and where."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from saepipe.config import Config
from saepipe.config.values import shown
from saepipe.errors import InputError


@dataclass(frozen=True)
class Parent:
    """The stored run that a rerun repeats."""

    folder: Path
    manifest: dict[str, Any]
    allow_changed_inputs: bool
    archive: Path | None = None  # where its inputs are read, if the originals have changed
    archived: Mapping[str, str] = field(default_factory=dict)  # those paths of the config, and their stored spelling


@dataclass(frozen=True)
class Job:
    """A config, with the choices that do not change its figures."""

    config: Config
    out: str | PathLike[str] | None = None
    workers: int | None = None
    scheduler: str | None = None
    cache: str | PathLike[str] | None = None
    parent: Parent | None = None
    # Files of one folder, to be copied into the run's and recorded as lying there. For the demo's public data.
    enclosures: tuple[Path, ...] = ()
    baseline: Mapping[str, Any] | None = None  # in production, the delivery that the inputs are set against


def checked_workers(workers: int | None) -> int | None:
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers should be a whole number, 1 or more, not {shown(workers)}.")
    return workers
