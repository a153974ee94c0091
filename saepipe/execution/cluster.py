"""Where tasks run: this machine's threads, or an existing Dask cluster."""

import operator
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from saepipe import progress
from saepipe.errors import InputError
from saepipe.execution import parcels
from saepipe.execution.executor import Executor, Outcome, Receiver, Tasks, Work
from saepipe.faults import Fault
from saepipe.inputs import Shard

if TYPE_CHECKING:
    from distributed import Client, Future

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 10
REPLACEMENT_SECONDS = 120
PAUSE_SECONDS = 10
ATTEMPTS = 4
_TASKS_PER_THREAD = 3
_KEY_PREFIX = "saepipe"
_PAUSED = (
    "Dask workers have been paused for lack of memory for {seconds} seconds. "
    "Give them a higher --memory-limit or fewer threads, or add workers."
)
_SAME_VERSIONS = "Install the same versions of saepipe and its libraries on every machine."


@contextmanager
def open_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    """Threads, or the cluster at `scheduler`, which is checked before any work is done."""
    if scheduler is None:
        yield Executor(workers)
        return
    client = _connect(scheduler)
    try:
        if not _await_threads(client, FIRST_WORKER_SECONDS):
            raise InputError(f"the Dask scheduler at {scheduler} has no workers. Start some with `dask worker`.")
        _refuse_other_versions(client)
        yield ClusterExecutor(client)
    finally:
        with suppress(Exception):  # closing a broken connection can fail, and would hide the run's own outcome
            client.close()


