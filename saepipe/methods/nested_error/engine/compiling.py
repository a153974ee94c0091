"""How the kernels are compiled, and the notice that it is happening."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from saepipe import progress
from saepipe.methods.nested_error.engine.machine_code import MachineCodeCache, source_checksum

# Fused multiply-adds only. The loops run across draws, so they vectorise with no sum reordered.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
# These make compiling quicker. Without reference counts a kernel cannot allocate, so its caller gives it room.
_OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    source_checksum(function.__module__)
    dispatcher: Any = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = MachineCodeCache(function, compiler_source=source_checksum(__name__))
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. Left as a call, it would keep its loop from vectorising."""
    source_checksum(function.__module__)
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)  # type: ignore[call-overload]


class _Announcer(event.Listener):
    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("saepipe."):
            self.said = True
            progress.current().say("Compiling the kernels for this machine. Later runs skip this.")

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
