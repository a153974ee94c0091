"""Unexpected exceptions, made fit for logs: a library's message may quote a household's values."""

import errno
import math
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from saepipe.errors import GateError, InputError

DEBUG_VARIABLE = "SAEPIPE_DEBUG"

_DISK_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_CONNECTION_LOST = {errno.ETIMEDOUT, errno.ECONNRESET, errno.ECONNABORTED}
_UNREACHABLE = {errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH}
_TRANSIENT = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, *_CONNECTION_LOST, *_UNREACHABLE}
_LARGE_BYTES = 100_000_000
_RUST_ERROR_NUMBER = re.compile(r"\(os error (\d+)\)")


class Fault(Exception):
    """A failure that neither the config nor the tables caused. Its message holds no data. Exit code 1."""


class TransientFault(Fault):
    """An I/O error that may well be gone at the next attempt."""


def disclosable(error: BaseException) -> Exception:
    """An exception with the same meaning as `error`, but with no data and no chain of causes behind it."""
    if isinstance(error, Fault | GateError):
        return type(error)(*error.args)
    if number := _error_number(error, _TRANSIENT):
        return TransientFault(f"a file could not be read or written: {os.strerror(number)}. Try again.")
    if _error_number(error, _DISK_FULL):  # no fault of the user's, whichever file met it
        detail = f": {error}" if isinstance(error, InputError) else ". Free some space and try again."
        return Fault(f"the disk is full{detail}")
    if isinstance(error, InputError):
        return InputError(*error.problems)
    if isinstance(error, MemoryError) or _error_number(error, {errno.ENOMEM}):
        return Fault(_memory_advice(error))
    return Fault(_describe(error))


def _memory_advice(error: BaseException) -> str:
    """NumPy says which array it could not make. Fewer threads do not help when that one is large by itself."""
    shape, kind = getattr(error, "shape", None), getattr(error, "dtype", None)
    size = math.prod(shape) * kind.itemsize if shape and kind is not None else 0
    headline = f"out of memory, for an array of {size / 1e9:,.1f} GB." if size >= _LARGE_BYTES else "out of memory."
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    if any(module.startswith("saepipe.tables") for module in modules):
        return f"{headline} A table was being read. Save it as Parquet, in parts, or use a machine with more memory."
    threads = "" if size >= _LARGE_BYTES else " use fewer --workers,"
    return (
        f"{headline} A run holds estimate.draws, or estimate.replicates, values for each area and indicator. "
        f"Lower those settings,{threads} or use a machine with more memory."
    )


def reason(error: OSError) -> str:
    """The system's words. Windows gives the same error for a file that is forbidden and one that is in use."""
    words = os.strerror(error.errno or 0)
    may_be_open = sys.platform == "win32" and error.errno == errno.EACCES
    return f"{words}; if it is open in Excel or another program, close it" if may_be_open else words


@contextmanager
def refusing(problem: str, advice: str = "") -> Iterator[None]:
    """Turn an OSError into bad input: the `problem`, the system's reason, and the `advice`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{problem} ({reason(error)}). {advice}".rstrip()) from None


@contextmanager
def on_full_disk(message: str) -> Iterator[None]:
    """Say which disk is full, unless an inner block has said so."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Fault) or not _error_number(error, _DISK_FULL):
            raise
        raise Fault(message) from None


def _describe(error: BaseException) -> str:
    headline = f"a fault in saepipe ({type(error).__name__}). Please report it with the lines below."
    if os.environ.get(DEBUG_VARIABLE):
        return f"{headline}\n{''.join(traceback.format_exception(error))}"
    return (
        f"{headline}\n{''.join(traceback.format_tb(error.__traceback__))}"
        f"Its message is left out, because it could quote household data. Set {DEBUG_VARIABLE}=1 to see it."
    )


def _error_number(error: BaseException | None, among: set[int]) -> int | None:
    """The system's error number behind `error`, if it is one of `among`."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        for number in (error.errno if isinstance(error, OSError) else None, quoted_errno(error)):
            if number in among:
                return number
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return None


def quoted_errno(error: BaseException) -> int | None:
    """Polars gives the system's error number only as text. On Windows it is that system's own code."""
    if not (found := _RUST_ERROR_NUMBER.search(str(error))):
        return None
    return OSError(0, "", None, int(found[1])).errno if sys.platform == "win32" else int(found[1])
