"""Tasks that evaluate the closed forms over one shard in float64: point estimates, and the jackknife's terms."""

from dataclasses import dataclass

import numpy as np

from saepipe.arrays import GroupSums, slices, take
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.indicators.sums import value_slots
from saepipe.inputs import Floats, Shard
from saepipe.methods.nested_error.engine.closed_forms import expected_values
from saepipe.methods.nested_error.engine.condensing import FINE_GRID, Points, Runs, unit_points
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


FINE = Resolution.of(FINE_GRID, 15)
COARSE = Resolution.of(3, 5)  # for differences between nearly equal fits, in which most of its error cancels


def exact_sums(shard: Shard, plan: ShardPlan, parameters: Parameters) -> Floats:
    """The expected slots by group, (groups, slots, 1), under one parameter vector."""
    rows = ShardRows(shard, plan)
    is_long_mixture = parameters.errors.weights.shape[-1] > 1 and shard.rows > _BLOCK
    points = unit_points(rows, parameters, condense=is_long_mixture or parameters.transform.power is not None)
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
    runs, sums, given_effect, from_errors = Runs(rows, parameters, condense=True), [], [], []
    for b in range(len(parameters)):
        one = take(parameters, slice(b, b + 1))
        points = runs.points(one, resolution.nodes_per_sd)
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
        lines = lines[:1] if ((lines := points.lines[block]) == lines[0]).all() else lines
        values[:-1, block] = expected_values(mu[block], variance[block], errors, parameters.transform, lines)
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
