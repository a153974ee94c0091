"""The HB fit: a prior under which the reported moments exist, and parameter draws from the posterior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from saepipe.arrays import Floats, repeat, take
from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.models.eb import Estimator, Fit
from saepipe.models.gibbs.sampler import LARGEST_R_HAT
from saepipe.models.gig import GigPrior
from saepipe.models.hb import ParameterDraws, sample_posterior, with_weights
from saepipe.models.mixture import Mixture, draw_mixtures
from saepipe.models.parameters import Parameters
from saepipe.models.transform import typical_income
from saepipe.wording import phrase, sentences

_MOST_MIXTURES = 250  # distinct ones; further draws reuse them
_SMALLEST_EFFECTIVE_SIZE = 100


@dataclass(frozen=True)
class HbFit:
    estimator: Estimator
    start: Fit  # the REML fit, whose transformation the posterior keeps
    prior: GigPrior | None  # None for uniform shrinkage
    posterior: ParameterDraws
    sigma2: Floats  # of the errors that are drawn
    draws: Parameters


def fit_hb(context: Context) -> HbFit:
    fitted, count = context.once(nested_error.fit), context.settings.estimate.draws
    estimator, start, y = fitted.estimator, fitted.reml, fitted.y
    prior = choose_prior(context)
    rng, w = context.generator(Purpose.POSTERIOR), estimator.working_response(start, y[None])
    posterior = sample_posterior(estimator.unweighted(), w, prior, count, rng)
    if estimator.weight is not None:
        posterior = with_weights(posterior, estimator, w, estimator.working_residuals(start, y[None])[0], rng)

    errors, sigma2, scales = Mixture.normal(posterior.sigma2), posterior.sigma2, None
    if start.pilots:
        mixtures = _draw_mixtures(start, min(count, _MOST_MIXTURES), rng)
        errors = take(mixtures, np.arange(count) % _MOST_MIXTURES)
        sigma2 = start.errors.variance if start.local else errors.variance
        scales = estimator.draw_error_scales(start, y, count, rng)
    transform, bands = repeat(start.transform, count), start.local.bands if start.local else None
    draws = Parameters(posterior.coefficients, transform, errors, posterior.effects, None, scales, bands=bands)
    return HbFit(estimator, start, prior, posterior, sigma2, estimator.for_census(draws))


def _draw_mixtures(start: Fit, count: int, rng: np.random.Generator) -> Mixture:
    shape, sigma2 = start.pilots[-1].residuals, start.errors.variance[0]
    if start.local:
        return start.local.resampled(shape, count, rng)
    return draw_mixtures(shape, sigma2, count, rng)


def choose_prior(context: Context) -> GigPrior | None:
    """An income's posterior moment of order r exists if `gamma^2 > r^2 (c + h)` (Gardini, theorem 5.3).

    `h` is the largest leverage, and `c sigma2` the variance of the errors' widest component. An unsampled
    area needs `gamma^2 > r^2 (1 + x'Lx)` as well. We report variances, so r is 2; the default allows 3.
    Weights multiply the variance of `b`, and so the leverages, by about Kish's design effect.
    """
    asked, census = context.settings.prior, context.once(nested_error.leverages)
    if asked.family == "uniform-shrinkage":
        return None
    fitted = context.once(nested_error.fit)
    start, weight = fitted.reml, fitted.estimator.weight
    widest = max(start.mixtures.variances.max() / start.errors.variance[0], 1)
    design_effect = 1 if weight is None else np.mean(weight**2) / np.mean(weight) ** 2
    leverage = design_effect * census.leverage
    least = 2 * math.sqrt(max(widest + leverage, 1 + design_effect * census.area_leverage))
    gamma = max(3 * math.sqrt(widest + leverage), 1.1 * least) if asked.gamma == "auto" else asked.gamma
    is_bounded = all(kind.is_bounded for kind in context.settings.estimate.kinds)
    if gamma <= least and not is_bounded:
        raise InputError(
            f"prior.gamma = {gamma:g} is too small: the posterior variance of an area's income exists only if "
            f'gamma is above {least:.3f}. Raise it, or use "auto".'
        )

    delta = asked.delta
    if context.settings.model.shift == "auto" and start.transform.power is None:
        # A large shift shrinks every variance by the square of this slope, and a fixed delta would swamp them.
        typical = typical_income(context.sample.one_per_household.y[None])[0]
        delta *= typical / (typical + start.transform.shift[0])
    return GigPrior(asked.lambda_, float(delta), float(gamma))


def notices(context: Context, hb: HbFit) -> Iterator[Notice]:
    if hb.prior is None:
        message = phrase(
            "Under the uniform shrinkage prior the posterior mean and variance of an area's mean do not exist: the "
            'values given are averages of draws that never settle. Publish with prior.family = "gig".'
        )
        yield Notice(Code.NO_POSTERIOR_MEAN, message)
    else:
        yield from _prior_against_data(context, hb, hb.prior)
    r_hat, sizes = hb.posterior.r_hat, hb.posterior.effective_size
    if r_hat and sizes and (max(r_hat.values()) > LARGEST_R_HAT or min(sizes.values()) < _SMALLEST_EFFECTIVE_SIZE):
        message = phrase(
            "The Gibbs sampler's R-hat reaches {r_hat:.3f} (it should be under {largest}), and its effective sample "
            "size falls to {size:.0f} (it should be over {smallest}). Raise estimate.draws.",
            r_hat=max(r_hat.values()),
            largest=LARGEST_R_HAT,
            size=min(sizes.values()),
            smallest=_SMALLEST_EFFECTIVE_SIZE,
        )
        yield Notice(Code.POOR_CONVERGENCE, message)


def _prior_against_data(context: Context, hb: HbFit, prior: GigPrior) -> Iterator[Notice]:
    draws = np.c_[hb.posterior.sigma2, hb.posterior.tau2]
    reml = np.r_[hb.start.linear.sigma2, hb.start.linear.tau2[0]]
    is_pulled_down = (reml > np.quantile(draws, 0.975, axis=0)) & (draws.mean(axis=0) < reml / 2)
    mean_area_size = np.unique(context.sample.one_per_household.area, return_counts=True)[1].mean()
    if is_pulled_down.any():
        which = int(is_pulled_down.argmax())
        finding = phrase(
            "The prior's gamma of {gamma:.3g} pulls {variance} from {reml:.3g} (REML) down to {posterior:.3g}, so HB "
            "intervals are too narrow.",
            gamma=prior.gamma,
            variance=("sigma2", "tau2", "tau2_subarea")[which],
            reml=float(reml[which]),
            posterior=float(draws[:, which].mean()),
        )
        remedy = phrase("Check that the variances are plausible, or set prior.gamma lower.")
        if context.settings.prior.gamma == "auto" and context.once(nested_error.leverages).leverage > 1:
            term = nested_error.farthest_term(context)
            remedy = phrase("An extreme census value of {term} forces that gamma. Correct or cap it.", term=term)
        yield Notice(Code.PRIOR_DOMINATES, sentences(finding, remedy))
    elif prior.delta**2 > reml[1] + reml[0] / mean_area_size:
        message = phrase(
            "The prior's delta of {delta:.3g} holds the area variance above what the data support. A large shift "
            "makes all variances small: lower prior.delta to match.",
            delta=prior.delta,
        )
        yield Notice(Code.PRIOR_DOMINATES, message)
