"""What `composite` makes of the survey's design and of the levels, unless `[composite]` says otherwise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers
from saepipe.census.profile import CensusProfile
from saepipe.config.sections import Composite
from saepipe.errors import InputError
from saepipe.indicators.groups import Groups
from saepipe.methods.composite.areas import AreaFacts
from saepipe.methods.composite.breakdowns import joint_levels
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.fit import Crossing, Problem
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.methods.composite.scale import LogScale, Scale, first_residuals, free_scale, log_scale
from saepipe.methods.composite.subareas import Subareas
from saepipe.survey.sample import Sample
from saepipe.wording import counted

ScaleOf = Callable[[Floats, int], Scale]  # given the fit's weights and the number of areas
_NO_WEIGHT = 1e-9  # a row of no weight still identifies the model's columns


def checked_curve(sample: Sample, asked: Composite, min_survey: int) -> IncomeCurve:
    y, fewest = sample.y, max(C.run_rows, min_survey)
    curve = IncomeCurve(y, sample.people, fewest)
    if len(curve.run_mass) < 2:
        raise InputError(
            "The survey has too few different incomes for composite, which needs two groups of at least "
            f"{fewest} rows. Check the response in model.formula."
        )
    if asked.scale == "log" and y.min() <= 0:
        raise InputError(
            f'composite.scale = "log" needs positive incomes, and the survey has {counted((y <= 0).sum(), "row")} '
            'with zero or less. Use "auto".'
        )
    return curve


def choose(sample: Sample, groups: Groups, census: CensusProfile, asked: Composite, min_survey: int) -> Problem:
    curve = checked_curve(sample, asked, min_survey)

    def scale_of(weight: Floats, areas: int) -> Scale:
        return _log_scale(sample, weight, areas, asked.scale) or free_scale(curve, sample.x, sample.area, areas, weight)

    return problem_of(sample, groups, census, asked, first_residuals(curve, sample.x), scale_of)


def problem_of(
    sample: Sample, groups: Groups, census: CensusProfile, asked: Composite, residuals: Floats, scale_of: ScaleOf
) -> Problem:
    """For any outcome. `residuals` test the weights."""
    design, subarea = (sample.design, sample.subarea) if asked.clusters else (sample.design.independent(), None)
    clustering, people = design.within(sample.area, subarea), sample.people

    def matters(weight: Floats) -> bool:
        return clustering.is_informative(weight, residuals) if asked.weighted == "auto" else bool(asked.weighted)

    given = {"weight": sample.weight, "size": sample.size}
    used = {name: values for name, values in given.items() if values is not None and matters(values)}
    weight = _to_effective_sizes(np.array([people > 0, *used.values()]).prod(axis=0), sample.area)
    regions, crossing = _levels(sample, groups) if asked.level_effects else ({}, ())
    facts = _facts(sample, census, len(groups.levels[0].codes), regions, bool(asked.area_means))
    scale = scale_of(weight, len(facts.means))
    share = np.maximum(people, _NO_WEIGHT * people.mean())
    share, is_linked = share / share.sum(), sample.census_row is not None
    found = Problem(scale, sample.x, sample.area, clustering, share, weight, tuple(used), facts, crossing, is_linked)
    if subarea is None or census.subarea_people is None:
        return found
    return replace(found, subareas=Subareas(subarea, groups.levels[0].of_cell, census.subarea_people))


def _to_effective_sizes(weight: Floats, area: Integers) -> Floats:
    """Equation 1: each area's weights add up to its effective sample size."""
    weight = np.maximum(weight, _NO_WEIGHT * weight.mean())
    sums, squares = np.bincount(area, weight), np.bincount(area, weight**2)
    scaled = weight * sums[area] / squares[area]
    return np.where(sums[area] > 1e3 * _NO_WEIGHT * weight.mean(), scaled, _NO_WEIGHT)


def _log_scale(sample: Sample, weight: Floats, areas: int, asked: str) -> LogScale | None:
    y = sample.y
    if asked == "free" or y.min() <= 0:
        return None
    scale = log_scale(y, sample.people, sample.x, sample.area, areas, weight)
    return scale if asked == "log" or scale.fits else None


def _levels(sample: Sample, groups: Groups) -> tuple[dict[int, Integers], tuple[Crossing, ...]]:
    """By their places, each area's group in the levels that hold whole areas; and the levels that divide areas."""
    regions, area = {}, groups.levels[0].of_cell
    for place, level in enumerate(groups.levels[1:-1], 1):
        of_area = level.group_of(area)
        if level.holds(area) and 0 < of_area.max() < min(C.most_regions, len(of_area) - 1):
            regions[place] = of_area
    joint = {place: groups.levels[place] for place in joint_levels(groups)}
    return regions, tuple(Crossing(place, sample.groups[one.name], len(one.codes)) for place, one in joint.items())


def _facts(
    sample: Sample, census: CensusProfile, known: int, regions: dict[int, Integers], has_context: bool
) -> AreaFacts:
    """The census has the first `known` areas. One that it lacks has its sample's means."""
    rows = np.bincount(sample.area, minlength=known)
    means = (GroupSums(sample.area, len(rows))(sample.x.T) / np.maximum(rows, 1)).T
    has_people = np.flatnonzero(census.people[:known] > 0)
    means[has_people] = census.group_means[has_people]
    households = np.full(len(rows), np.nan)
    households[:known] = census.group_households[:known]
    padded = {place: np.pad(one, (0, len(rows) - known), constant_values=-1) for place, one in regions.items()}
    return AreaFacts(means, households, padded, has_context)
