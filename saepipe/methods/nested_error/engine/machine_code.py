"""The compiled kernels on disk: a file for each, named after all that it was compiled from.

numba's own cache writes into the package, notices a change to one source file alone, and fails on a damaged index.
Here there is no index. A file appears whole or not at all, and one that fails its checksum is compiled again.
"""

import functools
import hashlib
import os
import pickle
import secrets
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

FILES_KEPT = 200  # the most recently used; a release has about ten
_NAME = "saepipe-kernels"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_IDLE_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")  # these leave the machine code as it is


class MachineCodeCache(caching.NullCache):
    """What a numba dispatcher asks before it compiles `function`, and tells afterwards. Neither call can fail."""

    def __init__(self, function: Callable[..., Any], compiler_source: str) -> None:
        self._function = function
        self._compiler_source = compiler_source  # which holds the compiler's options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Refreshing the whole context, as numba's cache does, would import all that only compiling needs.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with the file, compiling again corrects it
                if payload := _read(folder / name):
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses in this process
            return
        name, payload = self._file_name(sig, cres.codegen), serialize.dumps(cres._reduce())
        for folder in _folders():
            with suppress(OSError):
                _write(folder / name, payload)
                _prune(folder)
                return

    def _file_name(self, argument_types: Any, codegen: Any) -> str:
        settings = [item for item in os.environ.items() if item[0].startswith("NUMBA_")]
        key = [
            list(_ingredients(self._function, set())),
            [_layout(argument) for argument in argument_types],
            self._compiler_source,
            (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
            codegen.magic_tuple(),  # the system, the processor and its features
            sorted(item for item in settings if item[0] not in _IDLE_SETTINGS),
        ]
        return f"{self._function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"


@functools.cache
def source_checksum(module: str) -> str:
    """Of a module's file. It is first asked during the import, so a later upgrade cannot mislabel running code."""
    source = sys.modules[module].__spec__
    return hashlib.sha256(source.loader.get_data(source.origin)).hexdigest()  # type: ignore[union-attr]


def _ingredients(value: Any, seen: set[Any]) -> Iterator[str]:
    """The sources of a function and of all that it calls, and the constants that they read. No path is among them."""
    value = getattr(value, "py_func", value)
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif not callable(value):
        yield repr(value)
    elif value not in seen:
        seen.add(value)
        module = getattr(value, "__module__", None) or ""
        yield f"{module}.{getattr(value, '__name__', '')}"
        if module.startswith("saepipe."):
            yield source_checksum(module)
            for used in _values_used(value):
                yield from _ingredients(used, seen)


def _values_used(function: Any) -> Iterator[Any]:
    """The globals, their attributes if they are our modules, the defaults and the closure that a function reads."""
    if not hasattr(function, "__code__"):
        return
    names = sorted(set(_names(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith("saepipe."):
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _layout(argument_type: Any) -> Any:
    """A numba type with its fields' names, which its own name leaves out."""
    if isinstance(argument_type, numba.types.BaseTuple):
        fields = getattr(argument_type, "fields", ())
        return [str(argument_type), fields, [_layout(member) for member in argument_type.types]]  # type: ignore[attr-defined]
    return str(argument_type)


def _folders() -> Iterator[Path]:
    """Where the files may be, best first. The temporary folder serves an account whose home is read-only."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / _NAME
    elif (home := Path(user_cache_dir(_NAME, appauthor=False))).is_absolute():
        yield home
    with suppress(OSError):
        yield Path(tempfile.gettempdir()) / (_NAME if sys.platform == "win32" else f"{_NAME}-{os.getuid()}")


def _require_private(folder: Path) -> None:
    """The files are run as code, so no other user may be able to put one there."""
    status = folder.lstat()
    is_shared = sys.platform != "win32" and (status.st_uid not in (0, os.getuid()) or status.st_mode & 0o022)
    if is_shared or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(folder)


def _read(path: Path) -> bytes | None:
    _require_private(path.parent)
    content = path.read_bytes()
    checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    with suppress(OSError):
        os.utime(path)
    return payload if hashlib.sha256(payload).digest() == checksum else None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
    _require_private(path.parent)
    draft = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.chmod(0o644)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    last_used = {}
    for path in folder.iterdir():
        with suppress(OSError):  # another process is pruning too
            last_used[path] = path.stat().st_mtime
    for path in sorted(last_used, key=last_used.__getitem__)[:-FILES_KEPT]:
        with suppress(OSError):
            path.unlink()
