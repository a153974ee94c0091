"""How much the errors' spread differs between areas.

One pooled error distribution serves the estimates, since an area's own sample says little about its spread.
But real areas do differ, and a poverty rate depends on the spread. So replicates and draws give each area a
random scale, and the intervals carry that error.
"""

import numpy as np

from saepipe.inputs import Floats, Integers

_SPREADS = np.linspace(0, 0.2, 41)  # standard deviations of an area's log scale
_PRIOR_SPREAD = 0.1  # of a half-normal prior; whole real populations show 0.01 to 0.15
_BOUND = 2.0  # on a residual's size, in standard deviations


def draw_scales(residuals: Floats, area: Integers, site_area: Integers, count: int, rng: np.random.Generator) -> Floats:
    """(count, sites) factors on the errors, with a mean square of 1. They are bounded, so all moments exist."""
    spreads = rng.choice(_SPREADS, (count, 1), p=_posterior(residuals, area))
    squares = 1 + 2 * spreads * rng.uniform(-np.sqrt(3), np.sqrt(3), (count, site_area.max() + 1))
    return np.take(np.sqrt(squares, dtype=np.float32), site_area, axis=1)


def _posterior(residuals: Floats, area: Integers) -> Floats:
    """Over `_SPREADS`. An area's mean of `sizes` is about normal, and moves one for one with its log scale."""
    sizes = np.abs(residuals) / residuals.std()
    sizes = np.minimum(sizes, _BOUND) / np.mean(sizes * (sizes < _BOUND))
    _, area, counts = np.unique(area, return_inverse=True, return_counts=True)
    means = np.bincount(area, sizes) / counts
    precisions = 1 / (_SPREADS[:, None] ** 2 + (sizes.var() + 1e-12) / counts)
    deviations = means - (precisions @ means / precisions.sum(axis=1))[:, None]
    deviance = (precisions * deviations**2 - np.log(precisions)).sum(axis=1) + np.log(precisions.sum(axis=1))
    deviance += (_SPREADS / _PRIOR_SPREAD) ** 2
    chances = np.exp((deviance.min() - deviance) / 2)
    return chances / chances.sum()
