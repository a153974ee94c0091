"""Few points that stand for a shard's many units: a grid for one parameter vector, and pools for several."""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, take
from saepipe.census.shard_rows import ShardRows
from saepipe.indicators.sums import PEOPLE_SLOT, gap_slot
from saepipe.models.parameters import Parameters

FINE_GRID = 6  # nodes for each standard deviation of the errors
WORTH_CONDENSING = 8  # units for each point
_POOLS_PER_SD = 8
_WIDEST_POOLS = 0.02  # their variance over the errors'
_MOST_NOISE = 0.2  # the share of a cell's variance that may come from its units' errors
_FEWEST_UNITS, _MOST_WITH_FEW = 10, 0.01  # on each side of a line; the share of the draws that may have fewer


@dataclass(frozen=True)
class Points:
    """Linear predictors that stand for a shard's unobserved units, sorted by cell."""

    eta: Floats  # (m,)
    cell: Integers  # (m,)
    band: Integers  # (m,) of local errors
    lines: Floats  # (m, L)
    weights: Floats  # (m, 2): people, and the sum of their squares


@dataclass(frozen=True)
class Pools:
    """Units with nearly the same linear predictor under each of B vectors, merged at their mean covariates."""

    points: Points
    x: Floats  # (m, p)
    variances: Floats  # (B, sites) of the linear predictors within the pools

    def hides_shape(self, sums: Floats, noise: Floats) -> np.ndarray:
        """(cells,): whether the distribution of `sums` (cells, slots, B) owes little to the shape of their `noise`.

        The parameters must cause most of the variance. And at each line both the poor and the others must be many,
        even in the extreme draws, because a small count is skewed and can be zero.
        """
        values = slice(PEOPLE_SLOT)
        is_masked = noise[:, values].var(axis=2) < _MOST_NOISE * sums[:, values].var(axis=2)
        people, squares = (np.bincount(self.points.cell, weight, len(sums)) for weight in self.points.weights.T)
        poor = sums[:, [gap_slot(line, 0) for line in range(self.points.lines.shape[1])]]
        fewer = np.minimum(poor, people[:, None, None] - poor)
        is_few = fewer * people[:, None, None] < _FEWEST_UNITS * squares[:, None, None]
        return is_masked.all(axis=1) & (is_few.mean(axis=2) <= _MOST_WITH_FEW).all(axis=1)


def unit_points(rows: ShardRows, parameters: Parameters, condense: bool) -> Points:
    """Under the first parameter vector."""
    return Runs(rows, parameters, condense).points(parameters, FINE_GRID)


class Runs:
    """A shard's unobserved units, in runs that share a cell, a band and their lines."""

    def __init__(self, rows: ShardRows, parameters: Parameters, condense: bool) -> None:
        band, row = rows.band(parameters), np.flatnonzero(rows.people)
        if condense and parameters.bands:
            row = row[np.lexsort((band[row], rows.cell[row]))]
        weights = np.c_[rows.people, rows.squares + rows.sampling_squares]
        self._rows, self._row = rows, slice(None) if np.array_equal(row, np.arange(len(band))) else row
        self._each = each = take(Points(rows.people, rows.cell, band, rows.lines, weights), self._row)
        self._starts = np.empty(0, int)
        if condense and len(row):
            changes = (np.diff(each.cell) != 0) | (np.diff(each.band) != 0) | np.diff(each.lines, axis=0).any(axis=1)
            self._starts = np.flatnonzero(np.r_[True, changes])

    def points(self, parameters: Parameters, nodes_per_sd: int) -> Points:
        """Each run's units moved onto a grid, if that was asked for and leaves fewer points.

        An expectation is smooth in `eta` on the scale of the error's standard deviation. So interpolating it from
        the fine grid is exact to about 1e-7, and the interpolation's coefficients can be summed first.
        """
        each, starts = replace(self._each, eta=(self._rows.x @ parameters.coefficients[0])[self._row]), self._starts
        if not len(starts):
            return each
        step = np.sqrt(parameters.errors.variances.min()) / nodes_per_sd
        position = each.eta / step
        lowest = np.floor(np.minimum.reduceat(position, starts)) - 2
        spans = np.floor(np.maximum.reduceat(position, starts)) - lowest + 4
        if not spans.sum() < len(position):
            return each

        from saepipe.methods.nested_error.engine.kernels import spread_on_grid

        counts = spans.astype(np.int64)
        offsets = np.cumsum(counts) - counts - lowest.astype(np.int64)
        weights = np.zeros((counts.sum(), 2))
        spread_on_grid(position, np.r_[starts, len(position)], offsets, each.weights, weights)
        run = np.repeat(np.arange(len(starts)), counts)
        eta, unit = (np.arange(len(weights)) - offsets[run]) * step, starts[run]
        return Points(eta, each.cell[unit], each.band[unit], each.lines[unit], weights)

    def pools(self, parameters: Parameters) -> Pools | None:
        """None if there would be too many, or if the vectors differ too much.

        The mean covariates make an expectation exact to first order in a unit's distance from its pool. Adding the
        pools' variance to the effect's takes up most of the second order.
        """
        each, starts, narrowest = self._each, self._starts, parameters.errors.variances.min()
        if not len(starts):
            return None
        x, people = self._rows.x[self._row].T, each.weights[:, 0]
        eta = parameters.coefficients.mean(axis=0) @ x
        place = np.floor(eta * _POOLS_PER_SD / np.sqrt(narrowest))
        lowest = np.minimum.reduceat(place, starts)
        spans = np.maximum.reduceat(place, starts) - lowest + 1
        if not spans.sum() < len(eta):
            return None
        place = (place + np.repeat(np.cumsum(spans) - spans - lowest, np.diff(starts, append=len(eta)))).astype(int)
        pool = np.cumsum(np.bincount(place) > 0)[place] - 1
        weights = _pool_sums(pool, each.weights.T).T
        if len(weights) * WORTH_CONDENSING >= len(eta):
            return None

        unit = np.empty(len(weights), int)
        unit[pool] = np.arange(len(pool))
        points, weighted = replace(take(replace(each, eta=eta), unit), weights=weights), x * people
        sums = _pool_sums(pool, weighted)
        means, plan = sums / weights[:, 0], self._rows.plan
        within = np.subtract(_products(weighted, x, each.cell), _products(sums, means, points.cell))
        squares = (parameters.coefficients @ within * parameters.coefficients).sum(axis=2).T
        site = plan.cell_site[points.cell]
        variances = GroupSums(plan.cell_site[np.unique(points.cell)], len(plan.sites))(squares)
        variances /= np.bincount(site, weights[:, 0], len(plan.sites)).clip(1e-300)
        return Pools(points, means.T, variances) if variances.max() < _WIDEST_POOLS * narrowest else None


def _pool_sums(pool: Integers, columns: Floats) -> Floats:
    return np.array([np.bincount(pool, column) for column in columns], float)


def _products(left: Floats, right: Floats, cell: Integers) -> Floats:
    """`left @ right.T` over the columns of each cell that has any: (cells, p, p)."""
    ends = np.flatnonzero(np.diff(cell)) + 1
    return np.array([a @ b.T for a, b in zip(np.split(left, ends, 1), np.split(right, ends, 1), strict=True)])
