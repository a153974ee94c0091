"""What completes any method's values: counts from its rates, and gaps where an indicator is undefined."""

from dataclasses import replace

import numpy as np

from saepipe.arrays import ratio
from saepipe.catalogue.notices import Code, Notice
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators
from saepipe.inputs import Floats
from saepipe.wording import listing, phrase


def with_counts(values: GroupEstimates, indicators: Indicators, people: Floats) -> GroupEstimates:
    """`values`, and the counts that follow from its rates and each group's `people`, unless it has its own.

    No method estimates counts itself, so they always agree with the rates.
    """
    counts = [one for one in indicators.counts if one.rate in values.indicators and one not in values.indicators]
    if not counts:
        return values
    rates = values.select([count.rate for count in counts if count.rate])
    scale = (people if values.people is None else values.people)[:, None]
    if not (values.people_variance is None or rates.mse is None or rates.lower is None or rates.upper is None):
        mse = rates.mse + np.nan_to_num(ratio(values.people_variance[:, None], scale**2)) * rates.estimate**2
        wider = np.sqrt(np.nan_to_num(ratio(mse, rates.mse), nan=1)) - 1
        lower, upper = (limit + wider * (limit - rates.estimate) for limit in (rates.lower, rates.upper))
        rates = replace(rates, mse=mse, lower=lower, upper=upper)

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


def without_undefined(values: GroupEstimates, indicators: Indicators) -> GroupEstimates:
    """An income with no logarithm may lie in any area, so a model has no estimate anywhere. A direct one may have."""
    is_undefined = np.array([one in indicators.undefined for one in values.indicators], bool)
    if values.method.is_direct or not is_undefined.any():
        return values
    return replace(values, estimate=np.where(is_undefined, np.nan, values.estimate))


def undefined_notices(indicators: Indicators) -> list[Notice]:
    if not indicators.undefined:
        return []
    message = phrase(
        "The survey has incomes that are not positive, and they leave {indicators} undefined. The models' estimates "
        "are empty, and so are the direct ones whose sample holds such an income. Correct those incomes if they are "
        "errors, or use fgt2, gini or ge2, which allow them.",
        indicators=listing(dict.fromkeys(one.name for one in indicators.undefined)),
    )
    return [Notice(Code.UNDEFINED_INDICATOR, message)]
