"""Section 5: the groups' indicators in every draw, from the predicted pieces and the units that were observed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice, starmap
from typing import Any, Generic, Self, TypeVar

import numpy as np

from saepipe.arrays import Floats, GroupSums, Integers, slices, take
from saepipe.execution.executor import Executor
from saepipe.indicators import ranked
from saepipe.indicators.decomposable import Decomposable
from saepipe.indicators.definitions import Indicator, Indicators
from saepipe.indicators.sums import unit_values
from saepipe.methods.composite.constants import CONSTANTS as C
from saepipe.methods.composite.pieces import Observed, Pieces
from saepipe.methods.composite.prediction import CensusModel, ClassMoments, ClassValues, DrawnSums, Layer, tilted_sums

Census = TypeVar("Census", bound="DrawnCensus")
Seeds = Callable[[int], np.random.SeedSequence]  # by task

_TASK_PIECES = 64
_TASKS_AT_ONCE = 64


@dataclass(frozen=True)
class DrawnValues:
    indicators: tuple[Indicator, ...]
    estimate: Floats  # (groups, indicators)
    draws: Floats  # (groups, indicators, B)
    is_given: np.ndarray | None = None  # (groups, indicators): the census alone gives the value


@dataclass(frozen=True)
class Division(Generic[Census]):
    """The areas cut into parts, which are predicted apart and then made to add up to them."""

    census: Census  # its groups are the parts
    area: Integers  # (parts,)
    groups: Integers  # (parts, levels) that take their values from the parts

    def put(self, by_group: Floats, by_part: Floats) -> None:
        for column in self.groups.T:
            groups, own = np.unique(column, return_inverse=True)
            by_group[groups] = GroupSums(own, len(groups))(by_part.T).T

    def of_areas(self, by_part: Floats) -> Floats:
        """For each part, the sum over its area."""
        return GroupSums(self.area, self.area.max() + 1)(by_part.T).T[self.area]

    def lacking(self, by_group: Floats, by_part: Floats) -> Floats:
        """For each part, what its area has beyond the sum of its parts. The areas are the first groups."""
        return by_group[self.area] - self.of_areas(by_part)


@dataclass(frozen=True)
class DrawnCensus:
    """What the predictions of all outcomes share."""

    pieces: Pieces
    observed: Observed
    indicators: Indicators
    count: int  # of groups
    seeds: Seeds
    executor: Executor
    divisions: tuple[Division[Self], ...] = field(default=(), kw_only=True)

    def people(self) -> Floats:
        return self._totals(lambda pieces: pieces.people.sum(axis=1)) + self._observed_sums(self.observed.people)

    def _totals(self, of: Callable[[Pieces], Floats]) -> Floats:
        totals = _by_group(of(self.pieces), self.pieces.groups, self.count)
        for division in self.divisions:
            division.put(totals, division.census._totals(of))
        return totals

    def _observed_sums(self, values: Floats) -> Floats:
        return _by_group(values, self.observed.groups, self.count).T

    def _added_up(
        self, work: Callable[..., DrawnSums], task: Callable[[int, slice], Any], areas: Layer, width: int, label: str
    ) -> tuple[Floats, Floats]:
        """The expected sums (groups, width) and the drawn ones (groups, width, B), of `work(*task(number, pieces))`.

        The tasks hold whole areas. Neither they nor their random numbers depend on the workers.
        """
        starts = np.unique(np.searchsorted(areas.of_piece, areas.of_piece[::_TASK_PIECES]))
        tasks = starmap(task, enumerate(map(slice, starts, [*starts[1:], len(areas.of_piece)])))
        drawn = np.zeros((self.count + 1, width, areas.draws.shape[1]), np.float32)
        expected = np.zeros(drawn.shape[:2])
        while some := list(islice(tasks, _TASKS_AT_ONCE)):  # only these are in memory
            for sums in self.executor.map(work, some, label):
                expected[sums.groups] += sums.expected
                drawn[sums.groups] += sums.draws
        return expected[:-1], drawn[:-1]  # the last was for the group -1


@dataclass(frozen=True)
class TiltedCensus(DrawnCensus):
    layers: tuple[Layer, ...]  # the areas first
    model: CensusModel

    def additive(self) -> DrawnValues:
        terms = partial(_additive_terms, self.indicators.slots)
        return DrawnValues(self.indicators.additive, *self._means(terms, "Predicting the population"))

    def ranked(self) -> list[DrawnValues]:
        values, others = [], []
        for indicator in self.indicators.ranked:
            if isinstance(function := indicator.function, Decomposable):
                terms = partial(_decomposable_terms, function, self.indicators.lines)
                means, draws = self._means(terms, f"Predicting {indicator.name}")
                estimate, draws = (function.value(list(one.swapaxes(0, 1)))[:, None] for one in (means, draws))
                values.append(DrawnValues((indicator,), estimate, draws))
            else:
                others.append(indicator)
        return [*values, self._of_distributions(tuple(others))] if others else values

    def _means(self, terms: Callable[[Floats, Floats], Floats], label: str) -> tuple[Floats, Floats]:
        """Of `terms(incomes, lines)`, which are shaped as those of `sums.unit_values`."""
        expected, draws = self.sums(partial(_class_moments, terms, self.model.predictive.incomes), label)
        if len(self.observed.people):
            observed = self._observed_sums(terms(self.observed.incomes, self.observed.lines) * self.observed.people)
            expected += observed
            draws += observed[:, :, None]
        people = np.where(self.people() > 0, self.people(), np.nan)[:, None]
        draws /= people[:, :, None]
        return expected / people, draws

    def _with_fewer_draws(self) -> "TiltedCensus":
        predictive = replace(self.model.predictive, level_errors=self.model.predictive.level_errors[: C.ranked_draws])
        layers = tuple(replace(layer, draws=layer.draws[:, : C.ranked_draws]) for layer in self.layers)
        divisions = tuple(replace(one, census=one.census._with_fewer_draws()) for one in self.divisions)
        return replace(self, layers=layers, model=replace(self.model, predictive=predictive), divisions=divisions)

    def _of_distributions(self, indicators: tuple[Indicator, ...]) -> DrawnValues:
        predictive = self.model.predictive
        classes = len(predictive.incomes)
        people = self._with_fewer_draws().sums(partial(_each_class, classes), "Predicting the distributions")[1]
        incomes = predictive.incomes.reshape(classes, C.ranked_incomes, -1).mean(axis=2).ravel()
        functions = tuple(one.function for one in indicators if one.function)
        levels = self.observed.groups.shape[1]
        linked = dict(ranked.sorted_members(np.repeat(self.observed.incomes, levels), self.observed.groups.ravel()))
        observed = [take(self.observed, linked.get(group, np.arange(0)) // levels) for group in range(self.count)]
        units, parts = self._totals(lambda pieces: 1 / pieces.own_variance), slices(self.count, _TASK_PIECES)
        tasks = [(people[part], incomes, observed[part], units[part], functions) for part in parts]
        draws = np.concatenate(self.executor.map(_evaluate, tasks, "Ranking the distributions"))
        known = ~np.isnan(draws)
        count = np.where(2 * known.sum(axis=2) > draws.shape[2], known.sum(axis=2), np.nan)
        return DrawnValues(indicators, np.nansum(draws, axis=2) / count, draws)

    def sums(self, values: ClassValues, label: str) -> tuple[Floats, Floats]:
        def task(number: int, part: slice) -> tuple[Any, ...]:
            layers = tuple(one.of_pieces(part) for one in self.layers)
            return take(self.pieces, part), layers, self.model, values, self.seeds(number)

        width = values(np.ones((1, len(self.indicators.lines)))).means.shape[2]
        expected, drawn = self._added_up(tilted_sums, task, self.layers[0], width, label)
        for division in self.divisions:
            _divide(division, expected, drawn, values, label)
        return expected, drawn


def _divide(division: Division[TiltedCensus], expected: Floats, drawn: Floats, values: ClassValues, label: str) -> None:
    """Equation 22, in the groups' sums."""
    census = division.census
    (own, own_drawn), people = census.sums(values, label), census.people()[:, None]
    means, possible = own / people.clip(1e-300), values(census.pieces.lines.mean(axis=0)[None]).means[0]
    room = people * ((means - possible.min(axis=0)) * (possible.max(axis=0) - means)).clip(1e-100)
    share = room / division.of_areas(room).clip(1e-300)
    for whole, parts, weight in ((expected, own, share), (drawn, own_drawn, share[:, :, None].astype(np.float32))):
        division.put(whole, parts + division.lacking(whole, parts) * weight)


