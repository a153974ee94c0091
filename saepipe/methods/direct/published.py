"""Direct estimates that came ready-made, in place of a survey."""

from collections.abc import Iterator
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
from saepipe.methods.direct.source import Source
from saepipe.methods.protocol import Keys
from saepipe.models.area_level.problem import AreaObservations
from saepipe.wording import percent, phrase, quoted


class FromTable(Source):
    """For the areas alone. A variance of zero gives no interval."""

    benchmark, effective_rows = PublishedBenchmark, np.nan

    def __init__(self, context: Context) -> None:
        super().__init__(context)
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
        self.additive = replace(values.with_normal_interval(context.settings.estimate.confidence), mse=variance)
        self.rows = np.full(len(groups), np.nan) if published.rows is None else groups.totals(published.rows)
        self.disclosure = PublishedDisclosure(self.rows, context.settings.publish)

    def with_sizes(self, found: AreaObservations, indicator: Indicator) -> AreaObservations:
        """A lone cluster's variance of zero shows the usual formula, which measures `(k - 1) / k` of the truth."""
        published, retained = self._published, None
        rows, clusters = (None if one is None else one[:, None] for one in (published.rows, published.clusters))
        if clusters is not None and (is_lone := clusters == 1).any():
            has_variance = found.variance[is_lone] > (1e-4 * found.estimate[is_lone]) ** 2
            if has_variance.mean() < 0.5:
                retained = np.where(clusters >= 1, 1 - 1 / np.maximum(clusters, 1), 1)
        return replace(found, rows=rows, clusters=clusters, retained=retained)

    def change_errors(self, later: Self, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors:
        assert first.mse is not None and second.mse is not None
        mse = np.where(first.mse * second.mse > 0, first.mse + second.mse, np.nan)
        return ChangeErrors.normal(mse, self.context.settings.estimate.confidence)


def note(direct: Keys) -> Iterator[str]:
    yield phrase("The direct estimates were supplied, in the column {column}.", column=quoted(direct["estimate"]))
    if column := direct.get("variance") or direct.get("se") or direct.get("cv"):
        yield phrase("Their variances come from the column {column}.", column=quoted(column))
    else:
        yield phrase(
            "Their variances come from {columns}, read as a normal interval with {confidence} confidence.",
            columns=quoted(direct.get("moe") or [direct["lower"], direct["upper"]]),
            confidence=percent(direct["confidence"]),
        )
    yield phrase("Their intervals here are normal ones.")
