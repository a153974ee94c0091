"""The ratio and the difference of two independent posteriors (Harvey and van der Merwe, section 6)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.laws import TABLE_REACH, Law, score_of_tail
from saepipe.lognormal.mixture import log_abs_expm1
from saepipe.lognormal.posterior import Moments, Posterior

_SCORES = np.linspace(-TABLE_REACH, TABLE_REACH, 1301)


def ratio(first: Posterior, second: Posterior) -> Posterior:
    """The posterior of first / second, for two posteriors of `fit` from independent samples."""
    a, b = _laws(first, second)
    law = _Contrast(a, b, np.add, a.centre - b.centre, float(np.hypot(a.spread, b.spread)))
    moments, reciprocal = _product(first._moments, second._reciprocal), _product(first._reciprocal, second._moments)
    return Posterior(first.n + second.n, law, True, moments, reciprocal, notes=_notes(first, second))


def difference(first: Posterior, second: Posterior) -> Posterior:
    """The posterior of first - second, for two posteriors of `fit` from independent samples."""
    laws, a, b = _laws(first, second), first._moments, second._moments
    if max(law.centre for law in laws) > 700:
        raise InputError("the quantities are too large to subtract; take their ratio")
    spread = float(max(np.exp(law.centre) * min(law.spread, 1) for law in laws))
    law = _Contrast(*laws, _log_of_sum, float(np.exp(laws[0].centre) - np.exp(laws[1].centre)), spread)
    mean = None if a.mean is None or b.mean is None else a.mean - b.mean
    sd = None if a.sd is None or b.sd is None else float(np.hypot(a.sd, b.sd))
    moments = Moments(np.inf if mean and np.isnan(mean) else mean, sd)  # NaN if both means are beyond 1e308
    return Posterior(first.n + second.n, law, _logged=False, _moments=moments, notes=_notes(first, second))


def _laws(first: Posterior, second: Posterior) -> tuple[Law, Law]:
    if not (first._logged and second._logged) or first._correction or second._correction:
        raise InputError("a comparison takes two log-normal posteriors without the bias correction")
    return first._law, second._law


def _notes(first: Posterior, second: Posterior) -> tuple[str, ...]:
    return tuple(dict.fromkeys(first.notes + second.notes))


def _product(a: Moments, b: Moments) -> Moments:
    if a.mean is None or b.mean is None:
        return Moments()
    if a.sd is None or b.sd is None:
        return Moments(a.mean * b.mean)
    return Moments(a.mean * b.mean, float(np.hypot(np.hypot(a.sd * b.mean, a.mean * b.sd), a.sd * b.sd)))


class _Contrast(Law):
    """P(contrast <= x) is the integral of F1 dF2 along the curve on which the contrast is x.

    The curve's points come from the quantiles of both posteriors, so either may be much the narrower.
    """

    def __init__(self, first: Law, second: Law, add: Callable[..., Floats], centre: float, spread: float) -> None:
        """`add(logs, x)` gives the logs of the quantities whose contrast with these is x."""
        self.first, self.second = (np.maximum.accumulate(law.at_scores(_SCORES)) for law in (first, second))
        self.add, self.centre, self.spread = add, centre, spread

    def score(self, x: float) -> float:
        first, second = self.add(self.second, x), self.add(self.first, -x)
        first_scores = np.concatenate([np.interp(first, self.first, _SCORES, -9, 9), _SCORES])
        second_scores = np.concatenate([_SCORES, np.interp(second, self.second, _SCORES, -9, 9)])
        along = np.argsort(first_scores + second_scores, kind="stable")
        upper = x > self.centre
        tails = special.ndtr(-first_scores[along] if upper else first_scores[along])
        return score_of_tail(max(np.trapezoid(tails, special.ndtr(second_scores[along])), 0), upper)


def _log_of_sum(logs: Floats, amount: float) -> Floats:
    """log(exp(logs) + amount), or -inf where the sum is not positive."""
    if amount == 0:
        return logs
    size = np.log(min(abs(amount), np.finfo(float).max))
    if amount > 0:
        return np.logaddexp(logs, size)
    return np.where(logs > size, size + log_abs_expm1(logs - size), -np.inf)
