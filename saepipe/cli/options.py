"""The arguments that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

NewCommand = Callable[..., argparse.ArgumentParser]  # `new_command`, with its first argument given


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"should be a whole number, 1 or more, not {text!r}")
    return int(text)


_SHARED: dict[str, tuple[str, dict[str, Any]]] = {
    "config": ("the run's TOML file", {"type": Path, "metavar": "CONFIG"}),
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


def new_command(
    commands: Any, main: Callable[[argparse.Namespace], None], purpose: str, *shared: str
) -> argparse.ArgumentParser:
    """Add to the subparsers a command that has the name of its function, and these `shared` arguments."""
    parser = commands.add_parser(main.__name__, help=purpose, description=purpose)
    parser.set_defaults(main=main)
    for name in shared:
        text, keywords = _SHARED[name]
        parser.add_argument(name, *(["-q"] if name == "--quiet" else []), help=text, **keywords)
    return parser
