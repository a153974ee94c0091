"""Two estimators of the variance, after Zellner's of the mean (Harvey and van der Merwe, section 10).

Each is exp(2 mean + sigma2 (1 - k / n)) (exp(sigma2) - 1). At the true sigma2, k = 6 gives the least MSE among the
multiples of exp(2 mean), and k = 2 gives no bias.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from saepipe.inputs import Floats
from saepipe.lognormal.names import ESTIMATORS, check_choice
from saepipe.lognormal.posterior import Estimate, Posterior
from saepipe.lognormal.priors import choose_prior
from saepipe.lognormal.samples import LinearFit, LogSummary, check_count, summarise
from saepipe.lognormal.single import fit, posterior_at
from saepipe.lognormal.targets import Target

_PRIOR = "independence-jeffreys"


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
    limits = fit(summary, "variance", prior=_PRIOR).interval(confidence, interval)
    note = f"the estimator is '{kind}' only if the variance of the logs is known, and here it is estimated"
    return Estimate(summary.n, estimate, None, *limits, (note,))


def zellner_posterior(sample: ArrayLike | LogSummary, kind: str = "least-mse") -> Posterior:
    """The estimator's distribution over the posterior of sigma2, with the logs' mean held fixed (Tables 14 to 16)."""
    linear = replace(LinearFit.of(summarise(sample)), leverage=0)
    check_count(linear.n, 4, "an estimator that grows with the variance of the logs")
    target = _Estimator.of(kind, linear.n)
    with np.errstate(divide="ignore", invalid="ignore"):  # given sigma2, the estimator has no spread
        posterior = posterior_at(linear, target, _PRIOR, choose_prior(_PRIOR, target, linear))
    return replace(posterior, notes=("the mean of the logs is held fixed, so these intervals cover too seldom",))
