"""The methods. Each is a module that follows `Method`, and has a line in `catalogue/methods.py`."""

import importlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

from saepipe.catalogue.methods import METHODS
from saepipe.config import Settings
from saepipe.errors import InputError

if TYPE_CHECKING:
    from saepipe.methods.protocol import Method


def methods_of(names: Iterable[str]) -> list["Method"]:
    """The modules behind `names`, each once, in the catalogue's order. Only these are imported."""
    wanted = set(names)
    modules = dict.fromkeys(kind.module for name, kind in METHODS.items() if name in wanted)
    return [cast("Method", importlib.import_module(f"{__name__}.{module}")) for module in modules]


def refusals(settings: Settings) -> list[str]:
    refusing = (method for method in methods_of(settings.estimate.methods) if hasattr(method, "refusals"))
    return list(dict.fromkeys(problem for method in refusing for problem in method.refusals(settings)))


def refuse(settings: Settings) -> None:
    """Raise if a method cannot work with these settings. It reads no table."""
    if problems := refusals(settings):
        raise InputError(*problems)
