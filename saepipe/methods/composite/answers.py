"""`composite` for a binary outcome, categories and deprivations: a sequence of fits, each to a yes or a no.

docs/outcomes.md is its specification.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logit

from saepipe.arrays import Floats, Integers, root_of, within
from saepipe.census.shard_rows import plan_shards
from saepipe.errors import in_period
from saepipe.indicators.groups import Groups
from saepipe.methods.composite import breakdowns
from saepipe.methods.composite.calibration import Predictive, calibrate
from saepipe.methods.composite.choices import problem_of
from saepipe.methods.composite.constants import ANSWER_CONSTANTS as A
from saepipe.methods.composite.description import answers_record
from saepipe.methods.composite.drift import Drift, find_drift
from saepipe.methods.composite.fit import Fit, Problem, fit_composite
from saepipe.methods.composite.logistic import binary_scale
from saepipe.methods.composite.migration import Migration
from saepipe.methods.composite.pattern_sums import AnsweredCensus, Step
from saepipe.methods.composite.patterns import LogOdds, Order, tabulate, with_surveys_scores
from saepipe.methods.composite.periods import link_drifts, linked
from saepipe.methods.composite.pieces import condense
from saepipe.methods.composite.prediction import Layer, census_model
from saepipe.methods.context import Context, Purpose
from saepipe.survey.answers import Answers, Categories, Deprivations
from saepipe.survey.sample import Sample

NumberedCut = tuple[int, breakdowns.Cut] | None
_LEAST_LEFT = 0.05  # of a measured share, or of its complement, after the drift


@dataclass(frozen=True)
class Chain:
    """One period's model."""

    order: Order
    samples: list[Sample]  # for each step, the rows that are asked
    fits: list[Fit]
    summary: Problem  # of one answer that stands for all, for the test of the census's age
    drift: Drift | None  # of its index
    drifts: list[Drift | None]  # of each step's index, and then of each measured deprivation
    calibrated: list[Predictive] = field(default_factory=list)  # for each step


def fitted(first: Context) -> list[Chain]:
    """For every period. They have the same order, and draw their areas' tilts and drifts together."""
    order, chains, areas = _order(first), [], len(first.groups.levels[0].codes)
    for context in first.periods:
        with in_period(context.inputs.period):
            chains.append(_chain(context, order))
    if len(chains) > 1:
        rng, samples = first.generator(Purpose.PERIODS, 3), [one.sample for one in first.periods]
        for step in range(len(order.steps)):
            own = [chain.fits[step] for chain in chains], [chain.samples[step] for chain in chains]
            for chain, fit in zip(chains, linked(*own, areas, first.times, rng), strict=True):
                chain.fits[step] = fit
        for drifts in zip(*(chain.drifts for chain in chains), strict=True):
            link_drifts(list(drifts), samples, areas, first.times, rng)
    for context, chain in zip(first.periods, chains, strict=True):
        if len(order.steps) > 1:
            _correlate(chain.fits, areas)
        for step, fit in enumerate(chain.fits):
            chain.calibrated.append(calibrate(fit, context.generator(Purpose.COMPOSITE, 1, step)))
    return chains


def _correlate(fits: list[Fit], areas: int) -> None:
    """Equation A2, in place: an area that has more of one deprivation than expected often has more of another."""
    gamma = np.array([fit.gamma[:areas, 0] for fit in fits], float)
    of_areas = (fit.posteriors[0] for fit in fits)
    gaps = [(one.direct - one.means.mean(axis=1)) / np.sqrt(one.variances.mean(axis=1) + one.noise) for one in of_areas]
    terms = np.sqrt(gamma) * [one[:areas] for one in gaps]
    found = (terms @ terms.T / (gamma @ gamma.T + A.prior_areas)).clip(-1, 1)
    root = root_of(np.where(np.eye(len(fits)), 1, found))
    draws = np.array([fit.tilts[0][:areas, :, 0] for fit in fits])
    means, sds = draws.mean(axis=2, keepdims=True), draws.std(axis=2, keepdims=True).clip(1e-20)
    mixed = np.tensordot(root / np.linalg.norm(root, axis=1, keepdims=True), (draws - means) / sds, 1)
    for fit, own in zip(fits, means + sds * mixed, strict=True):
        fit.tilts[0][:areas, :, 0] = own


def _answers(sample: Sample) -> Answers:
    assert isinstance(sample.outcome, Answers)
    return sample.outcome


