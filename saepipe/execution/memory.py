"""The refusal of work that cannot fit in this machine's memory."""

import sys

import psutil

from saepipe.errors import InputError

_ANY_MACHINE = 1e9  # bytes


def require(needed: float, sizes: str) -> None:
    """`sizes` names what the `needed` bytes grow with."""
    if needed > _ANY_MACHINE and needed > (available := available_bytes()):
        raise InputError(
            f"The run needs about {needed / 1e9:,.1f} GB of memory, and the limit here is {available / 1e9:,.1f} GB. "
            f"That grows with {sizes}. Lower one of them."
        )


def available_bytes() -> int:
    """What the machine, a container or `ulimit -v` leaves to this process."""
    from distributed.system import memory_limit  # slow to import

    process = psutil.Process()
    used = process.memory_info()
    available = memory_limit() - used.rss
    if sys.platform == "linux" and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        return int(min(available, cap - used.vms))
    return int(available)
