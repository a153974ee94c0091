"""The unit errors' distribution: one normal, or a mixture of three fitted to the residuals."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.inputs import Floats, Integers
from saepipe.models.residuals import BIN_CENTRES, BIN_WIDTH, ResidualShape

_EM_STEPS = 60
_WIDEST = 4.0  # no component's variance may pass this many times the residuals'


@dataclass(frozen=True)
class Mixture:
    """B mixtures of C normals; each array is (B, C). Local errors have (B, bands, C), until `of_band` or `of_units`."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def normal(cls, sigma2: Floats) -> "Mixture":
        return cls(np.ones((len(sigma2), 1)), np.zeros((len(sigma2), 1)), sigma2[:, None])

    @property
    def variance(self) -> Floats:
        return (self.weights * (self.variances + self._centred_means() ** 2)).sum(axis=1)

    def rescaled(self, sigma2: Floats) -> "Mixture":
        """The same shapes with mean 0 and variances `sigma2`."""
        stretch = (sigma2 / self.variance)[:, None]
        return Mixture(self.weights, self._centred_means() * np.sqrt(stretch), self.variances * stretch)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Errors from the first mixture."""
        errors = rng.standard_normal(shape)
        if self.weights.shape[1] == 1:
            return errors * np.sqrt(self.variances[0, 0])
        component = np.searchsorted(np.cumsum(self.weights[0, :-1]), rng.random(shape))
        return self.means[0, component] + np.sqrt(self.variances[0])[component] * errors

    def of_band(self, band: int) -> "Mixture":
        return Mixture(self.weights[:, band], self.means[:, band], self.variances[:, band])

    def of_units(self, band: Integers) -> "Mixture":
        """With a last axis for the units in these bands, (B, C, units), if the errors are local."""
        if self.weights.ndim == 2:
            return self
        return Mixture(*(values.swapaxes(1, 2)[:, :, band] for values in (self.weights, self.means, self.variances)))

    def _centred_means(self) -> Floats:
        return self.means - (self.weights * self.means).sum(axis=1, keepdims=True)


def fit_mixture(shape: ResidualShape, sigma2: Floats) -> Mixture:
    """For each set of residuals, three normals with mean 0 and variance `sigma2` in all."""
    return expectation_maximisation(shape.counts).rescaled(sigma2)


def draw_mixtures(shape: ResidualShape, sigma2: float, count: int, rng: np.random.Generator) -> Mixture:
    """Mixtures from a Bayesian bootstrap of one set of residuals, with variances around `sigma2`.

    Their means vary by what the bounded residuals miss. The posterior of the intercept carries the rest.
    """
    counts = rng.gamma(np.repeat(shape.counts, count, axis=0))
    variances = replace(shape, counts=counts).binned_variance
    mixtures = expectation_maximisation(counts).rescaled(sigma2 * variances / variances.mean())
    return replace(mixtures, means=mixtures.means + missed_means(shape, counts))


def missed_means(shape: ResidualShape, counts: Floats) -> Floats:
    """(B, 1): how the part of the mean that the bounded residuals miss varies between histograms (B, bins)."""
    residuals = shape.mean[:, None] + shape.sd[:, None] * BIN_CENTRES
    missed = counts / counts.sum(axis=1, keepdims=True) @ (residuals - shape.bounded(residuals)).T
    return missed - missed.mean()


def expectation_maximisation(counts: Floats) -> Mixture:
    """EM on binned residuals. Each component holds one standard normal pseudo-observation, so none collapses."""
    powers = np.stack([np.ones_like(BIN_CENTRES), BIN_CENTRES, BIN_CENTRES**2])
    start = np.array([[0.2, 0.6, 0.2], [-0.6, 0.0, 0.6], [1.5, 0.4, 1.5]])
    weights, means, variances = (np.tile(values, (len(counts), 1)) for values in start)
    for _ in range(_EM_STEPS):
        constant = np.log(weights) - (np.log(variances) + means**2 / variances) / 2
        exponents = np.stack([constant, means / variances, -0.5 / variances], axis=2).reshape(-1, 3) @ powers
        shares = np.exp(np.maximum(exponents, -300)).reshape(len(counts), 3, -1)
        shares *= (counts / shares.sum(axis=1))[:, None, :]
        members, sums, squares = (shares.reshape(-1, len(BIN_CENTRES)) @ powers.T).T.reshape(3, -1, 3)
        members = members + 1
        weights = members / members.sum(axis=1, keepdims=True)
        means = sums / members
        variances = np.clip((squares + 1) / members - means**2, BIN_WIDTH**2, _WIDEST)
    return Mixture(weights, means, variances)
