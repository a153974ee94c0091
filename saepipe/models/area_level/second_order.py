"""What estimating the variances adds to the MSE of the EBLUP, to second order, for one period.

The plain model's terms are those of Prasad and Rao (1990) and, for maximum likelihood, Datta and Lahiri (2000).
The spatial model's are those of Singh, Shukla and Kundu (2005).
"""

import numpy as np

from saepipe.arrays import Floats, slices
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.likelihood import LIMIT, VarianceLikelihood
from saepipe.models.area_level.problem import Criterion

COLUMNS_AT_ONCE = 256


def added_mse(likelihood: VarianceLikelihood, point: Floats, x: Floats, covariance: Floats) -> Floats:
    """(D,), at the variances of this `point`. `x` is (D, p), and `covariance` is its coefficients'."""
    variances = likelihood.coordinates.variances(point)
    if likelihood.structure.neighbourhood is None or point[0] <= -LIMIT:
        return _plain_terms(likelihood.data, x, covariance, variances.tau2, likelihood.criterion)
    return _spatial_terms(likelihood, x, covariance, variances.tau2, variances.rho)


def _plain_terms(data: WorkingData, x: Floats, covariance: Floats, tau2: float, criterion: Criterion) -> Floats:
    """(D,): `2 g3`, and the correction for the bias of maximum likelihood."""
    precision = _precision(data, tau2)
    kept, information = 1 - tau2 * precision, np.sum(precision**2) / 2
    terms = 2 * kept**2 * precision / information
    if criterion is Criterion.ML:
        weighted = x * precision[:, None]
        terms += kept**2 * np.sum(covariance * (weighted.T @ weighted)) / (2 * information)
    return terms


def _spatial_terms(likelihood: VarianceLikelihood, x: Floats, covariance: Floats, tau2: float, rho: float) -> Floats:
    """(D,): `2 g3 - g4`, and the correction for the bias of maximum likelihood.

    The papers' formulas are rewritten in the effects' precision `P = G^-1`, which is sparse. With `M` the
    covariance of the prediction errors, `P_i` a derivative, `A_i = P_i M` and `J` the inverse information:

        g3 = sum_ij J_ij diag(A_i' (G - M) A_j)
        g4 = sum_ij J_ij diag(A_i' G A_j - M P_ij M / 2)

    The information is `tr(H P_i H P_j) / 2`, where `H` is the covariance of the predicted effects. Derivatives are
    in `rho`, and in `tau2` over its estimate. Matrices are in units of `tau2`, and are formed a few columns at a time.
    """
    data, neighbourhood, areas = likelihood.data, likelihood.structure.neighbourhood, len(x)
    assert neighbourhood is not None
    linear, quadratic = neighbourhood.terms
    information = tau2 * _precision(data, 0)[neighbourhood.order]
    prior, posterior = neighbourhood.factor(rho, np.zeros(areas)), neighbourhood.factor(rho, information)
    smoothed = posterior.solve(information[:, None] * x[neighbourhood.order])

    def derivatives(columns: Floats) -> Floats:
        once, twice = linear @ columns, quadratic @ columns
        return np.stack([rho * once - rho**2 * twice - columns, 2 * rho * twice - once])

    def fitted_part(columns: Floats) -> Floats:
        return smoothed @ (covariance @ (smoothed.T @ columns)) / tau2

    fisher, g3, g4, slopes = np.zeros((2, 2)), np.empty((2, 2, areas)), np.empty((2, 2, areas)), np.empty((2, areas))
    for span in slices(areas, COLUMNS_AT_ONCE):
        unit = np.eye(areas, span.stop - span.start, -span.start)
        m = posterior.solve(unit)
        after = derivatives(prior.solve(unit) - m - fitted_part(unit))
        before = np.stack([prior.solve(c) - posterior.solve(c) - fitted_part(c) for c in derivatives(unit)])
        fisher += np.einsum("iac,jac->ij", after, before) / 2
        a = derivatives(m)
        whole, left = (_paired(np.stack([factor.forward(c) for c in a])) for factor in (prior, posterior))
        slopes[:, span] = first = -np.einsum("iac,ac->ic", a, m)
        second = np.array([[2 * first[0], first[1]], [first[1], 2 * np.einsum("ac,ac->c", m, quadratic @ m)]])
        g3[:, :, span], g4[:, :, span] = whole - left, whole - second / 2

    inverse = np.linalg.pinv(fisher, hermitian=True)
    terms = np.einsum("ij,ija->a", inverse, 2 * g3 - g4)
    if likelihood.criterion is Criterion.ML:
        score = np.array([np.sum(covariance * (smoothed.T @ d)) for d in derivatives(smoothed)]) / tau2
        terms -= (inverse @ score / 2) @ slopes
    return (tau2 * terms)[neighbourhood.place]


def _paired(halves: Floats) -> Floats:
    return np.einsum("iac,jac->ijc", halves, halves)


def _precision(data: WorkingData, tau2: float) -> Floats:
    is_sampled = data.is_sampled[:, 0]
    return np.divide(1, tau2 + data.variance[:, 0], out=np.zeros(len(is_sampled)), where=is_sampled)