def _by_group(values: Floats, groups: Integers, count: int) -> Floats:
    return np.sum([GroupSums(level, count)(values) for level in groups.T], axis=0)


def _additive_terms(slots: list[int], y: Floats, lines: Floats) -> Floats:
    return unit_values(y, lines)[slots]


def _decomposable_terms(function: Decomposable, names: tuple[float | str, ...], y: Floats, lines: Floats) -> Floats:
    return np.stack(function.terms(y, {str(name): line for name, line in zip(names, lines.T, strict=True)}))


def _class_moments(terms: Callable[[Floats, Floats], Floats], incomes: Floats, lines: Floats) -> ClassMoments:
    distinct, of_piece = np.unique(lines, axis=0, return_inverse=True)
    values = terms(np.broadcast_to(incomes[:, :, None], (*incomes.shape, len(distinct))), distinct)
    values = np.nan_to_num(values.transpose(3, 1, 0, 2), nan=0, posinf=0, neginf=0)  # (lines, classes, values, m)
    means = values.mean(axis=3)
    values -= means[..., None]
    rows = slice(None) if len(distinct) == 1 else of_piece
    return ClassMoments(means[rows], (values @ values.mT)[rows] / incomes.shape[1])


def _each_class(classes: int, lines: Floats) -> ClassMoments:
    return ClassMoments(np.eye(classes)[None])


