"""How far the nested-error model's predictions for the survey's own rows lie from what was observed.

The sampling error of the covariates cancels in this difference, so it shows a bias much sooner than the
difference between a model's estimate and the direct one.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from saepipe.arrays import GroupSums, slices
from saepipe.catalogue.methods import EB
from saepipe.estimates.columns import MEASURE
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import line_matrix
from saepipe.indicators.groups import Groups
from saepipe.indicators.sums import unit_values
from saepipe.inputs import Floats, Integers
from saepipe.methods import direct
from saepipe.methods.context import Context
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.engine.closed_forms import expected_values
from saepipe.models.eb import Fit

_BLOCK = 4096
_MOST_ABSORBED = 0.5  # beyond this share, what the linear argument leaves out would matter


def misfit(context: Context) -> GroupEstimates:
    """Each group's weighted mean of predicted minus observed values, with its variance in place of an MSE.

    That is the design variance, or the model's if it is larger, as it is when a sample misses the poor or the rich.
    Fitting the intercept and the variance removes a part of it, in proportion to the group's share of the sample.
    It is that of the REML fit, which HB shares.
    """
    fitted = context.once(nested_error.fit)
    estimator, fit, site = fitted.estimator, fitted.reml, fitted.estimator.sites.site
    sample, indicators = context.sample.one_per_household, direct.of(context).additive.indicators
    columns = {line: np.ones(len(sample.y)) for line in context.indicators.lines if isinstance(line, str)}
    lines = line_matrix(context.indicators.lines, {**columns, **sample.lines}, len(sample.y))
    slots, people = [indicator.slot for indicator in indicators], sample.people
    effects = estimator.effects(fit, fitted.y[None])
    mu = estimator.x @ fit.linear.coefficients[0] + effects.means()[0, site]
    variance = effects.variances()[0, site]
    expected, squares = _moments(mu, variance, estimator.band(fit), fit, lines)[:, slots]
    errors, variances = expected - unit_values(sample.y, lines)[slots], squares - expected**2
    errors = np.where(np.isnan(lines).any(axis=1), 0, errors)  # such rows are in no group
    absorbed = _explained_share(errors, fit.transform.forward(fitted.y)[0] - mu)

    means, mses = [], []
    for level in context.groups.levels:
        group, count = sample.groups[level.name], len(level.codes)
        found, sums = sample.means(errors.T, group, count), GroupSums(group, count)
        squared_total = np.maximum(sums(people) ** 2, 1e-300)
        by_model = sums(variances * people**2) / squared_total
        effective_share = squared_total / np.maximum(sums(people**2), 1e-300) / len(people)
        kept = 1 - np.minimum(effective_share[:, None] * absorbed, _MOST_ABSORBED)
        means.append(found.estimate)
        mses.append(kept * np.maximum(found.variance, by_model.T))
    return GroupEstimates(EB, indicators, np.concatenate(means), np.concatenate(mses))


def misfit_table(misfits: Sequence[GroupEstimates], groups: Groups) -> pl.DataFrame:
    """A row for each group above the areas, indicator and method."""
    places = groups.places
    rows = [
        (*places[group], *indicator.key, one.method.name, one.estimate[group, k], one.mse[group, k])
        for one in misfits
        if one.mse is not None
        for k, indicator in enumerate(one.indicators)
        for group in range(groups.starts[1], len(groups))
    ]
    schema = dict.fromkeys(("level", "area", *MEASURE, "method"), pl.String())
    return pl.DataFrame(rows, {**schema, "misfit": pl.Float64, "misfit_variance": pl.Float64}, orient="row")


def _explained_share(errors: Floats, residuals: Floats) -> Floats:
    """The R-squared of each row of `errors` (k, n) on the residuals and their squares."""
    scores = np.stack([residuals, residuals**2], axis=1)
    basis = np.linalg.qr(scores - scores.mean(axis=0)).Q
    centred = errors - errors.mean(axis=1, keepdims=True)
    return ((centred @ basis) ** 2).sum(axis=1) / np.maximum((centred**2).sum(axis=1), 1e-300)


def _moments(mu: Floats, variance: Floats, band: Integers, fit: Fit, lines: Floats) -> Floats:
    """The rows' expected values and squares, (2, slots, n)."""
    blocks = []
    for rows in slices(len(mu), _BLOCK):
        errors = fit.mixtures.of_units(band[rows])
        blocks.append(expected_values(mu[rows], variance[rows], errors, fit.transform, lines[rows], squares=True))
    return np.concatenate(blocks, axis=1).reshape(2, -1, len(mu))
