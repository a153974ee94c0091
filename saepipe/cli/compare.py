"""`saepipe compare`: what differs between two runs."""

import argparse
from pathlib import Path

from saepipe.cli.options import positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run_a", type=Path, metavar="RUN_A", help="a run's folder")
    parser.add_argument("run_b", type=Path, metavar="RUN_B", help="the folder of the run to set against it")
    parser.add_argument("--top", type=positive, default=10, metavar="N", help="how many areas to list (default: 10)")


def main(options: argparse.Namespace) -> None:
    from saepipe.runs.compare import compare

    print(compare(options.run_a, options.run_b, options.top))
