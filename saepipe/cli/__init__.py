"""The command line. Each command imports its heavy libraries inside its function, to keep `--help` quick."""

import argparse
import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import FrameType

from saepipe import __version__, progress
from saepipe.cli import configs, lognormal, running, stored, terminal, tuning
from saepipe.cli.options import new_command
from saepipe.errors import GateError, InputError
from saepipe.faults import disclosable

_EXIT_CODES: dict[type[Exception], int] = {InputError: 2, GateError: 3}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The exit code is 0 when done, 2 for bad input, 3 for a failed gate and 1 for a fault."""
    if arguments is None:
        arguments = sys.argv[1:]
        tuning.tune()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # What is sent to a file is UTF-8 on every system. An area's name may not fit a terminal's encoding.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        with _stopping_cleanly():
            options = _parser().parse_args(arguments)
            with progress.reporting_to(terminal.reporter(getattr(options, "quiet", False))):
                options.main(options)
            sys.stdout.flush()
    except KeyboardInterrupt as stop:
        print("stopped", file=sys.stderr)
        return 128 + next((number for number in stop.args if isinstance(number, int)), signal.SIGINT)
    except SystemExit:
        raise
    except BaseException as error:  # a panic in polars is not an Exception
        if _is_closed_pipe(error):  # as in `saepipe compare A B | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        failure = disclosable(error)
        print(f"error: {failure}", file=sys.stderr)
        return _EXIT_CODES.get(type(failure), 1)
    return 0


def _is_closed_pipe(error: BaseException) -> bool:
    """Windows calls it an invalid argument, as it does other faults. Another write tells them apart."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        try:
            print(flush=True)
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="saepipe", description="Small-area estimates of income and poverty.")
    parser.add_argument("--version", action="version", version=f"saepipe {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in (running, configs, stored, lognormal):
        module.add_commands(partial(new_command, commands))
    return parser


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Treat `kill`, Ctrl-Break and a closed terminal as Ctrl-C, so that temporary files are removed."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise KeyboardInterrupt(number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    may_handle = threading.current_thread() is threading.main_thread()
    handled = [number for number in numbers if may_handle and signal.getsignal(number) is signal.SIG_DFL]
    for number in handled:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
