"""`saepipe rerun`: repeat a stored run."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.cli.options import add_cache, add_running
from saepipe.cli.run import run_directly, run_flow, show
from saepipe.runs import stored

if TYPE_CHECKING:
    from saepipe.estimates.outputs import Outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN_DIR", help="the folder of the run to repeat")
    add_running(parser)
    add_cache(parser)
    parser.add_argument(
        "--allow-changed-inputs", action="store_true", help="go on although an input is not the file that the run read"
    )
    parser.epilog = "Point to an input that has moved with, for example, --set census.path=NEW_PATH."


def main(options: argparse.Namespace) -> None:
    from saepipe.runs.job import Job
    from saepipe.runs.rerun import plan_rerun

    folder = stored.locate(options.run)
    original = stored.read_manifest(folder)
    if options.prefect:
        result = run_flow("rerun", options, run=str(folder), allow_changed_inputs=options.allow_changed_inputs)
    else:
        config, parent = plan_rerun(folder, options.changes, options.allow_changed_inputs)
        job = Job(config, options.out, options.workers, options.scheduler, options.cache, parent)
        result = run_directly(job)
    show(result)
    print(_verdict(original, result, folder))


def _verdict(original: dict[str, Any], result: "Outputs", folder: Path) -> str:
    repeat = result.manifest
    if original.get("outputs", {}).get(stored.ESTIMATES_CSV) == repeat["outputs"][stored.ESTIMATES_CSV]:
        return f"The estimates are identical to those of {folder}"
    if stored.has_same_values(folder, result.estimates):
        return f"The estimates and MSEs are identical to those of {folder}. `saepipe compare` shows what else differs."
    reasons = [change["key"] for change in repeat["parent"]["changes"]]
    reasons += ["inputs"] if repeat["parent"]["changed_inputs"] else []
    reasons += [key for key in ("versions", "platform") if original.get(key) != repeat[key]]
    changed = f" (changed: {', '.join(reasons)})" if reasons else ""
    return f"The estimates differ from those of {folder}{changed}. `saepipe compare` shows how."
