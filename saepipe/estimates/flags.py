"""Whether an estimate is reliable (`ok`), needs `caution`, or is too uncertain to publish (`suppress`)."""

from collections.abc import Sequence

import numpy as np

from saepipe.arrays import Floats, normal_score
from saepipe.config.sections import Publish
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicator

FLAGS = OK, CAUTION, SUPPRESS = "ok", "caution", "suppress"

_ROUNDING = 1e-6  # a relative error below this is that of the arithmetic: some draws are held in four bytes
_ROUNDING_OF_RATES = 1e-9  # likewise, absolute
_SKEW = 1.5  # how much longer than a normal interval's a side may be, before the side is judged in place of the error
# Where unequal weights leave fewer effective clusters, the variance is far too small, or somewhat too small.
_FEWEST_EFFECTIVE, _FEW_EFFECTIVE = 5, 10
_FEWEST_FOR_INEQUALITY = 100  # effective rows


def is_dominated(clusters: Floats, effective: Floats, fewest: float = _FEWEST_EFFECTIVE) -> np.ndarray:
    """Whether a few weights outweigh the rest. The estimate is then theirs, and no variance can show their error."""
    return effective < np.minimum((clusters + 1) / 2, fewest) - 1e-9


def understates_inequality(indicators: Sequence[Indicator], rows: Floats, has_long_tail: bool = False) -> np.ndarray:
    """(groups, indicators), from the effective `rows`.

    A small sample misses the rich, so its inequality and its variance are both too low. With a long tail, any may.
    """
    is_inequality = np.array([one.kind.is_inequality for one in indicators], bool)
    return ((rows < _FEWEST_FOR_INEQUALITY) | has_long_tail)[:, None] & is_inequality


def is_rounding_error(error: Floats, estimate: Floats) -> np.ndarray:
    return error <= _ROUNDING * np.abs(estimate)


def grades(
    values: GroupEstimates, people: Floats, is_enumerated: np.ndarray, publish: Publish, confidence: float
) -> np.ndarray:
    """(groups, indicators) places in `FLAGS`, before any withholding. The `values` are those that the table shows."""
    grade = np.full(values.estimate.shape, FLAGS.index(CAUTION))
    # No error is precision only where a model had nothing left to predict, or a target fixes the value.
    is_known = is_enumerated[:, None] | (False if values.is_given is None else values.is_given)
    is_known &= not values.method.is_direct
    if values.mse is not None:
        grade, has_no_error = _by_precision(values, people, publish, normal_score(confidence))
        grade = np.where(has_no_error, np.where(is_known, FLAGS.index(OK), FLAGS.index(SUPPRESS)), grade)
    is_doubted = ~is_known & (False if values.understates_errors is None else values.understates_errors)
    is_unusable = ~np.isfinite(values.estimate)
    if values.clusters is not None:
        is_unusable |= (values.clusters < publish.min_clusters)[:, None]
        if values.effective_clusters is not None:
            is_unusable |= is_dominated(values.clusters, values.effective_clusters)[:, None]
            is_doubted = is_doubted | is_dominated(values.clusters, values.effective_clusters, _FEW_EFFECTIVE)[:, None]
    return np.where(is_unusable, FLAGS.index(SUPPRESS), np.maximum(grade, is_doubted * FLAGS.index(CAUTION)))


def _by_precision(values: GroupEstimates, people: Floats, publish: Publish, z: float) -> tuple[np.ndarray, np.ndarray]:
    """The grades by the error and the interval, and where those measure nothing. A count is judged as its rate."""
    assert values.mse is not None and values.lower is not None and values.upper is not None
    is_rate = np.array([(one.rate or one).kind.is_proportion for one in values.indicators], bool)
    unit = np.where([one.rate is not None for one in values.indicators], people[:, None], 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        estimate, se, lower, upper = np.array([values.estimate, np.sqrt(values.mse), values.lower, values.upper]) / unit
        error = np.fmax(se, np.maximum(estimate - lower, upper - estimate) / (_SKEW * z))
        # A rate near 1 has a small CV however little is known. So it may be no wider than a rate of one half.
        cv = np.fmax(error / np.abs(estimate), np.where(is_rate, (upper - lower) / z, 0))
    has_no_error = is_rounding_error(np.fmin(se, upper - lower), estimate) | (is_rate & (se <= _ROUNDING_OF_RATES))
    grade = (cv > publish.caution_cv).astype(int) + (cv > publish.suppress_cv)
    # A low rate has a high CV however well it is known. Gaps are much smaller numbers, so this limit is not for them.
    grade[is_rate & (error <= publish.ok_se)] = FLAGS.index(OK)
    return np.where(np.isfinite(se), grade, FLAGS.index(SUPPRESS)), has_no_error
