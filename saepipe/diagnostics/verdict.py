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
    cures = []
    if model.errors != "empirical":
        cures.append('model.errors = "empirical"')
    if model.shift != "auto" and model.transform != "box-cox":
        cures.append('model.shift = "auto"')
    return phrase("{first} with {second}", first=cures[0], second=cures[1]) if len(cures) > 1 else "".join(cures)
