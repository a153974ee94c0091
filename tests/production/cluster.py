"""A real Dask cluster on loopback, and tasks that its workers can import."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from saepipe.inputs import Block, MemoryShard, Shard
from tests.production.office import ROOT, started, wait_for

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, stack, folder, protocol):
        self._stack, self._folder = stack, folder
        self._logs = []
        file = folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", 0, "--protocol", protocol, "--scheduler-file", file)
        self.address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]

    def add_workers(self, count, first_on_path=ROOT):
        joined = self._joined() + count
        settings = {"PYTHONPATH": os.pathsep.join(map(str, [first_on_path, ROOT])), "OPENBLAS_NUM_THREADS": "2"}
        options = [
            self.address,
            "--nthreads",
            1,
            "--no-nanny",
            "--memory-limit",
            "4GB",
            "--local-directory",
            self._folder,
        ]
        workers = [self._start("dask_worker", *options, env=settings) for _ in range(count)]
        wait_for(lambda: self._joined() == joined)
        return workers

    def logged(self):
        return "".join(path.read_text() for path in self._logs)

    def _joined(self):
        return self.logged().count("Registered to:")

    def _start(self, module, *arguments, **options):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *arguments, *LOOPBACK]
        # A log for each process: on Windows, those that append to one file overwrite each other.
        self._logs.append(self._folder / f"{len(self._logs)}.log")
        log = self._stack.enter_context(self._logs[-1].open("w"))
        process = started(command, cwd=self._folder, stdout=log, stderr=subprocess.STDOUT, **options)
        return self._stack.enter_context(process)


@contextmanager
def running_cluster(folder, protocol="tcp"):
    with ExitStack() as stack:
        yield Cluster(stack, folder, protocol)


@dataclass(frozen=True)
class ClientOnlyShard(Shard):
    """Stands for a file that only the client can read. `reads` gets a line each time it is sent."""

    reads: Path

    def load(self):
        raise AssertionError("a worker read the client's disk")

    def detached(self):
        with self.reads.open("a") as file:
            print(self.start, file=file)
        return MemoryShard(self.start, self.rows, Block(np.arange(self.start, self.start + self.rows, dtype=float)))


def weighted_total(shard, weights):
    return float(shard.load().x.sum() * weights.sum())


def blas_threads():
    from threadpoolctl import threadpool_info

    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def set_paused(is_paused, dask_worker):
    """Moves the share of its memory at which a worker pauses, and lets its own monitor do the rest."""
    dask_worker.memory_manager.memory_pause_fraction = 1e-9 if is_paused else 0.8


def pause_once(marker):
    """The first worker to call this pauses, with tasks in its queue."""
    from distributed import get_worker

    with suppress(FileExistsError):
        marker.touch(exist_ok=False)
        set_paused(True, get_worker())
        wait_for(lambda: get_worker().status.name == "paused")
    return 1
