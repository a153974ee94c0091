"""What the model is given: each indicator's direct estimates, the covariates, and the ties between the areas."""

from collections.abc import Iterator

import numpy as np

from saepipe.arrays import nested
from saepipe.catalogue.indicators import Unit
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, AreaData, Floats, Integers, Sample
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.models.area_level.neighbours import Neighbourhood
from saepipe.models.area_level.problem import FEWEST_AREAS, AreaCovariates, AreaObservations, AreaStructure

INTERCEPT = "Intercept"
_MOST_GROUPINGS = 3
# A covariate that leaves less than this share of the sampling variance has the sampling errors in it.
_LEAST_UNEXPLAINED = 0.2
_ENOUGH_TO_TELL = 15
_LEAST_MEAN_WEIGHT = 5  # smaller weights may have been scaled, and then say nothing of the population
_PEOPLE_PER_HOUSEHOLD = (1.5, 12)


def area_data(context: Context) -> AreaData:
    assert context.inputs.domains.area_data is not None
    return context.inputs.domains.area_data


def observations(context: Context, indicator: Indicator) -> AreaObservations:
    """An area whose direct estimate is withheld has none here, or the model would give it back."""
    areas, source = context.groups.span(0), direct.of(context)
    values = source.holding(indicator)
    estimate, variance = np.full((2, areas.stop, 1), np.nan)
    if indicator in values.indicators and values.mse is not None:
        own = np.array([values.estimate, values.mse])[:, areas, values.indicators.index(indicator), None]
        estimate, variance = np.where(~source.disclosure.direct([indicator])[areas] & np.isfinite(own[0]), own, np.nan)
    # The Watts index has no ceiling, but is zero as often as a gap is, and seldom much larger.
    is_rate = (indicator.kind.unit is Unit.SHARE or indicator.kind.is_shortfall) and not np.any(estimate > 1 + 1e-9)
    found = AreaObservations(np.where(is_rate & (estimate > 1 - 1e-12), 1, estimate), variance, is_rate=is_rate)
    return source.with_sizes(found, indicator)


def covariates(context: Context) -> AreaCovariates:
    """The formula's columns; or else an intercept, and every candidate that varies between the areas."""
    data, areas = area_data(context), context.groups.span(0)
    if data.is_formula:
        return AreaCovariates(data.x[:, None], data.columns, len(data.columns))
    found = {INTERCEPT: np.ones(areas.stop)}
    seen = {_outline(found[INTERCEPT])}
    for name, values in _candidates(context, data):
        if name not in found and np.isfinite(values).all() and (outline := _outline(values)) not in seen:
            seen.add(outline)
            found[name] = values
    return AreaCovariates(np.column_stack(list(found.values()))[:, None], tuple(found), 1)


def _candidates(context: Context, data: AreaData) -> Iterator[tuple[str, Floats]]:
    areas = context.groups.span(0)
    yield from zip(data.columns, data.x.T, strict=True)
    if census := context.inputs.census:
        yield from zip(census.columns, context.census.group_means[areas].T, strict=True)
    yield "log(population)", np.log(context.people[areas])


def _outline(values: Floats) -> bytes:
    """The same for columns that differ only in their unit, and for all that are constant."""
    if values.std() <= 1e-9 * np.abs(values).max():
        return b""
    return np.rint(1e5 * (values - values.mean()) / values.std()).astype(np.int64).tobytes()


