"""A command's run outlives Prefect's server: the work decides the outcome, and lost records get one line."""

import copy
import functools
import logging
import time
from contextlib import suppress
from typing import Any

from prefect import Flow
from prefect.context import SyncClientContext
from prefect.events.worker import EventsWorker
from prefect.exceptions import ExternalSignal
from prefect.logging.handlers import APILogWorker

from saepipe import progress
from saepipe.faults import Fault

PATIENCE_SECONDS = 10
_REQUEST_SECONDS = 15


class ApiLost(Exception):
    """Not one of the errors after which Prefect's client tries again."""


class _Breaker:
    """Once requests have failed for `PATIENCE_SECONDS`, fails all others at once. Prefect would give each a minute."""

    def __init__(self) -> None:
        self.failing_since: float | None = None

    def before(self, request: Any) -> None:
        if self.failing_since is None:
            self.failing_since = time.monotonic()
        elif time.monotonic() - self.failing_since > PATIENCE_SECONDS:
            raise ApiLost

    def after(self, response: Any) -> None:
        if response.status_code < 500:
            self.failing_since = None


def call_flow(flow: Flow[..., Any], **parameters: Any) -> Any:
    """What the flow's function returns or raises, whether or not Prefect could record it."""
    outcomes: list[Any] = []

    @functools.wraps(flow.fn)
    def work(*arguments: Any, **keywords: Any) -> Any:
        try:
            outcomes.append(flow.fn(*arguments, **keywords))
        except BaseException as error:
            outcomes.append(error)
            raise
        return outcomes[-1]

    recorded, breaker = copy.copy(flow), _Breaker()
    recorded.fn = work
    hooks = {"request": [breaker.before], "response": [breaker.after]}
    try:
        with SyncClientContext(httpx_settings={"event_hooks": hooks, "timeout": _REQUEST_SECONDS}):
            return recorded(**parameters)
    except (Exception, KeyboardInterrupt, ExternalSignal) as error:
        if breaker.failing_since is None:
            raise
        _abandon_records()
        if not outcomes:
            outcomes.append(error if not isinstance(error, Exception) else None)
    if outcomes[-1] is None:
        raise Fault("the Prefect server stopped answering before the run began. Start it, and try again.")
    progress.current().say("The Prefect server stopped answering, so its record of this run is incomplete.")
    if isinstance(outcomes[-1], BaseException):
        raise outcomes[-1]
    return outcomes[-1]


def _abandon_records() -> None:
    """Prefect would try each queued event and log line for minutes before it let the process end."""
    logging.getLogger("prefect._internal").setLevel(logging.CRITICAL)
    with suppress(AttributeError):  # it has no public way; without this one, the exit is only slower
        kinds: tuple[Any, ...] = (EventsWorker, APILogWorker)
        for kind in kinds:
            for service in list(kind._instances.values()):
                if service._loop and service._task:
                    service._loop.call_soon_threadsafe(service._task.cancel)
