"""`saepipe run`: the main job."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe import progress
from saepipe.cli.options import absolute, add_cache, add_running
from saepipe.runs.stored import load

if TYPE_CHECKING:
    from saepipe.estimates.outputs import Outputs
    from saepipe.runs.job import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the run's TOML file")
    add_running(parser)
    add_cache(parser)


def main(options: argparse.Namespace) -> None:
    from saepipe.config import load_config
    from saepipe.runs.job import Job

    config = load_config(options.config, options.changes)
    if options.prefect:
        show(run_flow("run", options, config=absolute(options.config)))
    else:
        show(run_directly(Job(config, options.out, options.workers, options.scheduler, options.cache)))


def run_directly(job: "Job") -> "Outputs":
    from saepipe import pipeline

    result = pipeline.run(job)
    progress.current().warn(result.warnings)
    return result


def run_flow(name: str, options: argparse.Namespace, **parameters: Any) -> "Outputs":
    from saepipe.flows import outage, runs, stages

    with stages.prefect_api():
        folder = outage.call_flow(
            getattr(runs, name),
            changes=options.changes,
            out=absolute(options.out),
            workers=options.workers,
            scheduler=options.scheduler,
            cache=absolute(options.cache),
            **parameters,
        )
        result = load(folder)
        progress.current().warn(result.warnings)
    return result


def show(result: "Outputs") -> None:
    from saepipe.publish.summary import summary_text

    print(summary_text(result))
