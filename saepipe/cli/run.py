"""`saepipe run`: the main job."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from saepipe import progress
from saepipe.cli.options import add_running
from saepipe.config import load_config
from saepipe.runs.job import Job

if TYPE_CHECKING:
    from saepipe.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the run's TOML file")
    add_running(parser)


def main(options: argparse.Namespace) -> None:
    job = Job(load_config(options.config, options.changes), options.out, options.workers, options.scheduler)
    from saepipe import pipeline
    from saepipe.cli.terminal import reporter

    with progress.reporting_to(reporter(options.quiet)):
        result = pipeline.run(job)
    show(result)


def show(result: "Result") -> None:
    from saepipe.publish import summary_text

    for warning in result.warnings:
        print(f"warning [{warning['code']}]: {warning['message']}", file=sys.stderr)
    print(summary_text(result))
