"""`saepipe evaluate`: a run with `estimate.evaluate = true`."""

import argparse

from saepipe.cli import run

add_arguments = run.add_arguments


def main(options: argparse.Namespace) -> None:
    from saepipe.config.sections import EVALUATING

    options.changes = [*options.changes, EVALUATING]
    run.main(options)
