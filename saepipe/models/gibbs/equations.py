"""Henderson's mixed-model equations for random intercepts, solved for many variance ratios at once.

The factor with most levels (the inner one) is eliminated analytically, and so is the largest factor that it is
nested in (the outer one). Any other factor joins x as dummy columns. So one solution for a two-fold model costs
O(areas p^2), whatever the number of rows and sub-areas. Variances are in units of sigma2: `ratios` is (k, q),
with phi_s = tau2_s / sigma2 for each of k cases.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, Integers, membership


@dataclass(frozen=True)
class Solution:
    log_determinant: Floats  # (k,) log |V| + log |X'V^-1 X|, plus a constant
    residual_squares: Floats  # (k,) of generalised least squares
    cholesky: Floats  # (k, c, c) of the cross-products of [x, dummies, w] that the elimination leaves
    outer_sums: Floats  # (k, outer levels, c + 1) those columns and a column of ones, summed by precision


class MixedEquations:
    """The sufficient statistics of w = x b + the groups' effects + error."""

    def __init__(self, x: Floats, w: Floats, groups: Sequence[Integers]) -> None:
        self.p = x.shape[1]
        self.levels = [int(group.max()) + 1 for group in groups]
        self.inner, *others = sorted(range(len(groups)), key=lambda factor: -self.levels[factor])
        inner = groups[self.inner]
        first_row = np.unique(inner, return_index=True)[1]
        self.outer = next((s for s in others if np.array_equal(groups[s][first_row][inner], groups[s])), None)
        self.dense = [s for s in others if s != self.outer]
        self.parent = np.zeros_like(first_row) if self.outer is None else groups[self.outer][first_row]

        # An orthonormal x and a residual w keep the cross-products well conditioned.
        basis, self.triangle = np.linalg.qr(x)
        self.projection = basis.T @ w
        residual = w - basis @ self.projection
        self.padding = 1 + residual @ residual
        plain = np.column_stack([basis, residual])
        columns = sparse.hstack(
            [sparse.csr_array(basis), *(membership(groups[s]) for s in self.dense), sparse.csr_array(residual[:, None])]
        ).tocsr()

        self.rows = np.bincount(inner)
        self.means = (membership(inner).T @ columns).toarray() / self.rows[:, None]
        self.within = self._within(columns, plain, inner)
        # Inner levels of one size share a weight, so their statistics are summed beforehand.
        self.sizes, size_of, self.size_counts = np.unique(self.rows, return_inverse=True, return_counts=True)
        self.between = np.stack([(m := self.means[size_of == k]).T @ m for k in range(len(self.sizes))])
        self.outer_by_size = self._outer_by_size(size_of)

    def solve(self, ratios: Floats) -> Solution:
        cases, width = len(ratios), len(self.within)
        inflation = 1 + ratios[:, [self.inner]] * self.sizes
        precision = self.sizes / inflation
        log_determinant: Floats = np.log(inflation) @ self.size_counts
        products = self.within + np.tensordot(precision, self.between, 1)

        sums = np.ascontiguousarray((self.outer_by_size @ precision.T).T).reshape(cases, -1, width + 1)
        if self.outer is not None:
            inflation = 1 + ratios[:, [self.outer]] * sums[..., -1]
            scaled = sums[..., :-1] * np.sqrt(ratios[:, [self.outer]] / inflation)[..., None]
            products -= scaled.transpose(0, 2, 1) @ scaled
            log_determinant += np.log(inflation).sum(axis=1)

        dummy_ratios = np.repeat(ratios[:, self.dense], [self.levels[s] for s in self.dense], axis=1)
        ridged = np.arange(self.p, width - 1)
        products[:, ridged, ridged] += 1 / dummy_ratios
        products[:, -1, -1] += self.padding  # or a perfect fit would have no Cholesky factor
        cholesky = np.linalg.cholesky(products)
        pivots = np.diagonal(cholesky, axis1=1, axis2=2)
        log_determinant += np.log(dummy_ratios).sum(axis=1) + 2 * np.log(pivots[:, :-1]).sum(axis=1)
        return Solution(log_determinant, np.maximum(pivots[:, -1] ** 2 - self.padding, 0), cholesky, sums)

    def draw(
        self, ratios: Floats, solution: Solution, sigma2: Floats, rng: np.random.Generator
    ) -> tuple[Floats, list[Floats]]:
        """The coefficients (k, p) and each factor's effects (k, levels), jointly, given the variances."""
        sigma = np.sqrt(sigma2)[:, None]

        def shrunk(factor: int, total: Floats, precision: Floats) -> Floats:
            variance = 1 / (1 / ratios[:, [factor]] + precision)
            return variance * total + sigma * np.sqrt(variance) * rng.standard_normal(total.shape)

        upper, centre = solution.cholesky[:, :-1, :-1].transpose(0, 2, 1), solution.cholesky[:, -1, :-1]
        joint = np.linalg.solve(upper, (centre + sigma * rng.standard_normal(centre.shape))[..., None])[..., 0]
        starts = np.cumsum([self.p, *(self.levels[s] for s in self.dense)])
        effects = {s: joint[:, start : start + self.levels[s]] for s, start in zip(self.dense, starts, strict=False)}

        to_residual = np.column_stack([-joint, np.ones(len(joint))])
        inner_residual = to_residual @ self.means.T
        if self.outer is not None:
            total = (solution.outer_sums[..., :-1] @ to_residual[..., None])[..., 0]
            effects[self.outer] = shrunk(self.outer, total, solution.outer_sums[..., -1])
            inner_residual -= effects[self.outer][:, self.parent]
        effects[self.inner] = shrunk(self.inner, inner_residual * self.rows, self.rows.astype(float))
        coefficients = np.linalg.solve(self.triangle, (joint[:, : self.p] + self.projection).T).T
        return coefficients, [effects[s] for s in range(len(self.levels))]

    def _within(self, columns: sparse.csr_array, plain: Floats, inner: Integers) -> Floats:
        """Cross-products about the inner means. Those of x and w are centred first, to lose no digits."""
        within = (columns.T @ columns).toarray() - (self.means.T * self.rows) @ self.means
        places = np.r_[: self.p, -1]
        centred = plain - self.means[:, places][inner]
        within[np.ix_(places, places)] = centred.T @ centred
        return within

    def _outer_by_size(self, size_of: Integers) -> sparse.csr_array:
        """The matrix that takes each size's precision to `Solution.outer_sums`."""
        if self.outer is None:
            return sparse.csr_array((0, len(self.sizes)))
        values = np.column_stack([self.means, np.ones(len(self.means))])
        width = values.shape[1]
        places = self.parent[:, None] * width + np.arange(width)
        return sparse.csr_array((values.ravel(), (places.ravel(), np.repeat(size_of, width))))
