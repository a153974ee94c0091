"""Where tasks run: this machine's threads, or an existing Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from saepipe.predict.executor import Executor


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    yield Executor(workers)
