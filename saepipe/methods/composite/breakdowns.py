"""Section 7: levels that cut the areas into parts, after the areas have been predicted without them.

Each cut is predicted alone, so the work grows with the number of parts, and not with the levels' combinations.
"""

from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, nested, take
from saepipe.indicators.groups import Groups
from saepipe.inputs import AREA, Level, Population, Sample
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.fit import Fit
from saepipe.methods.composite.sums import Census, Division, Seeds
from saepipe.models.area_level.shrinkage import AreaRegression, AreaTerms


@dataclass(frozen=True)
class Cut:
    """The areas' parts, and the levels whose groups are made of them."""

    groups: Groups  # all of the run's, with a benchmark's
    part: Integers  # (cells,)
    levels: tuple[Level, ...]  # the first defines the parts
    places: tuple[int, ...]  # of those levels in `groups`
    apart: tuple[int, ...]  # those of them that the areas' own prediction ignores

    @property
    def parts(self) -> Groups:
        return Groups.of([self.groups.levels[0], Level("", ("",) * (self.part.max() + 1), self.part)])

    def of_part(self, by_cell: Integers) -> Integers:
        return by_cell[np.unique(self.part, return_index=True)[1]]

    @property
    def area(self) -> Integers:
        return self.of_part(self.groups.levels[0].of_cell)

    def division(self, census: Census, seeds: Seeds) -> Division[Census]:
        """From a `census` whose pieces are those of `parts`."""
        pieces = replace(census.pieces, groups=census.pieces.groups[:, 1:] - len(self.groups.levels[0].codes))
        area, observed = self.area, take(census.observed, slice(0))
        own = replace(census, pieces=pieces, observed=observed, count=len(area), seeds=seeds)
        return Division(own, area, self.of_part(self.groups.of_cell[:, self.places]))


def _dividing(groups: Groups) -> dict[int, Integers]:
    """By its place, each cell's part in every level that divides an area."""
    area = groups.levels[0].of_cell
    return {place: nested(area, one.of_cell) for place, one in enumerate(groups.levels) if not one.holds(area)}


def joint_levels(groups: Groups) -> list[int]:
    """The places of the dividing levels that are in the areas' own model: the first few that are no breakdowns."""
    places, pieces, parts = list[int](), groups.levels[0].of_cell, 0
    for place, part in _dividing(groups).items():
        finer, more = nested(pieces, part), parts + part.max() + 1
        if not groups.levels[place].columns and finer.max() < C.joint_pieces * more:
            places, pieces, parts = [*places, place], finer, more
    return places


def cuts(groups: Groups, with_parts: Groups) -> list[Cut]:
    """A level that is made of a finer cut's parts takes its values from those, so that the two agree."""
    left, joint, found = _dividing(groups), joint_levels(groups), []

    def with_copies(places: list[int]) -> tuple[int, ...]:
        return tuple(one for place in places for one in range(place, len(with_parts.levels), len(groups.levels)))

    while apart := [place for place in left if place not in joint]:
        first = max(apart, key=lambda place: left[place].max())
        part, places = left.pop(first), [first]
        for place, level in ((place, groups.levels[place]) for place in list(left)):
            if level.holds(part) and (len(level.codes) <= C.most_part_groups or left[place].max() == part.max()):
                places.append(place)
                del left[place]
        levels, ignored = tuple(groups.levels[place] for place in places), [one for one in places if one in apart]
        found.append(Cut(with_parts, part, levels, with_copies(places), with_copies(ignored)))
    return found


def part_tilts(
    fit: Fit, cut: Cut, sample: Sample, population: Population, has_effects: bool, seed: np.random.SeedSequence
) -> Floats:
    """Equation 21: draws (parts, B, J) of what each part adds to its area's tilts."""
    area, people = cut.area, population.counted_people * population.moves
    sums, by_area = GroupSums(cut.part, len(area)), GroupSums(area, area.max() + 1)
    tilts = np.zeros((len(area), *fit.tilts[0].shape[1:]), np.float32)
    if has_effects or any(level.columns for level in cut.levels):
        rng, terms = np.random.default_rng(seed), _terms(cut)
        for shape, (direct, noise) in enumerate(zip(*_direct_tilts(fit, cut, sample), strict=True)):
            model = AreaRegression(terms, direct, noise, C.usual_tilt / (shape + 1) ** 2)
            tilts[:, :, shape] = model.posterior(tilts.shape[1], rng).draw(rng)[0]
        share = sums(people) / by_area(sums(people))[area]
        tilts -= by_area(tilts.T * share.astype(np.float32)).T[area]
        tilts = tilts @ fit.residuals.inverse[area].astype(np.float32)
    for level, draws in zip(fit.problem.crossing, fit.tilts[1:], strict=True):
        by_cell = draws.mean(axis=1)[cut.groups.levels[level.place].of_cell]
        tilts += (sums(by_cell.T * people) / sums(people)).T[:, None]
    return tilts


def _terms(cut: Cut) -> AreaTerms:
    """An effect for the area, and one for each column and level that divides areas and has few groups."""
    area, factors = cut.area, dict[bytes, Integers]()
    for by_cell in (one for level in cut.levels for one in (level.of_cell, *level.columns)):
        group = cut.of_part(by_cell)
        if nested(area, group).max() > area.max() and group.max() + 1 < min(len(area), C.most_part_groups + 1):
            factors.setdefault(identity(group), group)
    return AreaTerms(np.ones((len(area), 1)), np.array([[C.vague_precision]]), regions=(area, *factors.values()))


def identity(group: Integers) -> bytes:
    """The same for any numbering of the groups."""
    _, first, own = np.unique(group, return_index=True, return_inverse=True)
    return first[own].tobytes()


def part_of_rows(area: Integers, group: Integers, row_area: Integers, row_group: Integers) -> Integers:
    """Each survey row's place among the parts, which are sorted by their `area` and `group`; -1 for none."""
    count = max(group.max(), row_group.max()) + np.int64(1)
    keys, wanted = area * count + group, np.where(row_group >= 0, row_area * count + row_group, -1)
    return np.where(np.isin(wanted, keys), np.searchsorted(keys, wanted), -1)


def _direct_tilts(fit: Fit, cut: Cut, sample: Sample) -> tuple[Floats, Floats]:
    """Equation 9 for the parts (J, parts), with variances that leave out the errors which an area's parts share."""
    level, area, weight = cut.levels[0], cut.area, fit.problem.weight
    part = part_of_rows(area, cut.of_part(level.of_cell), sample.groups[AREA], sample.groups[level.name])
    steps, noise = fit.residuals.steps(part, len(area), weight, fit.design_effect)
    common, shared = fit.residuals.steps(np.append(area, -1)[part], area.max() + 1, weight, fit.design_effect)

    sums, information = GroupSums(area, len(common)), GroupSums(part, len(area))(fit.residuals.variances.T * weight)
    share = information / sums(information)[:, area].clip(1e-300)
    terms = share * np.nan_to_num(noise.T, posinf=0)
    by_design, if_independent = sums(terms) - np.nan_to_num(shared.T, posinf=0), sums(terms * (1 - share))
    factor = np.where(if_independent > 1e-6 * sums(terms), by_design / if_independent.clip(1e-300), 1)
    of_areas = np.array([one.direct[: len(common)] for one in fit.posteriors])
    return steps.T + (of_areas - common.T)[:, area], noise.T * factor.clip(0.01)[:, area]
