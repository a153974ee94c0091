"""`saepipe simulate`: a design-based or model-based simulation study."""

import argparse
from pathlib import Path

from saepipe.cli import terminal
from saepipe.cli.options import absolute, add_running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the study's TOML file")
    add_running(parser)


def main(options: argparse.Namespace) -> None:
    from saepipe.simulation.config import load_plan

    plan = load_plan(options.config, options.changes)
    from saepipe.simulation.result import StudyResult
    from saepipe.simulation.running import run_study
    from saepipe.simulation.text import summary_text

    if options.prefect:
        result = StudyResult.read(_run_flow(options))
    else:
        result = run_study(plan, options.out, options.workers, options.scheduler)
    terminal.print_warnings(result.warnings)
    print(summary_text(result))


def _run_flow(options: argparse.Namespace) -> Path:
    from saepipe.flows.outage import call_flow
    from saepipe.flows.simulation import simulation
    from saepipe.flows.stages import prefect_api

    places = {"config": absolute(options.config), "out": absolute(options.out), "scheduler": options.scheduler}
    with prefect_api():
        return Path(call_flow(simulation, changes=options.changes, workers=options.workers, **places))
