"""`saepipe serve`: scheduled production runs, and reruns on demand."""

import argparse
import re
from pathlib import Path

from saepipe.cli.options import absolute, add_shared
from saepipe.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the production run's TOML file, read at each run")
    parser.add_argument("--cron", metavar="EXPR", help="when to run, such as '0 2 * * mon' (default: on demand only)")
    parser.add_argument("--timezone", default="UTC", metavar="ZONE", help="such as Africa/Nairobi (default: UTC)")
    parser.add_argument("--name", help="the deployments' name (default: the config file's, if that is free)")
    add_shared(parser, "--set", "--workers", "--scheduler", "--cache")
    own = parser.add_argument_group("with no Prefect API configured, a server is started on 127.0.0.1")
    own.add_argument("--port", type=int, default=4200, help="its port (default: 4200)")
    own.add_argument("--ui", action="store_true", help="serve Prefect's web UI, which makes the server call out")


def main(options: argparse.Namespace) -> None:
    from saepipe.config import load_config
    from saepipe.methods import refuse

    config = load_config(options.config, options.changes)
    refuse(config)
    name = options.name or re.sub(r"[^\w.-]+", "-", options.config.stem)
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(f"--name {name!r} may hold only letters, digits, dots, hyphens and underscores.")
    from saepipe.flows.deployments import Service, schedule, serve

    service = Service(
        name=name,
        is_name_chosen=bool(options.name),
        config=options.config.absolute(),
        changes=options.changes,
        output=config.output,
        schedule=schedule(options.cron, options.timezone),
        machines={"workers": options.workers, "scheduler": options.scheduler, "cache": absolute(options.cache)},
    )
    serve(service, options.port, options.ui)
