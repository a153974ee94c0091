"""Tasks that evaluate the closed forms over one shard in float64: point estimates, and the jackknife's terms."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.engine.closed_forms import expected_values
from saepipe.engine.shard_rows import ShardPlan, ShardRows
from saepipe.engine.sums import value_slots
from saepipe.inputs import Floats, Integers, Shard
from saepipe.models.batches import GroupSums, slices, take
from saepipe.models.parameters import Parameters

_BLOCK = 32768


@dataclass(frozen=True)
class Resolution:
    nodes_per_sd: int  # of the grid that units are condensed onto
    scores: Floats  # Gauss-Hermite nodes for an effect
    chances: Floats

    @classmethod
    def of(cls, nodes_per_sd: int, effect_nodes: int) -> "Resolution":
        scores, weights = np.polynomial.hermite_e.hermegauss(effect_nodes)
        return cls(nodes_per_sd, scores, weights / weights.sum())


FINE = Resolution.of(6, 15)
COARSE = Resolution.of(3, 5)  # for differences between nearly equal fits, in which most of its error cancels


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


def sums_and_variances(
    shard: Shard, plan: ShardPlan, parameters: Parameters, resolution: Resolution
) -> tuple[Floats, Floats, Floats]:
    """For groups within one site: their expected sums, and the two parts of the sums' variance given the sample.

    These are the sums given the site's effect at each Gauss-Hermite node (groups, slots - 1, nodes, B), and the
    expected variance from the unit errors (groups, slots - 1, B).
    """
    rows = ShardRows(shard, plan)
    observed = rows.observed_sums(parameters)[:, :, 0]
    units, sums, given_effect, from_errors = _Units(rows, parameters, condense=True), [], [], []
    for b in range(len(parameters)):
        one = take(parameters, slice(b, b + 1))
        points = units.points(one, resolution)
        sums.append(_expected(rows, points, one) + observed)
        at_nodes, variance = _given_effect(rows, points, one, resolution)
        given_effect.append(at_nodes)
        from_errors.append(variance)
    return np.stack(sums, axis=-1), np.stack(given_effect, axis=-1), np.stack(from_errors, axis=-1)


def variance_over_effect(given_effect: Floats, resolution: Resolution) -> Floats:
    """The variance across the nodes of (groups, slots, nodes, B)."""
    deviations = given_effect - np.einsum("gsnb,n->gsb", given_effect, resolution.chances)[:, :, None]
    return np.einsum("gsnb,n->gsb", deviations**2, resolution.chances)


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


def _given_effect(
    rows: ShardRows, points: Points, parameters: Parameters, resolution: Resolution
) -> tuple[Floats, Floats]:
    scores = resolution.scores
    mu, variance = _site_moments(rows, points, parameters)
    n_slots, n_cells = value_slots(points.lines.shape[1]), len(rows.plan.cell_rows)
    at_nodes, from_errors = np.zeros((n_slots, len(scores), n_cells)), np.zeros((n_slots, n_cells))
    for block in slices(len(mu), _BLOCK // len(scores)):
        shifted = mu[block] + np.sqrt(variance[block]) * scores[:, None]
        lines = np.tile(points.lines[block], (len(scores), 1))
        errors = parameters.errors.of_units(np.tile(points.band[block], len(scores)))
        values = expected_values(shifted.ravel(), 0.0, errors, parameters.transform, lines, squares=True)
        means, squares = values.reshape(2, n_slots, len(scores), -1)
        cell_sums = GroupSums(points.cell[block], n_cells)
        at_nodes += cell_sums(means * points.weights[block, 0])
        from_errors += cell_sums(resolution.chances @ (squares - means**2) * points.weights[block, 1])
    cells = np.arange(n_cells)
    return rows.group_sums(at_nodes, cells), rows.group_sums(from_errors, cells)


def unit_points(rows: ShardRows, parameters: Parameters, condense: bool) -> Points:
    """Under the first parameter vector."""
    return _Units(rows, parameters, condense).points(parameters, FINE)


class _Units:
    """A shard's unobserved units, in runs that share a cell, a band and their lines."""

    def __init__(self, rows: ShardRows, parameters: Parameters, condense: bool) -> None:
        band, row = rows.band(parameters), np.flatnonzero(rows.people)
        if condense and parameters.bands:
            row = row[np.lexsort((band[row], rows.cell[row]))]
        weights = np.c_[rows.people, rows.people**2]
        self._x, self._row = rows.x, slice(None) if np.array_equal(row, np.arange(len(band))) else row
        self._each = each = take(Points(rows.people, rows.cell, band, rows.lines, weights), self._row)
        self._starts = np.empty(0, int)
        if condense and len(row):
            changes = (np.diff(each.cell) != 0) | (np.diff(each.band) != 0) | np.diff(each.lines, axis=0).any(axis=1)
            self._starts = np.flatnonzero(np.r_[True, changes])

    def points(self, parameters: Parameters, resolution: Resolution) -> Points:
        """Each run's units moved onto a grid, if that was asked for and leaves fewer points.

        An expectation is smooth in `eta` on the scale of the error's standard deviation. So interpolating it from
        the fine grid is exact to about 1e-7, and the interpolation's coefficients can be summed first.
        """
        each, starts = replace(self._each, eta=(self._x @ parameters.coefficients[0])[self._row]), self._starts
        if not len(starts):
            return each
        step = np.sqrt(parameters.errors.variances.min()) / resolution.nodes_per_sd
        position = each.eta / step
        lowest = np.floor(np.minimum.reduceat(position, starts)) - 2
        spans = np.floor(np.maximum.reduceat(position, starts)) - lowest + 4
        if not spans.sum() < len(position):
            return each

        from saepipe.engine.kernels import spread_on_grid

        counts = spans.astype(np.int64)
        offsets = np.cumsum(counts) - counts - lowest.astype(np.int64)
        weights = np.zeros((counts.sum(), 2))
        spread_on_grid(position, np.r_[starts, len(position)], offsets, each.weights, weights)
        run = np.repeat(np.arange(len(starts)), counts)
        eta, unit = (np.arange(len(weights)) - offsets[run]) * step, starts[run]
        return Points(eta, each.cell[unit], each.band[unit], each.lines[unit], weights)