def _order(first: Context) -> Order:
    """The commonest come first. But a ratio's categories come last, so that one step compares just those."""
    outcome, columns = _answers(first.sample), [name.strip("`") for name in first.population.columns]
    shares = sum(np.average(_answers(one.sample).flags, 0, one.sample.people) for one in first.periods)
    places = np.argsort(-np.asarray(shares), kind="stable").tolist()
    if not isinstance(outcome, Categories):
        measured = {place: columns.index(name) for place, name in enumerate(outcome.names) if name in columns}
        return Order(tuple(place for place in places if place not in measured), measured, None)
    places.sort(key=lambda place: sum(outcome.names[place] in among for _, among in outcome.ratios.values()))
    *steps, last = (1, 0) if len(places) == 2 else places
    return Order(tuple(steps), {}, last)


def _chain(context: Context, order: Order) -> Chain:
    sample, flags, samples, fits = context.sample, _answers(context.sample).flags, [], []
    for step, place in enumerate(order.steps):
        earlier, rows = flags[:, order.steps[:step]], np.arange(sample.rows)
        if order.last is not None:
            is_asked, earlier = ~earlier.any(axis=1), earlier[:, :0]
            rows = rows[is_asked] if sample.people[is_asked].any() else rows
        samples.append(sample if len(rows) == sample.rows else sample.take(rows))
        problem = _problem(context, samples[-1], flags[rows, place], earlier[rows])
        fits.append(fit_composite(problem, context.paired_draws, context.generator(Purpose.COMPOSITE, 0, step)))
    if order.last is None:
        number = flags.sum(axis=1)
        summary = _problem(context, sample, (number > number.mean()) * 1.0, flags[:, :0])
    else:
        summary = fits[0].problem
    return Chain(order, samples, fits, summary, *_drifts(context, order, fits, summary))


def _problem(context: Context, sample: Sample, y: Floats, earlier: Floats) -> Problem:
    """The `earlier` answers (n, k) are further covariates. Their means are not known by area."""
    x = np.column_stack([sample.x, earlier])
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    scale_of = partial(binary_scale, y, sample.people, x, sample.area)
    found = problem_of(sample, context.groups, context.census, context.settings.composite, residuals, scale_of)
    means = np.column_stack([found.facts.means, np.tile(found.share @ earlier, (len(found.facts.means), 1))])
    households = found.facts.households * sample.people.sum() / context.sample.people.sum()
    return replace(found, x=x, facts=replace(found.facts, means=means, households=households))


def _drifts(
    context: Context, order: Order, fits: list[Fit], summary: Problem
) -> tuple[Drift | None, list[Drift | None]]:
    """A step's index leaves out what follows the measured deprivations, since these drift by themselves."""
    x, asked, columns = summary.x, context.settings.composite.census_drift, list(order.measured.values())
    rng = context.generator(Purpose.COMPOSITE, 3)

    def drift_of(slopes: Floats, is_known: bool) -> Drift | None:
        return find_drift(summary, slopes, context.census.column_sds, context.paired_draws, rng, is_known)

    drift = drift_of(summary.scale.coefficients, asked is True) if asked else None
    if drift is None:
        return None, [None] * (len(fits) + len(columns))
    slopes, inside = [fit.problem.scale.coefficients[: x.shape[1]].copy() for fit in fits], within(x, summary.area)
    for one in slopes:
        one[columns] -= np.linalg.lstsq(inside[:, columns], inside @ one)[0]
    return drift, [drift_of(one, True) for one in (*slopes, *np.eye(x.shape[1])[columns])]


def predicted(context: Context, chain: Chain, moves: list[Migration]) -> AnsweredCensus:
    """The areas are predicted without the breakdowns, whose parts are then made to add up to them."""
    groups, divisions = context.groups_and_parts, []
    cuts = breakdowns.cuts(context.groups, groups)
    for number, cut in enumerate(cuts):
        parts = _census(context, chain, moves[1 + number], cut.parts, [], (number, cut))
        divisions.append(cut.division(parts, partial(context.seeds, Purpose.BREAKDOWNS, number, 0)))
    census = _census(context, chain, moves[0], groups, [place for cut in cuts for place in cut.apart], None)
    return replace(census, divisions=tuple(divisions))


