"""What can go wrong, split by who must act. No message may hold a household's values."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext


class InputError(Exception):
    """The config or a table is at fault, and the user can mend it. Exit code 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:{bullets(self.problems)}"


class GateError(Exception):
    """A finding that nobody has accepted is a gate, so no estimates are published. Exit code 3."""


class QualityWarning(UserWarning):
    """One of a run's warnings. The message begins with its code."""


def bullets(items: Iterable[str]) -> str:
    return "".join(f"\n  - {item}" for item in items)


@contextmanager
def reworded(advice: Callable[[str], str]) -> Iterator[None]:
    """Messages are written for the config and the command line. A Python function rewrites them for its caller."""
    try:
        yield
    except (InputError, GateError) as error:
        raise type(error)(*map(advice, error.args)) from None


def in_period(name: str | None) -> AbstractContextManager[None]:
    """A fault in one period's data says which period that is."""
    return nullcontext() if name is None else reworded(lambda problem: f"In the period {name!r}: {problem}")
