"""The flags that several commands share."""

import argparse
from pathlib import Path
from typing import Any

RUNNING = ("--set", "--out", "--workers", "--scheduler", "--prefect", "--quiet")  # of `run`, `rerun` and `simulate`


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"should be a whole number, 1 or more, not {text!r}")
    return int(text)


_SHARED: dict[str, tuple[str, dict[str, Any]]] = {
    "--set": (
        "change one setting to a TOML value or bare text, or to its default with no VALUE; repeatable",
        {"dest": "changes", "action": "append", "default": [], "metavar": "SECTION.KEY=VALUE"},
    ),
    "--out": (
        "a new or empty folder to write (default: a dated folder in the config's `output`)",
        {"type": Path, "metavar": "DIR"},
    ),
    "--workers": ("threads to use (default: one for each core)", {"type": positive, "metavar": "N"}),
    "--scheduler": ("run on an existing Dask cluster, as tcp://HOST:8786", {"metavar": "ADDRESS"}),
    "--cache": (
        "keep the prepared tables in this private folder, to skip the reading next time; it holds household data",
        {"type": Path, "metavar": "DIR"},
    ),
    "--prefect": ("run as a Prefect flow, and report to the configured Prefect API", {"action": "store_true"}),
    "--quiet": ("show no progress", {"action": "store_true"}),
}


def add_shared(parser: argparse.ArgumentParser, *flags: str) -> None:
    for flag in flags:
        purpose, keywords = _SHARED[flag]
        parser.add_argument(flag, *(["-q"] if flag == "--quiet" else []), help=purpose, **keywords)


def absolute(path: Path | None) -> str | None:
    """A path as a flow's parameter."""
    return None if path is None else str(path.expanduser().absolute())
