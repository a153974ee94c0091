"""A unit's expected income and poverty gaps in float64, when its transformed income is a mixture of normals."""

import math

import numpy as np
from scipy.special import ndtr

from saepipe.indicators.sums import value_slots
from saepipe.inputs import Floats
from saepipe.models.mixture import Mixture
from saepipe.models.transform import Transform

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 8.0  # standard deviations


def expected_values(
    mu: Floats, variance: Floats | float, errors: Mixture, transform: Transform, lines: Floats, squares: bool = False
) -> Floats:
    """The expectations of `sums.unit_values`, and with `squares` those of their squares after them.

    The transformed income is `N(mu, variance)` plus an error. `mu` is (m,), `lines` is (m, L) or (1, L), and
    `errors` and `transform` hold one row each. The errors' arrays may have a last axis of m.
    """
    is_log = transform.power is None
    incomes, gaps = (_log_incomes, _log_gaps) if is_log else (_box_cox_incomes, _box_cox_gaps)
    moments = 2 if squares else 1
    total = np.zeros((moments * value_slots(lines.shape[1]), len(mu)))
    for share, mean, error_variance in zip(errors.weights[0], errors.means[0], errors.variances[0], strict=True):
        centre, sd = mu + mean, np.sqrt(variance + error_variance)
        with np.errstate(over="ignore", invalid="ignore"):
            income = incomes(centre, sd, transform, moments)
            by_line = [gaps(centre, sd, transform, z, 2 * moments) for z in lines.T]
        values = [income[0], *(gap for powers in by_line for gap in powers[:3])]
        if squares:
            values += [income[1], *(gap for powers in by_line for gap in powers[::2])]
        for row, value in zip(total, values, strict=True):
            row += share * value
    return total


def _log_incomes(mu: Floats, sd: Floats, transform: Transform, highest: int) -> list[Floats]:
    """`E[y^j]` for j = 1 to `highest`, which is at most 2."""
    level = np.exp(mu + sd**2 / 2)
    mean = level - transform.shift[0]
    return [mean] if highest == 1 else [mean, mean**2 + level**2 * np.expm1(sd**2)]


def _log_gaps(mu: Floats, sd: Floats, transform: Transform, z: Floats, highest: int) -> list[Floats]:
    """`E[(1 - y/z)^j; y < z]` for j = 0 to `highest`, by the binomial theorem.

    With `c = z + shift` and `t = (log c - mu) / s`, `E[((y + shift) / c)^j; y < z]` is
    `exp(j^2 s^2 / 2 - j s t) Phi(t - j s)`.
    """
    c = np.maximum(z + transform.shift[0], 1e-300)
    t = np.maximum((np.log(c) - mu) / sd, -38)
    partial = [ndtr(t)]
    for j in range(1, highest + 1):
        step = j * sd
        partial.append(np.exp(np.minimum(step * (step / 2 - t), 700)) * ndtr(t - step))
    return [
        (c / z) ** j * sum((-1) ** i * math.comb(j, i) * partial[i] for i in range(1, j + 1))
        + (c / z) ** j * partial[0]
        for j in range(highest + 1)
    ]


def _box_cox_incomes(mu: Floats, sd: Floats, transform: Transform, highest: int) -> list[Floats]:
    y, chances = _quadrature(mu, sd, transform, _REACH + highest * sd)
    return [(y**j * chances).sum(axis=1) for j in range(1, highest + 1)]


def _box_cox_gaps(mu: Floats, sd: Floats, transform: Transform, z: Floats, highest: int) -> list[Floats]:
    t = np.where(z + transform.shift[0] > 0, (transform.forward(z[None])[0] - mu) / sd, -np.inf)
    y, chances = _quadrature(mu, sd, transform, np.minimum(t, _REACH))
    gap = np.maximum(1 - y / z[:, None], 0)
    return [ndtr(t), *((gap**j * chances).sum(axis=1) for j in range(1, highest + 1))]


def _quadrature(mu: Floats, sd: Floats, transform: Transform, upper: Floats) -> tuple[Floats, Floats]:
    """Incomes (m, nodes) and their probabilities, for standard scores up to `upper`.

    The first node holds the mass under the transform's range. The others crowd toward that edge, where the
    income is not smooth.
    """
    assert transform.power is not None
    edge = (-1 / transform.power[0] - mu) / sd
    upper = np.maximum(upper, -38)
    lower = np.minimum(np.maximum(edge, np.minimum(upper - 3, -_REACH)), upper)
    along = (_NODES + 1) / 2
    scores = lower[:, None] + (upper - lower)[:, None] * along**2
    chances = (upper - lower)[:, None] * (along * _WEIGHTS / math.sqrt(2 * math.pi)) * np.exp(-(scores**2) / 2)
    y = transform.inverse(mu[:, None] + np.reshape(sd, (-1, 1)) * scores)
    return np.c_[np.full(len(mu), -transform.shift[0]), y], np.c_[ndtr(np.minimum(edge, upper)), chances]