def without_copies(given: AreaCovariates, found: AreaObservations) -> tuple[AreaCovariates, list[str]]:
    """Sets aside the candidates that restate the direct estimates, errors and all. They would feign precision."""
    usable = found.is_sampled & (found.variance > (1e-6 * found.estimate) ** 2)
    if given.fixed == len(given.names) or usable.sum() < _ENOUGH_TO_TELL:
        return given, []
    variance = found.variance[usable]
    is_copy = np.zeros(len(given.names), bool)
    y = found.estimate[usable]
    for response, noise in [(y, variance), *([(np.log(y), variance / y**2)] if y.min() > 0 else [])]:
        weight = 1 / (noise + np.median(noise))
        x = given.x[usable] - np.average(given.x[usable], axis=0, weights=weight)
        centred, squares = response - np.average(response, weights=weight), weight @ x**2
        whole, explained = weight @ centred**2, ((weight * centred) @ x) ** 2 / np.where(squares > 0, squares, np.inf)
        is_copy |= (whole - explained < _LEAST_UNEXPLAINED * weight @ noise) & (explained > 0.9 * whole)
    is_copy[: given.fixed] = False
    names = np.array(given.names, object)
    if not is_copy.any():
        return given, []
    return AreaCovariates(given.x[:, :, ~is_copy], tuple(names[~is_copy]), given.fixed), list(names[is_copy])


def groups_of_areas(context: Context) -> dict[int, Integers]:
    """For each further level that is made of whole areas, by its place: every area's group."""
    levels, area = context.groups.levels, context.groups.levels[0].of_cell
    return {place: level.group_of(area) for place, level in enumerate(levels) if place and level.holds(area)}


def regions(context: Context) -> dict[str, Integers]:
    """The levels that get effects of their own: the finest that contains the areas, and those that contain it."""
    levels, chain = context.groups.levels, dict[str, Integers]()
    finer: Integers = np.arange(len(levels[0].codes))
    for place, group in sorted(context.once(groups_of_areas).items(), key=lambda one: -len(levels[one[0]].codes)):
        has_enough_areas = FEWEST_AREAS <= len(levels[place].codes) <= (finer.max() + 1) / 2
        if has_enough_areas and len(chain) < _MOST_GROUPINGS and nested(finer, group).max() == finer.max():
            chain[levels[place].name] = finer = group
    return chain


def _units(context: Context) -> Floats | None:
    """Each area's number of units, for the finite population's own variance."""
    areas, rows = context.groups.span(0), context.census_rows
    if context.inputs.census:  # a census that is itself a sample has more units than rows
        return rows[areas] * context.census.households / rows[-1]
    people = context.people[areas]
    sampled = np.nan_to_num([direct.of(one).rows[areas] for one in context.periods]).max(axis=0)
    units = _units_by_survey(context.periods[-1].survey, people) if context.inputs.has_survey else people
    # A sample of more than half the units shows a population that is given in thousands, or as shares.
    return np.maximum(units, np.maximum(sampled, 1)) if units.sum() >= 2 * sampled.sum() else None


def _units_by_survey(survey: Sample, people: Floats) -> Floats:
    """The areas' `people` over those of one unit. Without them, the sums of the weights; NaN with neither."""
    weight = np.ones(survey.rows) if survey.weight is None else survey.weight
    area, does_expand = survey.groups[AREA], weight.mean() >= _LEAST_MEAN_WEIGHT
    sums = np.bincount(area + 1, weight, len(people) + 1)[1:]
    if np.isnan(people).any():
        return np.where(sums > 0, sums, np.quantile(sums[sums > 0], 0.25)) if does_expand else people
    if survey.size is not None:
        return people / np.average(survey.size, weights=weight)
    ratio = people.sum() / sums.sum()  # the rows may be households all the same
    return people / ratio if does_expand and _PEOPLE_PER_HOUSEHOLD[0] < ratio < _PEOPLE_PER_HOUSEHOLD[1] else people


def structure(context: Context) -> AreaStructure:
    data, areas, units = area_data(context), context.groups.span(0), _units(context)
    if context.settings.area_model.neighbours is None:
        return AreaStructure(tuple(context.once(regions).values()), units=units)
    pairs = data.borders if data.neighbours is None else data.neighbours
    assert pairs is not None
    return AreaStructure(neighbourhood=Neighbourhood(pairs, areas.stop), units=units)
