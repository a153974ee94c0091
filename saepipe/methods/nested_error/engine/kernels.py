"""The compiled loops. Each takes a block of census units, and its innermost loop runs across the B draws.

`eta` (units, B) is the centred linear predictor. With `v = eta + effect + error`, a unit's income is

    y = reference * (exp(v) - base) + remainder

and under Box-Cox `log(1 + power v) / power` stands for `v`. `base` is 1 with a positive shift, so that a large
shift cancels before rounding rather than after.

A result has the slots of `sums.py`. They are summed in float32 over a cell's units in the block, and then added
to the sums of every group that holds the cell.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, uint32, uint64

from saepipe.indicators.sums import INCOME_SLOT, PEOPLE_SLOT, gap_slot, value_slots
from saepipe.inputs import Floats, Integers
from saepipe.methods.nested_error.engine.compiling import inlined, kernel
from saepipe.methods.nested_error.engine.vector_math import (
    HALF,
    ONE,
    TWO,
    ZERO,
    exp_minus,
    log1p,
    mills_ratio,
    normal_density,
    normal_pair,
    normal_quantile,
    random_words,
    scramble,
    uniform,
)

LANES = 16  # float32s in the widest vector register; B is a multiple of it
_gap_slot = inlined(gap_slot)


def aligned(shape: tuple[int, ...], dtype: type = float32) -> np.ndarray:
    """Zeros of 32 bits that start on a cache line. NumPy's do not, and a register that straddles two loads slowly."""
    count = math.prod(shape)
    spare: np.ndarray = np.zeros(count + LANES, dtype)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + count].reshape(shape)


class Units(NamedTuple):
    cell: Integers  # (units,) sorted
    band: Integers  # (units,) of local errors
    weight: Floats  # (units,) people
    lines: Floats  # (units, L)
    place: Integers  # (units,) the row's place in the census, which keys its random numbers
    copy: Integers  # (units,) which of its row's copies the unit is
    spread: Floats  # (units,) in a draw the weight is multiplied by 1 + spread or 1 - spread
    stratum: Floats  # (units,) if positive, the error's rank lies between `copy` and `copy + 1` times this


class Draws(NamedTuple):
    effects: Floats  # (sites, B)
    effect_variances: Floats  # (sites, B)
    error_scales: Floats  # (sites, B)
    error_weights: Floats  # (bands, C, B)
    error_means: Floats  # (bands, C, B)
    error_variances: Floats  # (bands, C, B)
    error_sds: Floats  # (bands, C, B)
    reference: Floats  # (B,)
    remainder: Floats  # (B,)
    base: float32
    power: Floats  # (B,), or empty for the log
    keys: Integers  # (B,) uint32, one random word per draw
    seed: np.uint64


class Room(NamedTuple):
    """The kernels' working arrays. `slots` is zero between calls."""

    slots: Floats  # (slots, B)
    by_component: Floats  # (4, C, B)
    by_line: Floats  # (3, L, B)
    by_unit: Floats  # (6, B)
    words: Integers  # (2, B) uint32

    @classmethod
    def of(cls, draws: Draws, lines: int) -> "Room":
        _, components, width = draws.error_weights.shape
        shapes = ((value_slots(lines) + 1, width), (4, components, width), (3, lines, width), (6, width))
        slots, by_component, by_line, by_unit = map(aligned, shapes)
        return cls(slots, by_component, by_line, by_unit, aligned((2, width), uint32))


