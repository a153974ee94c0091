"""How work runs on this machine: in timed stages, whose tasks are one Dask graph per call, on threads."""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeVar

import dask.local
import dask.system
import dask.threaded
import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

from saepipe import progress

Outcome = TypeVar("Outcome")
Work = Callable[..., Outcome]
Tasks = Sequence[tuple[Any, ...]]
Receiver = Callable[[Any], Any] | None

_WORTH_RELEASING = 600e6  # bytes in use. Taking the pages back costs a smaller run a tenth of its time
_thread_pools = cache(ThreadpoolController)  # looking for the libraries takes milliseconds
without_float_warnings = partial(np.errstate, over="ignore", invalid="ignore", divide="ignore")


class Executor:
    """Runs independent tasks. Results come in the tasks' order, so no sum depends on timing."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or dask.system.CPU_COUNT

    @contextmanager
    def steady(self) -> Iterator[None]:
        """BLAS on one thread, so that no sum depends on the machine's cores, and overflows left as inf or NaN."""
        with _thread_pools().limit(limits=1, user_api="blas"), without_float_warnings():
            yield

    def map(self, function: Work[Outcome], tasks: Tasks, label: str, receive: Receiver = None) -> list[Outcome]:
        """`function(*task)` for each task. A task's `Shard`, if it has one, is its first argument.

        `receive` is called on this machine as each task ends, and what it returns replaces the outcome.
        """
        with progress.current().step(label, len(tasks)) as advance, self.steady():

            def work(task: tuple[Any, ...]) -> Outcome:
                outcome = function(*task)
                advance(1)
                return outcome if receive is None else receive(outcome)

            graph = {(label, place): (partial(work, task),) for place, task in enumerate(tasks)}
            if min(self.workers, len(tasks)) <= 1:
                return list(dask.local.get_sync(graph, list(graph)))
            return list(dask.threaded.get(graph, list(graph), num_workers=self.workers))


class InlineExecutor(Executor):
    """For work that is itself a Dask task, such as a simulation's repetition. The caller holds BLAS to one thread."""

    def __init__(self) -> None:
        super().__init__(workers=1)

    @contextmanager
    def steady(self) -> Iterator[None]:
        with without_float_warnings():
            yield

    def map(self, function: Work[Outcome], tasks: Tasks, label: str, receive: Receiver = None) -> list[Outcome]:
        return [function(*task) if receive is None else receive(function(*task)) for task in tasks]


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


def release_freed_memory() -> None:
    """glibc keeps what many small arrays have freed, and the next stage's large arrays would come on top of that."""
    is_large = psutil.Process().memory_info().rss > _WORTH_RELEASING
    if is_large and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
