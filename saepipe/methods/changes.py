"""Chooses, by a method's traits, how its errors are correlated between periods."""

from collections.abc import Sequence

import polars as pl

from saepipe.catalogue.methods import Need
from saepipe.derived import changes
from saepipe.derived.changes import ChangeErrors, Pair
from saepipe.estimates.values import GroupEstimates
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.nested_error.changes import coupled
from saepipe.methods.stages import Estimation


def table_of_changes(contexts: Sequence[Context], estimations: Sequence[Estimation]) -> pl.DataFrame:
    confidence = contexts[0].settings.estimate.confidence

    def errors(first: GroupEstimates, second: GroupEstimates, pair: Pair) -> ChangeErrors:
        assert first.mse is not None and second.mse is not None
        if second.method.is_direct:
            return direct.of(contexts[pair[0]]).change_errors(contexts[pair[1]], first, second)
        if Need.NESTED_ERROR_FIT in second.method.needs:
            earlier, later = (
                coupled(contexts[period], one, estimations[period].values)
                for period, one in zip(pair, (first, second), strict=True)
            )
            return ChangeErrors.normal(earlier.mse_of_change(later), confidence)
        correlation = changes.correlation(changes.errors_of(first), changes.errors_of(second))
        return ChangeErrors.normal(changes.mse_of_difference(first.mse, second.mse, correlation), confidence)

    with contexts[0].executor.steady():
        values, tables = [one.values for one in estimations], [one.uncontradicted for one in estimations]
        return changes.changes(values, tables, contexts[0].groups, errors)