def _census(
    context: Context, chain: Chain, moves: Migration, groups: Groups, ignored: list[int], cut: NumberedCut
) -> AnsweredCensus:
    sample, population, order = context.sample, moves.population, chain.order
    width, areas, executor = len(population.columns), len(groups.levels[0].codes), context.executor
    pieces, observed = condense(sample, population, groups, (), np.zeros(width), np.arange(2.0), executor, ignored)
    groups = replace(groups, of_cell=np.where(np.isin(range(len(groups.levels)), ignored), -1, groups.of_cell))
    shifts = np.zeros((len(chain.drifts), areas, context.paired_draws), np.float32)
    for place, drift in enumerate(chain.drifts):
        if chain.drift and drift:
            left = moves.beyond(drift, chain.summary, chain.drift.probability)
            shifts[place] = left.raked(chain.summary)[:areas] * chain.drift.is_present()
    own_groups = pieces.groups - groups.starts[:-1]
    steps = tuple(_step(context, moves, chain, step, own_groups, shifts[step], cut) for step in range(len(order.steps)))

    slopes = np.zeros((width + len(steps), len(steps)))
    for step, fit in enumerate(chain.fits):
        slopes[: fit.problem.x.shape[1], step] = fit.problem.scale.coefficients
    offsets = np.reshape([step.centres for step in steps], (len(steps), len(pieces.groups))).T
    plans, seed = plan_shards(sample, population, groups, ()), context.seeds(Purpose.COMPOSITE, 4)
    table = tabulate(population.shards, plans, pieces.groups, LogOdds(order, slopes, offsets), seed, executor)
    if steps and isinstance(outcome := sample.outcome, Deprivations):
        of_rows = LogOdds(order, slopes, np.column_stack([_row_offsets(chain, step) for step in range(len(steps))]))
        table = with_surveys_scores(table, of_rows, sample.x, chain.summary.share, outcome)

    means = context.census.group_means[:areas] + moves.change[:areas]
    shares = means[:, list(order.measured.values())].clip(1e-6, 1 - 1e-6)[:, None]
    limits = _LEAST_LEFT * shares, 1 - _LEAST_LEFT * (1 - shares)
    moved = np.clip(shares + shifts[len(steps) :].transpose(1, 2, 0), *limits)
    drifted = Layer((logit(moved) - logit(shares)).astype(np.float32), pieces.groups[:, 0], np.zeros(areas))
    given = pieces, observed, context.indicators, len(groups), partial(context.seeds, Purpose.COMPOSITE, 2), executor
    share, nation = chain.summary.share[:, None], np.zeros(sample.rows, int)
    error = np.sqrt(chain.fits[0].design_effect.variance(share, nation, 1).item()) if chain.fits else 0.0
    return AnsweredCensus(*given, table, order, steps, drifted, float(error), _answers(sample))


def _row_offsets(chain: Chain, step: int) -> Floats:
    """(n,): what is added to a survey row's index, in one draw for each."""
    fit, predictive = chain.fits[step], chain.calibrated[step]
    draw = np.arange(len(fit.problem.share)) % len(predictive.level_errors)
    common = np.diff(predictive.baseline.levels + predictive.level_errors)[draw, 0]
    return common + fit.problem.scale.spread * fit.problem.row_tilts(fit.tilts, draw)[:, 0]


def _step(
    context: Context, moves: Migration, chain: Chain, step: int, groups: Integers, shifts: Floats, cut: NumberedCut
) -> Step:
    """The areas' tilts take in the calibration and the drift. `groups` are the pieces', within their levels."""
    fit, spread = chain.fits[step], chain.fits[step].problem.scale.spread
    predictive = chain.calibrated[step]
    alone = replace(fit, problem=replace(fit.problem, crossing=()), tilts=fit.tilts[:1], part_variances=[])
    (areas, *layers), model = census_model(alone if cut else fit, predictive, np.zeros(1), groups)
    common = np.diff(predictive.baseline.levels + predictive.level_errors)[:, 0]
    draws = areas.draws[: len(shifts)] + ((common + shifts) / spread)[:, :, None].astype(np.float32)
    if cut:
        has_effects = bool(context.settings.composite.level_effects)
        seed = context.seeds(Purpose.BREAKDOWNS, cut[0], step)
        tilts = breakdowns.part_tilts(fit, cut[1], chain.samples[step], moves.population, has_effects, seed)
        layers = [Layer(tilts, groups[:, 1], 0 * tilts[:, 0])]
    return Step((replace(areas, draws=draws), *layers), model, spread)


def described(context: Context, chain: Chain) -> dict[str, Any]:
    names, levels = _answers(context.sample).names, [level.name for level in context.groups.levels]
    fits = {names[place]: fit for place, fit in zip(chain.order.steps, chain.fits, strict=True)}
    measured = [names[place] for place in chain.order.measured]
    return answers_record(fits, measured, context.population.columns, levels)
