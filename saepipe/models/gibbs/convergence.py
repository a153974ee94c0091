"""Split R-hat and effective sample size (Gelman et al. 2013, sections 11.4 and 11.5).

`chains` is (steps, chains, k), for k quantities.
"""

import numpy as np

from saepipe.inputs import Floats

LARGEST_R_HAT = 1.05  # of chains that agree


def split_r_hat(chains: Floats) -> Floats:
    within, pooled = _variances(_halves(chains))
    return np.sqrt(pooled / within)


def effective_size(chains: Floats) -> Floats:
    """Autocorrelations are summed in pairs, for as long as those are positive (Geyer 1992)."""
    halves = _halves(chains)
    steps, count, quantities = halves.shape
    within, pooled = _variances(halves)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * steps, axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: steps - steps % 2].mean(axis=1) / (steps - 1)
    pairs = (1 - (within - covariance) / pooled).reshape(-1, 2, quantities).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return steps * count / np.maximum(time, 1)


def _halves(chains: Floats) -> Floats:
    half = len(chains) // 2
    return np.concatenate([chains[:half], chains[-half:]], axis=1)


def _variances(chains: Floats) -> tuple[Floats, Floats]:
    within = chains.var(axis=0, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)
