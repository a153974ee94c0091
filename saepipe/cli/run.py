"""`saepipe run`: the main job."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe import progress
from saepipe.cli.options import RUNNING, absolute, add_shared

if TYPE_CHECKING:
    from saepipe.estimates.outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the run's TOML file")
    add_shared(parser, *RUNNING, "--cache")


def main(options: argparse.Namespace) -> None:
    from saepipe.config import load_config
    from saepipe.runs.job import Job

    config = load_config(options.config, options.changes)
    from saepipe import pipeline
    from saepipe.runs.stored import load

    if options.prefect:
        show(load(run_flow("run", options, config=absolute(options.config), cache=absolute(options.cache))))
    else:
        show(pipeline.run(Job(config, options.out, options.workers, options.scheduler, options.cache)))


def run_flow(name: str, options: argparse.Namespace, **parameters: Any) -> Path:
    """The folder that it wrote."""
    from saepipe.flows import outage, runs, stages

    parameters |= {key: getattr(options, key) for key in ("changes", "workers", "scheduler")}
    with stages.prefect_api():
        return Path(outage.call_flow(getattr(runs, name), out=absolute(options.out), **parameters))


def show(result: "Outputs") -> None:
    from saepipe.publish.summary import summary_text

    progress.current().warn(result.warnings)
    print(summary_text(result))
