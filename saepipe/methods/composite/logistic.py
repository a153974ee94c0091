"""The scale of an answer that is yes or no: two classes, and a logistic regression (docs/outcomes.md, equation A1)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit, softmax

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.methods.composite.baseline import Baseline
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.scale import Scale

_STEPS, _CLOSE_ENOUGH, _LONGEST_STEP = 50, 1e-2, 5.0  # the last two are in log-odds
_PRIOR_DEGREES, _NODES = 2, 31


@dataclass(frozen=True)
class BinaryScale(Scale):
    """The index is in log-odds. A tilt of 1 adds `spread` to it, so that the one shape has a variance of 1."""

    constant: float

    @property
    def baseline(self) -> Baseline:
        slopes = np.zeros((1 + C.waves, 1))
        slopes[0] = 1 / self.spread
        return Baseline(self.scores[:, None], np.array([0, self.constant]), slopes, 0.0, 1.0)

    def matched(
        self, odds: Floats, area: Integers, weight: Floats, step: Floats, noise: Floats, prior: Floats
    ) -> tuple[Floats, Floats]:
        """The areas' steps and variances (areas, 1) that give the exact posterior's mean and variance (Minka 2001).

        Newton's `step` from the rows' log-`odds` is poor where an area has few of either answer. The `prior` (2, areas)
        is the step's mean and variance without the area's sample. The design effect in `noise` flattens the likelihood.
        """
        sums, (mean, variance), precision = GroupSums(area, len(step)), prior, 1 / noise[:, 0]
        information = sums(weight * expit(odds) * expit(-odds)) * self.spread**2
        width = (precision + 1 / variance) ** -0.5
        nodes = (precision * step[:, 0] + mean / variance) * width**2 + np.linspace(-6, 6, _NODES)[:, None] * width
        logs = sums(weight * log_expit((2 * self.classes - 1) * (odds + self.spread * nodes[:, area])))
        power = np.minimum(precision / information.clip(1e-300), 1)
        chances = softmax(power * logs - (nodes - mean) ** 2 / variance / 2, axis=0)
        centre = (chances * nodes).sum(axis=0)
        gained = 1 / (chances * (nodes - centre) ** 2).sum(axis=0).clip(1e-300) - 1 / variance
        is_told = (precision > 0) & (gained * variance > 1e-3)
        gained = np.where(is_told, gained, 1)
        found = centre + (centre - mean) / (variance * gained)
        return np.where(is_told, found, step[:, 0])[:, None], np.where(is_told, 1 / gained, noise[:, 0])[:, None]


def binary_scale(y: Floats, people: Floats, x: Floats, area: Integers, weight: Floats, areas: int) -> BinaryScale:
    """By Newton's method, with the two variances updated as by Schall (1991).

    Half a yes and half a no are spread over the rows, so the fit is finite even if the covariates decide the answer.
    """
    half, sums = 0.5 / (weight.sum() + 1), GroupSums(area, areas)
    centre, root = _whitening(x, weight)
    z, target = np.column_stack([np.ones(len(y)), (x - centre) @ root]), half + (1 - 2 * half) * y
    b, u = np.r_[logit(np.average(target, weights=weight)), np.zeros(root.shape[1])], np.zeros(areas)
    of_slopes = of_areas = usual = A.usual_log_odds**2
    for _ in range(_STEPS):
        p = expit(z @ b + u[area])
        variance, residual = weight * p * (1 - p), weight * (target - p)
        precision = np.r_[1e-9, np.full(len(b) - 1, 1 / of_slopes)]
        own, mixed = sums(variance) + 1 / of_areas, sums(z.T * variance)
        covariance = np.linalg.inv((z.T * variance) @ z + np.diag(precision) - (mixed / own) @ mixed.T)
        of_u = sums(residual) - u / of_areas
        move = covariance @ (residual @ z - precision * b - mixed @ (of_u / own))
        shift = (of_u - move @ mixed) / own
        change = float(np.abs(z @ move + shift[area]).max())
        b, u = (now + step / max(change / _LONGEST_STEP, 1) for now, step in ((b, move), (u, shift)))
        degrees = np.sum(1 - np.diag(covariance)[1:] / of_slopes), np.sum(1 - 1 / (own * of_areas))
        of_slopes, of_areas = (
            (values @ values + _PRIOR_DEGREES * usual) / (fitted + _PRIOR_DEGREES)
            for values, fitted in zip((b[1:], u), degrees, strict=True)
        )
        if change < _CLOSE_ENOUGH:
            break
    share = np.clip(np.average(y, weights=people), half, 1 - half)
    spread, slopes = float(np.sqrt(weight.sum() / variance.sum())), root @ b[1:]
    mass, constant = np.array([1 - share, share]), float(b[0] - centre @ slopes)
    return BinaryScale(y.astype(int), mass, np.array([0, spread]), slopes, u, spread, constant)


def _whitening(x: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The means, and the mixtures (p, rank) of the columns that are uncorrelated with variance 1."""
    share = weight / weight.sum()
    centre = share @ x
    size = np.sqrt(share @ (x - centre) ** 2)
    size = np.where(size > 1e-4 * np.abs(x - centre).max(axis=0) + 1e-12 * np.abs(centre), size, np.inf)
    scores = (x - centre) / size
    sizes, axes = np.linalg.eigh((scores.T * share) @ scores)
    return centre, axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]) / size[:, None]
