"""The groups' indicators in every draw, from the pieces' tables of patterns (docs/outcomes.md, equations A4 to A6)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, Integers, mirrored, ratio, slices, take
from saepipe.execution.executor import Executor
from saepipe.indicators.definitions import Indicators
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A
from saepipe.methods.composite.patterns import Order, PatternTable
from saepipe.methods.composite.pieces import Observed, Pieces
from saepipe.methods.composite.prediction import CensusModel, DrawnSums, Layer, shape_errors
from saepipe.methods.composite.sums import DrawnValues, by_group, of_pieces, whole_areas
from saepipe.survey.answers import Answers
from saepipe.survey.outcome import Variable

Term = tuple[Variable, ...]  # their product is summed over the people
_TASKS_AT_ONCE = 64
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
class AnsweredCensus:
    pieces: Pieces
    observed: Observed  # its incomes are patterns
    table: PatternTable
    order: Order
    steps: tuple[Step, ...]
    areas: Layer  # the drift of the measured deprivations, in log-odds
    outcome: Answers
    indicators: Indicators
    count: int  # of groups
    seeds: Callable[[int], np.random.SeedSequence]  # by task
    executor: Executor

    def people(self) -> Floats:
        predicted = by_group(self.pieces.people.sum(axis=1), self.pieces.groups, self.count)
        return predicted + by_group(self.observed.people, self.observed.groups, self.count)

    def ranked(self) -> list[DrawnValues]:
        return []

    def additive(self) -> DrawnValues:
        chosen = self.indicators.additive
        tops = [tuple(filter(None, (one.variable, one.among))) for one in chosen]
        bottoms = [tuple(filter(None, [one.among])) for one in chosen]
        terms = list(dict.fromkeys([*tops, *bottoms]))
        expected, drawn = self._sums(terms)
        drawn = np.maximum(drawn, 0, out=drawn)
        above, below = ([terms.index(term) for term in side] for side in (tops, bottoms))
        estimate, draws = (ratio(sums[:, above], sums[:, below]) for sums in (expected, drawn))
        for place, one in enumerate(chosen):
            if one.among and one.line:  # each of the poor has at least the cutoff
                np.clip(draws[:, place], float(one.line) * bool(one.top), 1, out=draws[:, place])
        for places in ([chosen.index(one) for one in whole] for whole in self.indicators.wholes):
            draws[:, places] = ratio(draws[:, places], draws[:, places].sum(axis=1, keepdims=True))
        is_tabulated = np.array([self._is_tabulated(term) for term in tops])
        draws[:, is_tabulated] = estimate[:, is_tabulated, None]
        return DrawnValues(chosen, estimate, draws, np.broadcast_to(is_tabulated, estimate.shape))

    def _is_tabulated(self, term: Term) -> bool:
        measured = {self.outcome.names[place] for place in self.order.measured}
        is_measured = all({*(one.of or self.outcome.names)} <= measured for one in term)
        return is_measured and not (self.areas.draws.any() or self.pieces.sample_variance.any())

    def _sums(self, terms: list[Term]) -> tuple[Floats, Floats]:
        """The tasks hold whole areas. Neither they nor their random numbers depend on the workers."""
        observed, table, parts = self.observed, self.table, whole_areas(self.areas.of_piece)
        known = _values(self.outcome, observed.incomes.astype(np.int64), terms).T * observed.people
        expected = by_group(known, observed.groups, self.count).T.astype(float)
        drawn = np.repeat(expected[:, :, None].astype(np.float32), self.areas.draws.shape[1], axis=2)
        for some in slices(len(parts), _TASKS_AT_ONCE):
            tasks = [
                (
                    take(self.pieces, part),
                    take(table, slice(*np.searchsorted(table.piece, [part.start, part.stop]))),
                    self.order,
                    [replace(step, layers=tuple(of_pieces(one, part) for one in step.layers)) for step in self.steps],
                    of_pieces(self.areas, part),
                    self.outcome.take(np.arange(0)),
                    terms,
                    self.seeds(number),
                )
                for number, part in enumerate(parts[some], some.start)
            ]
            for sums in self.executor.map(_drawn_sums, tasks, "Predicting the census"):
                expected[sums.groups] += sums.expected
                drawn[sums.groups] += sums.draws
        return expected, drawn


def _values(outcome: Answers, pattern: Integers, terms: list[Term]) -> Floats:
    """(patterns, terms)."""
    distinct, place = np.unique(pattern, return_inverse=True)
    answers, ones = replace(outcome, pattern=distinct), np.ones(len(distinct))
    return np.array([np.prod([ones, *map(answers.values, term)], axis=0) for term in terms]).T[place]


def _drawn_sums(
    pieces: Pieces,
    table: PatternTable,
    order: Order,
    steps: list[Step],
    areas: Layer,
    outcome: Answers,
    terms: list[Term],
    seed: np.random.SeedSequence,
) -> DrawnSums:
    rng, count, piece = np.random.default_rng(seed), areas.draws.shape[1], table.piece - table.piece[0]
    values, measured = _values(outcome, table.pattern, terms), order.flags(table.pattern, list(order.measured))
    # A stratum is a piece's people who have the same measured deprivations. No tilt changes its size.
    is_first = np.diff(np.column_stack([piece, measured]), axis=0, prepend=-1).any(axis=1)
    stratum, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    by_stratum, by_piece = GroupSums(stratum, len(firsts)), GroupSums(piece, len(pieces.groups))
    sizes, tilts = by_stratum(table.people), np.zeros((len(pieces.groups), len(steps), count), np.float32)
    for place, step in enumerate(steps):
        drawn = np.sum([one.draws[one.of_piece, :, 0] for one in step.layers], axis=0)
        tilts[:, place] = np.clip(step.spread * drawn - step.centres[:, None], -_LARGEST_TILT, _LARGEST_TILT)

    people, sums = np.empty(len(piece)), np.empty((len(tilts), len(terms), count), np.float32)
    of_values, of_people, bounds = values.astype(np.float32), table.people.astype(np.float32), np.r_[firsts, len(piece)]
    has_drift = areas.draws.any()
    for place, (first, last) in enumerate(pairwise(np.searchsorted(piece[firsts], np.arange(len(tilts) + 1)))):
        cells, starts, wanted = slice(bounds[first], bounds[last]), firsts[first:last], sizes[first:last, None]
        if has_drift:
            wanted = _drifted(wanted, measured[starts], areas.draws[areas.of_piece[place]].T)
        drawn = np.exp(table.scores[cells] @ tilts[place])
        within = (stratum[cells] == np.arange(first, last)[:, None]) * of_people[cells]
        drawn *= (wanted.astype(np.float32) / (within @ drawn).clip(1e-35))[stratum[cells] - first]
        sums[place] = (of_values[cells].T * of_people[cells]) @ drawn
        people[cells], sizes[first:last] = drawn.mean(axis=1) * table.people[cells], wanted.mean(axis=1)
    people *= (sizes / by_stratum(people).clip(1e-300))[stratum]

    shares, answers = people / by_piece(people)[piece], order.flags(table.pattern, order.steps).T
    scores = table.scores.T - (by_stratum(table.scores.T * people) / sizes.clip(1e-300))[:, stratum]
    for step, score, answer in zip(steps, scores, answers, strict=True):
        variance = by_piece(shares * answer * score).clip(1e-12)
        own, further = (one[:, 0] for one in shape_errors(pieces, step.layers[0], step.model, rng))
        errors = _skewed(own, pieces.own_variance, variance, by_piece(shares * answer)) + further
        sums += _effects(by_piece(values.T * (people * score)), variance) * errors[:, None].astype(np.float32)
    for flag in measured.T if pieces.sample_variance.any() else ():
        share = by_piece(shares * flag)
        errors = mirrored(rng, len(share), count) * np.sqrt(pieces.sample_variance)[:, None].astype(np.float32)
        sums += _effects(by_piece(values.T * (people * (flag - share[piece]))), share * (1 - share)) * errors[:, None]

    groups, places = np.unique(pieces.groups, return_inverse=True)
    rows = np.repeat(np.arange(len(tilts)), pieces.groups.shape[1])
    to_groups = sparse.csr_array((np.ones(len(rows), np.float32), (places.ravel(), rows)))
    draws = (to_groups @ sums.reshape(len(sums), -1)).reshape(len(groups), len(terms), count)
    return DrawnSums(groups, to_groups @ by_piece(values.T * people).T, draws)


def _effects(covariances: Floats, variance: Floats) -> Floats:
    """(pieces, terms, 1): what an error of one standard deviation in every unit's answer does to the sums."""
    return (covariances / np.sqrt(variance.clip(1e-12))).T[:, :, None].astype(np.float32)


