"""Fits one model for each indicator, and adds up the areas into levels and the total."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from saepipe.arrays import Floats, GroupSums, ratio, slices
from saepipe.catalogue.indicators import MEAN
from saepipe.catalogue.methods import FH
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.derived.relations import Columns, denominator
from saepipe.errors import InputError
from saepipe.estimates.values import GroupEstimates, kept_count
from saepipe.indicators.definitions import Indicator
from saepipe.methods.benchmarking import relations
from saepipe.methods.context import Context, Purpose
from saepipe.methods.fay_herriot import area_inputs, findings, periods
from saepipe.methods.fay_herriot.findings import IndicatorFit
from saepipe.methods.protocol import MethodResult
from saepipe.models.area_level.fit import AreaOptions, fit_areas
from saepipe.models.area_level.prediction import predict_areas
from saepipe.models.area_level.problem import Criterion, Unfittable
from saepipe.wording import listing, phrase, sentences

# The draws of one indicator take at most 80 MB, unless that would leave too few for a level's MSE.
_MOST_VALUES, _FEWEST_DRAWS = 20_000_000, 200


def refusals(settings: Settings) -> Iterator[str]:
    others = [kind.name for kind in settings.estimate.kinds if not (kind.is_additive or kind.is_shortfall)]
    if settings.area_model.scale == "arcsine" and others:
        yield f'area_model.scale = "arcsine" is for rates, not for {", ".join(others)}. Leave it at "auto".'


def check(context: Context) -> None:
    """A run goes on if any indicator can be fitted."""
    failures = []
    for indicator in (one for one in context.indicators.chosen if one not in context.indicators.undefined):
        try:
            _fit(context, indicator)
            return
        except Unfittable as error:
            failures.append(_unavailable(indicator, error))
    if failures:
        raise InputError(failures[0])


def estimate(context: Context) -> MethodResult:
    found: dict[Indicator, GroupEstimates] = {}
    fits, failures = [], []
    areas = context.groups.span(0)
    for indicator in sorted(context.indicators.chosen, key=lambda one: bool(one.base)):
        values = _empty(context, indicator)
        try:
            if indicator not in context.indicators.undefined:
                fit = _fit(context, indicator)
                values = _for_groups(context, values, fit, _people(context, indicator, _of_areas(found, areas)))
                fits.append(replace(fit, prediction=replace(fit.prediction, draws=np.empty(0))))
        except Unfittable as error:
            failures.append(_unavailable(indicator, error))
        found[indicator] = values
    if failures and not fits:
        raise InputError(failures[0])

    # The additive indicators come first. Those of one block have rows for the same groups.
    blocks: dict[tuple[bool, bool], list[GroupEstimates]] = {(True, True): [], (False, True): [], (False, False): []}
    possible = context.once(relations).imposed(_of_areas(found, areas))
    for one in context.indicators.chosen:
        moved = _moved(context, found[one], possible[one], _people(context, one, possible))
        blocks[one.function is None, _is_a_mean(one)].append(moved)
    estimates = [reduce(GroupEstimates.beside, block) for block in blocks.values() if block]
    if context.benchmark:
        estimates.append(_benchmarked(context, estimates[0]))
    if context.settings.estimate.mse == "none":
        estimates = [replace(one, mse=None, lower=None, upper=None, draws=None) for one in estimates]
    notices = [*_gaps(context, failures), *findings.notices(context, fits)]
    records = {findings.key(context, fit.indicator): findings.record(context, fit) for fit in fits}
    checks = [findings.check(context, fit) for fit in fits]
    return MethodResult(estimates, {FH.name: records}, notices, {findings.CHECKS: checks})


def _of_areas(found: dict[Indicator, GroupEstimates], areas: slice) -> Columns:
    return {one: values.estimate[areas, 0] for one, values in found.items()}


def _people(context: Context, indicator: Indicator, known: Columns) -> Floats:
    """(areas,): those whom the indicator is a mean over."""
    return context.people[context.groups.span(0)] * denominator(indicator, known)


def link_periods(first: Context) -> list[list[IndicatorFit] | Unfittable]:
    """For each indicator, every period's share of one fit."""
    found: list[list[IndicatorFit] | Unfittable] = []
    for indicator in first.indicators.chosen:
        try:
            found.append(periods.each_period(_fit_all(first, indicator), periods.same_indicator(first, indicator)))
        except Unfittable as error:
            found.append(error)
    return found


