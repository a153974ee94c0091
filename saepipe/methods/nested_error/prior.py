"""HB's prior: one under which the reported moments exist, and the warnings when it outweighs the data."""

import math
from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.methods.context import Context
from saepipe.methods.nested_error import model as nested_error
from saepipe.models.gig import GigPrior
from saepipe.models.hb import ParameterDraws
from saepipe.models.transform import typical_income
from saepipe.wording import phrase, sentences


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


def notices(context: Context, prior: GigPrior | None, posterior: ParameterDraws) -> Iterator[Notice]:
    if prior is None:
        message = phrase(
            "Under the uniform shrinkage prior the posterior mean and variance of an area's mean do not exist: the "
            'values given are averages of draws that never settle. Publish with prior.family = "gig".'
        )
        yield Notice(Code.NO_POSTERIOR_MEAN, message)
        return
    linear = context.once(nested_error.fit).reml.linear
    draws, reml = np.c_[posterior.sigma2, posterior.tau2], np.r_[linear.sigma2, linear.tau2[0]]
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
