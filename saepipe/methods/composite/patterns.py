"""The census, condensed for a sequence of yes/no answers (docs/outcomes.md, equations A3 and A4).

A *pattern* holds a unit's answers as bits. After this one pass, each piece is a table of its people by pattern.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from saepipe.arrays import Floats, Integers, concatenate, membership, renumbered
from saepipe.census.shard_rows import ShardPlan, ShardRows
from saepipe.execution.executor import Executor
from saepipe.inputs import Shard
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A
from saepipe.survey.answers import Deprivations

_STEPS = 8  # of Newton's method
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

    def strata(self, piece: Integers, pattern: Integers) -> Integers:
        """Numbers the pairs of a piece and its measured deprivations, which no model may change."""
        return renumbered(piece << _BITS | pattern & sum(1 << place for place in self.measured))


@dataclass(frozen=True)
class LogOdds:
    """Each step's are an offset, plus the slopes times the model's columns and the earlier answers."""

    order: Order
    slopes: Floats  # (p + steps, steps)
    offsets: Floats  # (pieces or rows, steps)

    def at(self, places: Integers) -> "LogOdds":
        return replace(self, offsets=self.offsets[places])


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
    odds: LogOdds,
    seed: np.random.SeedSequence,
    executor: Executor,
) -> PatternTable:
    """`groups` (pieces, levels) are the pieces'."""
    tasks, order = [], odds.order
    of_cells = pieces_of(groups, [plan.groups[plan.cell_groups] for plan in plans])
    for shard, plan, of_cell, own in zip(shards, plans, of_cells, seed.spawn(len(plans)), strict=True):
        pieces, of_cell = np.unique(of_cell, return_inverse=True)
        tasks.append((shard, plan, pieces, of_cell, odds.at(pieces), own))
    keys, of_shards, scores = concatenate(executor.map(_tabulate_shard, tasks, "Predicting the answers"))
    keys, cell = np.unique(keys, return_inverse=True)
    people, scores = np.bincount(cell, of_shards).astype(float), membership(cell).T.astype(np.float32) @ scores
    scores /= people[:, None]
    piece, pattern = keys >> _BITS, keys & (1 << _BITS) - 1
    rows = np.argsort(order.strata(piece, pattern), kind="stable")
    if order.last is not None:
        pattern[pattern == 0] = 1 << order.last
    return PatternTable(piece[rows], pattern[rows], people[rows], scores[rows])


def pieces_of(groups: Integers, cells: Sequence[Integers]) -> list[Integers]:
    """For each array of cells' groups, the cells' places among the pieces' `groups`; -1 if they have nobody."""
    kinds, kind = np.unique(np.vstack([groups, *cells]), axis=0, return_inverse=True)
    piece = np.full(len(kinds), -1)
    piece[kind[: len(groups)]] = np.arange(len(groups))
    return np.split(piece[kind], np.cumsum([len(groups), *map(len, cells)]))[1:-1]


def _tabulate_shard(
    shard: Shard, plan: ShardPlan, pieces: Integers, of_cell: Integers, odds: LogOdds, seed: np.random.SeedSequence
) -> tuple[Integers, Floats, Floats]:
    rows, parts = ShardRows(shard, plan), min(A.parts_in_piece, _MOST_IN_SHARD / len(pieces))
    piece, rng = of_cell[rows.cell], np.random.default_rng(seed)
    keys, people, scores = _divided(rows.x, rows.people, piece, odds.at(piece), parts, rng)
    return pieces[keys >> _BITS] << _BITS | keys & (1 << _BITS) - 1, people, scores


