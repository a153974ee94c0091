"""Direct estimates that came ready-made, in place of a survey."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from saepipe.catalogue.methods import DIRECT
from saepipe.derived.benchmark import PublishedBenchmark
from saepipe.derived.changes import ChangeErrors
from saepipe.estimates.disclosure import PublishedDisclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import Floats
from saepipe.methods.context import Context
from saepipe.methods.protocol import MethodResult
from saepipe.models.area_level.problem import AreaObservations


class FromTable:
    """For the areas alone. A variance of zero gives no interval."""

    benchmark, effective_rows = PublishedBenchmark, np.nan

    def __init__(self, context: Context) -> None:
        self.people, self._confidence = context.people, context.settings.estimate.confidence
        assert context.inputs.published is not None
        self._published = published = context.inputs.published
        groups = context.groups

        def by_group(values: Floats) -> Floats:
            return np.pad(values, (0, len(groups) - len(values)), constant_values=np.nan)

        estimate, variance = by_group(published.estimate)[:, None], by_group(published.variance)[:, None]
        values = GroupEstimates(
            DIRECT,
            context.indicators.chosen,
            estimate,
            np.where(variance > 0, variance, np.nan),
            has_row=np.isfinite(estimate[:, 0]),
            allows_negative_incomes=bool(np.nanmin(estimate) < 0),
            clusters=None if published.clusters is None else by_group(published.clusters),
        )
        self.additive = replace(values.with_normal_interval(self._confidence), mse=variance)
        self.rows = np.full(len(groups), np.nan) if published.rows is None else groups.totals(published.rows)
        self.disclosure = PublishedDisclosure(self.rows, context.settings.publish)

    def among(self, indicator: Indicator) -> Self:
        return self

    def result(self) -> MethodResult:
        return MethodResult([self.additive])

    def holding(self, indicator: Indicator) -> GroupEstimates:
        return self.additive

    def ranked_totals(self) -> list[GroupEstimates]:
        return []

    def tied_fifths(self) -> None:
        return None

    def area_correlation(self, indicators: Sequence[Indicator]) -> None:
        return None

    def with_sizes(self, found: AreaObservations, indicator: Indicator) -> AreaObservations:
        """A lone cluster's variance of zero shows the usual formula, which measures `(k - 1) / k` of the truth."""
        published, retained = self._published, None
        rows, clusters = (None if one is None else one[:, None] for one in (published.rows, published.clusters))
        if clusters is not None and (is_lone := clusters == 1).any():
            has_variance = found.variance[is_lone] > (1e-4 * found.estimate[is_lone]) ** 2
            if has_variance.mean() < 0.5:
                retained = np.where(clusters >= 1, 1 - 1 / np.maximum(clusters, 1), 1)
        return replace(found, rows=rows, clusters=clusters, retained=retained)

    def change_errors(self, later: Context, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors:
        assert first.mse is not None and second.mse is not None
        mse = np.where(first.mse * second.mse > 0, first.mse + second.mse, np.nan)
        return ChangeErrors.normal(mse, self._confidence)
