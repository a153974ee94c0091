"""How much each area moves the coefficients."""

import numpy as np
from scipy.special import chdtri

from saepipe.diagnostics.whitening import Whitening
from saepipe.inputs import Floats, Sample
from saepipe.models.fitted import FitSummary

# An area that alone determines a coefficient leaves a singular system, in a direction where its score is zero.
_RIDGE = 1e-8


def cooks_distances(sample: Sample, fit: FitSummary) -> Floats:
    """`(b - b_d)' Cov(b)^-1 (b - b_d) / p` by area number, with `b_d` fitted without area d at the same variances.

    With Q an orthonormal basis of the whitened covariates and r the whitened residuals, the change in Q's
    coefficients is `(I - Q_d'Q_d)^-1 Q_d' r_d` (Christensen, Pearson and Johnson 1992), so nothing is refitted.
    """
    whitened = Whitening.of(sample, fit).apply(np.column_stack([fit.x, fit.response]))
    basis, response = np.linalg.qr(whitened[:, :-1]).Q, whitened[:, -1]
    residuals = response - basis @ (basis.T @ response)
    identity = (1 + _RIDGE) * np.eye(basis.shape[1])
    rows = np.bincount(sample.area)
    distances = np.zeros(len(rows))
    for area, members in enumerate(np.split(np.argsort(sample.area, kind="stable"), np.cumsum(rows)[:-1])):
        if len(members):
            own = basis[members]
            change = np.linalg.solve(identity - own.T @ own, own.T @ residuals[members])
            distances[area] = change @ change
    return distances / (basis.shape[1] * fit.sigma2)


def limit(columns: int) -> float:
    """The distance at which the coefficients leave their 50% confidence region (Cook 1977)."""
    return float(chdtri(columns, 0.5)) / columns
