"""What to run, and where."""

from dataclasses import dataclass
from pathlib import Path

from saepipe.config import Config


@dataclass(frozen=True)
class Job:
    """A config, with the choices that do not change its figures."""

    config: Config
    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