@kernel
def add_expectations(
    eta: Floats,
    units: Units,
    draws: Draws,
    room: Room,
    cell_site: Integers,
    cell_groups: Integers,
    precise: bool,
    sums: Floats,
) -> None:
    """Add each unit's expected slots under the log model to `sums` (groups, slots, B).

    With `c` the shifted line, `t = (log c - mu) / s` and `Q_j = E[(Y/c)^j; Y < c] = phi(t) R(j s - t)`:
    fgt0 is `Q_0`, fgt1 is `(c/z) (Q_0 - Q_1)` and fgt2 is `(c/z)^2 (Q_0 - 2 Q_1 + Q_2)`.
    `precise` guards those differences against a large `c/z`, at some cost.
    """
    count, width = eta.shape
    components, n_lines = draws.error_weights.shape[1], units.lines.shape[1]
    reference, remainder, base, shares = draws.reference, draws.remainder, draws.base, draws.error_weights
    slots, by_component, by_line, by_unit = room.slots, room.by_component, room.by_line, room.by_unit
    centre, sd, inverse_sd, growth = by_component[0], by_component[1], by_component[2], by_component[3]
    threshold, inverse_line, stretch = by_line[0], by_line[1], by_line[2]
    level, score, density, poor, gap, severity = by_unit[0], by_unit[1], by_unit[2], by_unit[3], by_unit[4], by_unit[5]
    people = 0.0

    for unit in range(count):
        cell, band, weight = units.cell[unit], units.band[unit], units.weight[unit]
        if unit == 0 or cell != units.cell[unit - 1] or band != units.band[unit - 1]:
            site = cell_site[cell]
            for k in range(components):
                for b in range(width):
                    scale = draws.error_scales[site, b]
                    variance = scale * scale * draws.error_variances[band, k, b] + draws.effect_variances[site, b]
                    centre[k, b] = draws.effects[site, b] + scale * draws.error_means[band, k, b]
                    sd[k, b] = np.sqrt(variance)
                    inverse_sd[k, b] = ONE / np.sqrt(variance)
                    growth[k, b] = exp_minus(variance, ZERO)
        for line in range(n_lines):
            z = units.lines[unit, line]
            if unit == 0 or z != units.lines[unit - 1, line]:
                for b in range(width):
                    log_line = log1p((z - remainder[b]) / reference[b] + (base - ONE))
                    threshold[line, b] = log_line
                    inverse_line[line, b] = exp_minus(-log_line, ZERO)
                    stretch[line, b] = exp_minus(log_line, ZERO) * reference[b] / z

        for k in range(components):
            for b in range(width):
                above_base = exp_minus(eta[unit, b] + centre[k, b] + HALF * sd[k, b] * sd[k, b], base)
                level[b] = above_base + base
                slots[INCOME_SLOT, b] += weight * shares[band, k, b] * (reference[b] * above_base + remainder[b])
            for line in range(n_lines):
                for b in range(width):
                    score[b] = (threshold[line, b] - centre[k, b] - eta[unit, b]) * inverse_sd[k, b]
                    density[b] = normal_density(score[b])
                for b in range(width):
                    mean = level[b] * inverse_line[line, b]
                    poor[b], gap[b], severity[b] = _gaps(score[b], density[b], sd[k, b], mean, growth[k, b])
                for b in range(width if precise else 0):
                    gap[b], severity[b] = _small_gaps(score[b], density[b], sd[k, b], poor[b], gap[b], severity[b])
                for b in range(width):
                    share, times = weight * shares[band, k, b], stretch[line, b]
                    slots[_gap_slot(line, 0), b] += share * poor[b]
                    slots[_gap_slot(line, 1), b] += share * times * gap[b]
                    slots[_gap_slot(line, 2), b] += share * times * times * severity[b]

        people += weight
        if unit == count - 1 or cell != units.cell[unit + 1]:
            _flush(slots, people, cell_groups[cell], sums)
            people = 0.0


@inlined
def _gaps(t: float32, density: float32, s: float32, mean: float32, growth: float32) -> tuple[float32, float32, float32]:
    """`E[(1 - Y/c)^j; Y < c]` for j = 0, 1, 2, where `mean = E[Y/c]` and `growth = exp(s^2)`."""
    q0 = _below(-t, density, ONE)
    q1 = _below(s - t, density, mean)
    q2 = _below(TWO * s - t, density, mean * mean * growth)
    return q0, q0 - q1, (q0 - q1) - (q1 - q2)


