"""Errors whose distribution follows the fitted value.

Units are cut into bands by their fitted value. A band's errors are a mixture of normals, fitted to its own residuals
and, with less weight, to its neighbours'. The mixtures are not centred, so they also correct a curved relation.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from saepipe.inputs import Floats, Integers
from saepipe.models.mixture import Mixture, expectation_maximisation, missed_means
from saepipe.models.residuals import BIN_CENTRES, ResidualShape

_MOST_BANDS = 10
_ROWS_PER_BAND = 30
# The normal kernel on the ranks of the fitted values has this width in a survey of this size.
_WIDTH, _AT_ROWS = 0.12, 3000
_POOLED_ROWS = 20  # every band also gets the pooled residuals, as if they were this many rows


class Bands:
    """The cuts, which the real survey fixes. It is no dataclass, because batches of fits share it whole."""

    def __init__(self, coefficients: Floats, site_offsets: Floats, x: Floats, site: Integers) -> None:
        self._coefficients, self._site_offsets = coefficients, site_offsets
        self.edges = _edges(np.sort(self._fitted(x, site)))
        self.shares = np.bincount(self.of(x, site)) / len(x)
        self.ranks = np.cumsum(self.shares) - self.shares / 2
        width = _WIDTH * (_AT_ROWS / len(x)) ** 0.2
        self.kernel = np.exp(-(((self.ranks[:, None] - self.ranks) / width) ** 2) / 2) + _POOLED_ROWS / len(x)

    def __len__(self) -> int:
        return len(self.edges) + 1

    def of(self, x: Floats, site: Integers) -> Integers:
        return np.searchsorted(self.edges, self._fitted(x, site))

    def at_sites(self, sites: Integers) -> "Bands":
        """For units whose sites are numbered by their place in `sites`."""
        bands = copy.copy(self)
        bands._site_offsets = self._site_offsets[sites]
        return bands

    def _fitted(self, x: Floats, site: Integers) -> Floats:
        return x @ self._coefficients + self._site_offsets[site]


def _edges(ordered: Floats) -> Floats:
    """Cuts into about equal bands. Each lies in a gap, so that rounding cannot part units with equal covariates."""
    rows, count = len(ordered), int(np.clip(len(ordered) // _ROWS_PER_BAND, 1, _MOST_BANDS))
    gaps = np.flatnonzero(np.diff(ordered) > 1e-9 * np.abs(ordered).max()) + 1
    starts = [0]
    for target in np.arange(1, count if len(gaps) else 1) * rows / count:
        start = gaps[np.abs(gaps - target).argmin()]
        if min(start - starts[-1], rows - start) >= rows / (2 * count):
            starts.append(start)
    cuts = np.array(starts[1:], int)
    return (ordered[cuts - 1] + ordered[cuts]) / 2


@dataclass(frozen=True)
class LocalErrors:
    """Of R fits."""

    bands: Bands
    counts: Floats  # (R, bands, bins) of the standardised residuals
    sd: Floats  # (R,) of the pooled errors
    mixtures: Mixture  # (R, bands, C)

    @classmethod
    def fit(cls, bands: Bands, counts: Floats, sd: Floats) -> "LocalErrors":
        """Each mixture keeps the mean and variance of its smoothed histogram. Together their mean is zero."""
        sizes, smoothed = counts.sum(axis=2), bands.kernel @ counts
        shares = smoothed / smoothed.sum(axis=2, keepdims=True)
        effective = (sizes @ bands.kernel) ** 2 / (sizes @ bands.kernel**2)
        means = shares @ BIN_CENTRES
        variances = np.maximum(shares @ BIN_CENTRES**2 - means**2, 1e-4) * sd[:, None] ** 2
        means -= np.average(means, axis=1, weights=sizes)[:, None]
        flat = expectation_maximisation((shares * effective[:, :, None]).reshape(-1, len(BIN_CENTRES)))
        flat = flat.rescaled(variances.ravel())
        weights, centred, spreads = (v.reshape(*means.shape, -1) for v in (flat.weights, flat.means, flat.variances))
        return cls(bands, counts, sd, Mixture(weights, centred + (means * sd[:, None])[:, :, None], spreads))

    def draw(self, band: Integers, count: int, rng: np.random.Generator) -> Floats:
        """(count, n) errors from the first fit, for units in these bands."""
        errors = np.empty((count, len(band)))
        for number in range(len(self.bands)):
            units = np.flatnonzero(band == number)
            errors[:, units] = self.mixtures.of_band(number).draw((count, len(units)), rng)
        return errors

    def resampled(self, shape: ResidualShape, count: int, rng: np.random.Generator) -> Mixture:
        """`count` sets of mixtures from a Bayesian bootstrap of the first fit's residuals.

        The coefficients' posterior carries the doubt about the slope of the bands' means, so that is taken out.
        """
        counts = rng.gamma(np.repeat(self.counts[:1], count, axis=0))
        mixtures = LocalErrors.fit(self.bands, counts, np.repeat(self.sd[:1], count)).mixtures
        means = (mixtures.weights * mixtures.means).sum(axis=2)
        ranks, shares = self.bands.ranks - 0.5, self.bands.shares
        slopes = (means - means.mean(axis=0)) @ (ranks * shares) / max(ranks**2 @ shares, 1e-12)
        moves = missed_means(shape, counts.sum(axis=1)) - np.outer(slopes, ranks)
        return replace(mixtures, means=mixtures.means + moves[:, :, None])
