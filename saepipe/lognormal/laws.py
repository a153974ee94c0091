"""Distributions on the real line that are known through their distribution function alone."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from saepipe.inputs import Floats

TABLE_REACH = 6.5  # normal scores: probabilities down to 4e-11
_TABLE_STEP = 0.3
_LARGEST_SCORE = 37.0
_FARTHEST = 700.0  # of asinh((x - centre) / spread)


class Law(ABC):
    """Searches run on asinh((x - centre) / spread), against the normal score. That is near a line for any tail."""

    centre: float
    spread: float

    @abstractmethod
    def score(self, x: float) -> float:
        """The normal score Phi^-1(F(x)), which keeps its digits in both tails."""

    def density(self, x: float) -> float:
        step = 1e-3 * np.hypot(self.spread, x - self.centre)
        return float(special.ndtr(self.score(x + step)) - special.ndtr(self.score(x - step))) / (2 * step)

    def at_score(self, score: float) -> float:
        """The quantile at probability Phi(score)."""
        if np.isinf(score):
            return score

        def excess(u: float) -> float:
            return self.score(float(self._from_asinh(u))) - score

        near = float(np.arcsinh(score))
        side = np.sign(excess(near))
        step = -0.25 * side
        while side and np.sign(excess(near + step)) == side:
            if abs(near + step) >= _FARTHEST:
                return float(-side * np.inf)
            near, step = near + step, np.clip(near + 4 * step, -_FARTHEST, _FARTHEST) - near - step
        return float(self._from_asinh(optimize.brentq(excess, near, near + step, xtol=1e-11) if side else near))

    def at_scores(self, scores: Floats) -> Floats:
        """A spline through `at_score`, good to about five digits, for work that needs many quantiles."""
        return self._from_asinh(self._spline(np.clip(scores, *self._spline.x[[0, -1]])))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        def scores_at(points: Floats) -> Floats:
            return np.array([self.score(x) for x in self._from_asinh(points)])

        u = np.array([-_FARTHEST, -20, -6, -2.8, 0, 2.8, 6, 20, _FARTHEST])
        scores = scores_at(u)
        for _ in range(16):
            wide = (np.diff(scores) > _TABLE_STEP) & (scores[1:] > -TABLE_REACH) & (scores[:-1] < TABLE_REACH)
            places = np.flatnonzero(wide)
            middles = (u[places] + u[places + 1]) / 2
            u, scores = np.insert(u, places + 1, middles), np.insert(scores, places + 1, scores_at(middles))
        rising = np.diff(np.maximum.accumulate(scores), prepend=-np.inf) > 1e-3
        kept = rising & (np.abs(scores) < TABLE_REACH + _TABLE_STEP)
        return CubicSpline(scores[kept], u[kept])

    def _from_asinh(self, u: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            return self.centre + self.spread * np.sinh(u)


def score_of_tail(tail: float, upper: bool) -> float:
    """The normal score of a point with this probability below it, or above it if `upper`."""
    score = min(max(float(special.ndtri(min(tail, 1.0))), -_LARGEST_SCORE), _LARGEST_SCORE)
    return -score if upper else score
