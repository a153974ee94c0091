"""The groups' indicators in every draw, from the pieces' tables of patterns (docs/outcomes.md, equations A5 to A7)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import SeedSequence

from saepipe.arrays import Floats, GroupSums, Integers, mirrored, ratio, root_of, take
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A
from saepipe.methods.composite.patterns import Order, PatternTable
from saepipe.methods.composite.pieces import Pieces
from saepipe.methods.composite.prediction import CensusModel, DrawnSums, Layer, shape_errors
from saepipe.methods.composite.sums import Division, DrawnCensus, DrawnValues
from saepipe.survey.answers import Answers
from saepipe.survey.outcome import Variable

Term = tuple[Variable, ...]  # their product is summed over the people
_SWEEPS = 3
_LARGEST_TILT = 10.0  # in log-odds, so that float32 serves


@dataclass(frozen=True)
class Step:
    layers: tuple[Layer, ...]  # their sum, times `spread`, is added to the index
    model: CensusModel
    spread: float

    @property
    def centres(self) -> Floats:
        """(pieces,) in log-odds."""
        return self.spread * np.sum([one.draws.mean(axis=1)[one.of_piece, 0] for one in self.layers], axis=0)


@dataclass(frozen=True)
class AnsweredCensus(DrawnCensus):
    """The incomes of its observed units are patterns."""

    table: PatternTable
    order: Order
    steps: tuple[Step, ...]
    areas: Layer  # the drift of the measured deprivations, in log-odds
    survey_error: float  # of the whole survey's mean of errors of variance 1
    outcome: Answers

    def ranked(self) -> list[DrawnValues]:
        return []

    def additive(self) -> DrawnValues:
        chosen = self.indicators.additive
        tops = [tuple(filter(None, (one.variable, one.among))) for one in chosen]
        bottoms = [tuple(filter(None, [one.among])) for one in chosen]
        terms = list(dict.fromkeys([*tops, *bottoms]))
        (expected, drawn), observed = self.sums(terms), self.observed
        known = self._observed_sums(_values(self.outcome, observed.incomes.astype(np.int64), terms).T * observed.people)
        expected, drawn = expected + known, np.maximum(drawn + known[:, :, None].astype(np.float32), 0)
        above, below = ([terms.index(term) for term in side] for side in (tops, bottoms))
        estimate, draws = (ratio(sums[:, above], sums[:, below]) for sums in (expected, drawn))
        for place, one in enumerate(chosen):
            if one.among and one.line:  # each of the poor has at least the cutoff
                np.clip(draws[:, place], float(one.line) * bool(one.top), 1, out=draws[:, place])
        for places in ([chosen.index(one) for one in whole] for whole in self.indicators.wholes):
            draws[:, places] = ratio(draws[:, places], draws[:, places].sum(axis=1, keepdims=True))
        is_measured = np.array([self._is_measured(term) for term in tops])
        is_tabulated = is_measured & (not (self.areas.draws.any() or self.pieces.sample_variance.any()))
        draws[:, is_tabulated] = estimate[:, is_tabulated, None]
        units, rng = self._effective_units(), np.random.default_rng(self.seeds(0))
        for place in np.flatnonzero(is_measured & ~is_tabulated & [one.kind.is_proportion for one in chosen]).tolist():
            _allow_for_few_cases(draws[:, place], estimate[:, place], units, rng)
        return DrawnValues(chosen, estimate, draws, np.broadcast_to(is_tabulated, estimate.shape))

    def _is_measured(self, term: Term) -> bool:
        measured = {self.outcome.names[place] for place in self.order.measured}
        return all({*(one.of or self.outcome.names)} <= measured for one in term)

    def _effective_units(self) -> Floats:
        """(groups,): the independent units that the census is worth. An old one is a sample of today's too."""
        is_old = self.areas.draws.any()
        squares = self._totals(lambda one: (one.sample_variance + is_old * one.own_variance) * one.people.sum(1) ** 2)
        return ratio(self.people() ** 2, squares)

    def sums(self, terms: list[Term]) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(self.seeds(0))
        common = self.survey_error * mirrored(rng, len(terms), self.areas.draws.shape[1])

        def task(number: int, part: slice) -> tuple[Any, ...]:
            table = take(self.table, slice(*np.searchsorted(self.table.piece, [part.start, part.stop])))
            cells = partial(_Cells.of, table, self.order, self.outcome.take(np.arange(0)), terms)  # made by the worker
            steps = [replace(step, layers=tuple(one.of_pieces(part) for one in step.layers)) for step in self.steps]
            return take(self.pieces, part), cells, steps, self.areas.of_pieces(part), common, self.seeds(1 + number)

        expected, drawn = self._added_up(_drawn_sums, task, self.areas, len(terms), "Predicting the population")
        for division in self.divisions:
            _divide(division, expected, drawn, terms)
        return expected, drawn


