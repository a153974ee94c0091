"""The textbook scale. Where log income is normal, assuming so is more precise than estimating the scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from saepipe.inputs import Floats, Integers
from saepipe.methods.composite.index import Index, LinearModel

_TEST_LEVEL = 0.01
_LARGEST_HEAP = 0.02  # the share of the rows that may have one and the same income
_CLASSES_IN_SPREAD = 3
_MOST_CLASSES = 160
_REACH = 4.5  # of the classes, in standard deviations of the error


@dataclass(frozen=True)
class LogScale:
    """Income classes of equal width in log income."""

    index: Index
    classes: Integers  # (n,)
    logs: Floats  # (classes,) at their middles
    misfit: float  # the p-value of a test of the log-normal model

    @property
    def fits(self) -> bool:
        return self.misfit > _TEST_LEVEL

    def incomes(self, count: int) -> Floats:
        """(classes, count), evenly spread over each class."""
        return np.exp(self.logs[:, None] + (self.logs[1] - self.logs[0]) * ((np.arange(count) + 0.5) / count - 0.5))


def log_scale(y: Floats, x: Floats, area: Integers, areas: int, weight: Floats) -> LogScale:
    logs = np.log(y)
    centre, unit = logs.mean(), logs.std()
    z = (logs - centre) / unit
    coefficients, effects, spread = LinearModel(x, area, areas, weight, z).fit(z)
    fitted = x @ coefficients + effects[area]
    # Incomes above the mean of their logs count for most in the mean.
    lowest, highest = fitted.min() - _REACH * spread, fitted.max() + (_REACH + unit * spread) * spread
    count = min(int((highest - lowest) / spread * _CLASSES_IN_SPREAD) + 1, _MOST_CLASSES)
    scores, width = np.linspace(lowest, highest, count, retstep=True)
    classes = np.clip(np.round((z - lowest) / width), 0, count - 1).astype(int)
    between_classes = np.sqrt(max(spread**2 - width**2 / 12, spread**2 / 2))  # Sheppard's correction
    is_heaped = np.unique(y, return_counts=True)[1].max() > max(_LARGEST_HEAP * len(y), 4)
    misfit = 0.0 if is_heaped else _misfit(z - fitted, x @ coefficients, weight)
    return LogScale(
        Index(scores, coefficients, float(between_classes), effects), classes, centre + unit * scores, misfit
    )


def _misfit(residuals: Floats, index: Floats, weight: Floats) -> float:
    """Tests for skewness, kurtosis, a spread that follows the index, and a curved relation, together."""
    share = weight / weight.sum()

    def standardised(values: Floats) -> Floats:
        centred = values - share @ values
        return centred / max(np.sqrt(share @ centred**2), 1e-9)

    e, t = standardised(residuals), standardised(index)
    curve = standardised(t**2 - (share @ t**3) * t)
    terms = [e**3 / np.sqrt(6), (e**4 - 3) / np.sqrt(24), (e**2 - 1) * t / np.sqrt(2), e * curve]
    return float(chdtrc(len(terms), ((terms @ share) ** 2).sum() / (share @ share)))
