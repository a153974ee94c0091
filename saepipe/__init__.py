"""Small-area estimates of income and poverty from a survey and a census."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe.errors import GateError, InputError, QualityWarning

if TYPE_CHECKING:
    from saepipe.api import estimate, evaluate, run, simulate
    from saepipe.result import Result, load

__version__ = "0.2.0"
__all__ = ["GateError", "InputError", "QualityWarning", "Result", "estimate", "evaluate", "load", "run", "simulate"]

# Git for Windows checks out the links to data/, flows/ and schemas/ as small text files.
if Path(__file__).with_name("data").is_file():
    __path__.append(str(Path(__file__).parents[1]))

# Imported on first use, so that `import saepipe` and `saepipe --help` load no numerical library.
_HOMES = {"api": ("estimate", "evaluate", "run", "simulate"), "result": ("Result", "load")}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"saepipe.{module}"), name)
    raise AttributeError(f"module 'saepipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
