"""How long work tells of its progress. Silent unless a caller installs a reporter."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar


class Reporter:
    """The silent reporter, and the base of those that print."""

    def say(self, text: str) -> None:
        """Show one line."""

    def warn(self, warnings: Iterable[Mapping[str, str]]) -> None:
        """Show warnings at once, each a `code` and a `message`. The run's result lists them again."""

    @contextmanager
    def step(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show a step of `total` parts. Yields a thread-safe function that counts finished parts."""
        yield lambda parts: None


_SILENT = Reporter()
_reporter: ContextVar[Reporter] = ContextVar("reporter", default=_SILENT)


def current() -> Reporter:
    return _reporter.get()


@contextmanager
def reporting_to(reporter: Reporter) -> Iterator[None]:
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