def _fit(context: Context, indicator: Indicator) -> IndicatorFit:
    if len(context.periods) == 1:
        return _fit_all(context, indicator)
    found = context.once_for_all(link_periods)[context.indicators.chosen.index(indicator)]
    if isinstance(found, Unfittable):
        raise found
    return found[context.place]


def _fit_all(context: Context, indicator: Indicator) -> IndicatorFit:
    section, estimate = context.settings.area_model, context.settings.estimate
    observations = periods.observations(context, indicator)
    covariates, copies = periods.covariates(context, observations)
    smooth = observations.size is not None if section.smooth == "auto" else section.smooth
    options = AreaOptions(None if section.scale == "auto" else section.scale, smooth, Criterion(section.fit))
    structure = replace(context.once(area_inputs.structure), times=context.times)
    model = fit_areas(observations, covariates, structure, options)
    count = _kept_draws(context)
    if _adds_up(context, indicator):
        count = min(estimate.draws, max(_MOST_VALUES // observations.estimate.size, _FEWEST_DRAWS, count))
    # Each indicator has the same random numbers, so that asking for one more changes no other's errors.
    predict = periods.predict if len(context.periods) > 1 else predict_areas
    prediction = predict(model, estimate.confidence, count, context.generator(Purpose.AREA_MODEL))
    of_model = model.scale.name, covariates.names, model.columns.fixed, model.linearised.sampling
    return IndicatorFit(indicator, observations, options, *of_model, prediction, copies)


def _kept_draws(context: Context) -> int:
    return kept_count(len(context.groups) * len(context.indicators.chosen), context.settings.estimate.draws)


def _is_a_mean(indicator: Indicator) -> bool:
    return indicator.kind.is_additive or indicator.kind.is_shortfall  # the Watts index is a mean too


def _adds_up(context: Context, indicator: Indicator) -> bool:
    return _is_a_mean(indicator) and bool(np.isfinite(context.people[0]))


def _empty(context: Context, indicator: Indicator) -> GroupEstimates:
    """With rows for the areas, and for the groups that can be made of them."""
    groups = context.groups
    wholes = context.once(area_inputs.groups_of_areas) if _adds_up(context, indicator) else {}
    has_row = np.repeat([place == 0 or place in wholes for place in range(len(groups.levels))], np.diff(groups.starts))
    draws = np.full((len(groups), 1, _kept_draws(context)), np.nan, np.float32)
    estimate, mse, lower, upper = np.full((4, len(groups), 1), np.nan)
    values = GroupEstimates(FH, (indicator,), estimate, mse, lower, upper, has_row, draws)
    return replace(values, understates_errors=np.zeros(estimate.shape, bool))


def _for_groups(context: Context, values: GroupEstimates, fit: IndicatorFit, people: Floats) -> GroupEstimates:
    """Fills the empty `values`. A group's estimate is its areas' mean, and its error comes from their joint draws."""
    groups, found, areas = context.groups, fit.prediction, context.groups.span(0)
    is_doubted = np.full(values.estimate.shape, fit.has_no_area_variance or fit.understates_inequality)
    is_doubted[areas] |= fit.has_rough_variance
    if context.inputs.has_survey and context.survey.outcome.has_long_tail(context.survey.people > 0):
        # Most samples miss the richest. That bias is shared, so no pooling of areas averages it away.
        is_doubted |= fit.indicator.kind.is_inequality
        is_doubted[areas.stop :] |= fit.indicator.kind is MEAN
    values = replace(values, allows_negative_incomes=fit.exceeds_bounds, understates_errors=is_doubted)
    assert not (values.mse is None or values.lower is None or values.upper is None or values.draws is None)
    lowest, highest = values.bounds[:, 0]
    estimate, draws, count = np.clip(found.estimate, lowest, highest), found.draws[:, 0], values.draws.shape[2]
    values.estimate[areas], values.mse[areas] = estimate, found.mse
    values.lower[areas], values.upper[areas] = found.lower, found.upper
    if adds_up := _adds_up(context, fit.indicator):
        draws = _with_shared_error(draws, fit, people)
    values.draws[areas, 0] = np.clip(draws[:, :count], lowest, highest)
    for place, group in context.once(area_inputs.groups_of_areas).items() if adds_up else ():
        span = groups.span(place)
        sums = GroupSums(group, span.stop - span.start)
        share = ratio(people, sums(people)[group])
        parts = slices(draws.shape[1], 1_000_000 // len(share))
        means = np.concatenate([sums(draws[:, part].T * share) for part in parts]).T
        values.estimate[span, 0] = sums(estimate[:, 0] * share)
        means += values.estimate[span] - means.mean(axis=1, keepdims=True)
        drawn = GroupEstimates.from_draws(FH, values.indicators, means[:, None], context.settings.estimate.confidence)
        values.mse[span], values.lower[span], values.upper[span] = drawn.mse, drawn.lower, drawn.upper
        values.draws[span, 0] = means[:, :count]
    return values


def _moved(context: Context, values: GroupEstimates, to: Floats, people: Floats) -> GroupEstimates:
    """With the areas at `to`, where they agree with the other indicators. The move joins the error."""
    assert not (values.mse is None or values.lower is None or values.upper is None or values.draws is None)
    groups, areas = context.groups, context.groups.span(0)
    move = np.zeros(values.estimate.shape)
    move[areas, 0] = to - values.estimate[areas, 0]
    for place, group in context.once(area_inputs.groups_of_areas).items():
        means = ratio(*GroupSums(group, group.max() + 1)(np.array([np.where(people > 0, to * people, 0), people])))
        move[groups.span(place), 0] = means - values.estimate[groups.span(place), 0]
    estimate = values.estimate + move
    estimate[areas, 0] = to
    values.draws[:] += move[:, :, None].astype(np.float32)
    lower, upper = values.lower + move, values.upper + move
    return replace(values, estimate=estimate, mse=values.mse + move**2, lower=lower, upper=upper)


def _with_shared_error(draws: Floats, fit: IndicatorFit, people: Floats) -> Floats:
    """A model that gives little weight to the samples with very rich households is a little low in every area.

    That is lost in an area's error, but not in a large group's. So the model's distance from the direct estimates, over
    all sampled areas, becomes an error that the areas share.
    """
    observed, is_sampled = fit.observations, fit.observations.is_sampled[:, 0]
    if observed.is_rate or fit.options.criterion is not Criterion.INTEGRATED or not is_sampled.any():
        return draws
    size = np.abs(fit.prediction.estimate[:, 0])
    distance = people[is_sampled] @ (observed.estimate - fit.prediction.estimate)[is_sampled, 0]
    share = distance / max(people[is_sampled] @ size[is_sampled], 1e-300)
    normal = np.random.default_rng(0).standard_normal(draws.shape[1])  # the same in every period
    return draws + np.outer(share * size, normal).astype(draws.dtype)


def _benchmarked(context: Context, plain: GroupEstimates) -> GroupEstimates:
    """Each part of an area has that area's value."""
    assert context.benchmark is not None
    parts, areas = context.benchmark.parts, context.groups.span(0)
    people, confidence = context.people[areas][parts.area], context.settings.estimate.confidence
    return context.benchmark.of_posterior(plain, plain.estimate[parts.area], people, confidence)


def _unavailable(indicator: Indicator, error: Unfittable) -> str:
    finding = phrase("The area-level model has no estimates of {indicator}.", indicator=indicator.name)
    return sentences(finding, *error.problems)


def _gaps(context: Context, failures: list[str]) -> Iterator[Notice]:
    """The estimates that were asked for, and that this model cannot give."""
    yield from (Notice(Code.ESTIMATES_UNAVAILABLE, message) for message in failures)
    area = context.groups.levels[0].of_cell
    if dividing := [level.name for level in context.groups.levels if not level.holds(area)]:
        message = phrase(
            "The area-level model has no estimates by {levels}, because it knows nothing of the parts of an area.",
            levels=listing(dividing),
        )
        yield Notice(Code.ESTIMATES_UNAVAILABLE, message)
    ranked = dict.fromkeys(one.name for one in context.indicators.ranked if not _is_a_mean(one))
    if context.settings.estimate.levels and ranked:
        message = phrase(
            "The area-level model gives {indicators} for the areas only, because a larger group's value does not "
            "follow from those of its areas.",
            indicators=listing(ranked),
        )
        yield Notice(Code.ESTIMATES_UNAVAILABLE, message)
