"""`saepipe select`: choose terms, transformation and error model, and print a config."""

import argparse
from dataclasses import asdict
from pathlib import Path

from saepipe.cli import terminal
from saepipe.cli.options import add_quiet, add_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a run's TOML file, with every candidate term")
    add_set(parser)
    add_quiet(parser)


def main(options: argparse.Namespace) -> None:
    from saepipe.config import load_config

    config = load_config(options.config, options.changes)
    from saepipe.selection.choice import choose_model
    from saepipe.selection.printing import config_text

    choice = choose_model(config)
    terminal.print_warnings(map(asdict, choice.notices))
    terminal.print_config(config_text(config, choice))
