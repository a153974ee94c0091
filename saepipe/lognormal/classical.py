"""The frequentist estimators of a quantile that the Bayes ones are compared with (Gardini 2020, section 3.1)."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from saepipe.inputs import Floats
from saepipe.lognormal.posterior import Estimate
from saepipe.lognormal.risk import log_best_factor, sampling_squares
from saepipe.lognormal.samples import LogSummary, summarise
from saepipe.lognormal.single import fit
from saepipe.lognormal.targets import Target


def naive_quantile(
    sample: ArrayLike | LogSummary, p: float, confidence: float = 0.95, interval: str = "equal-tailed"
) -> Estimate:
    """exp(mean + z_p s) of the logs, with the exact non-central t interval.

    That interval is the posterior's under the prior 1 / sigma, which stays accurate at any n.
    """
    summary, z = summarise(sample), Target.named("quantile", p).z
    limits = fit(summary, "quantile", p=p, prior="independence-jeffreys").interval(confidence, interval)
    return Estimate(summary.n, float(np.exp(summary.log_mean + z * summary.log_variance**0.5)), None, *limits)


def longford_quantile(
    sample: ArrayLike | LogSummary, p: float, confidence: float = 0.95, interval: str = "equal-tailed"
) -> Estimate:
    """exp(mean + b s + d s^2), with the b and d of least MSE at sigma = s (Longford 2012).

    `sd` is the root of that MSE, which is known to understate the error. The interval is the naive estimator's.
    """
    summary, z = summarise(sample), Target.named("quantile", p).z
    sigma2, leverage = summary.log_variance, 1 / summary.n
    squares, log_weight = sampling_squares(summary.n - 1, sigma2)
    relative = np.sqrt(squares / (summary.n - 1) / sigma2)  # s over sigma
    terms = np.column_stack([relative, relative**2])
    best = log_best_factor(z, sigma2, leverage)

    def errors(coefficients: Floats) -> Floats:
        return np.exp(log_weight / 2) * np.expm1(np.minimum(terms @ coefficients - best, 100))

    start = np.linalg.lstsq(terms * np.exp(log_weight / 2)[:, None], best * np.exp(log_weight / 2))[0]
    solution = optimize.least_squares(errors, start, method="lm", xtol=1e-14, ftol=1e-14)
    relative_mse = np.exp(-leverage * sigma2) * 2 * solution.cost - np.expm1(-leverage * sigma2)
    naive = naive_quantile(summary, p, confidence, interval)
    estimate = float(np.exp(summary.log_mean + solution.x.sum()))
    return replace(naive, estimate=estimate, sd=naive.estimate * float(np.sqrt(relative_mse)))
