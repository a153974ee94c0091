"""Direct estimates that came ready-made, in place of a survey."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saepipe.catalogue.methods import DIRECT
from saepipe.estimates.values import GroupEstimates
from saepipe.inputs import Floats, Published
from saepipe.methods.context import Context
from saepipe.methods.protocol import Keys
from saepipe.wording import percent, phrase, quoted


def estimates(context: Context, published: Published) -> GroupEstimates:
    """For the areas alone. A variance of zero gives no interval."""

    def by_group(values: Floats) -> Floats:
        return np.pad(values, (0, len(context.groups) - len(values)), constant_values=np.nan)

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
    return replace(values.with_normal_interval(context.settings.estimate.confidence), mse=variance)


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
