"""Which terms predict areas that the fit has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from saepipe.diagnostics.whitening import Whitening
from saepipe.inputs import Integers, Sample
from saepipe.models.eb import FitSummary

FOLDS = 10
# A term's gain, in unit variances, has a standard error of about twice its square root. So a gain
# of 4 is where it passes one standard error.
MIN_GAIN = 4.0
# Keeps a fold solvable when only its own areas determine a coefficient, which is then taken as zero.
_RIDGE = 1e-9


def folds_by_area(area: Integers, seed: int) -> Integers:
    """Each row's fold. Areas are dealt out from the largest, in shuffled rounds, so that folds are of like size."""
    _, place, rows = np.unique(area, return_inverse=True, return_counts=True)
    folds, random = min(FOLDS, len(rows)), np.random.default_rng(seed)
    rounds = np.concatenate([random.permutation(folds) for _ in range(-(-len(rows) // folds))])
    fold = np.empty(len(rows), dtype=int)
    fold[np.argsort(-rows, kind="stable")] = rounds[: len(rows)]
    return fold[place]


class CrossValidation:
    """Held-out error of generalised least squares, for any subset of the columns, at one fit's variances.

    The error is `r' V^-1 r` over the held-out areas, so a term earns as much for what it explains between
    areas as the model's likelihood would give it. Each fold needs only its cross-products of `[X w]`.
    The first column is the intercept.
    """

    def __init__(self, sample: Sample, fit: FitSummary, fold: Integers) -> None:
        columns = np.column_stack([sample.x, fit.response])
        columns[:, 1:] -= columns[:, 1:].mean(axis=0)
        columns = Whitening.of(sample, fit).apply(columns)
        columns[:, :-1] /= np.linalg.norm(columns[:, :-1], axis=0)
        columns[:, -1] /= np.sqrt(fit.sigma2)
        self._held_out = np.stack([columns[fold == k].T @ columns[fold == k] for k in range(fold.max() + 1)])
        self._training = self._held_out.sum(axis=0) - self._held_out

    def error(self, columns: Sequence[int]) -> float:
        chosen = np.array([*columns, -1])
        training, held_out = (products[:, chosen[:, None], chosen] for products in (self._training, self._held_out))
        coefficients = np.linalg.solve(training[:, :-1, :-1] + _RIDGE * np.eye(len(columns)), training[:, :-1, -1:])
        weights = np.concatenate([-coefficients[:, :, 0], np.ones((len(training), 1))], axis=1)
        return float(np.einsum("ki,kij,kj->", weights, held_out, weights))


@dataclass(frozen=True)
class Selection:
    """Each term's gain: how much the held-out error rises without it, when it was last weighed."""

    kept: dict[str, float]
    dropped: dict[str, float]


def eliminate(
    validation: CrossValidation, columns: Mapping[str, Sequence[int]], needs: Mapping[str, set[str]]
) -> Selection:
    """Drop the least useful term for as long as it gains under `MIN_GAIN`. A term stays while another `needs` it."""

    def error(terms: Sequence[str]) -> float:
        return validation.error([0, *(column for term in terms for column in columns[term])])

    kept, dropped = list(columns), dict[str, float]()
    while True:
        whole = error(kept)
        gains = {term: error([other for other in kept if other != term]) - whole for term in kept}
        needed = set().union(*(needs[term] for term in kept))
        weakest = min((term for term in kept if term not in needed), key=gains.__getitem__, default=None)
        if weakest is None or gains[weakest] >= MIN_GAIN:
            return Selection(gains, dropped)
        kept.remove(weakest)
        dropped[weakest] = gains[weakest]