def _evaluate(
    people: Floats, incomes: Floats, observed: list[Observed], units: Floats, functions: ranked.Functions
) -> Floats:
    """(groups, functions, B), from each group's people by class (groups, classes, B) and its observed units."""
    values = np.full((len(people), len(functions), people.shape[2]), np.nan)
    for group, (drawn, linked) in enumerate(zip(people, observed, strict=True)):
        shares = np.repeat(_without_negatives(drawn.T.astype(float)), C.ranked_incomes, axis=1) / C.ranked_incomes
        known = np.broadcast_to(linked.people, (len(shares), len(linked.people)))
        order = np.argsort(np.r_[incomes, linked.incomes], kind="stable")
        y, a = np.r_[incomes, linked.incomes][order], np.hstack([shares, known])[:, order]
        for place, function in enumerate(functions):
            count = min(round(units[group]) + len(linked.people), C.most_units)
            is_divided = units[group] and ranked.is_users_own(function)
            used = partial(ranked.of_equal_units, function, count=count) if is_divided else function
            values[group, place] = ranked.evaluate((used,), np.broadcast_to(y, a.shape), a)[0]
    return values


def _without_negatives(people: Floats) -> Floats:
    """Normal noise can leave a class below zero. Its neighbours give up what it lacks, so the tails gain nothing."""
    total = people.sum(axis=1, keepdims=True)
    below = np.clip(np.cumsum(people, axis=1), 0, np.maximum(total, 0))
    rising = np.maximum.accumulate(below, axis=1) + np.minimum.accumulate(below[:, ::-1], axis=1)[:, ::-1]
    return np.diff(rising / 2, axis=1, prepend=0)
