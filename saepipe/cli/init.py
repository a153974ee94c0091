"""`saepipe init`: print a config for the files at hand."""

import argparse
import re
from pathlib import Path

from saepipe.cli.options import add_shared
from saepipe.cli.terminal import print_config
from saepipe.errors import InputError
from saepipe.faults import refusing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", metavar="SURVEY", help="the survey's file, or a table of published estimates")
    parser.add_argument(
        "census",
        metavar="CENSUS",
        nargs="?",
        help="the census's file, folder or pattern, or a table of areas or villages",
    )
    parser.add_argument("grid", metavar="RASTER", nargs="*", help="in its place, GeoTIFFs and a file of boundaries")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the config to this new file")
    parser.add_argument(
        "--response", nargs="+", default=(), metavar="COLUMN", help="the column to estimate, or several deprivations"
    )
    add_shared(parser, "--set")


def main(options: argparse.Namespace) -> None:
    from saepipe.config.loading import apply_changes, parse
    from saepipe.config.sections import Section, TableFile
    from saepipe.tables.drafting.draft import draft_config
    from saepipe.tables.drafting.subareas import RASTERS

    class Files(Section):
        survey: TableFile
        census: TableFile | None = None

    grid = []
    if options.grid or (options.census or "").lower().endswith(RASTERS):
        grid, options.census = [Path(name).absolute() for name in (options.census, *options.grid)], None
    given = {name: {"path": path} for name in Files.model_fields if (path := getattr(options, name))}
    changes = [
        re.sub(r"^(sub)?areas\.", "census.", re.sub(r"^direct\.", "survey.", change)) for change in options.changes
    ]
    keys = apply_changes(given, changes)
    if set(keys) != set(given):
        raise InputError(
            "With init, --set says how to read the files, as in --set survey.sheet=2. "
            "Make other changes in the config that it prints."
        )
    files = parse(Files, keys)
    if options.out is None:
        print_config(
            draft_config(files.survey, files.census, _folder_of_output(Path(options.survey)), grid, options.response)
        )
        return
    if options.out.exists():
        raise InputError(f"{options.out} already exists. Remove it, or choose another name.")
    draft = draft_config(files.survey, files.census, options.out.parent, grid, options.response)
    with refusing(f"{options.out} cannot be written"):
        options.out.write_text(draft, encoding="utf-8")
    answer = "Answer the lines marked ANSWER. " if "# ANSWER: " in draft else ""
    print(f"Wrote {options.out}. {answer}Check the lines marked CONFIRM.")


def _folder_of_output(survey: Path) -> Path | None:
    """The current folder; or None, if the survey's full path suggests that the work is elsewhere."""
    return None if survey.is_absolute() and not survey.is_relative_to(Path.cwd()) else Path.cwd()
