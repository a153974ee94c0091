"""What a method must offer, and what it gives back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from saepipe.catalogue.notices import Notice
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
    """A module with these two functions, and with any of these that it needs:

    - `refusals(settings)` gives the reasons why it cannot work with them, each with a remedy.
    - `check(context)` raises its refusal of a survey for `validate`, without predicting.
    - `link_periods(context)` fits all periods together, to share strength. It is called first, and `estimate` gets
      its result from `context.once_for_all(link_periods)`.
    """

    def estimate(self, context: Context) -> MethodResult:
        """The same rows, whatever other methods run beside it."""

    def note(self, config: Keys, records: Keys) -> Iterable[Paragraph]:
        """Its part of the methods note, from a run's stored config and model.json."""
