"""Integrates over a few parameters by adaptive importance sampling."""

from collections.abc import Callable

import numpy as np
from scipy.special import softmax

from saepipe.arrays import Floats

_POINTS, _FINAL_POINTS, _MOST_ROUNDS = 96, 256, 10
_WIDENING = 1.25
_POWERS = np.r_[0.7 ** np.arange(40), 0]


def posterior_points(
    log_likelihood: Callable[[Floats], Floats], dimension: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points (m, dimension) and their probabilities, under a standard normal prior.

    The normal proposal moves towards the posterior, with weights tempered until a quarter of the points count.
    """

    def weighted(mean: Floats, root: Floats, count: int) -> tuple[Floats, Floats]:
        half = rng.standard_normal((count // 2, dimension))
        standard = np.r_[half, -half]
        points = mean + standard @ root.T
        return points, log_likelihood(points) + (standard**2 - points**2).sum(axis=1) / 2

    mean, root = np.zeros(dimension), np.eye(dimension)
    for _ in range(_MOST_ROUNDS):
        points, logs = weighted(mean, root, _POINTS)
        tempered = softmax(_POWERS[:, None] * logs, axis=1)
        first = int(np.argmax(1 / (tempered**2).sum(axis=1) >= _POINTS / 4))
        mean = tempered[first] @ points
        covariance = ((points - mean).T * tempered[first]) @ (points - mean)
        covariance = (covariance + np.diag(np.diag(covariance))) / 2  # so few points overstate the correlations
        root = _WIDENING * np.linalg.cholesky(covariance)
        if first == 0:
            break
    points, logs = weighted(mean, root, _FINAL_POINTS)
    return points, softmax(logs)
