"""The flags that several commands share."""

import argparse
from pathlib import Path


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change one setting to a TOML value or bare text, or to its default with no VALUE; repeatable",
    )


def add_out(parser: argparse.ArgumentParser, default: str = "a dated folder in the config's `output`") -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"a new or empty folder to write (default: {default})")


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=positive, metavar="N", help="threads to use (default: one for each core)")


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on an existing Dask cluster, as tcp://HOST:8786")


def add_cache(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cache",
        type=Path,
        metavar="DIR",
        help="keep the prepared tables in this private folder, to skip the reading next time; it holds household data",
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")


def add_running(parser: argparse.ArgumentParser) -> None:
    """Everything that `run`, `rerun` and `simulate` have in common."""
    add_set(parser)
    add_out(parser)
    add_workers(parser)
    add_scheduler(parser)
    parser.add_argument(
        "--prefect", action="store_true", help="run as a Prefect flow, and report to the configured Prefect API"
    )
    add_quiet(parser)


def absolute(path: Path | None) -> str | None:
    """A path as a flow's parameter."""
    return None if path is None else str(path.expanduser().absolute())


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"should be a whole number, 1 or more, not {text!r}")
    return int(text)
