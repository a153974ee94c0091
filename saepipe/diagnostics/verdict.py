"""The result of one check."""

from typing import Literal, NamedTuple


class Verdict(NamedTuple):
    outcome: Literal["passed", "failed", "skipped"]
    detail: str  # what was found, what to try, or why it was skipped
