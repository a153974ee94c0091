"""What `composite` makes of the survey's design and of the levels, unless `[composite]` says otherwise."""

from dataclasses import dataclass

import numpy as np

from saepipe.errors import InputError
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Integers
from saepipe.methods.composite.areas import AreaFacts
from saepipe.methods.composite.fit import SurveyUnits
from saepipe.methods.composite.incomes import IncomeCurve
from saepipe.methods.composite.index import normal_scores
from saepipe.methods.composite.log_scale import LogScale, log_scale
from saepipe.methods.context import Context
from saepipe.methods.nested_error import model as nested_error
from saepipe.models import clustering as design
from saepipe.models.batches import GroupSums
from saepipe.models.direct import people_weights
from saepipe.wording import counted

_FEWEST_IN_RUN = 5
_MOST_REGIONS = 1000  # the area-level model's work grows with their cube
_NO_WEIGHT = 1e-9  # a row of no weight still identifies the model's columns


@dataclass(frozen=True)
class Choices:
    curve: IncomeCurve | LogScale
    units: SurveyUnits
    facts: AreaFacts
    regions: tuple[int, ...]  # the places of the levels that hold whole areas, and have effects
    crossing: tuple[int, ...]  # and of those that divide areas
    uses_weights: bool
    uses_sizes: bool
    has_clusters: bool


def choose(context: Context) -> Choices:
    sample, asked, groups = context.sample, context.settings.composite, context.groups
    people = people_weights(sample)
    curve = IncomeCurve(sample.y, people, max(_FEWEST_IN_RUN, context.settings.publish.min_survey))
    declared = sample.subarea if sample.cluster is None else sample.cluster
    cluster = np.arange(len(people)) if declared is None or not asked.clusters else design.nested(sample.area, declared)
    if len(curve.run_mass) < 2:
        raise InputError(
            "The survey has too few different incomes for composite, which needs two groups of at least "
            f"{max(_FEWEST_IN_RUN, context.settings.publish.min_survey)} rows. Check the response in model.formula."
        )

    scores = normal_scores(curve.run_mass)[curve.run_of_row]
    residuals = scores - sample.x @ np.linalg.lstsq(sample.x, scores)[0]

    def matters(weight: Floats | None) -> bool:
        if weight is None or asked.weighted != "auto":
            return weight is not None and bool(asked.weighted)
        return design.is_informative(weight, residuals, sample.area, cluster)

    used = {name: matters(weight) for name, weight in (("weight", sample.weight), ("size", sample.size))}
    weight = np.prod([people > 0, *(getattr(sample, name) for name in used if used[name])], axis=0)
    places = range(1, len(groups.levels) - 1) if asked.level_effects else range(0)
    varied = [place for place in places if len(groups.levels[place].codes) > 1]
    holding = {place: _area_groups(groups, place) for place in varied}
    regions = {
        place: one for place, one in holding.items() if one is not None and one.max() < min(_MOST_REGIONS, len(one) - 1)
    }
    crossing = [groups.levels[place] for place in varied if holding[place] is None]
    units = SurveyUnits(
        sample.x,
        sample.area,
        cluster,
        np.maximum(people, _NO_WEIGHT * people.mean()),
        _to_effective_sizes(np.maximum(weight, _NO_WEIGHT * weight.mean()), sample.area),
        tuple((sample.groups[level.name], len(level.codes)) for level in crossing),
    )
    facts = _facts(context, list(regions.values()))
    return Choices(
        _log_scale(context, units, len(facts.means)) or curve,
        units,
        facts,
        tuple(regions),
        tuple(place for place in varied if holding[place] is None),
        used["weight"],
        used["size"],
        has_clusters=bool(cluster.max() + 1 < len(cluster)),
    )


def _log_scale(context: Context, units: SurveyUnits, areas: int) -> LogScale | None:
    asked, y = context.settings.composite.scale, context.sample.y
    if asked == "log" and y.min() <= 0:
        raise InputError(
            f'composite.scale = "log" needs positive incomes, and the survey has {counted((y <= 0).sum(), "row")} '
            'with zero or less. Use "auto".'
        )
    if asked == "free" or y.min() <= 0:
        return None
    scale = log_scale(y, units.x, units.area, areas, units.weight)
    return scale if asked == "log" or scale.fits else None


def _to_effective_sizes(weight: Floats, area: Integers) -> Floats:
    """Each area's weights add up to its effective sample size. Weights between areas matter only to the totals."""
    sums, squares = np.bincount(area, weight), np.bincount(area, weight**2)
    scaled = weight * sums[area] / squares[area]
    return np.where(sums[area] > 1e3 * _NO_WEIGHT * weight.mean(), scaled, _NO_WEIGHT)


def _area_groups(groups: Groups, place: int) -> Integers | None:
    """Each area's group in that level; None if the level divides an area."""
    area, group = groups.levels[0].of_cell, groups.levels[place].of_cell
    of_area = np.zeros(len(groups.levels[0].codes), int)
    of_area[area] = group
    return of_area if np.array_equal(of_area[area], group) else None


def _facts(context: Context, regions: list[Integers]) -> AreaFacts:
    """An area that the census lacks has its sample's means."""
    sample, census = context.sample, context.once(nested_error.census_profile)
    known = len(context.groups.levels[0].codes)
    rows = np.bincount(sample.area, minlength=known)
    means = (GroupSums(sample.area, len(rows))(sample.x.T) / np.maximum(rows, 1)).T
    has_people = np.flatnonzero(census.people[:known] > 0)
    means[has_people] = census.group_means[has_people]
    households = np.full(len(rows), np.nan)
    households[:known] = census.group_households[:known]
    padded = tuple(np.pad(one, (0, len(rows) - known), constant_values=-1) for one in regions)
    return AreaFacts(means, households, padded, bool(context.settings.composite.area_means))
