"""Section 5: the census, condensed for a model in which a unit's distribution depends on one index.

A piece is the units that share every level's group and, nearly, their poverty lines. Its people are spread over a grid
of the index, each between the two nearest nodes. After this one pass nothing depends on the census's size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, Integers, concatenate
from saepipe.census.shard_rows import ShardPlan, ShardRows, plan_shards
from saepipe.execution.executor import Executor
from saepipe.indicators.groups import Groups
from saepipe.inputs import Population, Shard
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.survey.sample import Sample


@dataclass(frozen=True)
class Pieces:
    """The units that are to be predicted, sorted by area."""

    groups: Integers  # (pieces, levels)
    people: Floats  # (pieces, nodes)
    lines: Floats  # (pieces, L)
    own_variance: Floats  # (pieces,) of the people's mean of independent errors of variance 1
    sample_variance: Floats  # (pieces,) the same for the error of a census that is itself a sample

    def to_groups(self, weight: Floats) -> tuple[Integers, sparse.csc_array]:
        """The groups that hold a piece, and the matrix (groups, pieces) that sums the pieces with their `weight`."""
        groups, places = np.unique(self.groups, return_inverse=True)
        piece = np.repeat(np.arange(len(weight)), self.groups.shape[1])
        return groups, sparse.csc_array((weight[piece], (places.ravel(), piece)))


@dataclass(frozen=True)
class Observed:
    """The census's units that are linked to the survey."""

    groups: Integers  # (units, levels)
    people: Floats
    lines: Floats
    incomes: Floats


def index_grid(index: Floats, spread: float) -> Floats:
    """The nodes of equation 17, from the survey's `index`."""
    step = min(spread / C.nodes_in_spread, max(float(index.std()), 1e-3) / C.nodes_in_index)
    margin = C.beyond_survey * np.ptp(index) + step
    count = min(int((np.ptp(index) + 2 * margin) / step) + 2, C.most_nodes)
    return np.linspace(index.min() - margin, index.max() + margin, count)


def condense(
    sample: Sample,
    population: Population,
    groups: Groups,
    lines: tuple[float | str, ...],
    coefficients: Floats,
    nodes: Floats,
    executor: Executor,
    ignored: Sequence[int] = (),
) -> tuple[Pieces, Observed]:
    """`nodes` are evenly spaced. An index beyond them counts as the outermost.

    In the levels at the `ignored` places, every piece has the group -1.
    """
    plans = plan_shards(sample, population, groups, lines)
    tasks = [(shard, plan, coefficients, nodes, ignored) for shard, plan in zip(population.shards, plans, strict=True)]
    keys, sums, observed = concatenate(executor.map(_condense_shard, tasks, "Condensing the population"))
    keys, piece = np.unique(keys, axis=0, return_inverse=True)
    people, line_sums, squares = np.split(GroupSums(piece, len(keys))(sums.T).T, [len(nodes), -2], axis=1)
    total = people.sum(axis=1)
    kept = total > 0
    mean_lines = line_sums[kept] / total[kept, None]
    for place, line in enumerate(lines):
        # A mean of equal numbers may differ from them in its last digit, and a heap of incomes may lie on the line.
        mean_lines[:, place] = [float(f"{z:.12g}") for z in mean_lines[:, place]] if isinstance(line, str) else line
    own, sampling = squares[kept].T / total[kept] ** 2
    return Pieces(keys[kept, : len(groups.levels)], people[kept], mean_lines, own, sampling), observed


def _condense_shard(
    shard: Shard, plan: ShardPlan, coefficients: Floats, nodes: Floats, ignored: Sequence[int]
) -> tuple[Integers, Floats, Observed]:
    rows = ShardRows(shard, plan)
    cell_groups = plan.groups[plan.cell_groups]
    is_ignored = np.isin(np.arange(cell_groups.shape[1]), ignored)
    keys, piece = np.unique(np.where(is_ignored, -1, cell_groups), axis=0, return_inverse=True)
    piece = piece[rows.cell]
    for place in (place for place, line in enumerate(plan.lines) if isinstance(line, str)):
        step = np.floor(np.log(rows.lines[:, place]) / C.line_step).astype(np.int64)
        _, first, finer = np.unique(piece * (np.ptp(step) + 1) + step, return_index=True, return_inverse=True)
        keys, piece = np.column_stack([keys[piece[first]], step[first]]), finer

    people = on_grid(rows.people, rows.x @ coefficients, piece, len(keys), nodes)
    others = (*(rows.lines.T * rows.people), rows.squares, rows.sampling_squares)
    sums = np.column_stack([people, *(np.bincount(piece, one, len(keys)) for one in others)])
    linked = plan.sampled_rows
    observed = Observed(cell_groups[rows.cell[linked]], rows.observed_people, rows.lines[linked], plan.sampled_incomes)
    return keys, sums, observed


def on_grid(people: Floats, index: Floats, piece: Integers, pieces: int, nodes: Floats) -> Floats:
    """(pieces, nodes): the `people` at each `index`, divided between the two nearest nodes."""
    position = np.clip((index - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1)
    below = np.minimum(position.astype(np.int64), len(nodes) - 2)
    above, slot, size = (people * (position - below)).ravel(), (piece * len(nodes) + below).ravel(), pieces * len(nodes)
    found = np.bincount(slot, people.ravel() - above, size) + np.bincount(slot + 1, above, size)
    return found.reshape(pieces, len(nodes)).astype(float, copy=False)
