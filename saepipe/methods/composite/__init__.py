"""The composite estimator: a unit-level model of the whole distribution, which each area's sample then corrects.

docs/composite.md is its specification, and the equations' numbers are that page's. This module has the main sequence.
Only it, `migration` and `answers`, which has that of the other outcomes, see the `Context`.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from saepipe.catalogue.methods import COMPOSITE
from saepipe.census.profile import census_profile
from saepipe.config import Settings
from saepipe.errors import in_period
from saepipe.estimates.values import GroupEstimates
from saepipe.methods.composite import answers, breakdowns
from saepipe.methods.composite.calibration import calibrate
from saepipe.methods.composite.choices import checked_curve, choose
from saepipe.methods.composite.description import drift_record, note, record
from saepipe.methods.composite.drift import Drift, find_drift
from saepipe.methods.composite.fit import Fit, Problem, fit_composite
from saepipe.methods.composite.indices import indexed
from saepipe.methods.composite.migration import Migration, migrations, todays_people
from saepipe.methods.composite.pattern_sums import AnsweredCensus
from saepipe.methods.composite.periods import link_drifts, linked
from saepipe.methods.composite.pieces import condense, index_grid
from saepipe.methods.composite.prediction import Layer, census_model
from saepipe.methods.composite.sums import DrawnValues, TiltedCensus
from saepipe.methods.composite.synthesis import Synthesis
from saepipe.methods.composite.transport import moved
from saepipe.methods.context import Context, Purpose
from saepipe.methods.protocol import MethodResult

__all__ = ["check", "estimate", "link_periods", "note", "refusals", "synthesis"]


def refusals(settings: Settings) -> Iterator[str]:
    if settings.composite.scale != "auto" and not settings.has_incomes:
        yield "composite.scale is for an amount, such as an income. Remove it."


def check(context: Context) -> None:
    settings = context.settings
    if settings.has_incomes:
        checked_curve(context.sample, settings.composite, settings.publish.min_survey)


def estimate(context: Context) -> MethodResult:
    if not context.population.of_subareas:
        return _estimate(context)
    periods, choice = context.once_for_all(_with_indices)
    periods[context.place].benchmark = context.benchmark
    found = _estimate(periods[context.place])
    return replace(found, records={COMPOSITE.name: found.records[COMPOSITE.name] | {"subareas": choice}})


def link_periods(first: Context) -> list[Fit]:
    return (first.once(_with_indices)[0][0] if first.population.of_subareas else first).once(_linked)


def synthesis(context: Context) -> Synthesis:
    """For inputs without periods."""
    context = context.once(_with_indices)[0][0] if context.population.of_subareas else context
    rng = context.generator(Purpose.POPULATIONS)
    if context.settings.has_incomes:
        return Synthesis.of([_fit(context).in_common()], None, context.population, rng)
    (chain,) = answers.fitted(context)
    return Synthesis.of(chain.fits, chain.order, context.population, rng)


def _with_indices(first: Context) -> tuple[list[Context], dict[str, Any]]:
    """docs/places.md: the same run, with indices in place of the sub-areas' covariates."""
    tables, choice = indexed([one.inputs for one in first.periods])
    return first.with_inputs(tables, profile=census_profile(tables[0].population, first.executor)), choice


def _estimate(context: Context) -> MethodResult:
    columns, has_periods = context.population.columns, len(context.periods) > 1
    if has_incomes := context.settings.has_incomes:
        fit = context.once_for_all(_linked)[context.place] if has_periods else _fit(context).in_common()
        drift = context.once_for_all(_drifts)[context.place] if has_periods else _drift(context, fit.problem)
        problem, described = fit.problem, record(fit, columns, [level.name for level in context.groups.levels])
    else:
        chain = context.once_for_all(answers.fitted)[context.place]
        drift, problem, described = chain.drift, chain.summary, answers.described(context, chain)
    described["drift"] = drift and drift_record(drift, problem, columns)
    moves = migrations(context, drift, problem)
    if levels := dict.fromkeys(split.level for one in moves for split in one.splits):
        described["migration"] = list(levels)
    census = _predict(context, fit, drift, moves) if has_incomes else answers.predicted(context, chain, moves)
    return MethodResult(_summarise(context, census, moves), {COMPOSITE.name: described})


def _fit(context: Context) -> Fit:
    """Sections 1 to 3: the scale, the baseline, and the draws of the tilts."""
    settings = context.settings
    chosen = choose(context.sample, context.groups, context.census, settings.composite, settings.publish.min_survey)
    return fit_composite(chosen, context.paired_draws, context.generator(Purpose.COMPOSITE, 0))


def _drift(context: Context, problem: Problem) -> Drift | None:
    """docs/drift.md: how far the census is out of date."""
    if not (asked := context.settings.composite.census_drift):
        return None
    slopes, rng = problem.scale.coefficients, context.generator(Purpose.COMPOSITE, 3)
    return find_drift(problem, slopes, context.census.column_sds, context.paired_draws, rng, asked is True)


def _drifts(first: Context) -> list[Drift | None]:
    fits, samples = first.once(_linked), [one.sample for one in first.periods]
    drifts = [_drift(context, fit.problem) for context, fit in zip(first.periods, fits, strict=True)]
    rng = first.generator(Purpose.PERIODS, 4)
    link_drifts(drifts, samples, len(first.groups.levels[0].codes), first.times, rng)
    return drifts


