"""What the counts, ranks and correlations add to the standard job, in CPU seconds and peak memory.

    python benchmarks/rankings_cost.py [--keep DIR] [--repeats 3]

Whole processes run in turn, with the number of poor and the derived tables, and without them. The least of each is
shown. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from standard import workload

RUN = "import sys; from saepipe import cli, pipeline; {} sys.exit(cli.main(sys.argv[1:]))"
WITHOUT = "derive = pipeline.derive; pipeline.derive = lambda values, *rest: derive((), *rest);"
COUNTED = '--set=estimate.indicators=["mean", "fgt0", "fgt1", "fgt2", "poor"]'
CASES = {"Without": (WITHOUT, []), "Ranks and correlations": ("", []), "The number of poor too": ("", [COUNTED])}


def used(config: Path, patch: str, changes: list[str]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", RUN.format(patch), "run", config, "--out", Path(scratch, "run"), "-q"]
        _, status, usage = os.wait4(subprocess.Popen([*command, *changes], stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("The run failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e9 * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, help="the folder of standard.py's workloads")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        config = workload((options.keep or Path(scratch)) / "standard") / "run.toml"
        rounds = [[used(config, *case) for case in CASES.values()] for _ in range(options.repeats)]
    print("| Job | CPU seconds | Peak GB |\n|---|--:|--:|")
    for name, runs in zip(CASES, zip(*rounds, strict=True), strict=True):
        seconds, gigabytes = map(min, zip(*runs, strict=True))
        print(f"| {name} | {seconds:.1f} | {gigabytes:.2f} |")


if __name__ == "__main__":
    main()
