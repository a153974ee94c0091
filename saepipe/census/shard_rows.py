"""A shard as a task sees it: its rows, their cells and groups, and the sampled units among them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import GroupSums
from saepipe.indicators.definitions import line_matrix
from saepipe.indicators.groups import Groups
from saepipe.indicators.sums import unit_values, value_slots
from saepipe.inputs import Floats, Integers, Population, Sample, Shard
from saepipe.models.parameters import Parameters


@dataclass(frozen=True)
class ShardPlan:
    """What a task must know of one shard. Cells, sites and groups are numbered within the shard."""

    cell_rows: Integers  # (cells,) rows within the shard
    cell_site: Integers  # (cells,)
    cell_groups: Integers  # (cells, levels)
    sites: Integers  # their numbers in the whole census
    groups: Integers
    sampled_rows: Integers  # rows of the shard that are in the survey, rising
    survey_rows: Integers  # the same units' rows in the survey
    sampled_incomes: Floats
    lines: tuple[float | str, ...]
    centre: Floats  # (p,) taken from the covariates before they are rounded to float32
    line_factors: Mapping[str, Floats]  # (cells,) as in `Population`
    growth: Floats  # (cells,) by which the people have grown since the census

    def share_of(self, parameters: Parameters) -> Parameters:
        """`parameters` for this shard's sites and sampled units only."""

        def columns(values: Floats | None, kept: Integers) -> Floats | None:
            return None if values is None else np.take(values, kept, axis=1)

        return replace(
            parameters,
            effects=np.take(parameters.effects, self.sites, axis=1),
            effect_variances=columns(parameters.effect_variances, self.sites),
            error_scales=columns(parameters.error_scales, self.sites),
            observed=columns(parameters.observed, self.survey_rows),
            bands=parameters.bands.at_sites(self.sites) if parameters.bands else None,
        )


def plan_shards(
    sample: Sample | None, population: Population, groups: Groups, lines: tuple[float | str, ...]
) -> list[ShardPlan]:
    cell_site = population.areas.of_cell if population.cell_subarea is None else population.cell_subarea
    cell_ends = np.cumsum(population.cell_rows)
    centre = np.zeros(len(population.columns)) if sample is None else sample.x.mean(axis=0)
    linked = places = np.empty(0, int)
    if sample is not None and sample.census_row is not None:
        linked = np.argsort(sample.census_row)[np.count_nonzero(sample.census_row < 0) :]
        places = sample.census_row[linked]

    plans, growth = [], population.growth[population.areas.of_cell] * population.moves
    for shard in population.shards:
        end = shard.start + shard.rows
        first, last = np.searchsorted(cell_ends, [shard.start, end - 1], side="right")
        cells = slice(first, last + 1)
        sites, own_site = np.unique(cell_site[cells], return_inverse=True)
        numbers, own_groups = np.unique(groups.of_cell[cells], return_inverse=True)
        sampled = slice(*np.searchsorted(places, [shard.start, end]))
        plans.append(
            ShardPlan(
                cell_rows=np.diff(np.minimum(cell_ends[cells], end), prepend=shard.start),
                cell_site=own_site,
                cell_groups=own_groups.reshape(-1, len(groups.levels)),
                sites=sites,
                groups=numbers,
                sampled_rows=places[sampled] - shard.start,
                survey_rows=linked[sampled],
                sampled_incomes=np.empty(0) if sample is None else sample.outcome.take(linked[sampled]).recorded[:, 0],
                lines=lines,
                centre=centre,
                line_factors={name: factors[cells] for name, factors in population.line_factors.items()},
                growth=growth[cells],
            )
        )
    return plans


def add_up(by_shard: Sequence[Floats], plans: Sequence[ShardPlan], groups: int) -> Floats:
    """(groups, ...), from each shard's sums for its own groups."""
    total = np.zeros((groups, *by_shard[0].shape[1:]))
    with np.errstate(invalid="ignore"):
        for plan, sums in zip(plans, by_shard, strict=True):
            total[plan.groups] += sums
    return total


class ShardRows:
    """The loaded shard. A row stands for `households` units of `size` people each, who have errors of their own.

    That number is 1, or an exact count, or the weight of a census that is a sample. A sampled row's first unit is
    observed. Growth since the census enlarges the sizes, so it changes totals and leaves an area's means as they are.
    """

    def __init__(self, shard: Shard, plan: ShardPlan) -> None:
        block = shard.load()
        self.start, self.plan, self.x = shard.start, plan, block.x
        self.cell = np.repeat(np.arange(len(plan.cell_rows)), plan.cell_rows)
        priced = {name: block.lines.get(name, 1) * factors[self.cell] for name, factors in plan.line_factors.items()}
        self.lines = line_matrix(plan.lines, {**block.lines, **priced}, shard.rows)
        self.size = plan.growth[self.cell] * (1 if block.size is None else block.size)
        self.is_sample, self.is_counted = block.weight is not None, block.count is not None

        self.households = block.units()  # to predict
        self.observed_households = np.minimum(self.households[plan.sampled_rows], 1)
        self.households[plan.sampled_rows] -= self.observed_households
        self.people = self.size * self.households
        self.observed_people = self.size[plan.sampled_rows] * self.observed_households

    @property
    def squares(self) -> Floats:
        """The sum of the squared sizes of each row's units: the variance of their total, for errors of variance 1."""
        return self.people * self.size

    @property
    def sampling_squares(self) -> Floats:
        """What sampling the census adds to that."""
        return self.squares * np.maximum(self.households - 1, 0) * self.is_sample

    def keep_cells(self, is_kept: np.ndarray) -> None:
        """Let the rows of all other cells stand for nobody."""
        self.people = self.people * is_kept[self.cell]
        self.observed_people = self.observed_people * is_kept[self.cell[self.plan.sampled_rows]]

    def by_cell(self) -> "ShardRows":
        """The same rows, with each cell as a group of its own."""
        rows, cells = copy(self), np.arange(len(self.plan.cell_rows))
        rows.plan = replace(self.plan, groups=cells, cell_groups=cells[:, None])
        return rows

    def band(self, parameters: Parameters) -> Integers:
        """Each row's band of local errors; 0 without them."""
        bands = parameters.bands
        return bands.of(self.x, self.plan.cell_site[self.cell]) if bands else np.zeros_like(self.cell)

    def empty_sums(self, width: int) -> Floats:
        return np.zeros((len(self.plan.groups), value_slots(len(self.plan.lines)) + 1, width))

    def observed_incomes(self, parameters: Parameters) -> Floats:
        return self.plan.sampled_incomes[None] if parameters.observed is None else parameters.observed

    def observed_sums(self, parameters: Parameters) -> Floats:
        """What the sampled units add to the groups' sums: (groups, slots, B or 1)."""
        rows = self.plan.sampled_rows
        if not len(rows):
            return self.empty_sums(len(self.observed_incomes(parameters)))
        values = unit_values(self.observed_incomes(parameters), self.lines[rows])
        values = np.concatenate([values, np.ones_like(values[:1])]) * self.observed_people
        return self.group_sums(values, self.cell[rows])

    def group_sums(self, values: Floats, cell: Integers) -> Floats:
        """`values` (..., units), for units in the given cells, summed into (groups, ...)."""
        by_cell = GroupSums(cell, len(self.plan.cell_rows))(values)
        by_group = np.zeros((*values.shape[:-1], len(self.plan.groups)))
        for group in self.plan.cell_groups.T:
            by_group += GroupSums(group, len(self.plan.groups))(by_cell)
        return np.moveaxis(by_group, -1, 0)
