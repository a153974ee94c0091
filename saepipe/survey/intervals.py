"""Intervals for a domain's direct estimates that allow for how few clusters it has."""

import numpy as np
from scipy.special import betaincinv, exprel, stdtrit

from saepipe.arrays import Floats
from saepipe.survey.design import DomainSizes

_LARGEST_LOG_MARGIN = 2.0  # beyond it the margin is stretched no further


def student_interval(estimate: Floats, variance: Floats, sizes: DomainSizes, confidence: float) -> Floats:
    """(2, groups, k): the limits of `estimate` (groups, k), from Student's t."""
    margin = stdtrit(sizes.freedom, (1 + confidence) / 2)[:, None] * np.sqrt(variance)
    return np.stack([estimate - margin, estimate + margin])


def upper_on_log_scale(mean: Floats, upper: Floats) -> Floats:
    """`mean exp(margin / mean)`, for a positive mean.

    A small sample often misses the rich. Its mean and variance are then both too low, so that Student's interval
    nearly always fails on its upper side.
    """
    relative = np.minimum((upper - mean) / np.where(mean > 0, mean, np.inf), _LARGEST_LOG_MARGIN)
    return mean + (upper - mean) * exprel(relative)


def beta_interval(rate: Floats, variance: Floats, sizes: DomainSizes, confidence: float) -> Floats:
    """(2, groups, k): Clopper and Pearson's limits on the effective sample size (Korn and Graubard 1998).

    That size is `p (1 - p) / variance` but at most the rows, or Kish's where the variance is zero. It is multiplied
    by `(t(rows - 1) / t(freedom))^2`.
    """
    rate, tail = np.clip(rate, 0, 1), (1 - confidence) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where(variance > 0, rate * (1 - rate) / variance, sizes.effective_rows[:, None])
    allowance = (stdtrit(np.maximum(sizes.rows - 1, 1), tail) / stdtrit(sizes.freedom, tail)) ** 2
    size = np.minimum(size, sizes.rows[:, None]) * allowance[:, None]
    poor, others = size * rate, size * (1 - rate)
    lower = np.where(poor > 0, betaincinv(poor, others + 1, tail), 0)
    return np.stack([lower, np.where(others > 0, betaincinv(poor + 1, others, 1 - tail), 1)])
