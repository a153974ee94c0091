"""Weights that were made to match known totals, which therefore have no sampling error (Deville and Särndal 1992)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, Integers


@dataclass(frozen=True)
class Calibration:
    x: sparse.csr_array  # (n, k) the columns whose totals are matched
    weight: Floats  # as calibrated, also in the rows that are later left out

    def __getitem__(self, rows: Integers) -> "Calibration":
        return Calibration(self.x[rows], self.weight[rows])

    @cached_property
    def weighted(self) -> sparse.csr_array:
        return (self.x * self.weight[:, None]).tocsr()

    @cached_property
    def inverse(self) -> Floats:
        """(k, k), of `x' W x`. Several margins of one table overlap, so it is a generalised inverse."""
        return np.linalg.pinv((self.x.T @ self.weighted).toarray(), 1e-11, hermitian=True)

    def merged(self, members: sparse.csr_array, weight: Floats) -> "Calibration":
        """With one row of that `weight` for each set of `members` (sets, n), and the same totals."""
        return Calibration((members @ self.weighted / np.where(weight > 0, weight, 1)[:, None]).tocsr(), weight)
