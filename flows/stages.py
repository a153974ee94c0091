"""What every flow shares: stages as tasks, failures fit for Prefect's records, and the API to report to."""

import functools
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import ParamSpec, TypeVar

from prefect import get_client, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.exceptions import ExternalSignal, PrefectSignal, TerminationSignal
from prefect.logging.handlers import APILogWorker, PrefectConsoleHandler
from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, get_current_settings, temporary_settings

from saepipe import progress
from saepipe.errors import GateError, InputError
from saepipe.execution.executor import Stages
from saepipe.faults import Fault, TransientFault, disclosable
from saepipe.flows.server import HOST, Api, local_server

Arguments = ParamSpec("Arguments")
Outcome = TypeVar("Outcome")

RETRY_SECONDS = [2.0, 15.0, 60.0]


def guarded(function: Callable[Arguments, Outcome]) -> Callable[Arguments, Outcome]:
    """Let only `disclosable` exceptions out, because Prefect stores their messages and causes."""

    @functools.wraps(function)
    def guard(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Outcome:
        try:
            return function(*arguments, **keywords)
        except (KeyboardInterrupt, SystemExit, ExternalSignal, PrefectSignal):
            raise
        except BaseException as error:
            failure = disclosable(error)
        raise failure  # outside the handler, so that the original is not its context

    return guard


class TaskStages(Stages):
    """Makes each stage a task. Data passes through the closure, so Prefect has none to hash, log or store."""

    def call(self, name: str, stage: Callable[[], Outcome]) -> Outcome:
        outcomes = []

        @task(
            name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=len(RETRY_SECONDS),
            retry_delay_seconds=RETRY_SECONDS,
            retry_condition_fn=lambda task, run, state: isinstance(state.data, TransientFault),
        )
        @guarded
        def perform() -> None:
            outcomes.append(stage())

        perform()
        return outcomes[0]


def leave_artifact(key: str, summary: str, warnings: Iterable[Mapping[str, str]] = ()) -> None:
    """Attach a summary and its warnings to the flow run. Inside a fence, names from the data stay plain text."""
    text = "\n\n".join([summary, *(f"warning [{warning['code']}]: {warning['message']}" for warning in warnings)])
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    try:
        create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key=key)
    except Exception as error:  # the run is done, and its folder has the same summary
        get_run_logger().warning("The summary could not be stored in Prefect (%s).", type(error).__name__)


@contextmanager
def prefect_api(port: int = 0, *, ui: bool = False, console_log: bool = False) -> Iterator[Api]:
    """The configured Prefect API once it has answered, or else a server on loopback for as long as the block lasts."""
    if not console_log:
        _silence_console()
    with ExitStack() as stack:
        api = Api(get_current_settings().api.url or "")
        if not api.url:
            progress.current().say("Starting a Prefect server on this machine")
            api = stack.enter_context(local_server(port, ui=ui))
            # A served flow's process takes these from the environment, where an empty one would win over the settings.
            for name in {"PREFECT_API_URL", "PREFECT_API_AUTH_STRING"} & set(os.environ):
                stack.callback(os.environ.update, {name: os.environ.pop(name)})
            os.environ["no_proxy"] = f"{os.environ.get('no_proxy', os.environ.get('NO_PROXY', ''))},{HOST}".lstrip(",")
            stack.enter_context(temporary_settings({PREFECT_API_URL: api.url, PREFECT_API_AUTH_STRING: api.password}))
            for records in (EventsWorker, APILogWorker):  # the last ones are sent before the server stops
                stack.callback(records.drain_all, timeout=10)
        _refuse_unreachable(api.url)
        try:
            yield api
        except TerminationSignal as stop:
            raise KeyboardInterrupt(stop.signal) from None


def why_unreachable() -> str | None:
    try:
        with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
            client.read_flows(limit=1)
    except Exception as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        return f"it answered with status {status}" if status else type(error).__name__
    return None


def _refuse_unreachable(url: str) -> None:
    if reason := why_unreachable():
        raise InputError(
            f"cannot use the Prefect API at {re.sub('//[^/]*@', '//', url)} ({reason}). Check that its server is "
            "running and that PREFECT_API_AUTH_STRING is right, or set PREFECT_API_URL to nothing to do without it."
        )


def _silence_console() -> None:
    """A command has its own progress and error lines. The API still gets Prefect's log."""
    for logger in (logging.root, *map(logging.getLogger, list(logging.root.manager.loggerDict))):
        for handler in logger.handlers:
            if isinstance(handler, PrefectConsoleHandler):
                handler.setLevel(logging.CRITICAL)


def _drop_traceback(record: logging.LogRecord) -> bool:
    """Our own exceptions say all there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], InputError | GateError | Fault):
        record.exc_info = None
    return True


logging.getLogger("prefect.flow_runs").addFilter(_drop_traceback)
logging.getLogger("prefect.task_runs").addFilter(_drop_traceback)