def _skewed(errors: Floats, own_variance: Floats, variance: Floats, share: Floats) -> Floats:
    """Equation A5. Where few units give the rarer answer, one more is likelier than a normal error allows."""
    size = np.sqrt(own_variance)[:, None]
    skewness = ((2 * variance / share.clip(1e-12) - 1) / np.sqrt(variance))[:, None] * size
    beyond = (np.maximum(errors * np.sign(skewness) / size, 1) ** 2 - 1) * size / 6
    return errors + skewness.clip(-A.largest_skewness, A.largest_skewness) * (beyond - beyond.mean(axis=1)[:, None])


def _drifted(people: Floats, flags: Floats, shifts: Floats) -> Floats:
    """Equation A6 (strata, B): the `people` (strata, 1), raked until each deprivation's log-odds have shifted."""
    shares = np.repeat(people / people.sum(), shifts.shape[1], axis=1)
    before = (flags.T @ shares[:, :1]).clip(0, 1)
    wanted = before / (before + (1 - before) * np.exp(-shifts.astype(float)))
    for _ in range(_SWEEPS):
        for flag, share in zip(flags.T, wanted, strict=True):
            sides = np.array([1 - flag, flag])
            shares *= sides.T @ ([1 - share, share] / (sides @ shares).clip(1e-300))
    return shares / shares.sum(axis=0) * people.sum()
