"""Which posterior moments exist in the log-normal mixed model (Gardini 2020, Theorem 5.3).

Let v hold sigma2 and each tau2. Given v, a linear predictor x'b + z'u is normal with variance V(v), so the r-th
moment of exp(x'b + z'u + k'v / 2) exists when r^2 V(v) + r k'v < sum gamma_s^2 v_s in every direction of v.
The theorem checks the axes alone. V is concave, so that is necessary but not sufficient, and we check them all.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from saepipe.inputs import Floats, Integers
from saepipe.models.gibbs.equations import dummies

_MOST_STEPS = 200
_SMALLEST_SHARE = 1e-9


def largest_leverage(x: Floats, groups: Sequence[Integers], points: Floats) -> float:
    """The largest slope of V along an axis, for x'b at any of the points.

    It is x'(X'X)^-1 x for sigma2. For tau2_s it is the leverage in the regression of the levels' means on those
    combinations of columns that are constant within levels: 1 / levels if only the intercept is.
    """
    basis, triangle = np.linalg.qr(x)
    rotated = np.linalg.solve(triangle.T, points.T).T
    leverages = [(rotated**2).sum(axis=1)]
    for group in groups:
        means = np.column_stack([np.bincount(group, column) for column in basis.T]) / np.bincount(group)[:, None]
        within = basis - means[group]
        squares, directions = np.linalg.eigh(within.T @ within)
        constant = directions[:, squares < 1e-10]
        leverages.append(((rotated @ constant @ np.linalg.pinv(means @ constant)) ** 2).sum(axis=1))
    return float(np.max(leverages))


class PredictorTails:
    """V(v) is the least of c(a)'v over unbiased linear predictors a'w, with c = (|a|^2, |Z_s'a - z_s|^2, ...)."""

    def __init__(self, x: Floats, groups: Sequence[Integers]) -> None:
        basis, self.triangle = np.linalg.qr(x)
        self.levels = [int(group.max()) + 1 for group in groups]
        self.design = sparse.hstack([sparse.csr_array(basis), *map(dummies, groups)]).tocsr()
        self.products = self.design.T @ self.design
        self.starts = np.cumsum([x.shape[1], *self.levels])

    def within(self, point: Floats, places: Sequence[int | None], allowance: Floats) -> bool:
        """Whether V(v) < allowance'v for all v. `places` has each factor's level in z, or None to leave it out.

        One predictor with c < allowance proves it, and one direction with V(v) >= allowance'v disproves it. The
        search moves v towards the variances whose allowance is most overdrawn.
        """
        if (allowance <= 0).any():
            return False
        wanted = np.zeros(self.starts[-1])
        wanted[: len(point)] = np.linalg.solve(self.triangle.T, point)
        wanted[[start + place for start, place in zip(self.starts, places, strict=False) if place is not None]] = 1
        shares = np.full(len(allowance), 1 / len(allowance))
        for _ in range(_MOST_STEPS):
            use = self._costs(wanted, shares / allowance) / allowance
            if use.max() < 1:
                return True
            if use @ shares >= 1:
                return False
            shares = np.maximum(shares * np.sqrt(use) / (shares @ np.sqrt(use)), _SMALLEST_SHARE)
        return False  # on the boundary, where the moment would be of no use

    def _costs(self, wanted: Floats, variances: Floats) -> Floats:
        """c of the best predictor at these variances, from Henderson's equations."""
        ridge = np.repeat([0, *(variances[0] / variances[1:])], [self.starts[0], *self.levels])
        system = (self.products + sparse.diags_array(ridge)).tocsc()
        solution = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(wanted)
        misses = np.split(ridge * solution, self.starts[:-1])[1:]
        return np.array([np.sum((self.design @ solution) ** 2), *(miss @ miss for miss in misses)])
