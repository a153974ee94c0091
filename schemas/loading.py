"""Imports Pandera's polars API, on first use.

Pandera imports pandas and Hypothesis if installed, which costs more than validating a census. Our own
command has no use for that, so there Pandera starts as it would on a machine without them. In
anyone else's process it is imported whole, since they may want its pandas API.
"""

import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl


@cache
def load_pandera() -> Any:
    if not _is_our_command() or "pandas" in sys.modules or "pandera" in sys.modules:
        return _imported()
    blocker = _NoPandas()
    sys.meta_path.insert(0, blocker)
    try:
        return _imported()
    finally:
        sys.meta_path.remove(blocker)


def _imported() -> Any:
    import pandera.polars as pa

    # Its backends are registered by the first validation.
    pa.DataFrameSchema({"a": pa.Column(pl.Int64, pa.Check(lambda _: True))}).validate(pl.DataFrame({"a": [1]}))
    return pa


def _is_our_command() -> bool:
    program = Path(sys.argv[0] if sys.argv else "")
    return program.name in ("saepipe", "saepipe.exe") or program.parts[-2:] == ("saepipe", "__main__.py")


class _NoPandas:
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name in ("pandas", "hypothesis") and threading.get_ident() == self._thread:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
