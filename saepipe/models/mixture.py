"""The unit errors' distribution: one normal, or a mixture of three fitted to the residuals."""

from dataclasses import dataclass

import numpy as np

from saepipe.inputs import Floats

_BIN_WIDTH = 0.125
_BIN_CENTRES = np.arange(-48, 49) * _BIN_WIDTH  # in standard deviations; residuals beyond count as the last
_EM_STEPS = 60
_WIDEST = 4.0  # no component's variance may pass this many times the residuals'


@dataclass(frozen=True)
class Mixture:
    """B mixtures of C normals; each array is (B, C)."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def normal(cls, sigma2: Floats) -> "Mixture":
        return cls(np.ones((len(sigma2), 1)), np.zeros((len(sigma2), 1)), sigma2[:, None])

    def rescaled(self, sigma2: Floats) -> "Mixture":
        """The same shapes with mean 0 and variances `sigma2`."""
        means = self.means - (self.weights * self.means).sum(axis=1, keepdims=True)
        stretch = sigma2[:, None] / (self.weights * (self.variances + means**2)).sum(axis=1, keepdims=True)
        return Mixture(self.weights, means * np.sqrt(stretch), self.variances * stretch)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Errors from the first mixture."""
        errors = rng.standard_normal(shape)
        if self.weights.shape[1] == 1:
            return errors * np.sqrt(self.variances[0, 0])
        component = np.searchsorted(np.cumsum(self.weights[0, :-1]), rng.random(shape))
        return self.means[0, component] + np.sqrt(self.variances[0])[component] * errors


def fit_mixture(residuals: Floats, sigma2: Floats) -> Mixture:
    """For each row of `residuals` (R, n), three normals with mean 0 and variance `sigma2` in all."""
    return _expectation_maximisation(_histograms(residuals)).rescaled(sigma2)


def draw_mixtures(residuals: Floats, sigma2: float, count: int, rng: np.random.Generator) -> Mixture:
    """Mixtures from a Bayesian bootstrap of `residuals` (1, n), whose variances scatter around `sigma2`."""
    counts = rng.gamma(np.repeat(_histograms(residuals), count, axis=0))
    shares = counts / counts.sum(axis=1, keepdims=True)
    variances = shares @ _BIN_CENTRES**2 - (shares @ _BIN_CENTRES) ** 2
    return _expectation_maximisation(counts).rescaled(sigma2 * variances / variances.mean())


def _histograms(residuals: Floats) -> Floats:
    """Counts of the standardised residuals. The extreme one on each side is pulled in to its neighbour."""
    count, n = residuals.shape
    ordered = np.sort(residuals, axis=1)
    ordered[:, 0], ordered[:, -1] = ordered[:, 1], ordered[:, -2]
    ordered -= ordered.mean(axis=1, keepdims=True)
    ordered /= np.maximum(ordered.std(axis=1, keepdims=True), 1e-300)
    edges = _BIN_CENTRES[:-1] + _BIN_WIDTH / 2
    below = np.array([np.searchsorted(row, edges) for row in ordered])
    return np.diff(np.c_[np.zeros(count), below, np.full(count, n)], axis=1)


def _expectation_maximisation(counts: Floats) -> Mixture:
    """EM on binned residuals. Each component holds one standard normal pseudo-observation, so none collapses."""
    powers = np.stack([np.ones_like(_BIN_CENTRES), _BIN_CENTRES, _BIN_CENTRES**2])
    start = np.array([[0.2, 0.6, 0.2], [-0.6, 0.0, 0.6], [1.5, 0.4, 1.5]])
    weights, means, variances = (np.tile(values, (len(counts), 1)) for values in start)
    for _ in range(_EM_STEPS):
        constant = np.log(weights) - (np.log(variances) + means**2 / variances) / 2
        exponents = np.stack([constant, means / variances, -0.5 / variances], axis=2).reshape(-1, 3) @ powers
        shares = np.exp(np.maximum(exponents, -300)).reshape(len(counts), 3, -1)
        shares *= (counts / shares.sum(axis=1))[:, None, :]
        members, sums, squares = (shares.reshape(-1, len(_BIN_CENTRES)) @ powers.T).T.reshape(3, -1, 3)
        members = members + 1
        weights = members / members.sum(axis=1, keepdims=True)
        means = sums / members
        variances = np.clip((squares + 1) / members - means**2, _BIN_WIDTH**2, _WIDEST)
    return Mixture(weights, means, variances)
