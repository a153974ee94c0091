"""Warnings about the fit itself. Those that compare it with the data are in `diagnostics`."""

from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.engine.profile import CensusProfile
from saepipe.estimation.posterior import HbFit
from saepipe.predict.job import Job
from saepipe.wording import named

# A survey row's leverage is at most 1. At 2, the error of x'b alone exceeds the unit errors.
_EXTREME_LEVERAGE = 2.0
_LARGEST_R_HAT = 1.05
_SMALLEST_EFFECTIVE_SIZE = 100


def about_fit(job: Job, census: CensusProfile) -> Iterator[Notice]:
    for tau2, kind in zip(job.fit.linear.tau2[0], ("area", "sub-area"), strict=False):
        if tau2 == 0:
            cost = "Its MSE then understates the error. " * (job.settings.model.errors == "normal")
            yield Notice(
                Code.ZERO_AREA_VARIANCE,
                f"The {kind} variance is estimated as zero, so EB gives each {kind} what its covariates predict. "
                f"{cost}Prefer the HB rows, which average over the variances that the survey allows.",
            )
    if job.fit.at_boundary[0]:
        name = "Box-Cox's lambda" if job.settings.model.transform == "box-cox" else "The shift"
        yield Notice(
            Code.TRANSFORM_AT_BOUNDARY,
            f"{name} stopped at the edge of its range, where the likelihood was still rising. Many equal low "
            'incomes, such as zeros, or incomes with no right skew do this. Keep model.errors = "empirical".',
        )
    if census.leverage > _EXTREME_LEVERAGE:
        yield Notice(
            Code.EXTREME_CENSUS_VALUE,
            f"A census row lies far outside the survey's range of {_farthest_term(job, census)} (leverage "
            f"{census.leverage:.2g}), and its prediction can swamp its area's mean. Look for a missing-value code "
            "or another unit in that column, or cap or transform it.",
        )
    if job.benchmark is not None and np.isnan(job.benchmark.targets.values).any():
        lacking = np.flatnonzero(np.isnan(job.benchmark.targets.values).any(axis=(0, 1)))
        codes = [job.benchmark.regions.codes[region] for region in lacking]
        yield Notice(
            Code.BENCHMARK_TARGET_MISSING,
            f"Some indicators have no usable direct estimate in {named(codes, 'region')}: there is no sample, or "
            "the rate is 0 or 1. Their benchmarked rows keep the model's values. Try a coarser estimate.benchmark.",
        )


def about_posterior(job: Job, hb: HbFit, census: CensusProfile) -> Iterator[Notice]:
    if job.settings.model.weighted:
        yield Notice(
            Code.HB_UNWEIGHTED, "model.weighted applies to EB only. The HB rows come from the unweighted model."
        )
    if hb.prior is None:
        yield Notice(
            Code.NO_POSTERIOR_MEAN,
            "Under the uniform shrinkage prior the posterior mean and variance of an area's mean do not exist: the "
            'figures given are averages of draws that never settle. Publish with prior.family = "gig".',
        )
    else:
        yield from _prior_against_data(job, hb, census)
    r_hat, sizes = hb.posterior.r_hat, hb.posterior.effective_size
    if r_hat and sizes and (max(r_hat.values()) > _LARGEST_R_HAT or min(sizes.values()) < _SMALLEST_EFFECTIVE_SIZE):
        yield Notice(
            Code.POOR_CONVERGENCE,
            f"The Gibbs sampler's R-hat reaches {max(r_hat.values()):.3f} (it should be under {_LARGEST_R_HAT}), and "
            f"its effective sample size falls to {min(sizes.values()):.0f} (it should be over "
            f"{_SMALLEST_EFFECTIVE_SIZE}). Raise estimate.draws.",
        )


def _prior_against_data(job: Job, hb: HbFit, census: CensusProfile) -> Iterator[Notice]:
    assert hb.prior is not None
    draws = np.c_[hb.posterior.sigma2, hb.posterior.tau2]
    reml = np.r_[hb.start.linear.sigma2, hb.start.linear.tau2[0]]
    is_pulled_down = (reml > np.quantile(draws, 0.975, axis=0)) & (draws.mean(axis=0) < reml / 2)
    mean_area_size = len(job.sample.y) / len(np.unique(job.sample.area))
    if is_pulled_down.any():
        which = int(is_pulled_down.argmax())
        remedy = "Check that the variances are plausible, or set prior.gamma lower."
        if job.settings.prior.gamma == "auto" and census.leverage > 1:
            remedy = f"An extreme census value of {_farthest_term(job, census)} forces that gamma. Mend or cap it."
        yield Notice(
            Code.PRIOR_DOMINATES,
            f"The prior's gamma of {hb.prior.gamma:.3g} pulls {('sigma2', 'tau2', 'tau2_subarea')[which]} from "
            f"{reml[which]:.3g} (REML) down to {draws[:, which].mean():.3g}, so HB intervals are too narrow. {remedy}",
        )
    elif hb.prior.delta**2 > reml[1] + reml[0] / mean_area_size:
        yield Notice(
            Code.PRIOR_DOMINATES,
            f"The prior's delta of {hb.prior.delta:.3g} holds the area variance above what the data support. A large "
            "shift makes all variances small: lower prior.delta to match.",
        )


def _farthest_term(job: Job, census: CensusProfile) -> str:
    """The term in which the census row of highest leverage is farthest from the survey."""
    spread = job.sample.x.std(axis=0)
    distance = np.abs(census.farthest - job.sample.x.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
    return job.population.terms[int(distance.argmax())]
