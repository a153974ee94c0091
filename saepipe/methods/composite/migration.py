"""People move between the groups that divide their areas, as from villages to towns. docs/drift.md specifies this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from saepipe.arrays import Floats, Integers, membership, nested, ratio
from saepipe.census.profile import census_profile
from saepipe.inputs import Level, Population
from saepipe.methods.composite.breakdowns import cuts, identity, joint_levels, part_of_rows
from saepipe.methods.composite.drift import CONSTANTS as C
from saepipe.methods.composite.drift import Drift
from saepipe.methods.composite.fit import Problem
from saepipe.methods.context import Context

_STEPS = 100


@dataclass(frozen=True)
class Split:
    """A level, or a column of a breakdown, whose groups each hold a part of several areas."""

    level: str
    of_cell: Integers
    of_row: Integers  # -1 for none


@dataclass(frozen=True)
class Migration:
    population: Population  # with its `moves`
    change: Floats  # (areas, p) what these add to the columns' means
    splits: Sequence[Split] = ()
    people: dict[str, Floats] = field(default_factory=dict)  # by level (2, groups): today's, and their variance

    def beyond(self, drift: Drift, problem: Problem, probability: float) -> Drift:
        """The drift that the moves leave. They are in all draws, and it is in the share `probability` of them."""
        explained = self.change @ drift.slopes / probability
        gaps = replace(drift.gaps, index=drift.gaps.index - explained[problem.area])
        return replace(drift, gaps=gaps, shifts=drift.shifts - explained[:, None].astype(np.float32))


def migrations(context: Context, drift: Drift | None, problem: Problem) -> list[Migration]:
    """The first serves the areas' own prediction. Each cut of `breakdowns` has another, so that it changes no area."""
    groups = context.groups
    joint = [groups.levels[place] for place in joint_levels(groups)]
    return [_migrate(context, drift, problem, one) for one in (joint, *(cut.levels for cut in cuts(groups, groups)))]


def _migrate(context: Context, drift: Drift | None, problem: Problem, levels: Sequence[Level]) -> Migration:
    """Among the groups of these `levels`. A linked census lists the survey's own units, so they are where it says."""
    population, change = context.population, np.zeros(problem.facts.means.shape)
    if drift is None or problem.is_linked or problem.subareas or not (splits := _splits(context, levels)):
        return Migration(population, change)
    area = population.areas.of_cell
    people, moves = population.counted_people * population.growth[area], np.ones(len(area))
    variances = [np.zeros(len(level.codes)) for level in levels]
    for is_covered, part, of_row, group in _stages(splits, area, problem.area, drift.gaps.share):
        movable = people * is_covered
        sizes, part_area = np.bincount(part, movable * moves).astype(float), Level("", (), area).group_of(part)
        logs, variance = _log_growth(problem, drift.gaps.share, sizes, part_area, group, of_row)
        shares = _shares(sizes * np.exp(logs * drift.probability)[group], part_area)
        moves *= np.nan_to_num(ratio(shares, _shares(sizes, part_area)), nan=1)[part]
        in_areas = membership(part_area).T @ (membership(group) * shares[:, None])
        for level, total in zip(levels, variances, strict=True):
            members = (membership(level.of_cell) * (movable * moves)[:, None]).T
            slopes = members @ membership(group[part]) - members @ membership(area) @ in_areas
            total += slopes.power(2) @ variance
    population, known = replace(population, moves=moves), len(population.areas.codes)
    by_area = replace(population, domains=replace(population.domains, levels=(population.areas,)))
    change[:known] = census_profile(by_area, context.executor).group_means - context.census.group_means[:known]
    sums = (np.bincount(level.of_cell, people * moves) for level in levels)
    today = {level.name: np.array(pair) for level, *pair in zip(levels, sums, variances, strict=True)}
    return Migration(population, change, splits, today)


def todays_people(context: Context, migrations: Sequence[Migration]) -> tuple[Floats | None, Floats | None]:
    """Each group's people and their variance, if any have moved. A level has those of its last migration."""
    if not (moved := {name: own for one in migrations for name, own in one.people.items()}):
        return None, None
    found = np.array([context.people, 0 * context.people])
    for place, level in enumerate(context.groups.levels):
        if level.name in moved:
            found[:, context.groups.span(place)] = moved[level.name]
    return found[0], found[1]


def _splits(context: Context, levels: Sequence[Level]) -> list[Split]:
    """The coarsest come first. Groups that lie within one area are left out, since no survey represents them."""
    area, found = context.population.areas.of_cell, dict[bytes, Split]()
    for level in levels:
        for by_cell in (level.of_cell, *level.columns):
            if (parts := nested(area, by_cell).max() + 1) > area.max() + 1 and parts >= 2 * (by_cell.max() + 1):
                of_group = np.append(replace(level, of_cell=by_cell).group_of(level.of_cell), -1)
                of_row = of_group[context.sample.groups[level.name]]
                found.setdefault(identity(by_cell), Split(level.name, by_cell, of_row))
    return sorted(found.values(), key=lambda split: split.of_cell.max())


def _stages(
    splits: Sequence[Split], area: Integers, row_area: Integers, share: Floats
) -> Iterator[tuple[np.ndarray, ...]]:
    """The cells that may move, the part of each cell and survey row, and each part's group.

    Last, every part is a group by itself. A group without a sample stays, since the survey may not cover it.
    """
    local = {}
    for split in splits:
        part = nested(area, split.of_cell)
        first = np.unique(part, return_index=True)[1]
        of_row = part_of_rows(area[first], split.of_cell[first], row_area, split.of_row)
        is_covered = np.isin(split.of_cell, split.of_row[share > 0])
        local[identity(part)] = is_covered, part, of_row, np.arange(len(first))
        yield is_covered, part, of_row, split.of_cell[first]
    yield from local.values()


def _log_growth(
    problem: Problem, share: Floats, sizes: Floats, area: Integers, group: Integers, of_row: Integers
) -> tuple[Floats, Floats]:
    """Equation D10: the groups' `lambda`, and its variance. The parts have `sizes`, an `area` and a `group`."""
    share, areas = share * (of_row >= 0) * (sizes[of_row] > 0), len(problem.facts.means)
    is_larger = (_shares(sizes, area) >= 1 / np.bincount(area)[area])[of_row, None] * 1.0
    effect = problem.clustering.design_effect(is_larger, np.ones(1))  # whole clusters are usually urban or rural
    of_areas = np.bincount(problem.area, share, areas), effect.variance(share[:, None], problem.area, areas)[:, 0]
    expected, noise = (np.bincount(group, _shares(sizes, area) * one[area]) for one in of_areas)
    rows = np.nan_to_num(ratio(expected.astype(float), noise.astype(float)))
    observed = np.bincount(group[of_row], share, len(noise))
    logs, prior = np.zeros(len(noise)), C.usual_growth**2
    for _ in range(_STEPS):
        shares = _shares(sizes * np.exp(logs)[group], area)
        expected, information = (np.bincount(group, of_areas[0][area] * one) for one in (shares, shares - shares**2))
        variance = 1 / (rows * expected + 1 / prior)
        logs += np.clip(variance * (rows * (observed - expected) - logs / prior), -1, 1)
        freedom = (rows * information * variance).sum()
        prior = (logs @ logs + C.usual_growth**2) / (freedom + 1)
    return logs, variance


def _shares(sizes: Floats, area: Integers) -> Floats:
    return sizes / np.bincount(area, sizes).clip(1e-300)[area]
