"""The flows as Prefect deployments, served by this process."""

import asyncio
import os
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import prefect
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.states import Cancelled
from prefect.types.entrypoint import EntrypointType

from saepipe import __version__, progress
from saepipe.errors import InputError
from saepipe.faults import Fault
from saepipe.flows.names import HOST_TAG, reserving_name
from saepipe.flows.runs import production, rerun, simulation
from saepipe.flows.server import Api
from saepipe.flows.stages import prefect_api, why_unreachable
from saepipe.runs.stored import LATEST


@dataclass(frozen=True)
class Service:
    name: str
    is_name_chosen: bool  # by --name
    config: Path
    changes: list[str]
    output: Path
    schedule: CronSchedule | None
    machines: dict[str, Any]  # workers, scheduler and cache


def schedule(cron: str | None, timezone: str) -> CronSchedule | None:
    if timezone not in zoneinfo.available_timezones():
        raise InputError(f"--timezone {timezone!r} is not a time zone. Write it as UTC or Europe/Rome.")
    if cron is None:
        return None
    try:
        # Prefect would read a sixth field as seconds, where other schedulers have them first.
        if len(cron.split()) != (1 if cron.startswith("@") else 5):
            raise ValueError
        timetable = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a cron expression. It has five fields: minute, hour, day, month and weekday, "
            "as in '0 2 * * mon'."
        ) from None
    if next_run(timetable) is None:
        raise InputError(f"--cron {cron!r} would never run, because no such date exists. Check its day and month.")
    return timetable


def next_run(timetable: CronSchedule) -> datetime | None:
    """As the server's own scheduler works it out."""
    from prefect.server.schemas import schedules

    with suppress(ValueError, IndexError):
        return asyncio.run(schedules.CronSchedule(cron=timetable.cron, timezone=timetable.timezone).get_dates(n=1))[0]
    return None


def serve(service: Service, port: int, ui: bool) -> None:
    """Run the deployments' flows, one at a time and each in a process of its own, until stopped."""
    with (
        prefect_api(port, ui=ui, console_log=True) as api,
        reserving_name(service.name, service.is_name_chosen, service.config, service.changes) as name,
    ):
        if name != service.name:
            progress.current().say(f"Another service has the name {service.name}, so this one is {name}.")
        service, runner = replace(service, name=name), Runner(limit=1)
        _register(service, runner)
        for line in _instructions(service, api):
            progress.current().say(line)
        os.environ["PYTHONSAFEPATH"] = "1"  # the flows' processes import nothing from the working folder
        try:
            with suppress(KeyboardInterrupt):
                asyncio.run(runner.start())
        except Exception:
            if reason := why_unreachable():
                raise Fault(f"the Prefect server stopped answering ({reason}), so nothing is served.") from None
            raise


def _register(service: Service, runner: Runner) -> None:
    """The runner keeps the flows themselves. From an entrypoint, Prefect would import from the working folder."""
    settings = {"config": str(service.config), "changes": service.changes}
    served: list[tuple[prefect.Flow[..., Any], dict[str, Any], list[CronSchedule]]] = [
        (production, settings | service.machines, [service.schedule] if service.schedule else []),
        (rerun, {"run": str(service.output / LATEST)} | service.machines, []),
        (simulation, service.machines | {"cache": None}, []),
    ]
    for flow, given, schedules in served:
        parameters = {key: value for key, value in given.items() if value is not None}
        _withdraw_outdated_runs(f"{flow.name}/{service.name}", parameters, schedules)
        runner.add_flow(
            flow,
            service.name,
            parameters=parameters,
            schedules=schedules,
            version=__version__,
            tags=[HOST_TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _withdraw_outdated_runs(name: str, parameters: dict[str, Any], schedules: list[CronSchedule]) -> None:
    """A waiting run has a copy of the parameters of the service that it was made for, which may have died since."""
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        earlier = client.read_deployment_by_name(name)
        if earlier.parameters == parameters and [entry.schedule for entry in earlier.schedules] == schedules:
            return
        scheduled = {"deployment_id": {"any_": [earlier.id]}, "state": {"type": {"any_": ["SCHEDULED"]}}}
        while runs := client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(scheduled)):
            for run in runs:
                if run.auto_scheduled:
                    client.delete_flow_run(run.id)
                else:
                    reason = "The service was started again with other settings."
                    client.set_flow_run_state(run.id, Cancelled(message=reason), force=True)


def _instructions(service: Service, api: Api) -> list[str]:
    when = f"at '{service.schedule.cron}' ({service.schedule.timezone})" if service.schedule else "on demand"
    upcoming = [f"The next run is on {next_run(service.schedule):%A %Y-%m-%d at %H:%M %Z}."] if service.schedule else []
    password = f"The server's password is in {api.password_file} (for PREFECT_API_AUTH_STRING; keep it private)."
    start = "  prefect deployment run"
    return [
        f"Serving {service.config} {when}, into {service.output}. Ctrl-C stops it.",
        *upcoming,
        *([password] if api.password_file else []),
        f"To start a run yourself, set PREFECT_API_URL={api.url} and use one of:",
        f"{start} {production.name}/{service.name}",
        f"{start} {rerun.name}/{service.name} -p 'changes=[\"estimate.replicates=500\"]'",
        f"{start} {simulation.name}/{service.name} -p config=/path/to/study.toml",
    ]
