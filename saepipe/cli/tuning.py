"""Settings of the whole process that save time or memory. A library may not make them in someone else's process."""

import atexit
import ctypes
import gc
import os
import sys
import traceback
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _PolarsOnlyPandera(PathFinder):
    """Pandera takes five times as long to load if it finds pandas and Hypothesis. We give it only polars frames."""

    @classmethod
    def find_spec(cls, fullname: str, *more: Any, **named: Any) -> ModuleSpec | None:
        if fullname in ("pandas", "hypothesis"):
            callers = (frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in traceback.walk_stack(None))
            if next((name for name in callers if name not in ("saepipe", "importlib")), None) == "pandera":
                return None
        return super().find_spec(fullname, *more, **named)


def tune() -> None:
    sys.meta_path[:] = [_PolarsOnlyPandera if finder is PathFinder else finder for finder in sys.meta_path]
    # Libraries make a great many lasting objects. Searching them for cycles, as they load and at exit, is slow.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    # Our own tasks fill the cores, so BLAS need not start threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Polars's allocator would keep freed pages, in four arenas for each core. Polars reads this as it loads,
    # and a parent process that loaded Polars has already set it.
    allocator = (os.environ.get("_RJEM_MALLOC_CONF"), "muzzy_decay_ms:0", f"narenas:{os.cpu_count() or 1}")
    os.environ["_RJEM_MALLOC_CONF"] = ",".join(filter(None, allocator))
    # Arrow's own allocator would keep its pages from the rest of the run.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # glibc would hand each shard's arrays back to the system, and the next shard would fault them in again.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, mmap_threshold, arena_max = -1, -3, -8
        mallopt(trim_threshold, 64 << 20)
        mallopt(mmap_threshold, 16 << 20)
        mallopt(arena_max, 1)  # a thread's own arena would keep that much too, and `malloc_trim` leaves it
