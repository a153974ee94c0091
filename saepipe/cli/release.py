"""`saepipe release`: make a run public."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN_DIR", help="a run's folder, or latest")
    parser.add_argument("--to", type=Path, required=True, metavar="FOLDER", help="the public folder of releases")
    parser.add_argument("--name", required=True, help="the release's name; its versions go in FOLDER/NAME/v1, v2, ...")
    parser.add_argument("--method", metavar="M", help="by default the run's headline, benchmarked if the run is")
    parser.add_argument("--period", metavar="P", help="release this period alone; the others stay as published")
    parser.add_argument("--reason", metavar="TEXT", help="why there is a new version, for the public to read")


def main(options: argparse.Namespace) -> None:
    from saepipe.publish.public import revisions
    from saepipe.runs.releases import release

    folder, version = release(options.run, options.to, options.name, options.method, options.period, options.reason)
    print(f"Released version {version.record['version']} of {options.name}, by {version.record['method']}.")
    if version.revisions is not None:
        print(*revisions.summary(version))
    print(f"Release: {folder}\nReport:  {folder / 'report.html'}")
