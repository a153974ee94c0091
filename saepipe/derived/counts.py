"""Counts of people, from a method's rates. No method estimates them itself, so they always agree with the rates."""

from dataclasses import replace

import numpy as np

from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators
from saepipe.inputs import Floats


def with_counts(values: GroupEstimates, indicators: Indicators, people: Floats) -> GroupEstimates:
    """`values`, and the counts that follow from its rates and each group's `people`, which are taken as known."""
    counts = [one for one in indicators.counts if one.rate in values.indicators and one not in values.indicators]
    if not counts:
        return values
    rates = values.select([count.rate for count in counts if count.rate])
    scale = people[:, None]

    def counted(rate: Floats | None) -> Floats | None:
        return None if rate is None else np.clip(rate, 0, 1) * scale

    numbers = replace(
        rates,
        indicators=tuple(counts),
        estimate=np.clip(rates.estimate, 0, 1) * scale,
        mse=None if rates.mse is None else rates.mse * scale**2,
        lower=counted(rates.lower),
        upper=counted(rates.upper),
        draws=None if rates.draws is None else rates.draws * scale[:, :, None].astype(np.float32),
    )
    return values.beside(numbers)
