"""What a method must offer, and what it gives back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from saepipe.catalogue.notices import Notice
from saepipe.config import Settings
from saepipe.estimates.values import GroupEstimates
from saepipe.methods.context import Context
from saepipe.wording import Paragraph

Keys = Mapping[str, Any]  # plain JSON


@dataclass(frozen=True)
class MethodResult:
    estimates: Sequence[GroupEstimates]  # additive and ranked indicators may come apart, and benchmarked ones do
    records: Keys = field(default_factory=dict)  # for model.json, under the method's name
    notices: Sequence[Notice] = ()
    checks: Keys = field(default_factory=dict)  # further entries of diagnostics.json, which may be shown
    misfit: GroupEstimates | None = None  # predicted minus observed values of the survey's rows, for the checks


class Method(Protocol):
    """A module with these three functions.

    One that shares strength between periods also has `link_periods(context)`, which fits all of them together. It is
    called first, and `estimate` gets its result from `context.once_for_all(link_periods)`. One that can refuse
    a survey also has `check(context)`, which raises that refusal for `validate`, without predicting.
    """

    def refusals(self, settings: Settings) -> Iterable[str]:
        """Why it cannot work with these settings, each with a remedy."""

    def estimate(self, context: Context) -> MethodResult:
        """The same rows, whatever other methods run beside it."""

    def note(self, config: Keys, records: Keys) -> Iterable[Paragraph]:
        """Its part of the methods note, from a run's stored config and model.json."""
