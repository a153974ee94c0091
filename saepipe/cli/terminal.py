"""Progress and warnings on standard error: bars on a terminal, plain lines in a log."""

import os
import re
import stat
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TextIO

from saepipe.progress import Reporter
from saepipe.wording import printable

SECONDS_BETWEEN_LINES = 10.0


def reporter(quiet: bool) -> Reporter:
    if quiet:
        return Quiet()
    return Bars(sys.stderr) if sys.stderr.isatty() else PlainProgress(sys.stderr)


def print_config(text: str) -> None:
    """PowerShell's `>` is a pipe, which it decodes with an old code page. TOML's escapes pass through unharmed."""
    if sys.platform == "win32" and _is_pipe(sys.stdout):
        text = re.sub(r"[^\x00-\x7f]", lambda found: f"\\U{ord(found[0]):08x}", text)
    print(text, end="")


def _is_pipe(stream: TextIO) -> bool:
    try:
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    except OSError:
        return False


class Quiet(Reporter):
    """No progress, and each warning once."""

    def __init__(self) -> None:
        self._warned: set[str] = set()

    def warn(self, warnings: Iterable[Mapping[str, str]]) -> None:
        """A log gets one line for each, so that it can be searched."""
        for warning in warnings:
            if (text := printable(f"warning [{warning['code']}]: {warning['message']}")) not in self._warned:
                self._warned.add(text)
                wrapped = textwrap.fill(text, width=100, subsequent_indent="  ", break_on_hyphens=False)
                print(wrapped if sys.stderr.isatty() else text, file=sys.stderr)


class PlainProgress(Quiet):
    """A line when a step starts, and another with the time left for every ten seconds that it lasts."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._stream = stream
        self._clock = clock

    def say(self, text: str) -> None:
        print(printable(text), file=self._stream, flush=True)

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        started = last_line = self._clock()
        done = 0
        lock = threading.Lock()

        def advance(parts: int) -> None:
            nonlocal done, last_line
            with lock:
                done += parts
                now = self._clock()
                if total and 0 < done < total and now - last_line >= SECONDS_BETWEEN_LINES:
                    last_line = now
                    left = (now - started) * (total - done) / done
                    self.say(f"{label}: {100 * done // total}%, about {_duration(left)} left")

        self.say(label)
        yield advance
        if (elapsed := self._clock() - started) >= SECONDS_BETWEEN_LINES:
            self.say(f"{label}: done in {_duration(elapsed)}")


class Bars(Quiet):
    """A live bar for each step under way, which leaves one line behind when it ends."""

    def __init__(self, stream: TextIO) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._console = Console(file=stream, markup=False, highlight=False, emoji=False)
        self._bars = progress.Progress(
            progress.SpinnerColumn("line"),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(compact=True),
            progress.TextColumn("{task.fields[unit]}"),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._lock = threading.Lock()

    def say(self, text: str) -> None:
        self._console.print(printable(text))

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        started = time.monotonic()
        with self._lock:
            self._bars.start()
            task = self._bars.add_task(printable(label), total=total, unit="left" if total else "")
        try:
            yield lambda parts: self._bars.advance(task, parts)
        finally:
            with self._lock:
                self._bars.remove_task(task)
                if not self._bars.tasks:
                    self._bars.stop()
        self.say(f"{label} ({_duration(time.monotonic() - started)})")


def _duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    if minutes < 2:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"