def _divided(
    x: Floats, people: Floats, piece: Integers, odds: LogOdds, parts: float, rng: np.random.Generator
) -> tuple[Integers, Floats, Floats]:
    """Each step divides a row's people between no and yes. A small part takes one answer, by systematic sampling.

    The parts with the same answers so far stay together, so each pattern gets its people to within one part.
    Gives each pattern's key, its people, and their sums of the answers minus the probabilities.
    """
    order, key, width, kept = odds.order, piece << _BITS, x.shape[1], np.flatnonzero(people > 0)
    for place, column in order.measured.items():
        key |= (x[:, column] >= 0.5).astype(np.int64) << place
    kept = kept[np.argsort(key[kept], kind="stable")]
    # A column holds its step's log-odds until the step is taken, and then the answer minus its probability.
    state: Floats = (x @ odds.slopes[:width] + odds.offsets).astype(np.float32)[kept]
    key, people = key[kept], people[kept]
    is_exact = (2 ** len(order.steps) if order.last is None else len(order.steps) + 1) <= A.exact_patterns
    least = np.bincount(key >> _BITS, people) / parts * (not is_exact)
    for step, place in enumerate(order.steps):
        is_asked = True if order.last is None else key & (1 << _BITS) - 1 == 0
        chance = expit(state[:, step]).clip(1e-12, 1 - 1e-7) * is_asked
        is_divided = (people > least[key >> _BITS]) & is_asked
        is_drawn = np.diff(np.floor(np.cumsum(chance * ~is_divided, dtype=float) + rng.random()), prepend=0) > 0
        no, yes = np.flatnonzero(~is_drawn), np.flatnonzero(is_drawn | is_divided)
        shares = np.r_[(1 - chance * is_divided.astype(float))[no], np.where(is_divided, chance, 1)[yes]]
        state[:, step], parents = -chance, np.r_[no, yes]
        key, people, state = key[parents], people[parents] * shares, np.take(state, parents, axis=0)
        key[len(no) :] |= 1 << place
        state[len(no) :] += (odds.slopes[width + step] + (np.arange(len(order.steps)) == step)).astype(np.float32)
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    sums = sparse.csr_array((people, np.arange(len(key)), np.append(starts, len(key))), (len(starts), len(key)))
    return key[starts], sums.sum(axis=1), (sums @ state).astype(np.float32)


def with_surveys_scores(
    table: PatternTable, odds: LogOdds, x: Floats, share: Floats, survey: Deprivations
) -> PatternTable:
    """Equation A4. Regressions on single answers may miss how often many deprivations come together.

    The survey's rows have the `odds`, the columns `x`, and the `share` of the people.
    """
    order, nation, rng = odds.order, np.zeros(len(x), np.int64), np.random.default_rng(0)
    pattern, expected, _ = _divided(x, share, nation, odds, _MOST_IN_SHARD / 4, rng)

    def features(pattern: Integers) -> Floats:
        flags = survey.of(pattern).flags.astype(np.uint8)
        classes = np.rint(A.score_classes * flags @ survey.weights)[:, None] == np.arange(A.score_classes + 1)
        return np.column_stack([classes, flags[:, order.steps]]).astype(float)

    own, stratum = features(pattern), order.strata(0 * pattern, pattern)
    wanted, prior = share @ features(survey.pattern), share @ share / A.usual_misfit**2
    by_stratum, logs = membership(stratum).T, np.zeros(own.shape[1])
    for _ in range(_STEPS):
        people = _reweighted(expected, own @ logs, stratum)
        scaled, totals = own * np.sqrt(people)[:, None], (by_stratum * people) @ own
        information = scaled.T @ scaled - totals.T / (by_stratum @ people) @ totals + prior * np.eye(len(logs))
        logs += np.linalg.solve(information, wanted - people @ own - prior * logs).clip(-1, 1)
    distinct, place = np.unique(table.pattern, return_inverse=True)
    strata = order.strata(table.piece, table.pattern)
    return replace(table, people=_reweighted(table.people, (features(distinct) @ logs)[place], strata))


def _reweighted(people: Floats, logs: Floats, stratum: Integers) -> Floats:
    found = people * np.exp(logs)
    return found * (np.bincount(stratum, people) / np.bincount(stratum, found))[stratum]
