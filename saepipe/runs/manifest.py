"""The record of where a run's figures came from."""

import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from saepipe import __version__
from saepipe.catalogue.notices import Notice
from saepipe.estimates.description import counts

FORMAT_VERSION = 3
PUBLISHED = "published"
GATE_FAILED = "gate-failed"

_LIBRARIES = ("numpy", "scipy", "numba", "polars", "pandera", "dask")


def new_manifest(
    config: Mapping[str, Any], inputs: Mapping[str, Any], notices: Iterable[Notice], timings: Mapping[str, float]
) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "status": PUBLISHED,
        "config": dict(config),
        "counts": counts(config),
        "inputs": dict(inputs),
        "versions": versions(),
        "platform": f"{platform.system()} {platform.machine()}",
        "timings": dict(timings),
        "warnings": [notice.record() for notice in dict.fromkeys(notices)],
    }


def versions() -> dict[str, str]:
    """The versions of everything that a figure depends on."""
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"saepipe": __version__, "python": platform.python_version(), **libraries}
