"""`saepipe init`: print a config for two files."""

import argparse

from saepipe.cli.options import add_set
from saepipe.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("survey", metavar="SURVEY", help="the survey's file")
    parser.add_argument("census", metavar="CENSUS", help="the census's file, folder or pattern")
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
    print(draft_config(files.survey, files.census), end="")
