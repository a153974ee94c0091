"""The flow of a simulation study."""

from pathlib import Path

from prefect import flow, get_run_logger

from saepipe.flows.stages import TaskStages, guarded, leave_artifact
from saepipe.simulation.config import load_plan
from saepipe.simulation.running import run_study
from saepipe.simulation.text import summary_text


@flow(name="saepipe-simulation", persist_result=False)
@guarded
def simulation(
    config: str,
    changes: list[str] | None = None,
    out: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Run a study, as `saepipe simulate` does, and return the path of its folder."""
    result = run_study(load_plan(config, changes or ()), Path(out) if out else None, workers, scheduler, TaskStages())
    leave_artifact("saepipe-simulation", summary_text(result), result.warnings)
    get_run_logger().info("Wrote %s", result.folder)
    return str(result.folder)
