"""Tasks packed for another machine, with shards and large arrays taken out so that each travels only once.

A worker imports this module, and the scheduler does too. Neither needs any of the client's files.
"""

import io
import os
import pickle
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

import saepipe
from saepipe.errors import InputError
from saepipe.faults import disclosable
from saepipe.inputs import Block, Shard

_LARGE_BYTES = 1 << 16


@dataclass(frozen=True)
class Parcel:
    """A pickled call, and the shards and arrays that it refers to by their place in `cargo`."""

    call: bytes
    cargo: tuple[Any, ...]


@dataclass(frozen=True)
class Failure:
    """An exception as a task's result. Dask would write a raised one to the worker's log, with the task's arguments."""

    error: Exception


@dataclass(frozen=True, eq=False)
class Held:
    """A value that a task has left on a worker. In another task's arguments, it stands for that value."""

    future: Any  # of its pickle


@dataclass(frozen=True)
class HeldShard(Shard):
    held: Held

    def load(self) -> Block:
        return _opened(self.held.future.result()).load()


def held_in(item: Any) -> Held | None:
    return item.held if isinstance(item, HeldShard) else item if isinstance(item, Held) else None


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, separates_arrays: bool) -> None:
        super().__init__(file, protocol=5)
        self._separates_arrays = separates_arrays
        self.cargo: dict[int, tuple[int, Any]] = {}  # by id(), each item's place and the item

    def persistent_id(self, item: Any) -> int | None:
        is_large = self._separates_arrays and isinstance(item, np.ndarray) and item.nbytes >= _LARGE_BYTES
        if not (is_large or isinstance(item, Shard | Held)):
            return None
        return self.cargo.setdefault(id(item), (len(self.cargo), item))[0]


class _Unpacker(pickle.Unpickler):
    def __init__(self, call: bytes, cargo: Sequence[bytes]) -> None:
        super().__init__(io.BytesIO(call))
        self._cargo = [_opened(item) for item in cargo]

    def persistent_load(self, place: int) -> Any:
        return self._cargo[place]


def _opened(payload: bytes) -> Any:
    value = pickle.loads(payload)
    if isinstance(value, Failure):
        raise value.error
    return value


def pack(function: Callable[..., Any], task: tuple[Any, ...], *, separates_arrays: bool = True) -> Parcel:
    file = io.BytesIO()
    packer = _Packer(file, separates_arrays)
    packer.dump((function, task))
    return Parcel(file.getvalue(), tuple(item for _, item in packer.cargo.values()))


def pack_cargo(item: Any) -> bytes:
    return pickle.dumps(item.detached() if isinstance(item, Shard) else item, protocol=5)


def perform(expected: dict[str, str], call: bytes, *cargo: bytes) -> Any:
    """Run a parcel on a worker, which may have joined since the versions were checked."""
    try:
        if mismatch := describe_mismatch(expected, environment()):
            raise InputError(f"a Dask worker has {mismatch}. Install the same versions on every machine.")
        function, task = _Unpacker(call, cargo).load()
        threadpool_limits(1, user_api="blas")  # not undone, since the worker's other threads are mid-task
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # as in `Executor.steady`
            return function(*task)
    except Exception as error:
        return Failure(disclosable(error))


def perform_and_keep(outputs: int, expected: dict[str, str], call: bytes, *cargo: bytes) -> list[bytes]:
    """The pickles of a parcel's outputs. A failure takes the place of each, and so reaches the client."""
    outcome = perform(expected, call, *cargo)
    values = [outcome] * outputs if isinstance(outcome, Failure) else outcome
    return [cloudpickle.dumps(value, protocol=5) for value in values]


def reschedule(keys: Sequence[str], dask_scheduler: Any) -> None:
    """On the scheduler: give these tasks to a worker again. It chooses among those that are not paused."""
    waiting = [key for key in keys if key in dask_scheduler.tasks and dask_scheduler.tasks[key].state == "processing"]
    dask_scheduler.transitions(dict.fromkeys(waiting, "released"), stimulus_id="saepipe-paused-worker")


def sees(files: Mapping[str, tuple[int, int]]) -> bool:
    """Whether each file can be read here, and has the given size and time of change."""
    try:
        found = {path: Path(path).stat() for path in files if os.access(path, os.R_OK)}
    except OSError:
        return False
    return {path: (status.st_size, status.st_mtime_ns) for path, status in found.items()} == files


@cache
def environment() -> dict[str, str]:
    """The versions that must agree across a cluster, for tasks to run there and give the same figures."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "polars", "distributed")}
    return {"saepipe": saepipe.__version__, "Python": platform.python_version().rpartition(".")[0], **libraries}


def describe_mismatch(ours: dict[str, str], theirs: dict[str, str]) -> str:
    differing = (name for name in ours if theirs.get(name) != ours[name])
    return ", ".join(f"{name} {theirs.get(name)} where this machine has {ours[name]}" for name in differing)