@inlined
def _below(x: float32, density: float32, whole: float32) -> float32:
    tail = density * mills_ratio(abs(x))
    return tail if x >= ZERO else whole - tail


@inlined
def _small_gaps(
    t: float32, density: float32, s: float32, poor: float32, gap: float32, severity: float32
) -> tuple[float32, float32]:
    """Where `G = log(c / Y)` is small, series in `m_k = E[G^k; G > 0]` replace differences that would cancel."""
    mean, variance = s * t, s * s
    before, moment = poor, mean * poor + s * density
    factor, doubled, series1, series2 = ONE, TWO, moment, ZERO
    for k in range(1, 7):
        before, moment = moment, mean * moment + float32(k) * variance * before
        factor, doubled = -factor / float32(k + 1), TWO * doubled
        series1 += factor * moment
        series2 -= factor * (doubled - TWO) * moment
    is_small = (mean if mean > ZERO else ZERO) + TWO * s < float32(0.3)
    return (series1 if is_small else gap), (series2 if is_small else severity)


@kernel
def draw_incomes(eta: Floats, units: Units, draws: Draws, room: Room, cell_site: Integers) -> None:
    """Replace `eta` by incomes. A unit's error depends on the seed, its place and the draw, and on nothing else."""
    count, width = eta.shape
    keys, effects, means, shares = draws.keys, draws.effects, draws.error_means, draws.error_weights
    reference, remainder, base, power = draws.reference, draws.remainder, draws.base, draws.power
    scales, sds, words, normals = draws.error_scales, draws.error_sds, room.words, room.by_unit
    ranks, within, mean, sd = normals[2], normals[3], normals[4], normals[5]
    pair = -1
    for unit in range(count):
        site, band, side = cell_site[units.cell[unit]], units.band[unit], units.place[unit] & 1
        counter = ((units.place[unit] - side) << 8) + units.copy[unit]
        if counter != pair:  # neighbouring rows take the two normals of one Box-Muller step
            pair = counter
            low, high = random_words(draws.seed, counter)
            for b in range(width):
                words[0, b] = scramble(keys[b] ^ low)
                words[1, b] = scramble(words[0, b] + high)
            for b in range(width):
                normals[0, b], normals[1, b] = normal_pair(words[0, b], words[1, b])
        stratum, copy = units.stratum[unit], float32(units.copy[unit])
        if stratum > ZERO:
            for b in range(width):
                ranks[b] = (copy + uniform(scramble(words[1, b] + uint32(side + 1)))) * stratum
            for k in range(shares.shape[1]):  # the rank picks a component, and what is left of it a place within that
                for b in range(width):
                    is_reached = ranks[b] >= ZERO and shares[band, k, b] > ZERO
                    within[b] = ranks[b] / shares[band, k, b] if is_reached else within[b]
                    mean[b] = means[band, k, b] if is_reached else mean[b]
                    sd[b] = sds[band, k, b] if is_reached else sd[b]
                    ranks[b] -= shares[band, k, b]
            for b in range(width):
                eta[unit, b] += effects[site, b] + scales[site, b] * (mean[b] + sd[b] * normal_quantile(within[b]))
        elif shares.shape[1] == 1:
            for b in range(width):
                eta[unit, b] += effects[site, b] + scales[site, b] * sds[0, 0, b] * normals[side, b]
        else:
            for b in range(width):
                normal, chance = normals[side, b], uniform(scramble(words[1, b] + uint32(side + 1)))
                one, two = means[band, 0, b] + sds[band, 0, b] * normal, means[band, 1, b] + sds[band, 1, b] * normal
                three = means[band, 2, b] + sds[band, 2, b] * normal
                error = two if chance < shares[band, 0, b] + shares[band, 1, b] else three
                eta[unit, b] += effects[site, b] + scales[site, b] * (one if chance < shares[band, 0, b] else error)
        for b in range(len(power)):
            eta[unit, b] = log1p(power[b] * eta[unit, b]) / power[b]
        for b in range(width):
            eta[unit, b] = reference[b] * exp_minus(eta[unit, b], base) + remainder[b]