def _predict(context: Context, fit: Fit, drift: Drift | None, moves: list[Migration]) -> TiltedCensus:
    """Sections 4 and 5: the calibration, and the one pass over the census."""
    groups, indicators, executor = context.groups_and_parts, context.indicators, context.executor
    predictive = calibrate(fit, context.generator(Purpose.COMPOSITE, 1))
    nodes, coefficients = index_grid(fit.problem.index, fit.problem.scale.spread), fit.problem.scale.coefficients
    condensed = partial(
        condense, context.sample, lines=indicators.lines, coefficients=coefficients, nodes=nodes, executor=executor
    )
    cuts, problem = breakdowns.cuts(context.groups, groups), fit.problem
    pieces, observed = condensed(moves[0].population, groups, ignored=[place for cut in cuts for place in cut.apart])
    own_groups, rng = pieces.groups - groups.starts[:-1], context.generator(Purpose.COMPOSITE, 4)
    if drift and len(own_groups):
        levels = [(level.group, own_groups[:, level.place]) for level in problem.crossing]
        pieces, added = moved(moves[0].beyond(drift, problem, drift.probability), fit, pieces, nodes, levels, rng)
        fit = replace(fit, tilts=[one + own for one, own in zip(added, fit.tilts, strict=True)])
    layers, model = census_model(fit, predictive, nodes, own_groups)
    seeds = partial(context.seeds, Purpose.COMPOSITE, 2)
    census = TiltedCensus(pieces, observed, indicators, len(groups), seeds, executor, layers, model)
    divisions, has_effects = [], bool(context.settings.composite.level_effects)
    for number, (cut, own) in enumerate(zip(cuts, moves[1:], strict=True)):
        seeds, parts = partial(context.seeds, Purpose.BREAKDOWNS, number), condensed(own.population, cut.parts)[0]
        tilts = breakdowns.part_tilts(fit, cut, context.sample, own.population, has_effects, seeds())
        area, part = (parts.groups - groups.starts[:2]).T
        if drift and len(part):
            of_parts = [cut.of_part(one.of_cell) for one in own.splits]
            levels = [(one.of_row, group[part]) for one, group in zip(own.splits, of_parts, strict=True)]
            parts, added = moved(own.beyond(drift, problem, drift.probability), fit, parts, nodes, levels, rng)
            tilts += sum(draws[group] for draws, group in zip(added[1:], of_parts, strict=True))
        layers = replace(census.layers[0], of_piece=area), Layer(tilts, part, 0 * tilts[:, 0])
        own_census = replace(census, pieces=parts, layers=layers, model=replace(model, part_variances=()))
        divisions.append(cut.division(own_census, seeds))
    return replace(census, divisions=tuple(divisions))


def _summarise(context: Context, census: TiltedCensus | AnsweredCensus, moves: list[Migration]) -> list[GroupEstimates]:
    asked, count, today = context.settings.estimate, len(context.groups), todays_people(context, moves)
    incomes = (census.model.predictive.incomes, context.sample.y) if isinstance(census, TiltedCensus) else ()
    has_negative = any(one.min() < 0 for one in incomes)

    def summarised(values: DrawnValues) -> GroupEstimates:
        found = GroupEstimates.from_draws(COMPOSITE, values.indicators, values.draws[:count], asked.confidence)
        found = replace(found, estimate=values.estimate[:count], allows_negative_incomes=has_negative)
        found = replace(found, people=today[0], people_variance=today[1])
        if values.is_given is not None:  # draws in four bytes would leave a trace of an error
            is_given, exact = values.is_given[:count], np.array([0 * found.estimate, found.estimate, found.estimate])
            mse, lower, upper = np.where(is_given, exact, np.array([found.mse, found.lower, found.upper]))
            found = replace(found, mse=mse, lower=lower, upper=upper, is_given=is_given)
        assert found.draws is not None
        return replace(found, draws=np.clip(found.draws, *found.bounds[:, :, None], out=found.draws))

    estimates = []
    if context.indicators.additive:
        additive = census.additive()
        estimates.append(summarised(additive))
        if context.benchmark is not None:
            parts, people = additive.estimate[count:], census.people()[count:]
            estimates.append(context.benchmark.of_posterior(estimates[0], parts, people, asked.confidence))
    estimates += [summarised(values) for values in census.ranked()]
    if asked.mse == "none":
        return [replace(one, mse=None, lower=None, upper=None, draws=None) for one in estimates]
    return estimates


def _linked(first: Context) -> list[Fit]:
    """Section 6: each period is fitted alone, and the areas' tilts are then drawn for all periods together."""
    if not first.settings.has_incomes:
        return [fit for chain in first.once(answers.fitted) for fit in chain.fits]
    fits = []
    for context in first.periods:
        with in_period(context.inputs.period):
            fits.append(_fit(context))
    samples, rng = [one.sample for one in first.periods], first.generator(Purpose.PERIODS, 3)
    return [fit.in_common() for fit in linked(fits, samples, len(first.groups.levels[0].codes), first.times, rng)]