def _allow_for_few_cases(draws: Floats, share: Floats, units: Floats, rng: np.random.Generator) -> None:
    """In place, for `draws` (groups, B). A share's own variance vanishes with its cases, and Jeffreys's does not."""
    cases, others = units * share.clip(0, 1), units * (1 - share.clip(0, 1))
    rare = np.flatnonzero(np.minimum(cases, others) < A.few_cases)
    posterior = rng.beta(cases[rare, None] + 0.5, others[rare, None] + 0.5, draws[rare].shape)
    lacking = (1 - draws[rare].var(axis=1) / posterior.var(axis=1)).clip(0)
    draws[rare] += np.sqrt(lacking)[:, None] * (posterior - share[rare, None])


def _divide(division: Division[AnsweredCensus], expected: Floats, drawn: Floats, terms: list[Term]) -> None:
    """Equation 22 with the terms' covariance matrix for `R`, so that each part's categories still add up too."""
    census, table = division.census, division.census.table
    (own, own_drawn), values = census.sums(terms), _values(census.outcome, table.pattern, terms)
    room = np.zeros((*own.shape, len(terms)))
    bounds = np.searchsorted(table.piece, range(len(census.pieces.groups) + 1))
    # Unless they drift, the measured deprivations are known, and have no room to move.
    stratum = table.piece if census.areas.draws.any() else census.order.strata(table.piece, table.pattern)
    sums = GroupSums(stratum, stratum.max() + 1)
    centred = values - (sums(values.T * table.people) / sums(table.people).clip(1e-300)).T[stratum]
    for part, cells in zip(census.pieces.groups[:, 0], map(slice, bounds, bounds[1:]), strict=False):
        room[part] = centred[cells].T * table.people[cells] @ centred[cells]
    share, people = room @ np.linalg.pinv(division.of_areas(room), 1e-12, hermitian=True), census.people()
    # What lies outside the patterns that the parts have is shared by their people.
    of_people = people / division.of_areas(people).clip(1e-300)
    share += (np.eye(len(terms)) - division.of_areas(share)) * of_people[:, None, None]
    division.put(expected, own + (share @ division.lacking(expected, own)[:, :, None])[:, :, 0])
    division.put(drawn, own_drawn + share.astype(np.float32) @ division.lacking(drawn, own_drawn).astype(np.float32))


def _values(outcome: Answers, pattern: Integers, terms: list[Term]) -> Floats:
    """(patterns, terms)."""
    distinct, place = np.unique(pattern, return_inverse=True)
    answers, ones = replace(outcome, pattern=distinct), np.ones(len(distinct))
    return np.array([np.prod([ones, *map(answers.values, term)], axis=0) for term in terms]).T[place]


@dataclass(frozen=True)
class _Cells:
    """Those of a table. A *stratum* is a piece's people who have the same measured deprivations."""

    piece: Integers  # numbered from 0
    stratum: Integers
    people: Floats
    scores: Floats  # (cells, steps)
    answers: Floats  # (cells, steps)
    measured: Floats  # (cells, measured)
    values: Floats  # (cells, terms)

    @classmethod
    def of(cls, table: PatternTable, order: Order, outcome: Answers, terms: list[Term]) -> "_Cells":
        piece, measured = table.piece - table.piece[0], order.flags(table.pattern, list(order.measured))
        answers, values = order.flags(table.pattern, order.steps), _values(outcome, table.pattern, terms)
        return cls(piece, order.strata(piece, table.pattern), table.people, table.scores, answers, measured, values)

    @property
    def of_pieces(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(np.searchsorted(self.piece, np.arange(self.piece[-1] + 2)))]


def _drawn_sums(
    pieces: Pieces, to_cells: Callable[[], _Cells], steps: list[Step], areas: Layer, common: Floats, seed: SeedSequence
) -> DrawnSums:
    cells = to_cells()
    people, sums = _tilted(cells, steps, areas)
    errors = _chance(cells, people, pieces, steps, common, np.random.default_rng(seed))
    sums += errors * pieces.people.sum(axis=1, dtype=np.float32)[:, None, None]
    groups, to_groups = pieces.to_groups(np.ones(len(sums), np.float32))
    expected = GroupSums(cells.piece, len(sums))(cells.values.T * people).T
    draws = (to_groups @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])
    return DrawnSums(groups, to_groups @ expected, draws)


