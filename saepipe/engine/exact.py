"""Tasks that evaluate the closed forms over one shard in float64: point estimates, and the jackknife's terms."""

from dataclasses import dataclass

import numpy as np

from saepipe.engine.closed_forms import expected_values
from saepipe.engine.shard_rows import ShardPlan, ShardRows
from saepipe.engine.sums import value_slots
from saepipe.inputs import Floats, Integers, Shard
from saepipe.models.batches import GroupSums, slices, take
from saepipe.models.parameters import Parameters

_SCORES, _CHANCES = np.polynomial.hermite_e.hermegauss(15)
_CHANCES = _CHANCES / _CHANCES.sum()
_NODES_PER_SD = 6
_BLOCK = 32768


@dataclass(frozen=True)
class Points:
    """Linear predictors that stand for a shard's unobserved units, sorted by cell."""

    eta: Floats  # (m,)
    cell: Integers  # (m,)
    band: Integers  # (m,) of local errors
    lines: Floats  # (m, L)
    weights: Floats  # (m, 2): people, and the sum of their squares


def exact_sums(shard: Shard, plan: ShardPlan, parameters: Parameters) -> Floats:
    """The expected slots by group, (groups, slots, 1), under one parameter vector."""
    rows = ShardRows(shard, plan)
    points = unit_points(rows, parameters, condense=parameters.transform.power is not None)
    return (_expected(rows, points, parameters) + rows.observed_sums(parameters)[:, :, 0])[:, :, None]


def sums_and_variances(shard: Shard, plan: ShardPlan, parameters: Parameters) -> tuple[Floats, Floats, Floats]:
    """For groups within one site: their expected sums, and the two parts of the sums' variance given the sample.

    These are the sums given the site's effect at each Gauss-Hermite node (groups, slots - 1, nodes, B), and the
    expected variance from the unit errors (groups, slots - 1, B).
    """
    rows = ShardRows(shard, plan)
    observed = rows.observed_sums(parameters)[:, :, 0]
    sums, given_effect, from_errors = [], [], []
    for b in range(len(parameters)):
        one = take(parameters, slice(b, b + 1))
        points = unit_points(rows, one, condense=True)
        sums.append(_expected(rows, points, one) + observed)
        at_nodes, variance = _given_effect(rows, points, one)
        given_effect.append(at_nodes)
        from_errors.append(variance)
    return np.stack(sums, axis=-1), np.stack(given_effect, axis=-1), np.stack(from_errors, axis=-1)


def variance_over_effect(given_effect: Floats) -> Floats:
    """The variance across the nodes of (groups, slots, nodes, B)."""
    deviations = given_effect - np.einsum("gsnb,n->gsb", given_effect, _CHANCES)[:, :, None]
    return np.einsum("gsnb,n->gsb", deviations**2, _CHANCES)


def _site_moments(rows: ShardRows, points: Points, parameters: Parameters) -> tuple[Floats, Floats]:
    assert parameters.effect_variances is not None
    site = rows.plan.cell_site[points.cell]
    return points.eta + parameters.effects[0, site], parameters.effect_variances[0, site]


def _expected(rows: ShardRows, points: Points, parameters: Parameters) -> Floats:
    mu, variance = _site_moments(rows, points, parameters)
    values = np.ones((value_slots(points.lines.shape[1]) + 1, len(mu)))
    for block in slices(len(mu), _BLOCK if parameters.transform.power is None else _BLOCK // 16):
        errors = parameters.errors.of_units(points.band[block])
        values[:-1, block] = expected_values(
            mu[block], variance[block], errors, parameters.transform, points.lines[block]
        )
    with np.errstate(invalid="ignore"):
        return rows.group_sums(values * points.weights[:, 0], points.cell)


def _given_effect(rows: ShardRows, points: Points, parameters: Parameters) -> tuple[Floats, Floats]:
    mu, variance = _site_moments(rows, points, parameters)
    n_slots, n_cells = value_slots(points.lines.shape[1]), len(rows.plan.cell_rows)
    at_nodes, from_errors = np.zeros((n_slots, len(_SCORES), n_cells)), np.zeros((n_slots, n_cells))
    for block in slices(len(mu), _BLOCK // len(_SCORES)):
        shifted = mu[block] + np.sqrt(variance[block]) * _SCORES[:, None]
        lines = np.tile(points.lines[block], (len(_SCORES), 1))
        errors = parameters.errors.of_units(np.tile(points.band[block], len(_SCORES)))
        values = expected_values(shifted.ravel(), 0.0, errors, parameters.transform, lines, squares=True)
        means, squares = values.reshape(2, n_slots, len(_SCORES), -1)
        cell_sums = GroupSums(points.cell[block], n_cells)
        at_nodes += cell_sums(means * points.weights[block, 0])
        from_errors += cell_sums(_CHANCES @ (squares - means**2) * points.weights[block, 1])
    cells = np.arange(n_cells)
    return rows.group_sums(at_nodes, cells), rows.group_sums(from_errors, cells)


def unit_points(rows: ShardRows, parameters: Parameters, condense: bool) -> Points:
    """Under the first parameter vector."""
    weights = np.c_[rows.people, rows.people**2]
    points = Points(rows.x @ parameters.coefficients[0], rows.cell, rows.band(parameters), rows.lines, weights)
    if not rows.people.all():
        points = take(points, np.flatnonzero(rows.people))
    if condense and len(points.eta):
        points = take(points, np.lexsort((points.band, points.cell))) if parameters.bands else points
        return _condensed(points, np.sqrt(parameters.errors.variances.min()) / _NODES_PER_SD)
    return points


def _condensed(points: Points, step: float) -> Points:
    """Each cell's units moved onto a grid, if that leaves fewer points.

    An expectation is smooth in `eta` on the scale of the error's standard deviation. So interpolating it from
    the grid is exact to about 1e-7, and the interpolation's coefficients can be summed first.
    """
    from saepipe.engine.kernels import spread_on_grid

    changes = (np.diff(points.cell) != 0) | (np.diff(points.band) != 0) | np.diff(points.lines, axis=0).any(axis=1)
    starts_run = np.r_[True, changes]
    starts, run = np.flatnonzero(starts_run), np.cumsum(starts_run) - 1
    position = points.eta / step
    first = np.floor(position) - 2
    lowest = np.minimum.reduceat(first, starts)
    spans = np.maximum.reduceat(first, starts) - lowest + 6
    if spans.sum() >= len(position):
        return points
    counts = spans.astype(np.int64)
    offsets = np.cumsum(counts) - counts - lowest.astype(np.int64)
    weights = np.zeros((counts.sum(), 2))
    spread_on_grid(position - first, first.astype(np.int64) + offsets[run], points.weights, weights)
    node_run = np.repeat(np.arange(len(starts)), counts)
    eta = (np.arange(len(weights)) - offsets[node_run]) * step
    unit = starts[node_run]
    return Points(eta, points.cell[unit], points.band[unit], points.lines[unit], weights)
