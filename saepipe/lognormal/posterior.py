"""The posterior of one quantity, and the estimates and intervals that it gives."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.laws import Law
from saepipe.lognormal.mixture import log_abs_expm1
from saepipe.lognormal.names import LOSSES, check_choice, check_interval
from saepipe.models.gig import GigPrior

_POWER = 0.7
_LOPSIDED = 15.0  # the largest log ratio of the two tails that a shortest interval leaves out


@dataclass(frozen=True)
class Correction:
    """Potuschak's correction of the posteriors of the mean and the variance under the prior 1 / sigma.

    In repeated samples F(true value) should be uniform. F* = F - A F^0.7 (1 - F)^B is nearer to that, where A and B
    give the correction the height and the place that section 6 of the paper fits as functions of n and sigma.
    """

    height: float
    mode: float

    @classmethod
    def of(cls, target: str, n: int, sigma: float) -> "Correction":
        if target == "variance":
            shifted = np.log(sigma) + 0.3
            return cls(-0.067 / np.sqrt(n + 1) * shifted * np.exp(-(shifted**2)), 0.5 - 1 / (n + 3))
        if np.log(sigma) < 1:
            standard = (np.log(sigma) - 0.063 + 0.72 / (n - 0.72)) / (0.9 + 0.34 / (n - 1))
            height = -0.3 / np.sqrt(n - 1.32) * np.exp(standard - np.exp(standard))
        else:
            height = -0.055 / np.sqrt(n) * np.exp(-(1.684 + 1.36 / n**1.5) * (np.log(sigma) - 1))
        return cls(height, 0.5 - min(sigma, 1) / (n + 2))

    def apply(self, probability: Floats) -> Floats:
        """F*, cut to [0, 1], which the formula leaves in the far tails."""
        upper_power = _POWER * (1 / self.mode - 1)
        bump = (probability / self.mode) ** _POWER * ((1 - probability) / (1 - self.mode)) ** upper_power
        return np.clip(probability - self.height * bump, 0, 1)

    def slope(self, probability: Floats) -> Floats:
        step = 1e-5 * np.minimum(probability, 1 - probability) + 1e-15
        above, below = np.minimum(probability + step, 1), np.maximum(probability - step, 0)
        return (self.apply(above) - self.apply(below)) / (above - below)

    def undo(self, scores: Floats) -> Floats:
        """The normal scores of the F at which F* has these scores, by bisection."""
        wanted, found = special.ndtr(scores), np.zeros_like(scores)
        for step in 4.0 / 2 ** np.arange(40):
            found += np.where(self.apply(special.ndtr(found)) < wanted, step, -step)
        return np.where(np.isfinite(scores), found, scores)


@dataclass(frozen=True)
class Estimate:
    """An estimate with its interval. What does not exist is None, and `notes` says so."""

    n: int
    estimate: float
    sd: float | None
    lower: float
    upper: float
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Moments:
    """None where the integral diverges."""

    mean: float | None = None
    sd: float | None = None


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of a quantity. `prior` is the GIG prior on sigma2, if it had one."""

    n: int
    _law: Law = field(repr=False)  # of the quantity's log, if `_logged`
    _logged: bool = field(repr=False)
    _moments: Moments = field(repr=False)
    _reciprocal: Moments = field(default=Moments(), repr=False)  # the moments of one over the quantity
    _correction: Correction | None = field(default=None, repr=False)
    _loss: str = field(default="quadratic", repr=False)
    prior: GigPrior | None = None
    notes: tuple[str, ...] = ()

    def mean(self) -> float | None:
        """The Bayes estimate under quadratic loss."""
        return self._moments.mean

    def sd(self) -> float | None:
        return self._moments.sd

    def median(self) -> float:
        return float(self.ppf(0.5))

    def relative_estimate(self) -> float | None:
        """The Bayes estimate under relative quadratic loss, E[1 / theta] / E[1 / theta^2]."""
        mean, sd = self._reciprocal.mean, self._reciprocal.sd
        if mean is None or sd is None:
            return None
        root = float(np.hypot(mean, sd))
        return mean / root / root if 0 < root < np.inf else None

    def cdf(self, value: ArrayLike) -> Floats:
        probability = self._uncorrected_cdf(value)
        return probability if self._correction is None else self._correction.apply(probability)

    def pdf(self, value: ArrayLike) -> Floats:
        density = np.vectorize(self._law.density, otypes=[float])(self._working(value))
        if self._logged:
            density = density / np.where(np.asarray(value) > 0, value, 1)
        if self._correction is not None:
            density = density * self._correction.slope(self._uncorrected_cdf(value))
        return density[()]

    def ppf(self, probability: ArrayLike) -> Floats:
        scores = special.ndtri(np.asarray(probability, dtype=float))
        if np.isnan(scores).any():
            raise InputError("a probability must lie between 0 and 1")
        return self._at_scores(scores)

    def interval(self, confidence: float = 0.95, kind: str = "equal-tailed") -> tuple[float, float]:
        """`kind` is "equal-tailed", "hpd" (the shortest), "upper" (an upper limit alone) or "lower"."""
        check_interval(confidence, kind)
        share = self._shortest_share(confidence) if kind == "hpd" else {"upper": 0, "lower": 1}.get(kind, 0.5)
        lower, upper = self._at_scores(_end_scores(confidence, np.array(share)))
        return float(lower), float(upper)

    def summary(self, confidence: float = 0.95, interval: str = "equal-tailed", loss: str | None = None) -> Estimate:
        """The Bayes estimate under `loss` ("quadratic" or "relative"), or the median where that does not exist."""
        loss = loss or self._loss
        check_choice("loss", loss, LOSSES)
        lower, upper = self.interval(confidence, interval)
        estimate = self.mean() if loss == "quadratic" else self.relative_estimate()
        estimate, sd, notes = usable_moments(estimate, self.sd(), loss)
        estimate = self.median() if estimate is None else estimate
        limits = [estimate, *([lower] * (interval != "upper")), *([upper] * (interval != "lower"))]
        if np.isinf(limits).any():
            notes += ("a figure is beyond 1e308 and is given as inf; a larger sample or a GIG prior bounds it",)
        elif self._logged and confidence >= 0.9 and max(estimate, sd or 0) > upper:
            notes += ("the posterior's far tail takes its mean or sd past the upper limit; rely on the interval",)
        return Estimate(self.n, estimate, sd, lower, upper, self.notes + notes)

    def _working(self, value: ArrayLike) -> Floats:
        value = np.asarray(value, dtype=float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(value, 0)) if self._logged else value

    def _uncorrected_cdf(self, value: ArrayLike) -> Floats:
        working = self._working(value)
        scores = np.vectorize(self._law.score, otypes=[float])(np.where(np.isfinite(working), working, 0))
        return special.ndtr(np.where(np.isfinite(working), scores, working))

    def _uncorrected(self, scores: Floats) -> Floats:
        return scores if self._correction is None else self._correction.undo(scores)

    def _at_scores(self, scores: Floats) -> Floats:
        working = np.vectorize(self._law.at_score, otypes=[float])(self._uncorrected(scores))
        with np.errstate(over="ignore"):
            return np.exp(working) if self._logged else working[()]

    def _shortest_share(self, confidence: float) -> float:
        """The part of the excluded probability that lies below the shortest interval.

        The search is global, because a density with a spike at 0 can have two local solutions.
        """
        logits = np.linspace(-_LOPSIDED, _LOPSIDED, 121)
        for _ in range(3):
            lower, upper = self._law.at_scores(self._uncorrected(_end_scores(confidence, special.expit(logits))))
            best = logits[np.argmin(lower + log_abs_expm1(upper - lower) if self._logged else upper / 2 - lower / 2)]
            if best == -_LOPSIDED and self._logged:
                return 0.0
            logits = best + (logits[1] - logits[0]) * np.linspace(-1, 1, 41)
        return float(special.expit(best))


def usable_moments(
    estimate: float | None, sd: float | None, loss: str = "quadratic"
) -> tuple[float | None, float | None, tuple[str, ...]]:
    """Drop what is not a finite number, and say so. With no estimate left, the caller gives the posterior median."""
    if estimate is None or np.isinf(estimate):
        name = "the posterior mean" if loss == "quadratic" else "the estimate under relative loss"
        fault = "does not exist" if estimate is None else "is beyond 1e308"
        return None, None, (f"{name} {fault}, so the estimate is the posterior median and there is no sd",)
    if sd is None or np.isinf(sd):
        return estimate, None, (f"the posterior sd {'does not exist' if sd is None else 'is beyond 1e308'}",)
    return estimate, sd, ()


def _end_scores(confidence: float, share: Floats) -> Floats:
    return np.stack([special.ndtri((1 - confidence) * share), -special.ndtri((1 - confidence) * (1 - share))])
