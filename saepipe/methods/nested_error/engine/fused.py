"""Tasks that run the kernels over one shard and all parameter vectors, a cache-sized block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy import float32

from saepipe.arrays import slices, take
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.inputs import Floats, Integers, Shard
from saepipe.methods.nested_error.engine import kernels
from saepipe.methods.nested_error.engine.condensing import WORTH_CONDENSING, Points, Runs, unit_points
from saepipe.models.parameters import Parameters

_BLOCK_VALUES = 1 << 17
_MOST_DRAWS = 512  # at a time, so that the kernel's arrays stay in the first-level cache
_SAMPLE_COPIES = 31
# A counted row becomes this many units: its share of its cell's, within limits. A unit's key has room for 254.
_CELL_COPIES, _FEWEST_COPIES, MOST_COPIES = 2048, 8, 250


@dataclass(frozen=True)
class Stream:
    """The random numbers of B draws."""

    keys: Integers  # (B,) uint32
    seed: int

    @classmethod
    def of(cls, count: int, rng: np.random.Generator) -> "Stream":
        return cls(rng.choice(1 << 32, count, replace=False).astype(np.uint32), int(rng.integers(1 << 63)))


def expected_sums(shard: Shard, plan: ShardPlan, parameters: Parameters) -> Floats:
    """The closed forms of the log model, summed by group: (groups, slots, B)."""
    rows = ShardRows(shard, plan)
    return _expected(rows, KernelWork.to_integrate(rows, parameters), parameters) + _observed(rows, parameters)


def pooled_sums(shard: Shard, plan: ShardPlan, parameters: Parameters) -> Floats:
    """Nearly `expected_sums`, and much quicker for large cells and vectors that lie close together."""
    rows = ShardRows(shard, plan)
    if pools := Runs(rows, parameters, condense=True).pools(parameters):
        work = KernelWork(pools.x, plan.centre, _as_units(rows, pools.points, pools.points.weights[:, 0]))
        assert parameters.effect_variances is not None
        parameters = replace(parameters, effect_variances=parameters.effect_variances + pools.variances)
    else:
        work = KernelWork.to_integrate(rows, parameters)
    return _expected(rows, work, parameters) + _observed(rows, parameters)


def drawn_sums(shard: Shard, plan: ShardPlan, parameters: Parameters, stream: Stream) -> Floats:
    """One simulated population for each parameter vector, summed by group: (groups, slots, B)."""
    rows = ShardRows(shard, plan)
    return _drawn(rows, KernelWork.to_simulate(rows, parameters), parameters, stream) + _observed(rows, parameters)


def pooled_draws(shard: Shard, plan: ShardPlan, parameters: Parameters, stream: Stream) -> Floats:
    """Sums with nearly the distribution of `drawn_sums`, and much quicker for large cells.

    A pool is drawn as a node is in `matched_sums`. That keeps the mean and variance of the units' errors, but not
    their shape. So the cells in which that shape could show are drawn unit by unit.
    """
    rows = ShardRows(shard, plan)
    sums, is_plain = _observed(rows, parameters), not rows.is_sample and parameters.transform.power is None
    if is_plain and (pools := Runs(rows, parameters, condense=True).pools(parameters)):
        by_cell, (people, squares) = rows.by_cell(), pools.points.weights.T

        def work(weight: Floats, copy: int) -> KernelWork:
            units = _as_units(rows, pools.points, weight)
            return KernelWork(pools.x, plan.centre, units._replace(copy=units.copy + copy))  # a real unit is copy 0

        drawn, again = (_drawn(by_cell, work(np.sqrt(squares), copy), parameters, stream) for copy in (1, 2))
        within = replace(parameters, effect_variances=pools.variances)
        cell_sums = drawn + _expected(by_cell, work(np.maximum(people - np.sqrt(squares), 0), 0), within)
        is_pooled = pools.hides_shape(cell_sums, (drawn - again) / np.sqrt(2))
        sums = sums + rows.group_sums(np.moveaxis(cell_sums[is_pooled], 0, -1), np.flatnonzero(is_pooled))
        rows.keep_cells(~is_pooled)
    return _drawn(rows, KernelWork.to_simulate(rows, parameters), parameters, stream) + sums


def matched_sums(shard: Shard, plan: ShardPlan, parameters: Parameters, stream: Stream) -> Floats:
    """Sums with the mean and variance of `drawn_sums`, which is all that an MSE needs, for vectors that share `b`.

    Large cells are condensed onto a grid. A node with `W = sum(a)` and `S = sqrt(sum(a^2))` gives `W - S` times
    its expectation and `S` times one drawn value.
    """
    rows = ShardRows(shard, plan)
    is_plain = not rows.is_sample and parameters.transform.power is None and parameters.error_scales is None
    points = unit_points(rows, take(parameters, slice(1)), condense=True) if is_plain else None
    if points is None or len(points.eta) * WORTH_CONDENSING >= _copies(rows).sum():
        return _drawn(rows, KernelWork.to_simulate(rows, parameters), parameters, stream) + _observed(rows, parameters)

    def work(weight: Floats) -> KernelWork:
        return KernelWork(
            points.eta[:, None], parameters.coefficients[:1] @ plan.centre, _as_units(rows, points, weight)
        )

    drawn = np.sqrt(np.maximum(points.weights[:, 1], 0))
    on_grid = replace(parameters, coefficients=np.ones((len(parameters), 1)), effect_variances=0 * parameters.effects)
    sums = _expected(rows, work(points.weights[:, 0] - drawn), on_grid) + _drawn(rows, work(drawn), on_grid, stream)
    return sums + _observed(rows, parameters)


def _as_units(rows: ShardRows, points: Points, weight: Floats) -> kernels.Units:
    places, lines, none = np.arange(len(weight)), points.lines.astype(float32), np.zeros(len(weight), float32)
    weight = weight.astype(float32)
    return kernels.Units(points.cell, points.band, weight, lines, rows.start + places, 0 * places, none, none)


def _expected(rows: ShardRows, work: "KernelWork", parameters: Parameters) -> Floats:
    plan, parts = rows.plan, []
    precise = bool(rows.lines.size and parameters.transform.shift.max() > rows.lines.min())
    for part in slices(len(parameters), _MOST_DRAWS):
        coefficients, draws = work.lay_out(take(parameters, part), None)
        sums, room = rows.empty_sums(len(draws.keys)), kernels.Room.of(draws, len(plan.lines))
        for _, eta, units in work.blocks(coefficients):
            kernels.add_expectations(eta, units, draws, room, plan.cell_site, plan.cell_groups, precise, sums)
        parts.append(sums[:, :, : part.stop - part.start])
    return np.concatenate(parts, axis=2)


def _drawn(rows: ShardRows, work: "KernelWork", parameters: Parameters, stream: Stream) -> Floats:
    plan, parts = rows.plan, []
    for part in slices(len(parameters), _MOST_DRAWS):
        coefficients, draws = work.lay_out(take(parameters, part), take(stream, part))
        sums, room = rows.empty_sums(len(draws.keys)), kernels.Room.of(draws, len(plan.lines))
        for _, incomes, weights, units in work.simulate(rows, coefficients, draws):
            kernels.add_values(incomes, weights, units, room, plan.cell_groups, sums)
        parts.append(sums[:, :, : part.stop - part.start])
    return np.concatenate(parts, axis=2)


def _observed(rows: ShardRows, parameters: Parameters) -> Floats:
    if parameters.observed is None:
        return rows.observed_sums(parameters)
    return np.concatenate(
        [rows.observed_sums(take(parameters, part)) for part in slices(len(parameters), _MOST_DRAWS)], axis=2
    )


def _copies(rows: ShardRows) -> Integers:
    """How many units each row is simulated as."""
    count, copies = rows.households, np.ones(len(rows.cell))
    if rows.is_sample:
        copies = np.clip(np.rint(2 * count - 1), 1, _SAMPLE_COPIES)
    elif rows.is_counted:
        share = count / np.bincount(rows.cell, count).clip(1e-300)[rows.cell]
        copies = np.ceil(np.minimum(count, np.clip(_CELL_COPIES * share, _FEWEST_COPIES, MOST_COPIES)))
    return copies.astype(np.int64) * (rows.people > 0)


class KernelWork:
    """Units in the kernels' types. `row` gives each one's row of `x`, unless they are the rows themselves."""

    def __init__(self, x: Floats, centre: Floats, units: kernels.Units, row: Integers | None = None) -> None:
        self.units, self._centre, self._row = units, centre, row
        self._x = np.empty_like(x, float32)
        np.subtract(x, centre, out=self._x, casting="same_kind")

    @classmethod
    def to_integrate(cls, rows: ShardRows, parameters: Parameters) -> "KernelWork":
        """A shard's unobserved units, by cell and band."""
        band, row = rows.band(parameters), np.flatnonzero(rows.people > 0)
        if parameters.bands:
            row = row[np.lexsort((band[row], rows.cell[row]))]
        return cls._of(rows, row, band[row], rows.people[row], np.zeros_like(row), np.zeros(len(row)))

    @classmethod
    def to_simulate(cls, rows: ShardRows, parameters: Parameters) -> "KernelWork":
        """A shard's unobserved units, in their own order.

        A row of a census sample with weight w becomes several units with errors of their own. Their
        weight varies between draws with the variance `w (w - 1)` that sampling the row gives it. That also scales
        their errors, so it takes `2w - 1` copies to leave the error variance of w households.

        A counted row with more units n than copies has j free copies, each of the weight `sqrt(n / j)`, which gives
        their total the variance of n units. The others share the remaining weight, and each draws its error from one
        of equally likely strata. So they have the errors' distribution, and add hardly any variance.
        """
        copies, count = _copies(rows), rows.households
        spread = np.sqrt(1 - 1 / np.maximum(count, 1)) * rows.is_sample
        row = np.repeat(np.arange(len(copies)), copies)
        copy = np.arange(len(row)) - (np.cumsum(copies) - copies)[row]
        work = cls._of(rows, row, rows.band(parameters)[row], rows.people[row] / copies[row], copy, spread[row])
        if rows.is_counted:
            unit = np.flatnonzero((count > copies)[row])
            n, free = count[row[unit]], copies[row[unit]] // 4
            strata = copies[row[unit]] - free
            is_free = copy[unit] >= strata
            units = np.where(is_free, np.sqrt(n / free), (n - np.sqrt(n * free)) / strata)
            work.units.weight[unit], work.units.stratum[unit] = units * rows.size[row[unit]], ~is_free / strata
        return work

    @classmethod
    def _of(
        cls, rows: ShardRows, row: Integers, band: Integers, weight: Floats, copy: Integers, spread: Floats
    ) -> "KernelWork":
        units = kernels.Units(
            cell=rows.cell[row],
            band=band,
            weight=weight.astype(float32),
            lines=rows.lines.astype(float32)[row],
            place=rows.start + row,
            copy=copy,
            spread=spread.astype(float32),
            stratum=np.zeros(len(row), float32),
        )
        return cls(rows.x, rows.plan.centre, units, None if np.array_equal(row, np.arange(len(rows.x))) else row)

    def blocks(self, coefficients: Floats) -> Iterator[tuple[slice, Floats, kernels.Units]]:
        """Each block's place among the units, linear predictors (units, B) and units. One buffer serves all."""
        width = coefficients.shape[1]
        buffer = kernels.aligned((min(_BLOCK_VALUES // width, 1024), width))
        is_shared = (coefficients == coefficients[:, :1]).all()  # as by the bootstrap's populations
        for block in slices(len(self.units.cell), len(buffer)):
            x = self._x[block] if self._row is None else self._x[self._row[block]]
            eta = buffer[: len(x)]
            if is_shared:
                eta[:] = x @ coefficients[:, :1]
            else:
                np.matmul(x, coefficients, out=eta)
            yield block, eta, kernels.Units._make(values[block] for values in self.units)

    def simulate(
        self, rows: ShardRows, coefficients: Floats, draws: kernels.Draws
    ) -> Iterator[tuple[slice, Floats, Floats, kernels.Units]]:
        """Each block's place, incomes (units, B), weights and units. The weights are (units, B or 1)."""
        room = kernels.Room.of(draws, 0)
        for block, incomes, units in self.blocks(coefficients):
            kernels.draw_incomes(incomes, units, draws, room, rows.plan.cell_site)
            weights = np.empty_like(incomes) if rows.is_sample else units.weight.reshape(-1, 1)
            if rows.is_sample:
                kernels.draw_weights(units, draws, weights)
            yield block, incomes, weights, units

    def lay_out(self, parameters: Parameters, stream: Stream | None) -> tuple[Floats, kernels.Draws]:
        """The coefficients (p, B) and the rest, with the last vector repeated to fill whole registers."""
        padded = np.minimum(np.arange(-(-len(parameters) // kernels.LANES) * kernels.LANES), len(parameters) - 1)
        parameters = take(parameters, padded)
        transform, errors, variances = parameters.transform, parameters.errors, parameters.effect_variances

        origin = parameters.coefficients @ self._centre
        if transform.scale is None:
            reference, effects = np.exp(origin), parameters.effects
        else:
            reference, effects = transform.scale, parameters.effects + origin[:, None]
        base = float(transform.shift.max() > 0)

        def across(values: np.ndarray, dtype: type = float32) -> np.ndarray:
            laid_out = kernels.aligned(values.T.shape, dtype)
            laid_out[...] = values.T
            return laid_out

        def by_band(values: Floats) -> Floats:
            return across(values.reshape(len(values), -1, values.shape[-1]).swapaxes(1, 2))

        return across(parameters.coefficients), kernels.Draws(
            effects=across(effects),
            effect_variances=across(effects[:, :0] if variances is None else variances),
            error_scales=across(np.ones_like(effects) if parameters.error_scales is None else parameters.error_scales),
            error_weights=by_band(errors.weights),
            error_means=by_band(errors.means),
            error_variances=by_band(errors.variances),
            error_sds=by_band(np.sqrt(errors.variances.astype(float32))),
            reference=across(reference),
            remainder=across(reference * base - transform.shift),
            base=float32(base),
            power=across(np.empty(0) if transform.power is None else transform.power),
            keys=across(0 * padded if stream is None else stream.keys[padded], np.uint32),
            seed=np.uint64(0 if stream is None else stream.seed),
        )
