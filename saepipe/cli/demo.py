"""`saepipe demo`: a full run on the shipped data."""

import argparse
import itertools
import os
import shlex
import subprocess
from pathlib import Path

from saepipe import data
from saepipe.cli.options import add_shared
from saepipe.cli.run import show

_FOLDER = "saepipe-demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--area-level", action="store_true", help="use a table of areas in place of the census")
    kind.add_argument("--grid", action="store_true", help="use the rasters of a made-up country")
    kind.add_argument("--deprivations", action="store_true", help="map multidimensional poverty in southern Mexico")
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"a new or empty folder to write (default: {_FOLDER})")
    add_shared(parser, "--workers", "--quiet")


def main(options: argparse.Namespace) -> None:
    from saepipe import pipeline
    from saepipe.config import load_config
    from saepipe.runs.job import Job

    shipped = Path(data.__file__).resolve().parent / ("grid" if options.grid else "")
    name = "area-level.toml" if options.area_level else "deprivations.toml" if options.deprivations else "demo.toml"
    out = options.out or _unused_name()
    files = tuple(path for path in shipped.iterdir() if path.is_file() and path.suffix != ".py")
    show(pipeline.run(Job(load_config(shipped / name), out, options.workers, enclosures=files)))
    path = str(out / name)
    config = subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(path)
    print(f"\nThe config and its inputs are there too. Edit it, and: saepipe run {config}")


def _unused_name() -> Path:
    names = itertools.chain([_FOLDER], (f"{_FOLDER}-{number}" for number in itertools.count(2)))
    return Path(next(name for name in names if not os.path.lexists(name)))
