"""Tasks for ranked indicators, which need each group's simulated incomes in order.

A group within one shard is evaluated there. A group across shards sends sorted pieces to be joined.
"""

import numpy as np
from numpy import float32

from saepipe.arrays import slices, take
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.indicators import ranked
from saepipe.indicators.decomposable import Decomposable
from saepipe.indicators.ranked import Functions
from saepipe.inputs import Floats, Integers, Shard
from saepipe.methods.nested_error.engine.fused import KernelWork, Stream
from saepipe.models.parameters import Parameters

_TILE_VALUES = 1 << 22

Piece = tuple[Floats, Floats]  # sorted incomes (B, m), and their weights (B or 1, m)


def shard_distributions(
    shard: Shard, plan: ShardPlan, parameters: Parameters, stream: Stream, functions: Functions, piece_points: Integers
) -> tuple[Floats, dict[int, Piece]]:
    """The values (groups, functions, B) of the groups within this shard, and the others' pieces by their `plan.groups`.

    `piece_points` (groups,) is 0 for the former, the most points that its piece may have for each of the latter, and
    -1 for a group that is not wanted.
    """
    rows = ShardRows(shard, plan)
    rows.keep_cells(np.any(piece_points[plan.cell_groups] >= 0, axis=1))
    work, counted, cell = _units(rows, parameters)
    members = [(group, units) for group, units in _members(plan.cell_groups[cell]) if piece_points[group] >= 0]

    values = np.full((len(plan.groups), len(functions), len(parameters)), np.nan)
    pieces: dict[int, list[Piece]] = {}
    for part in _tiles(len(parameters), len(cell)):
        incomes, weights = _populations(rows, work, take(parameters, part), take(stream, part), counted)
        for group, units in members:
            y, a = ranked.sort(incomes[:, units], weights[:, units])
            if piece_points[group]:
                pieces.setdefault(int(plan.groups[group]), []).append(ranked.thin(y, a, piece_points[group]))
            else:
                values[group, :, part] = ranked.evaluate(functions, y, a)
    return values, {group: _stacked(tiles) for group, tiles in pieces.items()}


def term_sums(
    shard: Shard, plan: ShardPlan, parameters: Parameters, stream: Stream, functions: tuple[Decomposable, ...]
) -> list[Floats]:
    """For each function, the sums of its terms and last of the people, (groups, terms + 1, B)."""
    rows = ShardRows(shard, plan)
    work, counted, cell = _units(rows, parameters)
    unit_lines = np.r_[work.units.lines, rows.lines[plan.sampled_rows[counted]]]
    lines = {line: values for line, values in zip(plan.lines, unit_lines.T, strict=True) if isinstance(line, str)}
    tiles: list[list[Floats]] = []
    for part in _tiles(len(parameters), 4 * len(cell)):
        incomes, weights = _populations(rows, work, take(parameters, part), take(stream, part), counted)
        y, a = incomes.astype(float), np.broadcast_to(weights.astype(float), incomes.shape)
        people = rows.group_sums(a, cell)
        with np.errstate(invalid="ignore"):
            sums = [[rows.group_sums(term * a, cell) for term in function.terms(y, lines)] for function in functions]
        tiles.append([np.stack([*terms, people], axis=1) for terms in sums])
    return [np.concatenate(parts, axis=2) for parts in zip(*tiles, strict=True)]


def _units(rows: ShardRows, parameters: Parameters) -> tuple[KernelWork, Integers, Integers]:
    """The units to simulate, which of the sampled ones count, and the cells of both."""
    work = KernelWork.to_simulate(rows, parameters)
    counted = np.flatnonzero(rows.observed_people)
    return work, counted, np.r_[work.units.cell, rows.cell[rows.plan.sampled_rows[counted]]]


def _tiles(vectors: int, units: int) -> list[slice]:
    return slices(vectors, np.clip(_TILE_VALUES // max(units, 1) // 16 * 16, 16, 512))


def joined_values(pieces: list[Piece], functions: Functions) -> Floats:
    """(functions, B) for the group that these pieces make up."""
    incomes = np.concatenate([y for y, _ in pieces], axis=1)
    height = max(len(a) for _, a in pieces)
    weights = np.concatenate([np.broadcast_to(a, (height, a.shape[1])) for _, a in pieces], axis=1)
    return ranked.evaluate(functions, *ranked.sort(incomes, weights))


def _populations(
    rows: ShardRows, work: KernelWork, parameters: Parameters, stream: Stream, counted: Integers
) -> tuple[Floats, Floats]:
    """Incomes (B, units) and weights (B or 1, units): the simulated units, then the observed ones."""
    count, simulated = len(parameters), len(work.units.cell)
    incomes = np.empty((count, simulated + len(counted)), float32)
    incomes[:, simulated:] = rows.observed_incomes(parameters)[:, counted]
    weights = np.empty((count if rows.is_sample else 1, incomes.shape[1]), float32)
    weights[:] = np.r_[work.units.weight, rows.observed_people[counted]]
    coefficients, draws = work.lay_out(parameters, stream)
    for block, drawn, drawn_weights, _ in work.simulate(rows, coefficients, draws):
        incomes[:, block] = drawn[:, :count].T
        if rows.is_sample:
            weights[:, block] = drawn_weights[:, :count].T
    return incomes, weights


def _members(unit_groups: Integers) -> list[tuple[int, Integers | slice]]:
    """Each group that has units, and which they are. `unit_groups` is (units, levels)."""
    members: list[tuple[int, Integers | slice]] = []
    for labels in unit_groups.T:
        for group, units in ranked.sorted_members(np.arange(len(labels)), labels):
            is_run = units[-1] - units[0] + 1 == len(units)
            members.append((group, slice(units[0], units[-1] + 1) if is_run else units))
    return members


def _stacked(tiles: list[Piece]) -> Piece:
    incomes = np.concatenate([y for y, _ in tiles])
    if len(tiles[0][1]) < len(tiles[0][0]):
        return incomes, tiles[0][1].copy()
    return incomes, np.concatenate([a for _, a in tiles])
