"""The client's share of a run on a cluster, when the client reads the census and when the workers do.

python benchmarks/cluster.py SCHEDULER CONFIG [section.key=VALUE ...]
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from distributed import Client

from saepipe import pipeline
from saepipe.config import load_config
from saepipe.execution.cluster import ClusterExecutor
from saepipe.runs.job import Job


def cpu_seconds(client: Client) -> tuple[float, float]:
    """Of this process, and of the scheduler and workers together."""
    others = [client.run_on_scheduler(lambda: time.process_time()), *client.run(lambda: time.process_time()).values()]
    return time.process_time(), sum(others)


def main() -> None:
    address, config, tables = sys.argv[1], load_config(sys.argv[2], sys.argv[3:]), []
    with Client(address, set_as_default=False) as client, tempfile.TemporaryDirectory() as folder:
        for reader, workers_read in (("to warm up", True), ("the client reads", False), ("the workers read", True)):
            job = Job(config, Path(folder, reader), scheduler=address)
            start, before = time.perf_counter(), cpu_seconds(client)
            with mock.patch.object(ClusterExecutor, "all_see", return_value=workers_read):
                tables.append(pipeline.run(job).estimates)
            own, others = (after - first for after, first in zip(cpu_seconds(client), before, strict=True))
            print(
                f"{reader}: {time.perf_counter() - start:.1f} s. CPU: the client {own:.1f} s, "
                f"the cluster {others:.1f} s; the client's share is {own / (own + others):.0%}"
            )
    print("The tables are", "identical." if tables[1].equals(tables[2]) else "DIFFERENT.")


if __name__ == "__main__":
    main()
