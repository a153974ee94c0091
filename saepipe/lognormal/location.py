"""The conjugate normal prior on the mean of the logs, or on a regression's coefficients (Gardini 2020, 3.8, 3.53)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from saepipe.errors import InputError
from saepipe.inputs import Floats
from saepipe.lognormal.samples import finite_values

_CONFLICT = 0.01  # the p-value of the prior's mean, under which a note is given


@dataclass(frozen=True)
class LocationPrior:
    """N(mean, sigma2 / weight) on the scale of the logs, so the prior counts as `weight` values.

    In a regression, `mean` has a value for each column. `weight` is then the inverse of the thesis's V0, or its
    diagonal, or one number for every column.
    """

    mean: ArrayLike
    weight: ArrayLike

    def rows(self, columns: int) -> tuple[Floats, Floats]:
        """The rows of x, and their logs, that would say what the prior says."""
        mean = finite_values(np.atleast_1d(self.mean), "the location prior's mean")
        weight = finite_values(self.weight, "the location prior's weight", np.ndim(self.weight))
        if len(mean) != columns or weight.shape not in ((), (columns,), (columns, columns)):
            raise InputError(f"the location prior needs a mean and a weight for each coefficient; there are {columns}")
        weight = weight if weight.ndim == 2 else weight * np.eye(columns)
        try:
            root = np.linalg.cholesky(weight).T
        except np.linalg.LinAlgError:
            root = None
        if root is None or np.abs(weight - weight.T).max() > 1e-8 * weight.max():
            raise InputError("the location prior's weight must be positive, or a symmetric, positive definite matrix")
        return root, root @ mean

    def update(self, triangle: Floats, projection: Floats) -> tuple[Floats, Floats, float]:
        """R and Q'w of the sample's QR decomposition with the prior's rows added, and the rise in the squares.

        For one mean the rise is n n0 / (n + n0) (mean - xi0)^2, the term that Proposition 3.2 omits.
        """
        rows, logs = self.rows(len(projection))
        basis, triangle = np.linalg.qr(np.vstack([triangle, rows]))
        logs = np.concatenate([projection, logs])
        return triangle, basis.T @ logs, float(np.sum((logs - basis @ (basis.T @ logs)) ** 2))


def conflict_notes(rise: float, columns: int, freedom: int, sigma2: float) -> tuple[str, ...]:
    """If the prior is right, rise / (columns s^2) has an F distribution."""
    if special.fdtrc(columns, freedom, rise / columns / sigma2) >= _CONFLICT:
        return ()
    return ("the sample contradicts the location prior; check that the prior's mean is on the scale of the logs",)
