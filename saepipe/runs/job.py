"""What to run, and where."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Job:
    """A config, with the choices that do not change its figures."""

    config: Config
    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    cache: Path | None = None
    parent: Parent | None = None
    # Files of one folder, to be copied into the run's and recorded as lying there. For the demo's public data.
    enclosures: tuple[Path, ...] = ()


def checked_workers(workers: int | None) -> int | None:
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers should be a whole number, 1 or more, not {shown(workers)}.")
    return workers
