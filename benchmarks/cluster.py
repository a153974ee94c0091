"""The client's share of a run on a local cluster, when the client reads the census and when the workers do.

python benchmarks/cluster.py CONFIG [section.key=VALUE ...]
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from distributed import Client, SubprocessCluster

from saepipe import pipeline
from saepipe.config import load_config
from saepipe.execution.cluster import ClusterExecutor
from saepipe.runs.job import Job

WORKERS = 2


def cpu_seconds(client: Client) -> tuple[float, float]:
    """Of this process, and of the scheduler and workers together."""
    others = [client.run_on_scheduler(lambda: time.process_time()), *client.run(lambda: time.process_time()).values()]
    return time.process_time(), sum(others)


def main() -> None:
    config, tables = load_config(sys.argv[1], sys.argv[2:]), []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        SubprocessCluster(n_workers=WORKERS, threads_per_worker=1, worker_kwargs=loopback, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        tempfile.TemporaryDirectory() as folder,
    ):
        for reader, workers_read in (("to warm up", True), ("the client reads", False), ("the workers read", True)):
            job = Job(config, Path(folder, reader), scheduler=cluster.scheduler_address)
            start, before = time.perf_counter(), cpu_seconds(client)
            with mock.patch.object(ClusterExecutor, "all_see", return_value=workers_read):
                tables.append(pipeline.run(job).estimates)
            own, others = (after - first for after, first in zip(cpu_seconds(client), before, strict=True))
            print(
                f"{reader}: {time.perf_counter() - start:.1f} s. CPU: the client {own:.1f} s, the cluster {others:.1f} s;"
                f" the client's share is {own / (own + others):.0%}"
            )
    print("The tables are", "identical." if tables[1].equals(tables[2]) else "DIFFERENT.")


if __name__ == "__main__":
    main()
