"""How the errors of the nested-error model are correlated between periods, when each period is fitted alone.

Effects that last, and a panel's errors, are drawn for all periods together. Each period's linear predictor then makes
errors in its coefficients and effects, and the engine turns those into errors of every indicator. The census's units
have new errors in each period. The methods keep their own MSEs, and take the correlations from here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from saepipe.arrays import Floats, Integers, concatenate, mean_and_variance, repeat, root_of, slices
from saepipe.derived.changes import correlation, errors_of, mse_of_difference
from saepipe.estimates.values import GroupEstimates, kept_count
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.engine.fused import Stream, drawn_sums
from saepipe.models.area_level.effects import WorkingData
from saepipe.models.area_level.persistence import Persistence
from saepipe.models.area_level.problem import AreaStructure
from saepipe.models.parameters import Parameters
from saepipe.survey.panel import Panel, PanelErrors

_DRAWS = 400
_BATCH_VALUES = 2_000_000
_USUAL_RATIO = 0.1  # of the effects' variance to the errors'


@dataclass(frozen=True)
class CoupledErrors:
    """One method's errors in one period."""

    mse: Floats  # (groups, indicators)
    errors: Floats  # (groups, indicators, K), joint over the periods
    share: Floats | float  # the correlation of the method's errors with those

    def mse_of_change(self, later: "CoupledErrors") -> Floats:
        found = correlation(self.errors, later.errors) * self.share * later.share
        return mse_of_difference(self.mse, later.mse, found)


@dataclass(frozen=True)
class Coupling:
    parameters: list[Parameters]  # for each period: the fit, moved by the errors that it might have made
    has_unmodelled_clusters: bool


def coupled(context: Context, values: GroupEstimates, all_values: Sequence[GroupEstimates]) -> CoupledErrors:
    assert values.mse is not None
    order = (*context.indicators.additive, *context.indicators.ranked)
    errors = context.once(_errors)[:, [order.index(one.rate or one) for one in values.indicators]]
    if values.method.is_benchmarked:
        plain = next(
            one.select(values.indicators)
            for one in all_values
            if one.method.benchmarked.name == values.method.name and set(values.indicators) <= {*one.indicators}
        )
        return CoupledErrors(values.mse, errors, np.abs(correlation(errors_of(values), errors_of(plain))))
    if not context.once_for_all(_coupling).has_unmodelled_clusters:
        return CoupledErrors(values.mse, errors, 1.0)
    # The model takes a cluster's effect for its area's, so other clusters would pass for a change.
    scales = np.where([one.rate is not None for one in values.indicators], context.people[:, None], 1)
    return CoupledErrors(np.maximum(values.mse, (errors**2).mean(axis=2) * scales**2), errors, 1.0)


def _errors(context: Context) -> Floats:
    """(groups, indicators, K), the additive indicators first."""
    parameters, engine = context.once_for_all(_coupling).parameters[context.place], nested_error.engine(context)
    stream, found = Stream.of(len(parameters), context.generator(Purpose.PERIODS, 1)), []
    if context.indicators.additive:
        found.append(engine.means(drawn_sums, parameters, "Linking the periods", stream).values)
    if context.indicators.ranked:
        found.append(engine.ranked(parameters, stream, "Linking the periods' ranks"))
    values = np.hstack(found)
    return np.nan_to_num(values - mean_and_variance(values)[0][:, :, None]).astype(np.float32)


def _coupling(first: Context) -> Coupling:
    periods, census = first.periods, first.population
    fits = [context.once(nested_error.fit) for context in periods]
    sites = [fit.estimator.sites.site for fit in fits]
    known = len(census.areas.codes) if census.cell_subarea is None else int(census.cell_subarea.max()) + 1
    site_area = None if census.cell_subarea is None else fits[0].estimator.site_area[:known]
    residuals = [fit.residuals for fit in fits]
    panel = Panel.of([context.sample.one_per_household for context in periods], sites, known)
    errors = panel.errors(residuals, [np.ones(len(one)) for one in residuals])
    roots = [root_of(one) for one in _effect_covariances(errors, residuals, site_area, first.times)]

    rng, batches = first.generator(Purpose.PERIODS, 2), []
    count = kept_count(len(first.groups) * len(first.indicators.chosen), _DRAWS)
    widest = max(len(fit.estimator.site_area) for fit in fits)
    for part in slices(count, _BATCH_VALUES // (len(periods) * max(len(errors.followed), widest, *map(len, sites)))):
        size = part.stop - part.start
        effects = np.tensordot(roots[0], rng.standard_normal((len(periods), size, widest)), 1)
        if site_area is not None:
            of_areas = np.tensordot(roots[1], rng.standard_normal(effects.shape), 1)
            for period, fit in enumerate(fits):
                own = fit.estimator.site_area
                effects[period, :, : len(own)] += of_areas[period][:, own]
        batches.append(tuple(_moved(*one) for one in zip(fits, effects, errors.draw(size, rng), strict=True)))
    return Coupling(list(concatenate(batches)), bool(errors.alike.any()))


def _effect_covariances(
    errors: PanelErrors, residuals: Sequence[Floats], site_area: Integers | None, times: Floats
) -> Floats:
    """(1 or 2, T, T): of a site's own effects, and with sub-areas, of an area's."""
    panel = errors.panel
    sites = [panel.site[cluster] for cluster in panel.cluster]
    rows = np.column_stack([np.bincount(site, None, panel.sites + 1)[:-1] for site in sites])
    totals = np.column_stack([np.bincount(*one, panel.sites + 1)[:-1] for one in zip(sites, residuals, strict=True)])
    data = WorkingData(totals / np.maximum(rows, 1), rows > 0, errors.site_covariance(), np.zeros(rows.shape))
    x = np.broadcast_to(np.eye(len(times)), (*rows.shape, len(times)))
    structure = AreaStructure(() if site_area is None else (site_area,), times=times)
    return Persistence.fit(data, x, np.ones(len(times)), structure, _USUAL_RATIO).covariances()


def _moved(fit: nested_error.SurveyFit, effects: Floats, errors: Floats) -> Parameters:
    """The truth that lies as far from the real fit as `effects` and `errors` would lead that fit astray."""
    estimator, count = fit.estimator, len(errors)
    linear, sites = repeat(fit.reml.linear, count), estimator.sites
    effects = fit.sigma * effects[:, : len(estimator.site_area)]
    w = effects[:, sites.site] + fit.sigma * errors
    if estimator.weight is None:
        statistics = estimator.design.statistics(w)
        slopes = estimator.design.coefficients(statistics, estimator.design.gls(statistics, linear.ratios))
    else:
        slopes = sites.weighted_coefficients(w, linear.sigma2, linear.tau2)
    missed = effects - sites.effects(w, slopes, linear.sigma2, linear.tau2).means()
    real = repeat(fit.predictive, count)
    moves = estimator.for_census(replace(real, coefficients=-slopes, effects=missed))
    scale = 1 / np.sqrt((errors**2).mean(axis=1, keepdims=True))
    return replace(
        real,
        coefficients=real.coefficients + moves.coefficients,
        effects=(real.effects + moves.effects).astype(np.float32),
        effect_variances=None,
        error_scales=np.repeat(scale, effects.shape[1], axis=1).astype(np.float32),
    )
