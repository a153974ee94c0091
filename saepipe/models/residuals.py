"""What empirical errors take from the residuals: their histogram, a bound on their influence, and the areas' spreads.

One pooled error distribution serves the estimates, since an area's own sample says little about its spread.
But real areas do differ, and a poverty rate depends on the spread. So replicates and draws give each area a
random scale, and the intervals carry that error.
"""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.inputs import Floats, Integers

BIN_WIDTH = 0.125
BIN_CENTRES = np.arange(-48, 49) * BIN_WIDTH  # in standard deviations; residuals beyond count as the last
_HUBER_BOUND = 1.345  # standard deviations: 95% efficient if the errors are normal after all
_NORMAL_QUARTILE = 0.6745
_SPREADS = np.linspace(0, 0.2, 41)  # standard deviations of an area's log scale
_PRIOR_SPREAD = 0.1  # of a half-normal prior; whole real populations show 0.01 to 0.15
_BOUND = 2.0  # on a residual's size, in standard deviations


@dataclass(frozen=True)
class ResidualShape:
    """Of R sets of residuals, each with a lone outlier on either side pulled in. Arrays are (R,) unless marked."""

    mean: Floats
    sd: Floats
    raw_variance: Floats  # with the outliers where they were
    counts: Floats  # (R, bins) of the standardised residuals, weighted if there are weights
    weighting: Floats  # the weighted variance over the unweighted one
    low: Floats
    high: Floats
    inside: Floats  # the share between `low` and `high`
    offset: Floats

    @property
    def binned_variance(self) -> Floats:
        shares = self.counts / self.counts.sum(axis=1, keepdims=True)
        return shares @ BIN_CENTRES**2 - (shares @ BIN_CENTRES) ** 2

    def bounded(self, residuals: Floats) -> Floats:
        """Huber's (1964) `psi(e) / E psi'(e)`, moved to the residuals' mean.

        It responds to an effect just as `e` does, but has a smaller variance when the tails are heavy.
        """
        return np.clip(residuals, self.low[:, None], self.high[:, None]) / self.inside[:, None] + self.offset[:, None]

    def histograms(self, residuals: Floats, weight: Floats | None, band: Integers, bands: int) -> Floats:
        """(R, bands, bins) of `residuals` (R, n), with the weights scaled to the effective sample size."""
        standard = (residuals - self.mean[:, None]) / self.sd[:, None]
        bins = np.clip(np.rint((standard - BIN_CENTRES[0]) / BIN_WIDTH), 0, len(BIN_CENTRES) - 1).astype(int)
        scaled = None if weight is None else weight * weight.sum() / (weight @ weight)
        counts = [np.bincount(band * len(BIN_CENTRES) + row, scaled, bands * len(BIN_CENTRES)) for row in bins]
        return np.reshape(counts, (len(residuals), bands, -1)).astype(float)


def describe(residuals: Floats, weight: Floats | None) -> ResidualShape:
    """`residuals` is (R, n). `weight` (n,) is that of pseudo-EB, under which they sum to zero."""
    count, n = residuals.shape
    ordered = np.sort(residuals, axis=1)
    raw_variance = ordered.var(axis=1)
    first, median, third = ordered[:, [(n - 1) // 4, (n - 1) // 2, n - 1 - (n - 1) // 4]].T
    # Heaped incomes can leave the quartiles together.
    scale = np.maximum((third - first) / (2 * _NORMAL_QUARTILE), np.sqrt(raw_variance) / 4)

    least, most = ordered[:, 1] - 1.5 * scale, ordered[:, -2] + 1.5 * scale
    ordered[:, 0], ordered[:, -1] = np.maximum(ordered[:, 0], least), np.minimum(ordered[:, -1], most)
    mean, sd = ordered.mean(axis=1), ordered.std(axis=1)
    low, high = median - _HUBER_BOUND * scale, median + _HUBER_BOUND * scale
    edges = np.c_[low, high, mean[:, None] + sd[:, None] * (BIN_CENTRES[:-1] + BIN_WIDTH / 2)]
    below = np.array([np.searchsorted(row, at) for row, at in zip(ordered, edges, strict=True)])

    counts = np.diff(np.c_[np.zeros(count), below[:, 2:], np.full(count, n)], axis=1)
    inside = (below[:, 1] - below[:, 0]) / n
    shape = ResidualShape(mean, sd, raw_variance, counts, np.ones(count), low, high, inside, np.zeros(count))
    pulled_in = np.clip(residuals, least[:, None], most[:, None])
    shape = replace(shape, offset=np.average(pulled_in - shape.bounded(residuals), axis=1, weights=weight))
    if weight is None:
        return shape
    # If the poor are sampled more often, so are low errors: the population's errors are the weighted ones.
    weighted = replace(shape, counts=shape.histograms(pulled_in, weight, np.zeros(n, int), 1)[:, 0])
    return replace(weighted, weighting=weighted.binned_variance / shape.binned_variance)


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
