"""From the inputs to the table of estimates, in three stages: `fit`, `predict` and `summarise`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from saepipe.catalogue.methods import Need
from saepipe.catalogue.notices import Notice
from saepipe.census.profile import CensusProfile, census_profile
from saepipe.config import Settings
from saepipe.derived.completion import undefined_notices, with_counts, without_undefined
from saepipe.errors import in_period
from saepipe.estimates import rounding, table
from saepipe.estimates.columns import MEASURE, PLACE, is_measure, key_without
from saepipe.estimates.disclosure import Disclosure
from saepipe.estimates.flags import SUPPRESS
from saepipe.estimates.linked import LinkedDisclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.execution.executor import Executor
from saepipe.inputs import TOTAL, Inputs
from saepipe.methods import agreement, benchmarking, direct, imputations, methods_of
from saepipe.methods.context import Context
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.misfit import misfit_table
from saepipe.methods.protocol import Keys, Method, MethodResult
from saepipe.models.eb import FitSummary


@dataclass(frozen=True)
class Estimation:
    estimates: pl.DataFrame
    direct: pl.DataFrame  # of the additive indicators, whatever the methods: the checks need them
    values: tuple[GroupEstimates, ...]  # with their draws
    comparisons: pl.DataFrame  # of the models with the direct estimates
    model: dict[str, Any]
    checks: dict[str, Any]
    notices: tuple[Notice, ...]
    fit: FitSummary | None
    census: CensusProfile | None
    is_untold: pl.Series | bool = False  # the rows that depend on incomes that the survey does not show

    @property
    def uncontradicted(self) -> pl.DataFrame:
        """The rows from which other tables are derived. Those have no flags to warn their readers."""
        return self.estimates.filter(~(agreement.is_contradicted(self.estimates, self.comparisons) | self.is_untold))


def fit(inputs: Inputs, settings: Settings, executor: Executor, profile: CensusProfile | None = None) -> list[Context]:
    """What several methods share, for each period. Give the census's `profile` if it is known."""
    if inputs.census and not profile:
        profile = census_profile(inputs.census, executor)
    contexts = [Context(settings, one, executor, profile, place=place) for place, one in enumerate(inputs.by_period())]
    for context in contexts:
        context.siblings = contexts if len(contexts) > 1 else ()
        with in_period(context.inputs.period), executor.steady():
            if settings.estimate.needs(Need.NESTED_ERROR_FIT):
                context.once(nested_error.fit)
            source = direct.of(context)
            if len(settings.estimate.levels) > 1:  # levels that cross may pass the limit of withholding
                for kind in settings.estimate.method_kinds:
                    source.disclosure.of(kind, context.indicators.chosen)
            context.benchmark = benchmarking.benchmark(context)
    return contexts


def foresee(inputs: Inputs, settings: Settings, executor: Executor, profile: CensusProfile | None) -> None:
    """Raise the refusals that need no prediction."""
    for context in fit(inputs, settings, executor, profile):
        for method in methods_of(settings.estimate.methods):
            if check := getattr(method, "check", None):
                with in_period(context.inputs.period), executor.steady():
                    check(context.imputations[0] if imputations.runs_on_each(method, context) else context)


def predict(context: Context) -> list[MethodResult]:
    with context.executor.steady():
        return [_estimate(method, context) for method in methods_of(context.settings.estimate.methods)]


def _estimate(method: Method, context: Context) -> MethodResult:
    if imputations.runs_on_each(method, context):
        return imputations.of_each(partial(_estimate, method), context)
    if len(context.periods) > 1 and (prepare := getattr(method, "link_periods", None)):
        context.once_for_all(prepare)
    with in_period(context.inputs.period):
        return method.estimate(context)


