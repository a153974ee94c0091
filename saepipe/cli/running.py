"""The commands that run a job, here or as a Prefect flow: `demo`, `run`, `evaluate`, `rerun`, `simulate`, `serve`."""

import argparse
import itertools
import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe import data, progress
from saepipe.cli.options import NewCommand
from saepipe.errors import InputError

if TYPE_CHECKING:
    from saepipe.estimates.outputs import Outputs

_FOLDER = "saepipe-demo"
_RUNNING = ("--set", "--out", "--workers", "--scheduler", "--prefect", "--quiet")


def add_commands(new: NewCommand) -> None:
    parser = new(demo, "a full run on the shipped real data", "--workers", "--quiet")
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"a new or empty folder to write (default: {_FOLDER})")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--area-level", action="store_true", help="use a table of areas in place of the census")
    add("--grid", action="store_true", help="use the rasters of a made-up country")
    add("--deprivations", action="store_true", help="map multidimensional poverty in southern Mexico")

    new(run, "the main job: from survey and census to published estimates", "config", *_RUNNING, "--cache")
    new(evaluate, "a run that also finds which model suits the survey best", "config", *_RUNNING, "--cache")

    parser = new(rerun, "repeat a stored run, with changes if any", *_RUNNING, "--cache")
    parser.epilog = "Point to an input that has moved with, for example, --set census.path=NEW_PATH."
    add = parser.add_argument
    add("run", type=Path, metavar="RUN_DIR", help="the folder of the run to repeat")
    add("--allow-changed-inputs", action="store_true", help="go on although an input is not the file that the run read")

    add = new(simulate, "a design-based or model-based simulation study", *_RUNNING).add_argument
    add("config", type=Path, metavar="CONFIG", help="the study's TOML file")

    shared = "--set", "--workers", "--scheduler", "--cache"
    parser = new(serve, "scheduled runs, and reruns on demand, through Prefect", *shared)
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG", help="the production run's TOML file, read at each run")
    add("--cron", metavar="EXPR", help="when to run, such as '0 2 * * mon' (default: on demand only)")
    add("--timezone", default="UTC", metavar="ZONE", help="such as Africa/Nairobi (default: UTC)")
    add("--name", help="the deployments' name (default: the config file's, if that is free)")
    add = parser.add_argument_group("with no Prefect API configured, a server is started on 127.0.0.1").add_argument
    add("--port", type=int, default=4200, help="its port (default: 4200)")
    add("--ui", action="store_true", help="serve Prefect's web UI, which makes the server call out")


def demo(options: argparse.Namespace) -> None:
    from saepipe import pipeline
    from saepipe.config import load_config
    from saepipe.runs.job import Job

    shipped = Path(data.__file__).resolve().parent / ("grid" if options.grid else "")
    name = "area-level.toml" if options.area_level else "deprivations.toml" if options.deprivations else "demo.toml"
    out = options.out or _unused_name()
    files = tuple(path for path in shipped.iterdir() if path.is_file() and path.suffix != ".py")
    _show(pipeline.run(Job(load_config(shipped / name), out, options.workers, enclosures=files)))
    path = str(out / name)
    config = subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(path)
    print(f"\nThe config and its inputs are there too. Edit it, and: saepipe run {config}")


def run(options: argparse.Namespace) -> None:
    from saepipe.config import load_config
    from saepipe.runs.job import Job

    config = load_config(options.config, options.changes)
    from saepipe import pipeline
    from saepipe.runs.stored import load

    if options.prefect:
        _show(load(_run_flow("run", options, config=_absolute(options.config), cache=_absolute(options.cache))))
    else:
        _show(pipeline.run(Job(config, options.out, options.workers, options.scheduler, options.cache)))


def evaluate(options: argparse.Namespace) -> None:
    from saepipe.config.sections import EVALUATING

    options.changes = [*options.changes, EVALUATING]
    run(options)


def rerun(options: argparse.Namespace) -> None:
    from saepipe import pipeline
    from saepipe.runs import stored
    from saepipe.runs.compare import rerun_verdict
    from saepipe.runs.job import Job
    from saepipe.runs.rerun import plan_rerun

    folder, is_allowed = stored.locate(options.run), options.allow_changed_inputs
    if options.prefect:
        stored.read_manifest(folder)  # refuses before a server is started
        parameters = {"run": str(folder), "allow_changed_inputs": is_allowed, "cache": _absolute(options.cache)}
        result = stored.load(_run_flow("rerun", options, **parameters))
    else:
        config, parent = plan_rerun(folder, options.changes, is_allowed)
        result = pipeline.run(Job(config, options.out, options.workers, options.scheduler, options.cache, parent))
    _show(result)
    print(rerun_verdict(result))


def simulate(options: argparse.Namespace) -> None:
    from saepipe.simulation.config import load_plan

    plan = load_plan(options.config, options.changes)
    from saepipe.simulation.result import StudyResult
    from saepipe.simulation.running import run_study
    from saepipe.simulation.text import summary_text

    if options.prefect:
        result = StudyResult.read(_run_flow("simulation", options, config=_absolute(options.config)))
    else:
        result = run_study(plan, options.out, options.workers, options.scheduler)
    progress.current().warn(result.warnings)
    print(summary_text(result))


def serve(options: argparse.Namespace) -> None:
    from saepipe.config import load_config
    from saepipe.methods import refuse

    config = load_config(options.config, options.changes)
    refuse(config)
    name = options.name or re.sub(r"[^\w.-]+", "-", options.config.stem)
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"--name {name!r} may hold only letters, digits, dots, hyphens and underscores.")
    from saepipe.flows import deployments

    service = deployments.Service(
        name=name,
        is_name_chosen=bool(options.name),
        config=options.config.absolute(),
        changes=options.changes,
        output=config.output,
        schedule=deployments.schedule(options.cron, options.timezone),
        machines={"workers": options.workers, "scheduler": options.scheduler, "cache": _absolute(options.cache)},
    )
    deployments.serve(service, options.port, options.ui)


def _run_flow(name: str, options: argparse.Namespace, **parameters: Any) -> Path:
    """The folder that it wrote."""
    from saepipe.flows import outage, runs, stages

    parameters |= {key: getattr(options, key) for key in ("changes", "workers", "scheduler")}
    with stages.prefect_api():
        return Path(outage.call_flow(getattr(runs, name), out=_absolute(options.out), **parameters))


def _show(result: "Outputs") -> None:
    from saepipe.publish.summary import summary_text

    progress.current().warn(result.warnings)
    print(summary_text(result))


def _absolute(path: Path | None) -> str | None:
    """A path as a flow's parameter."""
    return None if path is None else str(path.expanduser().absolute())


def _unused_name() -> Path:
    names = itertools.chain([_FOLDER], (f"{_FOLDER}-{number}" for number in itertools.count(2)))
    return Path(next(name for name in names if not os.path.lexists(name)))
