"""The record of where a run's figures came from, and its config as dotted keys that can be compared."""

import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any, TypedDict

from saepipe import __version__
from saepipe.catalogue.notices import Notice
from saepipe.config import Config
from saepipe.config.loading import parse
from saepipe.errors import InputError
from saepipe.estimates.description import counts

FORMAT_VERSION = 3
PUBLISHED = "published"
GATE_FAILED = "gate-failed"

_LIBRARIES = ("numpy", "scipy", "numba", "polars", "pandera", "dask")
Change = TypedDict("Change", {"key": str, "from": Any, "to": Any})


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


def changes_between(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Change]:
    """The keys whose values differ. None stands for a key that is not set."""
    old, new = dict(flatten(before)), dict(flatten(after))
    return [{"key": key, "from": old.get(key), "to": new.get(key)} for key in old | new if old.get(key) != new.get(key)]


def resolved(keys: Mapping[str, Any]) -> dict[str, Any] | None:
    with suppress(InputError):
        return parse(Config, keys).resolved()
    return None


def with_new_defaults(config: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config as dotted keys, with the defaults of those that did not exist when it was stored."""
    return dict(flatten(resolved(config) or {})) | dict(flatten(config))


def written_keys(config: Config) -> list[str]:
    """The keys that the user wrote. All others hold defaults."""
    return sorted(name for name, _ in flatten(config._origin.keys))


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif value != [] or key.endswith("gates"):  # the one key for which an empty list is not the default
            yield prefix + key, value