class ClusterExecutor(Executor):
    """Runs tasks on a Dask cluster whose workers need not share this machine's disk.

    A shard is read and sent when a task first needs it, one at a time, and stays on its worker for later calls.
    What a dead worker held is sent again, and the tasks of one that is paused for lack of memory go to the others.
    """

    def __init__(self, client: "Client") -> None:
        super().__init__(sum(client.nthreads().values()))
        self._client = client
        self._sent: dict[int, tuple[Any, Future]] = {}  # by id(), which stays the item's while it is held here

    def map(self, function: Work[Outcome], tasks: Tasks, label: str, receive: Receiver = None) -> list[Outcome]:
        try:
            with progress.current().step(label, len(tasks)) as advance:
                outcomes = {}
                for place, outcome in self._as_completed(function, tasks):
                    outcomes[place] = receive(outcome) if receive else outcome
                    advance(1)
        except Exception:
            if self._is_connected():
                raise
            raise Fault("the connection to the Dask scheduler was lost.") from None
        finally:
            self._sent = {key: sent for key, sent in self._sent.items() if isinstance(sent[0], Shard)}
        return [outcomes[place] for place in range(len(tasks))]

    def hold(self, function: Callable[..., Sequence[Any]], task: tuple[Any, ...], outputs: int) -> list[parcels.Held]:
        """Start `function(*task)`, and leave each of its outputs on a worker.

        Nothing is sent apart from the task, so Dask itself computes again what a dead worker held.
        """
        parcel = parcels.pack(function, task, separates_arrays=False)
        arguments = (outputs, parcels.environment(), parcel.call, *map(self._future, parcel.cargo))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            whole = self._client.submit(parcels.perform_and_keep, *arguments, key=_new_key())
        keys = [_new_key() for _ in range(outputs)]
        return list(map(parcels.Held, self._client.map(operator.getitem, [whole] * outputs, range(outputs), key=keys)))

    def all_see(self, files: Mapping[str, tuple[int, int]]) -> bool:
        """Whether every worker finds these files, with the same sizes and times of change."""
        return all(found is True for found in self._client.run(parcels.sees, files, on_error="return").values())

    def _is_connected(self) -> bool:
        """A request can fail, with an error of any kind, before the client has noticed that its scheduler is gone."""
        with suppress(Exception):
            return self._client.status == "running" and self._client.nthreads() is not None
        return False

    def _as_completed(self, function: Work[Any], tasks: Tasks) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        waiting, attempts = deque(range(len(tasks))), Counter[int]()
        running: dict[int, Future] = {}
        last_progress = last_check = time.monotonic()
        while waiting or running:
            room = _TASKS_PER_THREAD * self._threads()
            while waiting and len(running) < room:
                place = waiting.popleft()
                running[place] = self._submit(parcels.pack(function, tasks[place]))
            if done := _some_done(running):
                last_progress = last_check = time.monotonic()
            elif time.monotonic() - last_check > PAUSE_SECONDS:
                last_check = time.monotonic()
                paused, are_all = self._paused()
                if not are_all:
                    last_progress = last_check
                    self._move_tasks_from(paused)
                elif last_check - last_progress > REPLACEMENT_SECONDS:
                    raise Fault(_PAUSED.format(seconds=REPLACEMENT_SECONDS))
            for place in done:
                try:
                    outcome = running.pop(place).result(timeout=REPLACEMENT_SECONDS)
                except (CancelledError, KilledWorker, TimeoutError):
                    attempts[place] += 1
                    if attempts[place] == ATTEMPTS:
                        raise Fault("Dask workers died again and again. Do they have enough memory?") from None
                    waiting.appendleft(place)
                    self._forget_lost()
                    continue
                if isinstance(outcome, parcels.Failure):
                    raise outcome.error
                yield place, outcome

    def _move_tasks_from(self, paused: list[str]) -> None:
        """Dask lets a task wait for a paused worker for ever."""
        found = self._client.processing(paused).values() if paused else ()
        if ours := [key for keys in found for key in keys if str(key).startswith(_KEY_PREFIX)]:
            self._client.run_on_scheduler(parcels.reschedule, ours)

    def _paused(self) -> tuple[list[str], bool]:
        """The paused workers, and whether there are no others."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        return paused, 0 < len(paused) == len(workers)

    def _threads(self) -> int:
        if threads := _await_threads(self._client, REPLACEMENT_SECONDS):
            return threads
        raise Fault(f"the Dask cluster has had no workers for {REPLACEMENT_SECONDS} seconds.")

    def _submit(self, parcel: parcels.Parcel) -> "Future":
        cargo = list(map(self._future, parcel.cargo))
        try:
            return self._client.submit(parcels.perform, parcels.environment(), parcel.call, *cargo, key=_new_key())
        except CancelledError:  # its cargo is already known to be lost
            self._forget_lost()
            return self._submit(parcel)

    def _future(self, item: Any) -> "Future":
        if held := parcels.held_in(item):
            if held.future.cancelled():
                raise Fault("the Dask cluster has lost rows of the census. Run again.")
            return held.future
        if id(item) not in self._sent:
            self._sent[id(item)] = item, self._send(parcels.pack_cargo(item))
        return self._sent[id(item)][1]

    def _send(self, payload: bytes) -> "Future":
        for _ in range(ATTEMPTS):
            with suppress(OSError, KeyError):  # the worker whose turn it was has just died
                return self._client.scatter([payload], hash=False, direct=False, timeout=REPLACEMENT_SECONDS)[0]
            self._threads()
            if self._paused()[1]:  # and `scatter` has waited for one that is not
                raise Fault(_PAUSED.format(seconds=REPLACEMENT_SECONDS))
        raise Fault("data could not be sent to the Dask workers.")

    def _forget_lost(self) -> None:
        held = {key for keys in self._client.has_what().values() for key in keys}
        self._sent = {key: (item, future) for key, (item, future) in self._sent.items() if future.key in held}


def _some_done(running: dict[int, "Future"]) -> list[int]:
    """The tasks that have ended, or none after a second. `distributed.wait` would raise on one that was lost."""
    for _ in range(200):
        if done := [place for place, future in running.items() if future.done()]:
            return done
        time.sleep(0.005)
    return []


def _connect(address: str) -> "Client":
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    if not address.strip():
        raise InputError("the scheduler's address is empty. Write it as tcp://HOST:8786.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # what matters is checked next
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="saepipe")
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"cannot connect to the Dask scheduler at {address} ({str(error).rstrip('.')}). Check that it is running, "
            "that the address is written as tcp://HOST:8786, and for tls:// that Dask's config names the certificates."
        ) from None


def _await_threads(client: "Client", seconds: float) -> int:
    deadline = time.monotonic() + seconds
    while not (threads := sum(client.nthreads().values())) and time.monotonic() < deadline:
        time.sleep(0.1)
    return threads


def _refuse_other_versions(client: "Client") -> None:
    problems = []
    for worker, found in client.run(parcels.environment, on_error="return").items():
        if isinstance(found, OSError):
            continue  # it has just died
        if isinstance(found, Exception):
            problems.append(f"the Dask worker {worker} cannot load saepipe ({found}). {_SAME_VERSIONS}")
        elif mismatch := parcels.describe_mismatch(parcels.environment(), found):
            problems.append(f"the Dask worker {worker} has {mismatch}. {_SAME_VERSIONS}")
    try:
        client.run_on_scheduler(parcels.environment)
    except (ImportError, AttributeError) as error:
        problems.append(f"the Dask scheduler cannot load saepipe ({error}). {_SAME_VERSIONS}")
    if problems:
        raise InputError(*problems[:10])


def _new_key() -> str:
    return f"{_KEY_PREFIX}-{uuid4().hex}"
