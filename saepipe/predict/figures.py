"""One method's estimates and their errors."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from saepipe.engine.indicators import Indicator
from saepipe.inputs import Floats


@dataclass(frozen=True)
class Figures:
    """Each array is (groups, indicators), with NaN for a figure that could not be computed."""

    method: str
    indicators: tuple[Indicator, ...]
    estimate: Floats
    mse: Floats | None = None  # None if it was not asked for
    lower: Floats | None = None
    upper: Floats | None = None
    has_row: np.ndarray | None = None  # (groups,); None for all groups

    @classmethod
    def with_normal_interval(
        cls,
        method: str,
        indicators: tuple[Indicator, ...],
        estimate: Floats,
        mse: Floats | None,
        confidence: float,
        has_row: np.ndarray | None = None,
    ) -> "Figures":
        if mse is None:
            return cls(method, indicators, estimate, has_row=has_row)
        margin = NormalDist().inv_cdf((1 + confidence) / 2) * np.sqrt(mse)
        return cls(method, indicators, estimate, mse, estimate - margin, estimate + margin, has_row)


def mean_and_variance(values: Floats) -> tuple[Floats, Floats]:
    """Over the last axis. NaNs, such as a ratio with no denominator, are left out while they are the minority."""
    is_known = ~np.isnan(values)
    if is_known.all():
        return values.mean(axis=-1), values.var(axis=-1, ddof=1)
    known = is_known.sum(axis=-1)
    count = np.where(2 * known > values.shape[-1], known, np.nan)
    mean = np.nansum(values, axis=-1) / count
    return mean, np.nansum((values - mean[..., None]) ** 2, axis=-1) / (count - 1)
