"""`saepipe select`: choose terms, transformation and error model, and print a config."""

import argparse
from dataclasses import asdict
from pathlib import Path

from saepipe import progress
from saepipe.cli import terminal
from saepipe.cli.options import add_shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a run's TOML file, with every candidate term")
    add_shared(parser, "--set", "--quiet")


def main(options: argparse.Namespace) -> None:
    from saepipe.config import load_config

    config = load_config(options.config, options.changes)
    from saepipe.selection.choice import choose_model
    from saepipe.selection.printing import config_text

    choice = choose_model(config)
    progress.current().warn(map(asdict, choice.notices))
    terminal.print_config(config_text(config, choice))
