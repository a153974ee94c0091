"""An area's mean from its own sample alone, with an interval that respects skewness.

Weights are taken as equal. An unusable sample raises InputError, with the reason.
"""

from saepipe.inputs import Floats
from saepipe.lognormal.empirical import fit_empirical
from saepipe.lognormal.samples import check_count, finite_values, logs_of
from saepipe.lognormal.single import fit
from saepipe.wording import phrase

_FEWEST_VALUES = 3

AreaMean = tuple[float, float | None, float, float]  # estimate, variance, lower, upper


def lognormal_mean(values: Floats, confidence: float) -> AreaMean:
    """The posterior mean, variance and equal-tailed interval under the weak GIG prior."""
    check_count(len(values), _FEWEST_VALUES, phrase("this method"))
    logs_of(finite_values(values))  # here, so that the refusal of a zero offers no model for zeros
    summary = fit(values).summary(confidence)
    return summary.estimate, None if summary.sd is None else summary.sd * summary.sd, summary.lower, summary.upper


def empirical_likelihood_mean(values: Floats, confidence: float) -> AreaMean:
    """The sample mean and its usual variance, with the flat-prior, equal-tailed empirical-likelihood interval."""
    values = finite_values(values)
    check_count(len(values), _FEWEST_VALUES, phrase("this method"))
    return float(values.mean()), float(values.var(ddof=1)) / len(values), *fit_empirical(values).interval(confidence)
