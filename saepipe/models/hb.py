"""Posterior draws of the model's parameters, under a flat prior on the coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from saepipe.arrays import Floats, concatenate, slices, take
from saepipe.models.eb import Estimator, Linear
from saepipe.models.gibbs.sampler import sample_mixed_model
from saepipe.models.gig import GigPrior, log_gig_integral, sample_gig
from saepipe.models.reml import Gls, MixedDesign


@dataclass(frozen=True)
class ParameterDraws(Linear):
    effects: Floats  # (draws, sites)
    r_hat: dict[str, float] | None = None  # only Markov chains have these
    effective_size: dict[str, float] | None = None


def sample_posterior(
    estimator: Estimator, w: Floats, prior: GigPrior | None, draws: int, rng: np.random.Generator
) -> ParameterDraws:
    """Given the working response `w` (1, n). A `prior` of None is uniform shrinkage, `(sigma2 + tau2)^-2`."""
    if estimator.subarea is not None and prior is not None:
        return _sample_two_fold(estimator, w, prior, draws, rng)
    design, statistics = estimator.design, estimator.design.statistics(w)

    def sigma2_given(ratio: Floats, gls: Gls) -> tuple[float, Floats, Floats]:
        if prior is None:
            return -design.degrees_of_freedom / 2, gls.residual_squares, 0 * ratio
        return prior.sigma2_given(ratio[:, None], gls.residual_squares, design.degrees_of_freedom)

    def log_density(log_ratio: Floats) -> Floats:
        """Of the log of `phi = tau2 / sigma2`, with `b`, the effects and `sigma2` integrated out."""
        gls = design.gls(statistics, np.exp(log_ratio)[:, None])
        from_prior = _log_uniform_shrinkage(log_ratio) if prior is None else prior.order * log_ratio
        return from_prior - gls.log_determinant / 2 + log_gig_integral(*sigma2_given(np.exp(log_ratio), gls))

    def given(ratio: Floats) -> ParameterDraws:
        gls = design.gls(statistics, ratio[:, None])
        sigma2 = sample_gig(rng, *sigma2_given(ratio, gls))
        noise = np.sqrt(sigma2)[:, None] * rng.standard_normal((len(ratio), estimator.x.shape[1]))
        coefficients = design.coefficients(statistics, gls, noise)
        return _with_effects(estimator, w, Linear(coefficients, sigma2, (ratio * sigma2)[:, None]), rng)

    ratios = _ratio_quantiles(log_density, rng.random(draws), design)
    return concatenate([given(ratios[part]) for part in slices(draws, _batch_size(design))])


def with_weights(
    draws: ParameterDraws, estimator: Estimator, w: Floats, residuals: Floats, rng: np.random.Generator
) -> ParameterDraws:
    """A pseudo-posterior: the unweighted posterior's `draws`, given the statistics of pseudo-EB in place of the sample.

    `sigma2` is multiplied by the ratio of the weighted to the unweighted mean squared residual, in a Bayesian
    bootstrap. Under a flat prior `b` is its weighted estimate plus that estimate's error in a sample from the model.
    The effects are drawn given the weighted means.
    """
    weight, sites = estimator.weight, estimator.sites
    assert weight is not None
    moments = np.stack([weight * residuals**2, weight, residuals**2, np.ones(len(weight))], axis=1)

    def given(sigma2: Floats, tau2: Floats) -> ParameterDraws:
        sums = rng.standard_exponential((len(sigma2), len(weight))) @ moments
        sigma2 = sigma2 * (sums[:, 0] / sums[:, 1]) / (sums[:, 2] / sums[:, 3])
        noise = np.sqrt(sigma2)[:, None] * rng.standard_normal((len(sigma2), len(weight)))
        noise += np.take(sites.unconditional(tau2).draw(rng), sites.site, axis=1)
        linear = Linear(sites.weighted_coefficients(w + noise, sigma2, tau2), sigma2, tau2)
        return _with_effects(estimator, w, linear, rng)

    parts = slices(len(draws.sigma2), min(_batch_size(estimator.design), 1_000_000 // len(weight)))
    weighted = concatenate([given(draws.sigma2[part], draws.tau2[part]) for part in parts])
    return replace(weighted, r_hat=draws.r_hat, effective_size=draws.effective_size)


def _batch_size(design: MixedDesign) -> int:
    return min(250, 4_000_000 // design.from_basis.size)


def _with_effects(estimator: Estimator, w: Floats, linear: Linear, rng: np.random.Generator) -> ParameterDraws:
    drawn = linear.coefficients, linear.sigma2, linear.tau2
    return ParameterDraws(*drawn, estimator.sites.effects(w, *drawn).draw(rng).astype(np.float32))


def plausible_variances(design: MixedDesign, w: Floats, fit: Linear, count: int, rng: np.random.Generator) -> Floats:
    """(count, 1 or 2) values of `tau2` that span what the survey leaves open.

    They are evenly spaced quantiles of each ratio's posterior under uniform shrinkage, the other held at its fit.
    """
    statistics = design.statistics(w)

    def log_density(which: int, log_ratio: Floats) -> Floats:
        ratios = np.repeat(fit.ratios, len(log_ratio), axis=0)
        ratios[:, which] = np.exp(log_ratio)
        return _log_uniform_shrinkage(log_ratio) - design.deviance(statistics, ratios) / 2

    chances = (np.arange(count) + 0.5) / count
    ratios = [
        _ratio_quantiles(partial(log_density, which), rng.permutation(chances), design)
        for which in range(fit.tau2.shape[1])
    ]
    return np.stack(ratios, axis=1) * fit.sigma2


def _log_uniform_shrinkage(log_ratio: Floats) -> Floats:
    """The prior `(1 + phi)^-2`, as a density of `log phi`."""
    return log_ratio - 2 * np.log1p(np.exp(log_ratio))


def _ratio_quantiles(log_density: Callable[[Floats], Floats], chances: Floats, design: MixedDesign) -> Floats:
    """Quantiles of `phi` from the density of its log, on a grid that closes in on where the mass lies."""
    low, high = -50.0, 18.0
    for points in (69, 61, 301):
        grid = np.linspace(low, high, points)
        logs = np.concatenate([log_density(grid[part]) for part in slices(points, _batch_size(design))])
        matters = np.flatnonzero(logs > logs.max() - 20)
        low, high = grid[max(matters[0] - 1, 0)], grid[min(matters[-1] + 1, points - 1)]
    density = np.exp(logs - logs.max())
    cumulative = np.r_[0, np.cumsum(density[1:] + density[:-1])]
    return np.exp(np.interp(chances * cumulative[-1], cumulative, grid))


def _sample_two_fold(
    estimator: Estimator, w: Floats, prior: GigPrior, draws: int, rng: np.random.Generator
) -> ParameterDraws:
    groups = [np.unique(labels, return_inverse=True)[1] for labels in (estimator.area, estimator.sites.site)]
    chain = sample_mixed_model(estimator.x, w[0], groups, prior, draws, rng)
    # Drawing the effects again, given the rest, covers the unsampled sites too.
    linear = Linear(chain.coefficients, chain.sigma2, chain.tau2)
    found = concatenate([_with_effects(estimator, w, take(linear, part), rng) for part in slices(draws, 50)])
    names = {"tau2_1": "tau2", "tau2_2": "tau2_subarea"}
    r_hat, sizes = (
        {names.get(key, key): value for key, value in of.items()} for of in (chain.r_hat, chain.effective_size)
    )
    return replace(found, r_hat=r_hat, effective_size=sizes)
