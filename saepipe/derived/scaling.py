"""Ratio benchmarking: area values are scaled until each region's mean equals its target.

With `e` the model's errors, `t` a target's error, and `S` a group's share of a region's value, a group's error is

    (e - sum S e_region) + sum S t

So a region has just its target's error, however far the model was from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from saepipe.arrays import Floats, GroupSums, Integers, mean_and_variance, normal_score, ratio
from saepipe.derived.relations import Interval, Relations, denominator, quotient
from saepipe.estimates.flags import is_rounding_error
from saepipe.estimates.values import GroupEstimates, kept
from saepipe.indicators.definitions import Indicator
from saepipe.indicators.groups import Groups, Parts

_LARGEST_LOG_FACTOR, _HALVINGS, _SWEEPS = 40.0, 60, 500
_MET = 1e-12  # relative


@dataclass(frozen=True)
class Targets:
    values: Floats  # (regions, indicators); NaN where there is none
    # (3, regions, indicators): the standard error, and the lengths of the interval below and above the value
    spreads: Floats
    confidence: float  # of that interval
    is_from_survey: bool  # the model's own, so that its error includes the model's


def spreads_of(values: GroupEstimates) -> Floats:
    """(3, groups, indicators), as in `Targets`."""
    assert values.mse is not None and values.lower is not None and values.upper is not None
    return np.maximum([np.sqrt(values.mse), values.estimate - values.lower, values.upper - values.estimate], 0)


def normal_spreads(se: Floats, confidence: float) -> Floats:
    margin = normal_score(confidence) * se
    return np.stack([se, margin, margin])


class Scaling:
    """The regions are the groups of `level`, which contains whole areas."""

    def __init__(self, level: str, groups: Groups, relations: Relations, seed: np.random.SeedSequence) -> None:
        place = [one.name for one in groups.levels].index(level)
        self.regions, self.span = groups.levels[place], groups.span(place)
        self.parts, self._relations, self._seed = Parts.of(groups), relations, seed
        self._n_groups, self._n_areas = len(groups), len(groups.levels[0].codes)
        self._area_region = self.regions.group_of(groups.levels[0].of_cell)

    def _held(self, plain: GroupEstimates, parts: Floats, people: Floats, targets: Targets) -> GroupEstimates:
        """`plain` benchmarked, from its estimates for the `parts` (parts, indicators) and their people."""
        by_part = self._adjusted(plain.indicators, np.where(people[:, None] > 0, parts, 0), people, targets.values)
        group_people = np.bincount(self.parts.whole, people, self._n_groups)
        known, sums = dict(zip(plain.indicators, by_part.T, strict=True)), GroupSums(self.parts.whole, self._n_groups)
        weights = np.array([people * denominator(one, known) for one in plain.indicators])
        shares = np.where(weights > 0, by_part.T * ratio(weights, sums(weights)[:, self.parts.whole]), 0).T
        estimate = np.where(sums(weights) > 0, sums(shares.T), np.nan).T

        has_target = np.isfinite(targets.values) & (estimate[self.span] > 0)
        overlap = self._by_region(people).tocoo()
        is_whole = np.isclose(overlap.data, group_people[self.span][overlap.col], rtol=1e-9, atol=0)
        is_free = (overlap.data > 0)[:, None] & ~(is_whole[:, None] & has_target[overlap.col])
        is_given = np.column_stack([np.bincount(overlap.row, one, self._n_groups) == 0 for one in is_free.T])
        # A quotient's regions count by their denominators, which need targets too.
        is_one_region = np.bincount(overlap.row, overlap.data > 0, self._n_groups) <= 1
        for place, one in enumerate(plain.indicators):
            is_given[:, place] &= is_one_region | is_given[:, list(map(plain.indicators.index, one.base))].all(axis=1)
        values = replace(plain, method=plain.method.benchmarked, estimate=estimate, is_given=is_given)
        if plain.mse is None:
            return values
        region = self._area_region[self.parts.area]
        slopes = shares / np.where(has_target, estimate[self.span], np.inf)[region]
        # A value that only follows another's target from the survey has some of that target's error.
        followed = np.where(has_target[region], 0, np.nan_to_num(by_part - parts)) * targets.is_from_survey
        moves = np.nan_to_num(ratio(sums(followed.T * weights), sums(weights))).T
        return self._with_errors(values, plain, slopes, np.abs(moves), targets)

    def _by_region(self, of_parts: Floats) -> sparse.csr_array:
        """(groups, regions) sums."""
        places = self.parts.whole, self._area_region[self.parts.area]
        return sparse.csr_array((np.nan_to_num(of_parts), places), (self._n_groups, len(self.regions.codes)))

    def _adjusted(self, indicators: Sequence[Indicator], values: Floats, people: Floats, targets: Floats) -> Floats:
        """An area's parts follow the area, so that every level still adds up to the same total."""
        areas, levels = slice(self._n_areas), self.parts.groups
        by_area = self._rescaled(indicators, values[areas], people[areas], self._area_region, targets)
        spans = (levels.span(level) for level in range(1, len(levels.levels)))
        others = (self._rescaled(indicators, values[s], people[s], self.parts.area[s], by_area) for s in spans)
        return np.concatenate([by_area, *others])

    def _rescaled(
        self, indicators: Sequence[Indicator], values: Floats, people: Floats, region: Integers, targets: Floats
    ) -> Floats:
        """One indicator at a time, within the bounds that the earlier ones set. Values with no target give way last."""
        known: dict[Indicator, Floats] = {}
        wholes = [whole for whole in self._relations.wholes if whole[0] in indicators]
        alone = [one for one in self._relations.order if not (one.top or any(one in whole for whole in wholes))]
        order = [(one, indicators.index(one)) for one in alone if one in indicators]
        for one, place in order:
            bounds = self._relations.bounds(one, known, len(values))
            known[one] = _to_targets(values[:, place], people, region, targets[:, place], bounds)
        for one, place in order:
            if (is_lacking := np.isnan(known[one])).any():
                own, other = values[:, place], self._relations.partner(one)
                if other in known:
                    own = own * np.nan_to_num(ratio(known[other], values[:, indicators.index(other)]), nan=1)
                bounded = np.clip(own, *self._relations.bounds(one, known, len(values))[0])
                known[one] = np.where(is_lacking, bounded, known[one])
        for whole in wholes:
            inside = (one for one in indicators if {*(one.top or [one])} <= {*whole})
            wanted = {one: targets[:, indicators.index(one)] for one in inside}
            table, weights = values[:, [indicators.index(one) for one in whole]], people * denominator(whole[0], known)
            known |= zip(whole, _raked(whole, table, weights, region, wanted).T, strict=True)
        return np.column_stack([quotient(one, known) if one.top else known[one] for one in indicators])

    def _with_errors(
        self, values: GroupEstimates, plain: GroupEstimates, slopes: Floats, moves: Floats, targets: Targets
    ) -> GroupEstimates:
        """`slopes` (parts, indicators) add up to `S`. Each side of an interval is combined as the standard error is.

        A target from the survey has the model's own error, and an independent rest: a best predictor's error is
        uncorrelated with its distance from the direct estimate.
        """
        assert plain.draws is not None and values.is_given is not None
        own, draws, confidence = spreads_of(plain), np.empty_like(plain.draws), targets.confidence
        of_regions, of_targets = np.nan_to_num(own[:, self.span]), np.nan_to_num(targets.spreads)
        with np.errstate(divide="ignore", invalid="ignore"):
            common = np.fmin(of_targets[0] / of_regions[0], 1) * targets.is_from_survey
            # Errors grow with a factor above 1. One below it shows a faulty model, and is no gain in precision.
            growth = np.where(values.is_given, 0, np.fmax(values.estimate / plain.estimate, 1))
        rest = np.maximum(of_targets**2 - (common * of_regions) ** 2, 0)
        normal = np.random.default_rng(self._seed).standard_normal((len(common), draws.shape[2]))
        spreads = np.empty_like(own)
        for place in range(len(values.indicators)):
            s, errors = self._by_region(slopes[:, place]), plain.estimate[:, place, None] - plain.draws[:, place]
            regional = np.nan_to_num(errors[self.span])
            within = growth[:, place, None] * (errors - s @ regional - self._reweighting(values, plain, place, s))
            modelled = within + s @ (common[:, place, None] * regional)
            before, after = (mean_and_variance(one**2)[0] for one in (errors, modelled))
            # An area that was observed in full has no error of its own. So its error is how far it was moved.
            is_certain = ~(before > 0) | is_rounding_error(own[0, :, place], plain.estimate[:, place])
            of_model = own[:, :, place] ** 2 * after / np.where(is_certain, 1, before)
            moved = np.fmax(np.sqrt(after), np.abs(values.estimate - plain.estimate)[:, place])
            of_model = np.where(is_certain, normal_spreads(np.nan_to_num(moved), confidence) ** 2, of_model)
            weights, variances = s.power(2), of_targets[0, :, place] ** 2
            squares = of_model + _passed_on(weights, rest[:, :, place], variances, confidence)
            # The model's errors in the regions are correlated, but the targets' are not.
            of_sums = _passed_on(weights, of_targets[:, :, place] ** 2, variances, confidence)
            spreads[:, :, place] = np.sqrt(np.where(values.is_given[:, place], of_sums, squares))
            noise = s @ (np.sqrt(rest[0, :, place, None]) * normal)
            draws[:, place] = values.estimate[:, place, None] - modelled - noise
        spreads = np.where(np.isnan(own), np.nan, np.hypot(spreads, normal_spreads(moves, confidence)))
        lower, upper = values.estimate - spreads[1], values.estimate + spreads[2]
        return replace(values, mse=spreads[0] ** 2, lower=lower, upper=upper, draws=kept(draws))

    def _reweighting(self, values: GroupEstimates, plain: GroupEstimates, place: int, s: sparse.csr_array) -> Floats:
        """(groups, B): a quotient's regions were moved apart, so the errors of their denominators matter more."""
        assert plain.draws is not None
        if not (base := list(map(plain.indicators.index, plain.indicators[place].base))):
            return np.zeros(1)
        drawn, estimate = plain.draws[self.span][:, base].sum(axis=1), plain.estimate[self.span][:, base].sum(axis=1)
        relative, total = np.nan_to_num(ratio(drawn, estimate[:, None]) - 1), s.sum(axis=1)[:, None].clip(1e-300)
        moved = np.nan_to_num(values.estimate - plain.estimate)[self.span, place, None]
        return (s @ (relative * moved) - (s @ relative) * (s @ moved) / total) / total


