"""The flows. Each returns the path of the folder that it wrote."""

from dataclasses import replace
from pathlib import Path

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.states import Completed

from saepipe import pipeline
from saepipe.config import load_config
from saepipe.errors import GateError
from saepipe.flows.stages import TaskStages, guarded, leave_artifact
from saepipe.publish.summary import summary_text
from saepipe.runs import latest
from saepipe.runs.job import Job
from saepipe.runs.rerun import plan_rerun
from saepipe.simulation import text
from saepipe.simulation.config import load_plan
from saepipe.simulation.running import run_study

_ARTIFACT = "saepipe-summary"


@flow(name="saepipe-run", persist_result=False)
@guarded
def run(
    config: str,
    changes: list[str] | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | None = None,
) -> str:
    """Estimate every area from a config, as `saepipe run` does."""
    return _perform(Job(load_config(config, changes or ()), out, workers, scheduler, cache))


@flow(name="saepipe-production", persist_result=False)
@guarded
def production(
    config: str,
    changes: list[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | None = None,
) -> str | State:
    """Run unless nothing has changed since `latest`, check the delivery, and move `latest` past the gates."""
    job = Job(load_config(config, changes or ()), None, workers, scheduler, cache)
    with latest.taking_turn(job.config.output):
        if not force and (current := TaskStages().run("check", lambda: latest.up_to_date(job.config))):
            message = f"Skipped: the config and inputs are unchanged since {current}."
            get_run_logger().info(message)
            leave_artifact(_ARTIFACT, message)
            return Completed(name="Skipped", message=message)
        folder = _perform(replace(job, baseline=latest.baseline(job.config.output)))
        latest.point_to(Path(folder))
    return folder


@flow(name="saepipe-rerun", persist_result=False)
@guarded
def rerun(
    run: str,
    changes: list[str] | None = None,
    allow_changed_inputs: bool = False,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cache: str | None = None,
) -> str:
    """Repeat a stored run, with `changes` such as ["estimate.poverty_line=500"]. It never moves `latest`."""
    config, parent = TaskStages().run("check", lambda: plan_rerun(run, changes or (), allow_changed_inputs))
    if parent.archive:
        get_run_logger().info("The inputs are read from the archive %s", parent.archive)
    return _perform(Job(config, out, workers, scheduler, cache, parent))


@flow(name="saepipe-simulation", persist_result=False)
@guarded
def simulation(
    config: str,
    changes: list[str] | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Run a study, as `saepipe simulate` does."""
    result = run_study(load_plan(config, changes or ()), Path(out) if out else None, workers, scheduler, TaskStages())
    leave_artifact("saepipe-simulation", text.summary_text(result), result.warnings)
    get_run_logger().info("Wrote %s", result.folder)
    return str(result.folder)


def _perform(job: Job) -> str:
    try:
        result = pipeline.run(job, TaskStages())
    except GateError as error:
        leave_artifact(_ARTIFACT, str(error))
        raise
    leave_artifact(_ARTIFACT, summary_text(result), result.warnings)
    for warning in result.warnings:
        get_run_logger().warning("%s: %s", warning["code"], warning["message"])
    get_run_logger().info("Wrote %s", result.folder)
    return str(result.folder)
