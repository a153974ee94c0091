"""Direct estimates from a survey that has several imputations. Sample sizes and thresholds are the first one's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saepipe.derived.changes import ChangeErrors
from saepipe.estimates.pooling import between, pooled, widened
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Integers
from saepipe.methods.context import Context
from saepipe.methods.direct.from_survey import FromSurvey
from saepipe.survey.outcome import Variable


class FromImputations(FromSurvey):
    def __init__(self, context: Context, denominator: Variable | None = None) -> None:
        copies = (one.once(FromSurvey) for one in context.imputations)
        self._copies = [one._among[denominator] if denominator else one for one in copies]
        super().__init__(context, denominator)

    def _pooled(self, parts: Sequence[GroupEstimates]) -> GroupEstimates:
        return pooled(parts, self.context.settings.estimate.confidence)

    def _estimate_means(self, indicators: tuple[Indicator, ...]) -> GroupEstimates:
        return self._pooled([one.additive.select(indicators) for one in self._copies])

    def _totals(self) -> GroupEstimates:
        return self._pooled([one._totals() for one in self._copies])

    def _estimate_ranked(self, groups: Integers) -> GroupEstimates:
        is_whole = groups.shape == self._groups.shape
        return self._pooled([one._ranked if is_whole else one.ranked_totals()[0] for one in self._copies])

    def change_errors(self, later: Context, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors:
        """Rubin's rules for the change itself, since one household's imputations may be related between periods."""
        changes, errors = [], []
        for earlier_copy, later_copy in zip(self._copies, later.imputations, strict=True):
            one, two = _own(earlier_copy, first), _own(later_copy.once(FromSurvey), second)
            changes.append(two.estimate - one.estimate)
            errors.append(earlier_copy.change_errors(later_copy, one, two))
        mse = np.mean([one.mse for one in errors], axis=0) + between(np.array(changes))
        margins, confidence = np.array([one.margin for one in errors]), self.context.settings.estimate.confidence
        return ChangeErrors(mse, widened(margins, np.array(changes), mse, confidence))


def _own(copy: FromSurvey, values: GroupEstimates) -> GroupEstimates:
    """One imputation's estimates and variances of the same indicators. A count is its rate times the people."""
    rates = [copy.holding(one.rate or one).select([one.rate or one]) for one in values.indicators]
    people = np.where([one.rate is not None for one in values.indicators], copy.people[:, None], 1)
    estimate, mse = (np.hstack([getattr(one, name) for one in rates]) for name in ("estimate", "mse"))
    return replace(values, estimate=estimate * people, mse=mse * people**2)
