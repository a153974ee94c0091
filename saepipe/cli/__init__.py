"""The command line. Each command's module imports its heavy libraries inside `main`, to keep `--help` quick."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from saepipe.errors import GateError, InputError

COMMANDS = {
    "demo": "a full run on the shipped real data",
    "init": "print a config, filled in from two files' columns",
    "validate": "check a config and its tables, without fitting",
    "run": "the main job: from survey and census to published estimates",
    "select": "choose terms, transformation and error model, and print a config",
    "rerun": "repeat a stored run, with changes if any",
    "compare": "show what differs between two runs",
    "export": "write a run's estimates for Stata, a spreadsheet or a GIS",
    "simulate": "a design-based or model-based simulation study",
    "serve": "scheduled runs, and reruns on demand, through Prefect",
    "lognormal": "inference on single log-normal samples",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog="saepipe", description="Small-area estimates of income and poverty.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if arguments[:1] == [name]:
            module = importlib.import_module(f"saepipe.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    options = parser.parse_args(arguments)
    try:
        options.main(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except GateError as error:
        print(f"error: {error}", file=sys.stderr)
        return 3
    return 0
