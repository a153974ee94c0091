"""Cholesky factors of sparse matrices that are tridiagonal in blocks.

SciPy's sparse solvers give neither a symmetric factor, which draws need, nor the diagonal of the inverse.
"""

import numpy as np
from scipy.linalg import lapack

from saepipe.inputs import Floats


class BlockCholesky:
    """`L L'` of the matrix with the given `diagonal` blocks, where `below[k]` lies under `diagonal[k]`."""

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
