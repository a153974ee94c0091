"""Which areas border on which: the precision of simultaneous autoregressive effects, and Moran's test."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_matrix
from scipy.special import ndtr

from saepipe.errors import InputError
from saepipe.inputs import Floats, Integers

# Smaller blocks would spend their time in Python.
SMALLEST_BLOCK = 48
_WIDEST_BAND = 1500  # a map's is about the root of its number of areas


class BlockCholesky:
    """`L L'` of the matrix with the given `diagonal` blocks, where `below[k]` lies under `diagonal[k]`.

    SciPy's sparse solvers give neither a symmetric factor, which draws need, nor the diagonal of the inverse.
    """

    def __init__(self, diagonal: list[Floats], below: list[Floats]) -> None:
        self._inverses: list[Floats] = []  # of L's diagonal blocks
        self._below: list[Floats] = []
        self.log_determinant = 0.0
        for k, block in enumerate(diagonal):
            factor = np.linalg.cholesky(block - self._below[-1] @ self._below[-1].T if k else block)
            self.log_determinant += 2 * float(np.log(factor.diagonal()).sum())
            self._inverses.append(lapack.dtrtri(factor, lower=True)[0])
            if k < len(below):
                self._below.append(below[k] @ self._inverses[-1].T)
        self._cuts = np.cumsum([len(block) for block in diagonal])[:-1]

    def forward(self, columns: Floats) -> Floats:
        """`L^-1 columns`."""
        parts = np.split(columns, self._cuts)
        for k, inverse in enumerate(self._inverses):
            parts[k] = inverse @ (parts[k] - self._below[k - 1] @ parts[k - 1] if k else parts[k])
        return np.concatenate(parts)

    def backward(self, columns: Floats) -> Floats:
        """`L'^-1 columns`."""
        parts = np.split(columns, self._cuts)
        for k in reversed(range(len(parts))):
            rest = parts[k] - self._below[k].T @ parts[k + 1] if k < len(self._below) else parts[k]
            parts[k] = self._inverses[k].T @ rest
        return np.concatenate(parts)

    def solve(self, columns: Floats) -> Floats:
        return self.backward(self.forward(columns))

    def inverse_diagonal(self) -> Floats:
        """By the recursion of Takahashi, Fagan and Chen (1973), which needs the diagonal blocks alone."""
        block = self._inverses[-1].T @ self._inverses[-1]
        found = [block.diagonal()]
        for inverse, below in zip(self._inverses[-2::-1], self._below[::-1], strict=True):
            link = below @ inverse
            block = inverse.T @ inverse + link.T @ block @ link
            found.append(block.diagonal())
        return np.concatenate(found[::-1])


class Neighbourhood:
    """The matrix `W` of neighbours, with rows scaled to 1. An island's row is zero.

    A pair counts in both directions. Matrices are kept in the `order` that brings neighbours close together.
    """

    def __init__(self, pairs: Integers, areas: int) -> None:
        pairs = pairs[pairs[:, 0] != pairs[:, 1]].astype(np.int64)
        codes = np.unique(np.concatenate([pairs @ [areas, 1], pairs @ [1, areas]]))
        self.first, self.second = np.divmod(codes, areas)
        self.counts = np.bincount(self.first, minlength=areas)
        self._log_determinants: dict[float, float] = {}

    @cached_property
    def order(self) -> Integers:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return reverse_cuthill_mckee(self._weights(np.arange(len(self.counts))), symmetric_mode=True)

    @cached_property
    def place(self) -> Integers:
        """Each area's position in `order`."""
        return np.argsort(self.order)

    @cached_property
    def terms(self) -> tuple[Any, Any]:
        """The sparse `W + W'` and `W'W`, in `order`: `(I - rho W)'(I - rho W)` is `I - rho first + rho^2 second`."""
        if np.max(self.place[self.first] - self.place[self.second], initial=0) > _WIDEST_BAND:
            raise InputError(
                f"area_model.neighbours links more than the limit of {_WIDEST_BAND:,} areas closely to each other. "
                "Keep only the pairs that share a border."
            )
        weights = self._weights(self.place)
        return (weights + weights.T).tocsr(), (weights.T @ weights).tocsr()

    def factor(self, rho: float, added: Floats) -> BlockCholesky:
        """Of `(I - rho W)'(I - rho W) + diag(added)`, with `added` in `order`."""
        spans, diagonal, below = self._blocks
        on = [rho**2 * b - rho * a + np.diag(1 + added[span]) for span, (a, b) in zip(spans, diagonal, strict=True)]
        return BlockCholesky(on, [rho**2 * b - rho * a for a, b in below])

    def log_determinant(self, rho: float) -> float:
        """Of `(I - rho W)'(I - rho W)`."""
        if rho not in self._log_determinants:
            self._log_determinants[rho] = self.factor(rho, np.zeros(len(self.counts))).log_determinant
        return self._log_determinants[rho]

    def _weights(self, place: Integers) -> Any:
        entries = 1 / self.counts[self.first], (place[self.first], place[self.second])
        return csr_matrix(entries, shape=(len(place), len(place)))

    @cached_property
    def _blocks(self) -> tuple[list[slice], list[list[Floats]], list[list[Floats]]]:
        """Each block reaches as far as the one before it has entries, so only adjacent blocks are linked."""
        areas, pattern = len(self.counts), (self.terms[0] + self.terms[1]).tocoo()
        reach = np.arange(areas)
        np.maximum.at(reach, pattern.row, pattern.col)
        reach, cuts = np.maximum.accumulate(reach), [0, min(SMALLEST_BLOCK, areas)]
        while cuts[-1] < areas:
            cuts.append(min(max(int(reach[cuts[-1] - 1]) + 1, cuts[-1] + SMALLEST_BLOCK), areas))
        spans = [slice(*ends) for ends in pairwise(cuts)]
        diagonal = [[term[span, span].toarray() for term in self.terms] for span in spans]
        below = [[term[lower, upper].toarray() for term in self.terms] for upper, lower in pairwise(spans)]
        return spans, diagonal, below


@dataclass(frozen=True)
class MoranTest:
    statistic: float
    expected: float
    p_value: float  # against positive correlation


def moran_test(values: Floats, neighbourhood: Neighbourhood) -> MoranTest | None:
    """Moran's I of the `values` (D,) that are not NaN, with its variance under randomisation (Cliff and Ord 1981).

    None if too few of those areas are neighbours.
    """
    is_kept = np.isfinite(values[neighbourhood.first]) & np.isfinite(values[neighbourhood.second])
    first, second = neighbourhood.first[is_kept], neighbourhood.second[is_kept]
    counts = np.bincount(first, minlength=len(values))
    n = float(np.count_nonzero(counts))
    if n < 8 or np.ptp(values[counts > 0]) == 0:
        return None
    centred = np.where(counts > 0, values - values[counts > 0].mean(), 0)
    weight, squares = 1 / counts[first], centred @ centred
    statistic, expected = weight @ (centred[first] * centred[second]) / squares, -1 / (n - 1)
    s1 = np.sum((weight + 1 / counts[second]) ** 2) / 2
    s2 = np.sum((1 + np.bincount(second, weight, len(values)))[counts > 0] ** 2)
    kurtosis = n * np.sum(centred**4) / squares**2
    moment = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * n**2) - kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * n**2)
    variance = moment / ((n - 1) * (n - 2) * (n - 3) * n**2) - expected**2
    if variance < 1e-12:  # every area borders on every other
        return None
    return MoranTest(float(statistic), expected, float(ndtr((expected - statistic) / np.sqrt(variance))))