def _passed_on(weights: sparse.csr_array, squares: Floats, variances: Floats, confidence: float) -> Floats:
    """(3, groups), from the regions' squared spreads (3, regions).

    What a side has beyond a normal interval's comes from few clusters or from skewness, and fades in a sum of regions.
    So it counts by the region's share of the targets' `variances`, as in Satterthwaite's degrees of freedom.
    """
    normal, whole = normal_spreads(np.sqrt(squares[0]), confidence) ** 2, weights @ variances
    beyond = weights.power(2) @ (variances * (squares - normal)).T / np.where(whole > 0, whole, np.inf)[:, None]
    return np.maximum(weights @ normal.T + beyond, 0).T


def _raked(
    whole: Sequence[Indicator], table: Floats, people: Floats, region: Integers, targets: Mapping[Indicator, Floats]
) -> Floats:
    """Shares (n, whole) that still add up to 1, and meet the regions' targets for them and for their ratios.

    Each target in turn multiplies the odds in its region (Deming and Stephan 1940).
    """
    given = np.array([targets[one] for one in whole]).T
    table, sums, rules = table.copy(), GroupSums(region, len(given)), []
    # The others' targets must leave room for a share that has none.
    own = ratio(sums(np.nan_to_num(table).T * people), sums(people)).T
    lacking, total = np.where(np.isnan(given), own, 0).sum(axis=1), np.nansum(given, axis=1)
    room = np.where((total > 1 - 1e-9) | np.isfinite(given).all(axis=1), ratio(1 - lacking, total), 1)
    for one, target in targets.items():
        sides = (one.top, one.base) if one.top else ([one], whole)
        top, base = (np.array([part in side for part in whole]) for side in sides)
        rules.append((top, base & ~top, target if one.top else target * room))
    for _ in range(_SWEEPS):
        before = table.copy()
        for counted, rest, target in rules:
            inside, outside = (np.nansum(table[:, side], axis=1) for side in (counted, rest))
            with np.errstate(divide="ignore", invalid="ignore"):
                odds = target / (1 - target) * sums(outside * people) / sums(inside * people)
            odds = np.where(np.isfinite(odds) & (odds > 0), odds, 1)[region]
            kept = np.nan_to_num(ratio(inside + outside, odds * inside + outside))
            table[:, counted] *= (odds * kept)[:, None]
            table[:, rest] *= kept[:, None]
        if not np.any(np.abs(table - before) > _MET):
            break
    return table


