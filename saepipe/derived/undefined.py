"""Indicators that take logarithms, where the survey shows that some incomes have none."""

from dataclasses import replace

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators
from saepipe.wording import listing, phrase


def without_undefined(values: GroupEstimates, indicators: Indicators) -> GroupEstimates:
    """Such an income may lie in any area, so a model has no estimate anywhere. A direct one needs only its own rows."""
    is_undefined = np.array([one in indicators.undefined for one in values.indicators], bool)
    if values.method.is_direct or not is_undefined.any():
        return values
    return replace(values, estimate=np.where(is_undefined, np.nan, values.estimate))


def notices(indicators: Indicators) -> list[Notice]:
    if not indicators.undefined:
        return []
    message = phrase(
        "The survey has incomes that are not positive, and they leave {indicators} undefined. The models' estimates "
        "are empty, and so are the direct ones whose sample holds such an income. Correct those incomes if they are "
        "errors, or use fgt2, gini or ge2, which allow them.",
        indicators=listing(dict.fromkeys(one.name for one in indicators.undefined)),
    )
    return [Notice(Code.UNDEFINED_INDICATOR, message)]
