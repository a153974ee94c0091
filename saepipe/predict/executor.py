"""Where tasks run: one Dask graph per call, on this machine's threads."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.local
import dask.system
import dask.threaded
from threadpoolctl import threadpool_limits

from saepipe import progress

Outcome = TypeVar("Outcome")


class Executor:
    """Runs independent tasks. Results come in the tasks' order, so no sum depends on timing."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or dask.system.CPU_COUNT

    def map(self, function: Callable[..., Outcome], tasks: Sequence[tuple[Any, ...]], label: str) -> list[Outcome]:
        """`function(*task)` for each task. A task's `Shard`, if it has one, is its first argument."""
        with progress.current().step(label, len(tasks)) as advance, threadpool_limits(1, user_api="blas"):

            def work(task: tuple[Any, ...]) -> Outcome:
                outcome = function(*task)
                advance(1)
                return outcome

            graph = {(label, place): (partial(work, task),) for place, task in enumerate(tasks)}
            if min(self.workers, len(tasks)) <= 1:
                return list(dask.local.get_sync(graph, list(graph)))
            return list(dask.threaded.get(graph, list(graph), num_workers=self.workers))


class InlineExecutor(Executor):
    """For work that is itself a Dask task, such as a simulation's repetition. The caller holds BLAS to one thread."""

    def __init__(self) -> None:
        super().__init__(workers=1)

    def map(self, function: Callable[..., Outcome], tasks: Sequence[tuple[Any, ...]], label: str) -> list[Outcome]:
        return [function(*task) for task in tasks]
