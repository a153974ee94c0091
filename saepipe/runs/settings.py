"""A manifest's config as dotted keys, and how two of them differ."""

from collections.abc import Iterator, Mapping
from typing import Any, TypedDict

from saepipe.config import Config

Change = TypedDict("Change", {"key": str, "from": Any, "to": Any})


def changes_between(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Change]:
    """The keys whose values differ. None stands for a key that is not set."""
    old, new = dict(flatten(before)), dict(flatten(after))
    return [{"key": key, "from": old.get(key), "to": new.get(key)} for key in old | new if old.get(key) != new.get(key)]


def written_keys(config: Config) -> list[str]:
    """The keys that the user wrote. All others hold defaults."""
    return sorted(name for name, _ in flatten(config._origin.keys))


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        elif value != []:
            yield prefix + key, value
