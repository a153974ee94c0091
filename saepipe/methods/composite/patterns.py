"""The census, condensed for a sequence of yes/no answers (docs/outcomes.md, equation A3).

A *pattern* holds a unit's answers as bits. After this one pass, each piece is a table of its people by pattern.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from saepipe.arrays import Floats, GroupSums, Integers, concatenate
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.execution.executor import Executor
from saepipe.inputs import Shard
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A

_BITS = 30  # of a key, for the pattern; the piece has the rest
_MOST_IN_SHARD = 1 << 18  # parts of rows, for all of a shard's pieces


@dataclass(frozen=True)
class Order:
    """Which answers are modelled, and in what order. They go by their places among the outcome's names."""

    steps: tuple[int, ...]
    measured: Mapping[int, int]  # the deprivations that the census has, with their places among the model's columns
    last: int | None  # the category of those who said no at every step; None for deprivations

    def flags(self, pattern: Integers, places: Sequence[int]) -> Floats:
        return (pattern[:, None] >> np.array(places, int) & 1).astype(float)


@dataclass(frozen=True)
class PatternTable:
    """Sorted by piece, and then by the measured answers."""

    piece: Integers  # (cells,)
    pattern: Integers
    people: Floats
    scores: Floats  # (cells, steps) the people's mean of their answer minus its probability


def tabulate(
    shards: Sequence[Shard],
    plans: Sequence[ShardPlan],
    groups: Integers,
    order: Order,
    slopes: Floats,
    offsets: Floats,
    seed: np.random.SeedSequence,
    executor: Executor,
) -> PatternTable:
    """`groups` (pieces, levels) are the pieces'. A step's log-odds are its piece's `offsets` (pieces, steps), plus
    `slopes` (p + steps, steps) times the model's columns and the earlier answers."""
    tasks = []
    of_cells = pieces_of(groups, [plan.groups[plan.cell_groups] for plan in plans])
    for shard, plan, of_cell, own in zip(shards, plans, of_cells, seed.spawn(len(plans)), strict=True):
        pieces, of_cell = np.unique(of_cell, return_inverse=True)
        tasks.append((shard, plan, pieces, of_cell, order, slopes, offsets[pieces], own))
    keys, sums = concatenate(executor.map(_tabulate_shard, tasks, "Predicting the answers"))
    keys, cell = np.unique(keys, return_inverse=True)
    sums, piece, pattern = GroupSums(cell, len(keys))(sums.T).T, keys >> _BITS, keys & (1 << _BITS) - 1
    rows = np.lexsort((pattern & sum(1 << place for place in order.measured), piece))
    if order.last is not None:
        pattern[pattern == 0] = 1 << order.last
    return PatternTable(piece[rows], pattern[rows], sums[rows, 0], (sums[rows, 1:] / sums[rows, :1]).astype(np.float32))


def pieces_of(groups: Integers, cells: Sequence[Integers]) -> list[Integers]:
    """For each array of cells' groups, the cells' places among the pieces' `groups`; -1 if they have nobody."""
    kinds, kind = np.unique(np.vstack([groups, *cells]), axis=0, return_inverse=True)
    piece = np.full(len(kinds), -1)
    piece[kind[: len(groups)]] = np.arange(len(groups))
    return np.split(piece[kind], np.cumsum([len(groups), *map(len, cells)]))[1:-1]


def _tabulate_shard(
    shard: Shard,
    plan: ShardPlan,
    pieces: Integers,
    of_cell: Integers,
    order: Order,
    slopes: Floats,
    offsets: Floats,
    seed: np.random.SeedSequence,
) -> tuple[Integers, Floats]:
    """Each step divides a row's people between no and yes. A small part takes one answer, by systematic sampling.

    The parts with the same answers so far stay together, so each pattern gets its people to within one part.
    """
    rows, rng, width = ShardRows(shard, plan), np.random.default_rng(seed), len(slopes) - len(order.steps)
    key = of_cell[rows.cell] << _BITS
    for place, column in order.measured.items():
        key |= (rows.x[:, column] >= 0.5).astype(np.int64) << place
    kept = np.flatnonzero(rows.people > 0)
    kept = kept[np.argsort(key[kept], kind="stable")]
    key, people = key[kept], rows.people[kept]
    # A column holds its step's log-odds until the step is taken, and then the answer minus its probability.
    state = ((rows.x @ slopes[:width])[kept] + offsets[key >> _BITS]).astype(np.float32)
    is_exact = (2 ** len(order.steps) if order.last is None else len(order.steps) + 1) <= A.exact_patterns
    least = np.bincount(key >> _BITS, people) / min(A.parts_in_piece, _MOST_IN_SHARD / len(pieces)) * (not is_exact)
    for step, place in enumerate(order.steps):
        is_asked = True if order.last is None else key & (1 << _BITS) - 1 == 0
        chance = expit(state[:, step]).clip(1e-12, 1 - 1e-7) * is_asked
        is_divided = (people > least[key >> _BITS]) & is_asked
        is_drawn = np.diff(np.floor(np.cumsum(chance * ~is_divided, dtype=float) + rng.random()), prepend=0) > 0
        no, yes = np.flatnonzero(~is_drawn), np.flatnonzero(is_drawn | is_divided)
        shares = np.r_[(1 - chance * is_divided.astype(float))[no], np.where(is_divided, chance, 1)[yes]]
        state[:, step], parents = -chance, np.r_[no, yes]
        key, people, state = key[parents], people[parents] * shares, state.take(parents, axis=0)
        key[len(no) :] |= 1 << place
        state[len(no) :] += (slopes[width + step] + (np.arange(len(order.steps)) == step)).astype(np.float32)
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    sums = GroupSums(np.repeat(np.arange(len(starts)), np.diff(starts, append=len(key))), len(starts))
    keys = pieces[key[starts] >> _BITS] << _BITS | key[starts] & (1 << _BITS) - 1
    return keys, np.column_stack([sums(people), sums(state.T * people).T])