def _tilted(cells: _Cells, steps: list[Step], areas: Layer) -> tuple[Floats, Floats]:
    """Equation A5: the cells' mean people over the draws, and the sums (pieces, terms, B)."""
    people, tilts = cells.people, np.zeros((len(areas.of_piece), len(steps), areas.draws.shape[1]), np.float32)
    for place, step in enumerate(steps):
        drawn = np.sum([one.draws[one.of_piece, :, 0] for one in step.layers], axis=0)
        tilts[:, place] = np.clip(step.spread * drawn - step.centres[:, None], -_LARGEST_TILT, _LARGEST_TILT)
    sums, means = np.empty((len(tilts), cells.values.shape[1], tilts.shape[2]), np.float32), np.empty(len(people))
    sizes, has_drift = np.bincount(cells.stratum, people).astype(float), areas.draws.any()
    for place, own in enumerate(cells.of_pieces):
        first, last = cells.stratum[own.start], cells.stratum[own.stop - 1] + 1
        stratum, wanted = cells.stratum[own] - first, sizes[first:last, None]
        within = ((stratum == np.arange(last - first)[:, None]) * people[own]).astype(np.float32)
        if has_drift:
            flags = cells.measured[own][np.searchsorted(stratum, np.arange(last - first))]
            wanted = _drifted(wanted, flags, areas.draws[areas.of_piece[place]].T)
        factors = np.exp(cells.scores[own] @ tilts[place])
        factors *= (wanted.astype(np.float32) / (within @ factors).clip(1e-35))[stratum]
        sums[place] = (cells.values[own].T * people[own]).astype(np.float32) @ factors
        means[own], sizes[first:last] = factors.mean(axis=1) * people[own], wanted.mean(axis=1)
    return means * (sizes / np.bincount(cells.stratum, means).clip(1e-300))[cells.stratum], sums


def _chance(
    cells: _Cells, people: Floats, pieces: Pieces, steps: list[Step], common: Floats, rng: np.random.Generator
) -> Floats:
    """Equation A6: the errors (pieces, terms, B) of the means, from chance among a piece's own units."""
    by_piece, by_stratum = (GroupSums(one, one[-1] + 1) for one in (cells.piece, cells.stratum))
    shares, count, width = people / by_piece(people)[cells.piece], common.shape[1], len(steps)
    columns = np.column_stack([cells.scores, cells.answers, cells.values])
    columns -= (by_stratum(columns.T * shares) / by_stratum(shares).clip(1e-300)).T[cells.stratum]
    covariance = np.array([(columns[own].T * shares[own]) @ columns[own] for own in cells.of_pieces])
    scores, answers, values = slice(width), slice(width, 2 * width), slice(2 * width, None)
    variance = np.einsum("pss->ps", covariance[:, scores, answers]).clip(1e-12)
    effects = (covariance[:, values, scores] / np.sqrt(variance)[:, None]).astype(np.float32)
    own, further = np.zeros((2, len(effects), width, count), np.float32)
    for place, step in enumerate(steps):
        own[:, [place]], further[:, [place]] = shape_errors(pieces, step.layers[0], step.model, rng)
    errors, size = effects @ own, np.sqrt(pieces.own_variance, dtype=np.float32)[:, None, None]
    shared = effects @ further

    inverse = np.linalg.pinv(covariance[:, answers, answers], 1e-12, hermitian=True) if width else np.zeros((0, 0))
    rest = covariance[:, values, values] - covariance[:, values, answers] @ inverse @ covariance[:, answers, values]
    if np.abs(rest).max() > 1e-10:  # being poor is no sum of the answers
        root = root_of(rest).astype(np.float32)
        errors += root @ mirrored(rng, root.shape[:2], count) * size
        shared += root @ common
    for flag in cells.measured.T if pieces.sample_variance.any() else ():
        share = by_piece(shares * flag)
        spread = np.sqrt((share - share**2).clip(1e-12))
        effect = by_piece(cells.values.T * shares * (flag - share[cells.piece])) / spread
        shared += (effect * np.sqrt(pieces.sample_variance)).T[:, :, None] * mirrored(rng, len(share), count)[:, None]

    mean, square = (by_piece(cells.values.T**power * shares).T[:, :, None] for power in (1, 2))
    return shared + _skewed(errors, (square / mean.clip(1e-300) - 2 * mean) * size**2)


def _skewed(errors: Floats, third: Floats) -> Floats:
    """Where few units have a value, one more is likelier than a normal error allows (Cornish and Fisher 1938).

    `third` is the errors' third moment over their variance. Only the long side is stretched.
    """
    size = np.sqrt(np.mean(errors**2, axis=2, keepdims=True)).clip(1e-15)
    skewness = (third / size).clip(-A.largest_skewness, A.largest_skewness).astype(np.float32)
    beyond = np.maximum(errors * (np.sign(skewness) / size), 1) ** 2
    return errors + skewness * size / 6 * (beyond - beyond.mean(axis=2, keepdims=True))


def _drifted(people: Floats, flags: Floats, shifts: Floats) -> Floats:
    """Equation A7 (strata, B): the `people` (strata, 1), raked until each deprivation's log-odds have shifted."""
    shares = np.repeat(people / people.sum(), shifts.shape[1], axis=1)
    before = (flags.T @ shares[:, :1]).clip(0, 1)
    wanted = before / (before + (1 - before) * np.exp(-shifts.astype(float)))
    for _ in range(_SWEEPS):
        for flag, share in zip(flags.T, wanted, strict=True):
            sides = np.array([1 - flag, flag])
            shares *= sides.T @ ([1 - share, share] / (sides @ shares).clip(1e-300))
    return shares / shares.sum(axis=0) * people.sum()
