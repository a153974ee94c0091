"""A guess at one key, with the doubt that keeps it from being used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Guess:
    columns: tuple[str, ...] = ()  # the likeliest answer; several, if it takes them all to tell the groups apart
    rivals: tuple[str, ...] = ()
    doubt: str | None = None

    @property
    def name(self) -> str | None:
        return self.columns[-1] if self.columns else None

    @property
    def candidates(self) -> tuple[str, ...]:
        return (*self.columns[-1:], *self.rivals)

    def doubted(self, reason: str | bool | None) -> "Guess":
        return replace(self, doubt=self.doubt or reason) if self.columns and isinstance(reason, str) else self


def among(plausible: Sequence[str]) -> Guess:
    """A sole plausible candidate is taken. Two are a doubt."""
    return Guess(tuple(plausible[:1]), tuple(plausible[1:]), "several columns could be it" if plausible[1:] else None)
