"""`saepipe simulate`: a design-based or model-based simulation study."""

import argparse
from pathlib import Path

from saepipe import progress
from saepipe.cli.options import RUNNING, absolute, add_shared
from saepipe.cli.run import run_flow


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the study's TOML file")
    add_shared(parser, *RUNNING)


def main(options: argparse.Namespace) -> None:
    from saepipe.simulation.config import load_plan

    plan = load_plan(options.config, options.changes)
    from saepipe.simulation.result import StudyResult
    from saepipe.simulation.running import run_study
    from saepipe.simulation.text import summary_text

    if options.prefect:
        result = StudyResult.read(run_flow("simulation", options, config=absolute(options.config)))
    else:
        result = run_study(plan, options.out, options.workers, options.scheduler)
    progress.current().warn(result.warnings)
    print(summary_text(result))
