"""The HB fit: a prior under which the reported moments exist, and parameter draws from the posterior."""

import math
from dataclasses import dataclass

import numpy as np

from saepipe.config.sections import POVERTY_INDICATORS
from saepipe.engine.profile import CensusProfile
from saepipe.errors import InputError
from saepipe.models.batches import repeat, take
from saepipe.models.eb import Fit
from saepipe.models.gig import GigPrior
from saepipe.models.hb import Posterior, sample_posterior
from saepipe.models.mixture import Mixture, draw_mixtures
from saepipe.models.parameters import Parameters
from saepipe.models.transform import typical_income
from saepipe.predict.job import Job, Purpose, generator

_MOST_MIXTURES = 250  # distinct ones; further draws reuse them


@dataclass(frozen=True)
class HbFit:
    start: Fit  # the unweighted REML fit, whose transformation the posterior keeps
    prior: GigPrior | None  # None for uniform shrinkage
    posterior: Posterior
    draws: Parameters


def fit_hb(job: Job, census: CensusProfile) -> HbFit:
    y, count = job.sample.y, job.settings.estimate.draws
    estimator = job.estimator.unweighted()
    start = job.fit if estimator is job.estimator else estimator.fit_survey(y)
    prior = _choose_prior(job, start, census)
    rng = generator(job.settings, Purpose.POSTERIOR)
    posterior = sample_posterior(estimator, estimator.working_response(start, y[None]), prior, count, rng)

    errors, scales = Mixture.normal(posterior.sigma2), None
    if start.pilots:
        mixtures = draw_mixtures(start.pilots[-1].residuals, start.errors.variance[0], min(count, _MOST_MIXTURES), rng)
        errors = take(mixtures, np.arange(count) % _MOST_MIXTURES)
        scales = estimator.draw_error_scales(start, y, count, rng)
    draws = Parameters(posterior.coefficients, repeat(start.transform, count), errors, posterior.effects, None, scales)
    return HbFit(start, prior, posterior, draws)


def _choose_prior(job: Job, start: Fit, census: CensusProfile) -> GigPrior | None:
    """An income's posterior moment of order r exists if `gamma^2 > r^2 (c + h)` (Gardini, theorem 5.3).

    `h` is the largest leverage, and `c sigma2` the variance of the errors' widest component. An unsampled
    area needs `gamma^2 > r^2 (1 + x'Lx)` as well. We report variances, so r is 2; the default allows 3.
    """
    asked = job.settings.prior
    if asked.family == "uniform-shrinkage":
        return None
    widest = max(start.errors.variances.max() / start.errors.variance[0], 1)
    least = 2 * math.sqrt(max(widest + census.leverage, 1 + census.area_leverage))
    gamma = max(3 * math.sqrt(widest + census.leverage), 1.1 * least) if asked.gamma == "auto" else asked.gamma
    is_bounded = all(name in (*POVERTY_INDICATORS, "gini") for name in job.settings.estimate.indicators)
    if gamma <= least and not is_bounded:
        raise InputError(
            f"prior.gamma = {gamma:g} is too small: the posterior variance of an area's income exists only if "
            f'gamma is above {least:.3f}. Raise it, or use "auto".'
        )

    delta = asked.delta
    if job.settings.model.shift == "auto" and start.transform.power is None:
        # A large shift shrinks every variance by the square of this slope, and a fixed delta would swamp them.
        typical = typical_income(job.sample.y[None])[0]
        delta *= typical / (typical + start.transform.shift[0])
    return GigPrior(asked.lambda_, float(delta), float(gamma))
