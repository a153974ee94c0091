"""Time and peak memory of reading, validating and sharding a run's tables.

python benchmarks/reading.py CONFIG [section.key=VALUE ...]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from saepipe.config import load_config
from saepipe.tables import prepare


def main() -> None:
    config = load_config(sys.argv[1], sys.argv[2:])
    with tempfile.TemporaryDirectory() as scratch:
        wall, cpu = time.perf_counter(), time.process_time()
        population = prepare(config, Path(scratch)).population
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        on_disk = sum(path.stat().st_size for path in Path(scratch).iterdir())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(
        f"{population.cell_rows.sum():,} rows in {len(population.areas.codes):,} areas, imports excluded: "
        f"{wall:.2f} s, {cpu:.2f} s of CPU, {peak / 1e6:.0f} MB of memory, {on_disk / 1e6:.0f} MB of shards on disk"
    )


if __name__ == "__main__":
    main()
