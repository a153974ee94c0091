"""A prepared population, from which a sample's arrays are cut without touching a table again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from scipy.special import ndtri
from scipy.stats import rankdata

from saepipe.arrays import ratio
from saepipe.config import Settings
from saepipe.estimates.table import row_labels
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicators, choose_indicators
from saepipe.indicators.groups import Groups
from saepipe.indicators.of_answers import answer_indicators
from saepipe.inputs import Block, Floats, Integers, Level, MemoryShard, Population, Sample
from saepipe.simulation.designs import Draw
from saepipe.survey.answers import Answers
from saepipe.survey.design import Design
from saepipe.survey.outcome import Amount, Outcome

_AGEING_STEPS = 12
_STEEPEST = 4.0  # for one standard deviation. A place whose units are alike cannot be aged further


@dataclass(frozen=True)
class Census:
    """Variants may sort their populations differently, so the methods here count rows in the file's order."""

    population: Population
    block: Block  # all of the sorted rows, with any counts expanded; otherwise the shards are views of it
    cell: Integers  # of each sorted row
    sorted_row: Integers  # of each row of the file
    stored_row: Integers  # of each sorted row, its place among the population's
    answers: Answers | None = None  # the survey's, if the outcome is no amount

    @classmethod
    def of(cls, population: Population, answers: Answers | None = None) -> Self:
        blocks = [shard.load() for shard in population.shards]
        counts = np.concatenate([block.units() for block in blocks])
        rows = np.repeat(np.arange(len(counts)), np.ceil(counts).astype(np.int64))
        sizes = [block.size for block in blocks if block.size is not None]
        block = Block(
            x=np.concatenate([block.x for block in blocks])[rows],
            size=np.concatenate(sizes)[rows] if sizes else None,
            lines={name: np.concatenate([block.lines[name] for block in blocks])[rows] for name in blocks[0].lines},
        )
        cell = np.repeat(np.arange(len(population.cell_rows)), population.cell_rows)[rows]
        given = _viewing(population, block) if population.cell_counts is None else population
        return cls(given, block, cell, np.argsort(np.asarray(population.file_rows)[rows], kind="stable"), rows, answers)

    @property
    def file_rows(self) -> Integers:
        """Each row's place among those that `read_table` gives."""
        return np.asarray(self.population.file_rows)[self.stored_row[self.sorted_row]]

    def outcome(self, values: np.ndarray, rows: Integers | slice) -> Outcome:
        """From the incomes, or the patterns of answers, of these sorted rows."""
        if self.answers:
            return replace(self.answers, pattern=values)
        return Amount(values, {name: line[rows] for name, line in self.block.lines.items()})

    def truth(self, values: np.ndarray, sample: Sample | None, settings: Settings) -> pl.DataFrame:
        """`sample` only fixes a line that is a share of the median."""
        outcome, people = self.outcome(self.sort(values), slice(None)), self.block.people()
        if self.answers:
            indicators = answer_indicators(settings, self.answers)
        else:
            for_median = (self.sort(values), people) if sample is None else (sample.y, sample.people)
            indicators = choose_indicators(settings.estimate, *for_median, for_truth=True)
        groups = Groups.of(self.population.levels)
        found = _population_values(outcome, people, groups, self.cell, indicators)
        labels = row_labels(groups, indicators, *np.indices(found.shape).reshape(2, -1))
        return pl.DataFrame({**labels, "truth": pl.Series(found.ravel(), nan_to_null=True)})

    def with_covariates(self, x: Floats) -> Self:
        block = replace(self.block, x=self.sort(x))
        return replace(self, population=_viewing(self.population, block), block=block)

    def of_rows(self, rows: Integers) -> Population:
        """The population in which each row is replaced by that of `rows`. The poverty lines stay."""
        block, taken = self.block, self.sort(self.sorted_row[rows])
        size = None if block.size is None else block.size[taken]
        return _viewing(self.population, replace(block, x=block.x[taken], size=size))

    def sort(self, values: np.ndarray) -> np.ndarray:
        ordered = np.empty_like(values)
        ordered[self.sorted_row] = values
        return ordered

    def groups(self, level: Level) -> Integers:
        return level.of_cell[self.cell[self.sorted_row]]

    def subareas(self) -> Integers | None:
        cell_subarea = self.population.cell_subarea
        return None if cell_subarea is None else cell_subarea[self.cell[self.sorted_row]]

    def sample(self, draw: Draw, incomes: Floats, *, linked: bool) -> Sample:
        """What reading a survey of these rows, with the design's weights, strata and clusters, would give."""
        population, rows = self.population, self.sorted_row[draw.rows]
        cell = self.cell[rows]
        return Sample(
            self.outcome(incomes[draw.rows], rows),
            Design(len(rows), draw.weight, draw.stratum, draw.cluster),
            x=self.block.x[rows],
            area=population.areas.of_cell[cell],
            groups={level.name: level.of_cell[cell] for level in population.levels},
            subarea=None if population.cell_subarea is None else population.cell_subarea[cell],
            size=None if self.block.size is None else self.block.size[rows],
            census_row=rows if linked else None,
        )


