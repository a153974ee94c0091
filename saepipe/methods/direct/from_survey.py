"""Direct estimates for every level, from the survey alone."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

import numpy as np

from saepipe.catalogue.indicators import MEAN, QSR, SHARE, Sum
from saepipe.catalogue.methods import DIRECT
from saepipe.catalogue.notices import Code, Notice
from saepipe.derived.benchmark import DirectBenchmark
from saepipe.derived.changes import ChangeErrors
from saepipe.derived.completion import with_counts
from saepipe.estimates.disclosure import Disclosure
from saepipe.estimates.flags import is_dominated, understates_inequality
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators import ranked
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, Floats, Integers
from saepipe.methods.context import Context, Purpose
from saepipe.methods.direct import changes
from saepipe.methods.protocol import MethodResult
from saepipe.models.area_level.gaps import with_stand_ins
from saepipe.models.area_level.problem import AreaObservations
from saepipe.survey.design import shares_of
from saepipe.survey.intervals import beta_interval, student_interval, upper_on_log_scale
from saepipe.survey.outcome import Variable
from saepipe.survey.overlap import Round
from saepipe.wording import phrase, plural, sentences

_ENOUGH_TO_SHOW_A_TAIL = 1000  # effective rows. A smaller survey that misses the rich looks as if there were none


class FromSurvey:
    """With a `denominator`, of the people that it counts."""

    benchmark = DirectBenchmark

    def __init__(self, context: Context, denominator: Variable | None = None) -> None:
        self.context: Context = weakref.proxy(context)  # it holds this, and a cycle would keep a study's draws alive
        self.survey = survey = context.survey.among(denominator)
        groups, publish, people = context.groups, context.settings.publish, context.inputs.domains.people
        self._groups = groups.of_rows(survey)
        self.sizes = survey.sizes(self._groups, len(groups))
        self.rows: Floats = groups.survey_rows(survey).astype(float)  # (groups,) sampled households
        self.effective_rows = self.sizes.effective_rows
        totals = None if people is None or context.inputs.census else groups.totals(people)
        units = census.cell_units if (census := context.inputs.census) else None
        lines = context.indicators.lines
        self.disclosure = Disclosure(survey, groups, lines, context.census_rows, publish, totals, units)

        measured = [one for one in context.indicators.additive if one.is_measured_by(survey.outcome)]
        self._means = self.additive = self._estimate_means(tuple(one for one in measured if one.among == denominator))
        others = dict.fromkeys(one.among for one in measured if one.among and not denominator)
        self._among = {among: type(self)(context, among) for among in others}
        if others:
            parts = (one._means for one in self._among.values())
            self.additive = reduce(GroupEstimates.beside, parts, self._means).select(measured)

    def among(self, indicator: Indicator) -> "FromSurvey":
        """That of the people whom the indicator is a mean over."""
        return self._among.get(indicator.among, self) if indicator.among else self

    def result(self) -> MethodResult:
        """Each denominator has a sample size of its own, and so a part of its own."""
        parts = [one._means for one in (self, *self._among.values())]
        parts[:1] = [parts[0].beside(self._totals())] if self._has_totals else parts[:1]
        parts += [self._ranked] if self.context.indicators.ranked else []
        if not (lone := self.survey.design.lone_strata):
            return MethodResult(parts)
        count = plural("{count:,} stratum has a single cluster.", "{count:,} strata have a single cluster.", lone)
        advice = phrase(
            "Such a cluster is centred on the grand mean, so direct variances are rough. "
            "Merge such a stratum with a similar one in survey.strata."
        )
        return MethodResult(parts, notices=[Notice(Code.SINGLE_CLUSTER_STRATUM, sentences(count, advice))])

    @property
    def _has_totals(self) -> bool:
        return bool(self.context.indicators.counts) and bool(np.isnan(self.context.people).all())

    @cached_property
    def people(self) -> Floats:
        """(groups,): what turns a rate into a count. Where no table gives the population, the weights do."""
        if not self._has_totals:
            return self.context.people
        ones = np.ones((self.survey.rows, 1))
        return self.survey.design.totals(ones, self.survey.people, self._groups, len(self.rows)).estimate[:, 0]

    def _totals(self) -> GroupEstimates:
        """Weighted totals. Their errors include that of the population, and their intervals those of the rates."""
        survey, indicators, confidence = self.survey, self.context.indicators, self.context.settings.estimate.confidence
        counts = with_counts(self._means, indicators, self.people).select(indicators.counts)
        values = np.column_stack([one.values(survey.outcome) for one in counts.indicators])
        variance = survey.design.totals(values, survey.people, self._groups, len(self.rows)).variance
        lower, upper = student_interval(counts.estimate, variance, self.sizes, confidence)
        assert counts.lower is not None and counts.upper is not None
        return replace(counts, mse=variance, lower=np.fmin(lower, counts.lower), upper=np.fmax(upper, counts.upper))

    def holding(self, indicator: Indicator) -> GroupEstimates:
        """The estimates among which that indicator's are, if it has any."""
        return self.additive if indicator.function is None else self._ranked

    def _estimate_means(self, indicators: tuple[Indicator, ...]) -> GroupEstimates:
        values = np.reshape([one.values(self.survey.outcome) for one in indicators], (-1, self.survey.rows)).T
        means = self.survey.means(values, self._groups, len(self.rows))
        return self._with_interval(indicators, means.estimate, means.variance)

    @cached_property
    def _ranked(self) -> GroupEstimates:
        return self._estimate_ranked(self._groups)

    def ranked_totals(self) -> list[GroupEstimates]:
        """For the checks, which compare no smaller group's. There are none if the survey lacks one of their lines."""
        chosen, columns = self.context.indicators.ranked, self.context.settings.estimate.line_columns
        if not chosen or any(one.line in columns and one.line not in self.survey.lines for one in chosen):
            return []
        return [self._estimate_ranked(self._groups[:, -1:])]

    def _estimate_ranked(self, groups: Integers) -> GroupEstimates:
        """With variances from the design's replicates."""
        context = self.context
        rng, indicators = context.generator(Purpose.DIRECT), context.indicators
        replicates = self.survey.design.replicates(context.settings.estimate.replicates, rng)
        values, variances = np.full((2, len(self.rows), len(indicators.ranked)), np.nan)
        for group, rows in ranked.members_by_income(self.survey.y, self.survey.people, groups):
            statistics = partial(ranked.of_rows, indicators.functions, self.survey.amount, self.survey.people, rows)
            values[group], variances[group] = statistics()[:, 0], replicates.variance(statistics, rows)
        variances[variances < 1e-24 * values**2] = 0
        return self._with_interval(indicators.ranked, values, variances)

    def _with_interval(self, indicators: tuple[Indicator, ...], estimate: Floats, variance: Floats) -> GroupEstimates:
        sizes, outcome, confidence = self.sizes, self.survey.outcome, self.context.settings.estimate.confidence
        limits = student_interval(estimate, variance, sizes, confidence)
        rates = [place for place, indicator in enumerate(indicators) if indicator.kind.is_proportion]
        limits[:, :, rates] = beta_interval(estimate[:, rates], variance[:, rates], sizes, confidence)
        lower, upper = limits
        if has_long_tail := outcome.has_long_tail(self.survey.people > 0):
            means = [place for place, indicator in enumerate(indicators) if indicator.kind is MEAN]
            upper[:, means] = upper_on_log_scale(estimate[:, means], upper[:, means])
            # A group that misses the rich has too little inequality and variance. The whole survey misses fewer.
            unequal = [place for place, indicator in enumerate(indicators) if indicator.kind.is_inequality]
            usual = variance[-1] * sizes.effective_rows[-1] / np.maximum(sizes.effective_rows, 1)[:, None]
            widest = student_interval(estimate, np.where(variance > 0, usual, 0), sizes, confidence)[1]
            upper[:, unequal] = np.where(widest > upper, widest, upper)[:, unequal]
        is_rough = np.array([bool(one.kind.cuts) for one in indicators], bool)
        is_rough &= not self.survey.design.measures_quantiles
        may_miss_rich = has_long_tail or sizes.effective_rows[-1] < _ENOUGH_TO_SHOW_A_TAIL
        return replace(
            GroupEstimates(DIRECT, indicators, estimate, variance, lower, upper, has_row=self.rows > 0),
            allows_negative_incomes=outcome.has_negative_values,
            understates_errors=understates_inequality(indicators, sizes.effective_rows, may_miss_rich) | is_rough,
            clusters=sizes.clusters,
            effective_clusters=sizes.effective_clusters,
        )

    def tied_fifths(self) -> np.ndarray | None:
        """(groups,): where equal incomes distort the quintile share ratio, if that is asked for."""
        if QSR not in self.context.settings.estimate.kinds:
            return None
        is_tied, y, people = np.zeros(len(self.rows), bool), self.survey.y, self.survey.people
        for group, rows in ranked.members_by_income(y, people, self._groups):
            (is_tied[group],) = ranked.has_tied_fifth(ranked.Distribution(y[None, rows], people[None, rows]))
        return is_tied

    def with_sizes(self, found: AreaObservations, indicator: Indicator) -> AreaObservations:
        """With what is known of each area's sample, from which an area-level model smooths the variances."""
        areas, sizes = self.context.groups.span(0), self.among(indicator).sizes
        is_unmeasured = is_dominated(sizes.clusters, sizes.effective_clusters)[areas, None]
        found = replace(
            found,
            variance=np.where(is_unmeasured, np.nan, found.variance),
            rows=sizes.rows[areas, None],
            effective_rows=sizes.effective_rows[areas, None],
            clusters=sizes.clusters[areas, None],
            retained=sizes.retained[areas, None],
            unseen=np.full(found.estimate.shape, np.nan),
        )
        is_known = indicator in self.holding(indicator).indicators
        if indicator.among or not is_known or not self.context.settings.area_model.smooth:
            return found
        indicators = self.context.indicators
        if indicator.kind.is_shortfall:
            parts = [Variable(Sum.POOR, indicators.lines[indicators.line_number(indicator) - 1])]
        else:
            parts = self.survey.outcome.divided_by(indicator.variable, indicators.lines) if indicator.variable else []
        return with_stand_ins(found, self._shares(parts[0])) if parts else found

    def _shares(self, part: Variable) -> AreaObservations:
        """Of the poor or of a ratio's denominator, whether or not the run asks for them, unless they are withheld."""
        survey, areas = self.survey, self.context.groups.span(0)
        shares = survey.means(survey.outcome.values(part)[:, None], survey.groups[AREA], areas.stop)
        is_withheld = self.disclosure.direct([Indicator(SHARE, None, variable=part)])[areas]
        estimate, variance = np.where(is_withheld, np.nan, [shares.estimate, shares.variance])
        return AreaObservations(estimate, variance)

    @cached_property
    def round(self) -> Round:
        return Round(self.survey.design, shares_of(self.survey.people, self._groups, len(self.rows)))

    def change_errors(self, later: Context, first: GroupEstimates, second: GroupEstimates) -> ChangeErrors:
        indicator = second.indicators[0]
        return changes.change_errors(self.among(indicator), later.once(FromSurvey).among(indicator), first, second)

    def area_correlation(self, indicators: Sequence[Indicator]) -> Floats:
        """(areas, T, T) of the sampling errors of one indicator, as each period has it."""
        return changes.area_correlation(self.context, indicators)
