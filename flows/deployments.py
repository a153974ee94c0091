"""The flows as Prefect deployments, served by this process."""

import asyncio
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, cast

import prefect
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from saepipe import __version__, progress
from saepipe.errors import InputError
from saepipe.faults import Fault
from saepipe.flows.naming import HOST_TAG, reserving_name
from saepipe.flows.runs import production, rerun
from saepipe.flows.simulation import simulation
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
        prefect_api(port, ui=ui, console_log=True) as url,
        reserving_name(service.name, service.is_name_chosen, service.config, service.changes) as name,
    ):
        if name != service.name:
            progress.current().say(f"Another service has the name {service.name}, so this one is {name}.")
        service, runner = replace(service, name=name), Runner(limit=1)
        for deployment in _deployments(service):
            runner.add_deployment(deployment)
        for line in _instructions(service, url):
            progress.current().say(line)
        try:
            with suppress(KeyboardInterrupt):
                asyncio.run(runner.start())
        except Exception:
            if reason := why_unreachable():
                raise Fault(f"the Prefect server stopped answering ({reason}), so nothing is served.") from None
            raise


def _deployments(service: Service) -> list[RunnerDeployment]:
    def deploy(flow: prefect.Flow[..., Any], parameters: dict[str, Any], **options: Any) -> RunnerDeployment:
        deployment = flow.to_deployment(
            service.name,
            parameters={key: value for key, value in parameters.items() if value is not None},
            version=__version__,
            tags=[HOST_TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
            **options,
        )
        return cast(RunnerDeployment, deployment)

    settings = {"config": str(service.config), "changes": service.changes}
    return [
        deploy(production, settings | service.machines, schedules=[service.schedule] if service.schedule else []),
        deploy(rerun, {"run": str(service.output / LATEST)} | service.machines),
        deploy(simulation, service.machines | {"cache": None}),
    ]


def _instructions(service: Service, url: str) -> list[str]:
    when = f"at '{service.schedule.cron}' ({service.schedule.timezone})" if service.schedule else "on demand"
    upcoming = [f"The next run is on {next_run(service.schedule):%A %Y-%m-%d at %H:%M %Z}."] if service.schedule else []
    start = "  prefect deployment run"
    return [
        f"Serving {service.config} {when}, into {service.output}. Ctrl-C stops it.",
        *upcoming,
        f"To start a run yourself, set PREFECT_API_URL={url} and use one of:",
        f"{start} {production.name}/{service.name}",
        f"{start} {rerun.name}/{service.name} -p 'changes=[\"estimate.replicates=500\"]'",
        f"{start} {simulation.name}/{service.name} -p config=/path/to/study.toml",
    ]
