"""Worker processes for repetitions on a small population, which spend their time in Python and so hold its lock."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from saepipe.faults import Fault

_MOST_PROCESSES = 61 if sys.platform == "win32" else sys.maxsize

_function: Callable[[int], Any]


def can_spawn() -> bool:
    """A spawned process runs the main script again, which a caller's own script may not be written to bear."""
    main = sys.modules["__main__"]
    script = getattr(main, "__file__", None)
    is_harmless = script is None or Path(script).stem in ("saepipe", "__main__")
    return is_harmless and not multiprocessing.current_process().daemon


@contextmanager
def in_processes(function: Callable[[int], Any], workers: int) -> Iterator[Callable[[int], Any]]:
    """`function`, as one that waits for a worker process to compute it. Each worker gets it only once."""
    context = multiprocessing.get_context("spawn")  # forking after polars has run hangs
    pool = ProcessPoolExecutor(min(workers, _MOST_PROCESSES), context, _start, (pickle.dumps(function),))
    try:
        yield lambda number: pool.submit(_call, number).result()
    except BrokenProcessPool:
        raise Fault("a worker process died. Run the study again to resume it, with fewer --workers.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(pickled: bytes) -> None:
    global _function
    for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        signal.signal(number, signal.SIG_IGN)  # Ctrl-C and Ctrl-Break are the parent's to handle
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    os.environ["POLARS_MAX_THREADS"] = "1"  # before unpickling imports polars
    _function = pickle.loads(pickled)

    from threadpoolctl import threadpool_limits

    threadpool_limits(1, user_api="blas")


def _stop_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(number: int) -> Any:
    return _function(number)
