"""The stages of a run or a study, each called and timed in one way."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from saepipe.execution.executor import release_freed_memory

Outcome = TypeVar("Outcome")


@dataclass
class Stages:
    """Calls each stage and times it. The Prefect flows override `call`, to make each one a task."""

    timings: dict[str, float] = field(default_factory=dict)

    def run(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        start = time.perf_counter()
        outcome = self.call(name, stage)
        release_freed_memory()
        self.timings[name] = round(time.perf_counter() - start, 3)
        return outcome

    def call(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        return stage()
