"""Rubin's (1987) rules: one result from those of several imputations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from saepipe.arrays import Floats
from saepipe.estimates.values import GroupEstimates, kept


def between(estimates: Floats) -> Floats:
    """What the imputations add to the variance of the mean of their `estimates` (m, ...)."""
    return (1 + 1 / len(estimates)) * (estimates - estimates[0]).var(axis=0, ddof=1)


def widened(margins: Floats, estimates: Floats, variance: Floats, confidence: float) -> Floats:
    """The whole margin, from the imputations' own `margins` (m, ...) and the whole `variance`.

    Their margins have the survey's degrees of freedom, so this is close to Barnard and Rubin's (1999) rule.
    """
    added, normal = between(estimates), ndtri((1 + confidence) / 2)
    return _allowance(estimates, variance, confidence) * np.sqrt(np.mean(margins**2, axis=0) + normal**2 * added)


def pooled(parts: Sequence[GroupEstimates], confidence: float) -> GroupEstimates:
    """The mean of the estimates, and the mean variance plus `1 + 1/m` times the variance between them."""

    def stacked(name: str) -> Floats:
        return np.array([getattr(part, name) for part in parts])

    first, estimates, count = parts[0], stacked("estimate"), len(parts)
    estimate = first.estimate + (estimates - first.estimate).mean(axis=0)  # exact where they agree
    found = replace(first, estimate=estimate, allows_negative_incomes=bool(stacked("allows_negative_incomes").any()))
    if first.mse is None:
        return found
    mse = stacked("mse").mean(axis=0) + between(estimates)
    below, above = (widened(stacked(side) - estimates, estimates, mse, confidence) for side in ("lower", "upper"))
    found = replace(found, mse=mse, lower=estimate - below, upper=estimate + above)
    if first.draws is None:
        return found
    # The mixture alone has (m - 1) / m of the variance between them.
    apart = (np.sqrt((count + 1) / (count - 1)) - 1) * (estimates - estimate)
    draws = np.concatenate(stacked("draws") + apart[..., None].astype(np.float32), axis=2)
    draws = np.clip(draws, *found.bounds[:, :, None], out=draws)
    if first.method.is_benchmarked:  # their limits are not those of their draws
        return replace(found, draws=kept(draws))
    drawn = GroupEstimates.from_draws(first.method, first.indicators, draws, confidence)
    limits = np.array([drawn.lower, drawn.upper])
    lower, upper = estimate + _allowance(estimates, mse, confidence) * (limits - estimate)
    return replace(found, lower=lower, upper=upper, draws=drawn.draws)


def _allowance(estimates: Floats, variance: Floats, confidence: float) -> Floats:
    """Student's quantile over the normal one, because few imputations measure their variance roughly."""
    share = np.clip(between(estimates) / np.where(variance > 0, variance, np.inf), 1e-6, 1)
    return stdtrit((len(estimates) - 1) / share**2, (1 + confidence) / 2) / ndtri((1 + confidence) / 2)