def summarise(context: Context, results: Sequence[MethodResult]) -> Estimation:
    source, indicators = direct.of(context), context.indicators
    has_model = not all(kind.is_direct for kind in context.settings.estimate.method_kinds)
    as_table = table.Tabulator(
        context.groups,
        indicators,
        source.rows,
        context.census_rows,
        source.people,
        source.tied_fifths(),
        source.disclosure,
        _linked(context),
        context.settings.estimate.confidence,
        context.inputs.period,
    )

    def completed(values: GroupEstimates) -> GroupEstimates:
        if not values.method.is_direct:
            values = context.once(benchmarking.relations).with_possible_limits(values)
        return with_counts(without_undefined(values, indicators), indicators, source.people)

    values = tuple(completed(one) for result in results for one in result.estimates)
    listed, name = as_table(values), pl.col("indicator")
    if np.isnan(source.people[-1]) and has_model:
        # The model has no total, and the survey's must not be taken for it.
        listed = listed.filter(pl.col("level") != TOTAL)
    notices = [notice for result in results for notice in result.notices]
    notices += undefined_notices(indicators)
    notices += context.benchmark.notices(values) if context.benchmark else ()
    is_fitted = context.settings.estimate.needs(Need.NESTED_ERROR_FIT)
    additive = as_table([completed(source.additive)])
    comparisons = agreement.compare(
        context,
        listed.filter(name.is_in([one.name for one in indicators.chosen])),
        pl.concat([additive, *(as_table([completed(one)]) for one in (source.ranked_totals() if has_model else ()))]),
        misfit_table([result.misfit for result in results if result.misfit], context.groups),
    )
    asked = listed.filter(name.is_in([one.name for one in indicators.asked]))
    untold = imputations.untold(context)
    notices += imputations.notices(untold)
    is_untold = asked.select(pl.any_horizontal(is_measure(one.key) for one in untold)).to_series() if untold else False
    asked = asked.with_columns(flag=pl.when(is_untold).then(pl.lit(SUPPRESS)).otherwise("flag"))
    return Estimation(
        estimates=agreement.flagged(context, asked, comparisons),
        direct=additive,
        values=values,
        comparisons=comparisons,
        model={name: record for result in results for name, record in result.records.items()},
        checks={name: check for result in results for name, check in result.checks.items()},
        notices=tuple(dict.fromkeys(notices)),
        fit=context.once(nested_error.fit).summary if is_fitted else None,
        census=context.profile,
        is_untold=is_untold,
    )


def _linked(context: Context) -> LinkedDisclosure | None:
    settings, disclosure = context.settings, direct.of(context).disclosure
    if not (isinstance(disclosure, Disclosure) and settings.estimate.needs(Need.UNIT_COVARIATES)):
        return None
    if context.sample.census_row is None or settings.publish.min_survey < 2:
        return None
    return LinkedDisclosure(disclosure, context.sample, context.people, context.population)


def table_of_steps(context: Context, estimation: Estimation, config: Keys) -> pl.DataFrame:
    """What the rule of rounding needs to know beyond the table of estimates. It is stored with the run."""
    groups, indicators = context.groups, context.indicators
    group, place = np.indices((len(groups), len(indicators.listed))).reshape(2, -1)
    sizes = [direct.of(context).among(one).effective_rows + np.zeros(len(groups)) for one in indicators.listed]
    places = pl.DataFrame(table.row_labels(groups, indicators, group, place) | {"households": np.ravel(sizes, "F")})
    rows = estimation.estimates.join(places, on=[*PLACE, *MEASURE], nulls_equal=True, maintain_order="left")
    targets = rows.select(key_without("period")).clear()
    for values in estimation.values:
        if values.is_given is not None and values.method.is_benchmarked and context.inputs.targets:
            group, place = np.nonzero(values.is_given)
            listed = np.array([indicators.listed.index(one) for one in values.indicators], int)
            given = pl.DataFrame(table.row_labels(groups, indicators, group, listed[place]))
            given = given.filter(level=context.settings.estimate.benchmark)
            targets = targets.vstack(given.with_columns(method=pl.lit(values.method.name)).select(targets.columns))
    marked = targets.with_columns(is_target=True)
    rows = rows.join(marked, on=targets.columns, how="left", nulls_equal=True, maintain_order="left")
    return rounding.steps(rows.with_columns(pl.col("is_target").fill_null(False)), config)