def _population_values(
    outcome: Outcome, people: Floats, groups: Groups, cell: Integers, indicators: Indicators
) -> Floats:
    """(groups, indicators), in the indicators' output order, for units that are in these cells."""

    def sums(values: Floats) -> Floats:
        return groups.totals(np.bincount(cell, values, len(groups.of_cell)))

    totals, values = sums(people), {}
    for one in indicators.additive:
        counted = people * outcome.values(one.among) if one.among else people
        values[one] = ratio(sums(counted * one.values(outcome)), sums(counted) if one.among else totals)
    if indicators.ranked:
        assert isinstance(outcome, Amount)
        found = np.full((len(indicators.ranked), len(totals)), np.nan)
        for group, rows in ranked.members_by_income(outcome.y, people, groups.of_cell[cell]):
            found[:, group] = ranked.of_rows(indicators.functions, outcome, people, rows)[:, 0]
        values |= zip(indicators.ranked, found, strict=True)
    return np.column_stack([values[one.rate] * totals if one.rate else values[one] for one in indicators.asked])


def _viewing(population: Population, block: Block) -> Population:
    shards = []
    for shard in population.shards:
        rows = slice(shard.start, shard.start + shard.rows)
        size = None if block.size is None else block.size[rows]
        lines = {name: line[rows] for name, line in block.lines.items()}
        shards.append(MemoryShard(shard.start, shard.rows, Block(block.x[rows], size, lines=lines)))
    return replace(population, shards=tuple(shards))


def older_rows(census: Census, incomes: Floats, mean: float, sd: float, rng: np.random.Generator) -> Integers:
    """For each row of the file, the row that stands in its place in an older census, with more of the poorer.

    The index is what the covariates predict of the incomes' normal scores. Each area's mean index falls by a normal
    amount, with this `mean` and `sd` in the index's standard deviations, because each cell's rows are drawn again with
    probabilities in proportion to `exp(-slope * index)`. The draws are systematic, so they add almost no noise.
    """
    x, cell, areas = census.block.x, census.cell, census.population.areas
    index = x @ np.linalg.lstsq(x, ndtri((rankdata(census.sort(incomes)) - 0.5) / len(x)))[0]
    index, area, rows = (index - index.mean()) / max(index.std(), 1e-9), areas.of_cell[cell], np.bincount(cell)[cell]
    target = np.bincount(area, index) - np.bincount(area) * rng.normal(mean, sd, area.max() + 1)
    slope = np.zeros(len(target))
    for _ in range(_AGEING_STEPS):
        copies = np.exp(np.clip(-slope[area] * index, -30, 30))
        copies *= rows / np.bincount(cell, copies)[cell]
        spread = np.bincount(area, copies * (index - np.bincount(cell, copies * index)[cell] / rows) ** 2)
        step = (np.bincount(area, copies * index) - target) / np.maximum(spread, 1e-9)
        slope = np.clip(slope + step.clip(-1, 1), -_STEEPEST, _STEEPEST)
    order, older = np.lexsort((index, cell)), np.empty(len(x), int)
    older[order] = order[np.searchsorted(np.cumsum(copies[order]), np.arange(len(x)) + 0.5)]
    return np.argsort(census.sorted_row)[older[census.sorted_row]]
