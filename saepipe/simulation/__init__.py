"""Simulation studies: how a method behaves over repeated samples from a population whose truth is known."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe.errors import QualityWarning
from saepipe.runs.job import checked_workers
from saepipe.simulation.config import load_plan

if TYPE_CHECKING:
    from saepipe.simulation.result import StudyResult

__all__ = ["simulate"]


def simulate(
    config: str | os.PathLike[str],
    *,
    changes: Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> "StudyResult":
    """Do what `saepipe simulate` does: write a study's folder, and return its `.table`, `.summary` and `.manifest`.

    `changes` are texts as `--set` takes them, such as `["simulation.repetitions=50"]`. Raises `InputError` for a
    bad config or table. Failed repetitions give a warning.
    """
    plan = load_plan(Path(config), [changes] if isinstance(changes, str) else changes)
    workers = checked_workers(workers)
    from saepipe.simulation.running import run_study

    result = run_study(plan, None if out is None else Path(out), workers, scheduler)
    for warning in result.warnings:
        warnings.warn(f"{warning['code']}: {warning['message']}", QualityWarning, stacklevel=2)
    return result
