"""The flows as Prefect deployments, served by this process."""

import asyncio
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import prefect
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from saepipe import __version__, progress
from saepipe.errors import InputError
from saepipe.flows.runs import production, rerun
from saepipe.flows.simulation import simulation
from saepipe.flows.stages import prefect_api
from saepipe.runs.stored import LATEST


@dataclass(frozen=True)
class Service:
    name: str
    config: Path
    changes: list[str]
    output: Path
    schedule: CronSchedule | None
    machines: dict[str, Any]  # workers, scheduler and cache


def schedule(cron: str | None, timezone: str) -> CronSchedule | None:
    if timezone not in zoneinfo.available_timezones():
        raise InputError(f"--timezone {timezone!r} is not a time zone. Write it as UTC or Europe/Rome.")
    try:
        return None if cron is None else CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a cron expression. It has five fields: minute, hour, day, month and weekday, "
            "as in '0 2 * * mon'."
        ) from None


def serve(service: Service, port: int, ui: bool) -> None:
    """Run the deployments' flows, one at a time and each in a process of its own, until stopped."""
    with prefect_api(port, ui=ui, console_log=True) as url:
        runner = Runner(limit=1)
        for deployment in _deployments(service):
            runner.add_deployment(deployment)
        for line in _instructions(service, url):
            progress.current().say(line)
        with suppress(KeyboardInterrupt):
            asyncio.run(runner.start())


def _deployments(service: Service) -> list[RunnerDeployment]:
    def deploy(flow: prefect.Flow[..., Any], parameters: dict[str, Any], **options: Any) -> RunnerDeployment:
        deployment = flow.to_deployment(
            service.name,
            parameters={key: value for key, value in parameters.items() if value is not None},
            version=__version__,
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
    start = "  prefect deployment run"
    return [
        f"Serving {service.config} {when}, into {service.output}. Ctrl-C stops it.",
        f"To start a run yourself, set PREFECT_API_URL={url} and use one of:",
        f"{start} {production.name}/{service.name}",
        f"{start} {rerun.name}/{service.name} -p 'changes=[\"estimate.replicates=500\"]'",
        f"{start} {simulation.name}/{service.name} -p config=/path/to/study.toml",
    ]
