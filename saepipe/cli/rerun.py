"""`saepipe rerun`: repeat a stored run."""

import argparse
from pathlib import Path

from saepipe.cli.options import RUNNING, absolute, add_shared
from saepipe.cli.run import run_flow, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN_DIR", help="the folder of the run to repeat")
    add_shared(parser, *RUNNING, "--cache")
    parser.add_argument(
        "--allow-changed-inputs", action="store_true", help="go on although an input is not the file that the run read"
    )
    parser.epilog = "Point to an input that has moved with, for example, --set census.path=NEW_PATH."


def main(options: argparse.Namespace) -> None:
    from saepipe import pipeline
    from saepipe.runs import stored
    from saepipe.runs.compare import rerun_verdict
    from saepipe.runs.job import Job
    from saepipe.runs.rerun import plan_rerun

    folder, is_allowed = stored.locate(options.run), options.allow_changed_inputs
    if options.prefect:
        stored.read_manifest(folder)  # refuses before a server is started
        parameters = {"run": str(folder), "allow_changed_inputs": is_allowed, "cache": absolute(options.cache)}
        result = stored.load(run_flow("rerun", options, **parameters))
    else:
        config, parent = plan_rerun(folder, options.changes, is_allowed)
        result = pipeline.run(Job(config, options.out, options.workers, options.scheduler, options.cache, parent))
    show(result)
    print(rerun_verdict(result))
