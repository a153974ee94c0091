"""The frequentist estimators that the Bayes ones are compared with. Those of a quantile follow Gardini (2020, 3.1).

The two of the variance are modelled on Zellner's of the mean (Harvey and van der Merwe, section 10).
Each is exp(2 mean + sigma2 (1 - k / n)) (exp(sigma2) - 1). At the true sigma2, k = 6 gives the least MSE among the
multiples of exp(2 mean), and k = 2 gives no bias.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from saepipe.inputs import Floats
from saepipe.lognormal.names import ESTIMATORS, JEFFREYS, check_choice
from saepipe.lognormal.posterior import Estimate, Posterior
from saepipe.lognormal.priors import choose_prior, log_best_factor, sampling_squares
from saepipe.lognormal.samples import LinearFit, LogSummary, check_count, summarise
from saepipe.lognormal.single import fit, posterior_at
from saepipe.lognormal.targets import Target


def naive_quantile(
    sample: ArrayLike | LogSummary, p: float, confidence: float = 0.95, interval: str = "equal-tailed"
) -> Estimate:
    """exp(mean + z_p s) of the logs, with the exact non-central t interval.

    That interval is the posterior's under the prior 1 / sigma, which stays accurate at any n.
    """
    summary, z = summarise(sample), Target.named("quantile", p).z
    limits = fit(summary, "quantile", p=p, prior=JEFFREYS).interval(confidence, interval)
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


@dataclass(frozen=True)
class _Estimator(Target):
    shrinkage: float = 0.0  # k / n

    @classmethod
    def of(cls, kind: str, n: int) -> "_Estimator":
        check_choice("estimator", kind, ESTIMATORS)
        return cls("variance", shrinkage=(6 if kind == "least-mse" else 2) / n)

    def offset(self, sigma2: Floats, log_share: Floats | float = 0.0) -> Floats:
        return super().offset(sigma2) - self.shrinkage * sigma2


def zellner_variance(
    sample: ArrayLike | LogSummary, kind: str = "least-mse", confidence: float = 0.95, interval: str = "equal-tailed"
) -> Estimate:
    """The "least-mse" or the "unbiased" estimate at sigma2 = s^2, with the variance's interval under 1 / sigma."""
    summary = summarise(sample)
    offset = _Estimator.of(kind, summary.n).offset(np.array(summary.log_variance))
    with np.errstate(over="ignore"):
        estimate = float(np.exp(2 * summary.log_mean + offset))
    limits = fit(summary, "variance", prior=JEFFREYS).interval(confidence, interval)
    note = f"the estimator is '{kind}' only if the variance of the logs is known, and here it is estimated"
    return Estimate(summary.n, estimate, None, *limits, (note,))


def zellner_posterior(sample: ArrayLike | LogSummary, kind: str = "least-mse") -> Posterior:
    """The estimator's distribution over the posterior of sigma2, with the logs' mean held fixed (Tables 14 to 16)."""
    linear = replace(LinearFit.of(summarise(sample)), leverage=0)
    check_count(linear.n, 4, "an estimator that grows with the variance of the logs")
    target = _Estimator.of(kind, linear.n)
    with np.errstate(divide="ignore", invalid="ignore"):  # given sigma2, the estimator has no spread
        posterior = posterior_at(linear, target, JEFFREYS, choose_prior(JEFFREYS, target, linear))
    return replace(posterior, notes=("the mean of the logs is held fixed, so these intervals cover too seldom",))