def _to_targets(
    values: Floats, people: Floats, region: Integers, targets: Floats, bounds: Sequence[Interval]
) -> Floats:
    """One factor for each region; NaN without a target.

    A value stops at its bound, and the others make up the rest. The first of the `bounds` that allows the target holds.
    """
    wanted = targets * np.bincount(region, people, len(targets))

    def totals(of: Floats) -> Floats:
        return np.bincount(region, of * people, len(targets)).astype(float)

    with np.errstate(divide="ignore", invalid="ignore"):
        factor = wanted / totals(values)
    scaled = values * np.where(np.isfinite(factor) & (factor > 0), factor, 1)[region]
    found, is_open = scaled, np.isfinite(targets)
    for low, high in bounds:
        is_open &= np.bincount(region, (scaled < low) | (scaled > high), len(targets)) > 0
        if not is_open.any():
            break
        log_factor = np.zeros(len(targets))
        for step in _LARGEST_LOG_FACTOR / 2 ** np.arange(1.0, _HALVINGS):
            is_short = totals(np.clip(scaled * np.exp(log_factor)[region], low, high)) < wanted
            log_factor += np.where(is_short, step, -step)
        bounded = np.clip(scaled * np.exp(log_factor)[region], low, high)
        is_met = is_open & (np.abs(totals(bounded) - wanted) <= _MET * np.abs(wanted))
        found, is_open = np.where(is_met[region], bounded, found), is_open & ~is_met
    return np.where(np.isfinite(targets)[region], found, np.nan)