@kernel
def draw_weights(units: Units, draws: Draws, weights: Floats) -> None:
    """Fill `weights` (units, B) with each unit's in each draw. The copies of a row rise and fall together."""
    keys = draws.keys
    for unit in range(len(weights)):
        low, _ = random_words(draws.seed, (units.place[unit] << 8) + 255)
        weight, change = units.weight[unit], units.weight[unit] * units.spread[unit]
        for b in range(len(keys)):
            weights[unit, b] = weight + change if scramble(keys[b] ^ low) >> uint32(31) else weight - change


@kernel
def add_values(incomes: Floats, weights: Floats, units: Units, room: Room, cell_groups: Integers, sums: Floats) -> None:
    """Add the slots of `incomes` (units, B) to `sums`. `weights` is (units, B or 1)."""
    count, width = incomes.shape
    n_lines = units.lines.shape[1]
    slots, share = room.slots, room.by_unit[0]
    for unit in range(count):
        if weights.shape[1] > 1:
            for b in range(width):
                share[b] = weights[unit, b]
        elif unit == 0 or units.weight[unit] != units.weight[unit - 1]:
            for b in range(width):
                share[b] = units.weight[unit]
        for b in range(width):
            slots[INCOME_SLOT, b] += share[b] * incomes[unit, b]
            slots[PEOPLE_SLOT, b] += share[b]
        for line in range(n_lines):
            z = units.lines[unit, line]
            inverse = ONE / z
            for b in range(width):
                shortfall, weight = z - incomes[unit, b], share[b]
                gap = shortfall * inverse if shortfall > ZERO else ZERO
                slots[_gap_slot(line, 0), b] += weight if shortfall > ZERO else ZERO
                slots[_gap_slot(line, 1), b] += weight * gap
                slots[_gap_slot(line, 2), b] += weight * gap * gap
        cell = units.cell[unit]
        if unit == count - 1 or cell != units.cell[unit + 1]:
            _flush(slots, 0.0, cell_groups[cell], sums)


@inlined
def _flush(slots: Floats, people: float, groups: Integers, sums: Floats) -> None:
    last, width = len(slots) - 1, slots.shape[1]
    for group in groups:
        for slot in range(last + 1):
            extra = people if slot == last else 0.0
            for b in range(width):
                sums[group, slot, b] += slots[slot, b] + extra
    for slot in range(last + 1):
        for b in range(width):
            slots[slot, b] = ZERO


@kernel
def spread_on_grid(positions: Floats, starts: Integers, offsets: Integers, weights: Floats, nodes: Floats) -> None:
    """Share each unit's `weights` (units, 2) among the six nearest `nodes` (count, 2), by Lagrange's formula.

    The units from `starts[run]` to `starts[run + 1]` have a grid of their own, whose position 0 is node `offsets[run]`.
    """
    for run in range(len(offsets)):
        for unit in range(starts[run], starts[run + 1]):
            first = np.floor(positions[unit]) - 2
            x, node = positions[unit] - first, uint64(int(first) + offsets[run])
            low, middle, high = x * (x - 1), (x - 2) * (x - 3), (x - 4) * (x - 5)
            shares = (
                (1 - x) * middle * high * (1 / 120),
                x * middle * high * (1 / 24),
                low * (3 - x) * high * (1 / 12),
                low * (x - 2) * high * (1 / 12),
                low * middle * (5 - x) * (1 / 24),
                low * middle * (x - 4) * (1 / 120),
            )
            people, square = weights[unit, 0], weights[unit, 1]
            for k in range(6):
                nodes[node + uint64(k), 0] += shares[k] * people
                nodes[node + uint64(k), 1] += shares[k] * square
