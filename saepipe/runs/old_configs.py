"""The configs of stored runs in earlier formats, made to mean today what they meant then."""

from collections.abc import Mapping
from typing import Any

# By the last format that had them. A stored config that lacks one of these keys gets this value, so that a rerun is
# the same model. Add a key here whenever a default changes, or a new key's default changes the results.
OLD_DEFAULTS: dict[int, dict[str, Any]] = {
    2: {
        "composite.census_drift": False,
        "estimate.methods": ["direct", "eb", "hb"],
        "model.shift": 0.0,
        "model.errors": "normal",
        "model.weighted": False,
        "publish.ok_se": 0.0,
    },
}
_WITHDRAWN_CODES = {"hb-unweighted"}


def migrated_config(config: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    keys = {name: dict(value) if isinstance(value, dict) else value for name, value in config.items()}
    for last_format, defaults in sorted(OLD_DEFAULTS.items()):
        for name, value in defaults.items() if format_version <= last_format else ():
            section, key = name.split(".")
            keys.setdefault(section, {}).setdefault(key, value)
    if gates := keys.get("publish", {}).get("gates"):
        keys["publish"]["gates"] = [code for code in gates if code not in _WITHDRAWN_CODES]
    return keys
