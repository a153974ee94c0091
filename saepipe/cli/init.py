"""`saepipe init`: print a config for two files."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from saepipe.cli.options import add_set
from saepipe.cli.terminal import print_config
from saepipe.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", metavar="SURVEY", help="the survey's file")
    parser.add_argument("census", metavar="CENSUS", help="the census's file, folder or pattern")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the config to this new file")
    add_set(parser)


def main(options: argparse.Namespace) -> None:
    from saepipe.config.loading import apply_changes, parse
    from saepipe.config.sections import Section, TableFile
    from saepipe.tables.drafting.draft import draft_config

    class Files(Section):
        survey: TableFile
        census: TableFile

    keys = apply_changes({"survey": {"path": options.survey}, "census": {"path": options.census}}, options.changes)
    if set(keys) != set(Files.model_fields):
        raise InputError(
            "With init, --set says how to read the two files, as in --set survey.sheet=2. "
            "Make other changes in the config that it prints."
        )
    files = parse(Files, keys)
    if options.out is None:
        print_config(draft_config(files.survey, files.census, _folder_of_output()))
        return
    if options.out.exists():
        raise InputError(f"{options.out} already exists. Remove it, or choose another name.")
    draft = draft_config(files.survey, files.census, options.out.parent)
    try:
        options.out.write_text(draft, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{options.out} cannot be written ({error.strerror}).") from error
    print(f"Wrote {options.out}. Check the lines marked CONFIRM.")


def _folder_of_output() -> Path:
    """Where `> configs/run.toml` sends the config, on a system that tells. Otherwise the current folder."""
    with suppress(OSError, ValueError):
        if (target := Path(f"/proc/self/fd/{sys.stdout.fileno()}").readlink()).suffix == ".toml":
            return target.parent
    return Path.cwd()
