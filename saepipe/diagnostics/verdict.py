"""What a check concludes."""

from dataclasses import dataclass
from typing import Self

from saepipe.config.sections import Model
from saepipe.diagnostics.record import Outcome
from saepipe.wording import phrase


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    detail: str

    @classmethod
    def passed(cls, detail: str) -> Self:
        return cls("passed", detail)

    @classmethod
    def failed(cls, detail: str) -> Self:
        return cls("failed", detail)

    @classmethod
    def skipped(cls, detail: str) -> Self:
        return cls("skipped", detail)


def corrections_left(model: Model) -> str:
    """The settings for incomes that are not log-normal which are not on yet. Empty if both are."""
    corrections = []
    if model.errors == "normal":
        corrections.append('model.errors = "empirical"')
    if model.shift != "auto" and model.transform != "box-cox":
        corrections.append('model.shift = "auto"')
    return (
        phrase("{first} with {second}", first=corrections[0], second=corrections[1])
        if len(corrections) > 1
        else "".join(corrections)
    )
