"""Hierarchical Bayes estimates: summaries of each group's finite-population value over the posterior draws."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from saepipe.arrays import repeat, take
from saepipe.catalogue.methods import EB, HB
from saepipe.catalogue.notices import Code, Notice
from saepipe.config import Settings
from saepipe.estimates.values import GroupEstimates
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error import prior as priors
from saepipe.methods.nested_error.breakdowns import with_part_errors
from saepipe.methods.nested_error.engine.fused import Stream, drawn_sums, pooled_draws
from saepipe.methods.nested_error.misfit import misfit
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.models.gibbs.sampler import LARGEST_R_HAT
from saepipe.models.hb import ParameterDraws, sample_posterior, with_weights
from saepipe.models.mixture import Mixture, draw_mixtures
from saepipe.models.parameters import Parameters
from saepipe.wording import Paragraph, percent, phrase

_MOST_MIXTURES = 250  # distinct ones; further draws reuse them
_SMALLEST_EFFECTIVE_SIZE = 100


def refusals(settings: Settings) -> Iterator[str]:
    prior = settings.prior
    if prior.family == "uniform-shrinkage":
        if settings.model.subarea:
            yield 'The uniform shrinkage prior has one random effect. With model.subarea, use prior.family = "gig".'
        return
    if prior.gamma != "auto" and prior.gamma <= 0:
        yield 'prior.gamma must be positive, or "auto".'
    if prior.delta == 0 and settings.model.subarea:
        yield "With model.subarea, prior.delta must be positive: the sampler would stick at a variance of zero."
    elif prior.delta == 0 and prior.lambda_ <= 0:
        yield "With prior.delta = 0, prior.lambda must be positive, or the posterior is improper."


def check(context: Context) -> None:
    priors.choose_prior(context)


def estimate(context: Context) -> MethodResult:
    fitted, prior = context.once(nested_error.fit), priors.choose_prior(context)
    estimator, w, rng = fitted.estimator, fitted.response, context.generator(Purpose.POSTERIOR)
    posterior = sample_posterior(estimator.unweighted(), w, prior, context.settings.estimate.draws, rng)
    if estimator.weight is not None:
        posterior = with_weights(posterior, estimator, w, (w - estimator.fitted(w, fitted.reml.linear))[0], rng)
    draws = _with_errors(fitted, posterior, rng)

    sigma2 = fitted.reml.errors.variance if fitted.reml.local else draws.errors.variance
    record = nested_error.record(context, posterior.coefficients, sigma2, posterior.tau2)
    record["prior"] = {"family": context.settings.prior.family}
    if prior is not None:
        record["prior"] |= {"lambda": prior.order, "delta": prior.delta, "gamma": prior.gamma}
    if posterior.r_hat is not None:
        record |= {"r_hat": posterior.r_hat, "effective_size": posterior.effective_size}
    return MethodResult(
        [nested_error.judged(context, one) for one in _predict(context, draws)],
        {HB.name: record},
        [*nested_error.notices(context), *priors.notices(context, prior, posterior), *_convergence(posterior)],
        misfit=replace(context.once(misfit), method=HB),
    )


def _with_errors(fitted: nested_error.SurveyFit, posterior: ParameterDraws, rng: np.random.Generator) -> Parameters:
    """Each draw gets a distribution of the errors. The transformation is that of the REML fit."""
    reml, count = fitted.reml, len(posterior.sigma2)
    errors, scales = Mixture.normal(posterior.sigma2), None
    if reml.pilots:
        shape, distinct = reml.pilots[-1].residuals, min(count, _MOST_MIXTURES)
        if reml.local:
            mixtures = reml.local.resampled(shape, distinct, rng)
        else:
            mixtures = draw_mixtures(shape, reml.errors.variance[0], distinct, rng)
        errors, scales = take(mixtures, np.arange(count) % _MOST_MIXTURES), fitted.error_scales(count, rng)
    transform, bands = repeat(reml.transform, count), reml.local.bands if reml.local else None
    draws = Parameters(posterior.coefficients, transform, errors, posterior.effects, None, scales, bands=bands)
    return fitted.estimator.for_census(draws)


def _predict(context: Context, draws: Parameters) -> list[GroupEstimates]:
    confidence, count = context.settings.estimate.confidence, len(context.groups)
    stream = Stream.of(len(draws), context.generator(Purpose.POSTERIOR_ERRORS))
    values = []
    if indicators := context.indicators.additive:
        engine = nested_error.engine(context, context.groups_and_parts)
        sums = pooled_draws if engine.is_large else drawn_sums
        means = engine.means(sums, draws, "Drawing the census from the posterior", stream)
        plain = GroupEstimates.from_draws(HB, indicators, means.values[:count], confidence)
        values.append(with_part_errors(context, plain))
        if context.benchmark is not None:
            parts, people = (one[count:].mean(axis=2) for one in (means.values, means.people))
            values.append(context.benchmark.of_posterior(values[0], parts, people[:, 0], confidence))
    if indicators := context.indicators.ranked:
        ranked = nested_error.engine(context).ranked(draws, stream, "Ranking the posterior draws")
        values.append(with_part_errors(context, GroupEstimates.from_draws(HB, indicators, ranked, confidence)))
    return values


def _convergence(posterior: ParameterDraws) -> Iterator[Notice]:
    r_hat, sizes = posterior.r_hat, posterior.effective_size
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


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    if EB.name not in records:
        yield nested_error.note(config, records[HB.name])
    yield Paragraph.of(phrase("Hierarchical Bayes (HB) estimates"), _note(config, records[HB.name]))


def _note(config: Keys, fitted: Keys) -> Iterator[str]:
    asked, prior = config["estimate"], fitted["prior"]
    yield phrase(
        "Each HB estimate is the mean of {count:,} draws from the indicator's posterior distribution. "
        "Their variance stands for the mean squared error, and they give the {confidence} credible interval.",
        count=asked["draws"],
        confidence=percent(asked["confidence"]),
    )
    if config["prior"]["family"] == "uniform-shrinkage":
        yield phrase(
            "The coefficients have a flat prior, and the shrinkage factor a uniform one. Under this prior the "
            "posterior mean of an area's mean does not exist, so its estimate may be unstable."
        )
    else:
        yield phrase(
            "The coefficients have a flat prior, and each variance a generalised inverse Gaussian one, with "
            "lambda {order:.4g}, delta {delta:.4g} and gamma {gamma:.4g}.",
            order=prior["lambda"],
            delta=prior["delta"],
            gamma=prior["gamma"],
        )
        if config["prior"]["gamma"] == "auto":
            yield phrase("Gamma was set to meet necessary conditions for the posterior moments to exist.")
    if config["model"].get("subarea"):
        yield _sampler(fitted)
    else:
        yield phrase("The draws are independent: no Markov chain was needed.")
    if fitted.get("weighted"):
        yield phrase(
            "The coefficients, the area effects and the errors' distribution use the survey weights "
            "(a pseudo-posterior)."
        )
    else:
        yield phrase("The Bayesian model does not use survey weights.")


def _sampler(fitted: Keys) -> str:
    """R-hat and the effective size are given for each parameter, and are null where the draws were too few."""
    r_hats, sizes = (list(fitted.get(key, {}).values()) for key in ("r_hat", "effective_size"))
    if not (r_hats and sizes) or None in (*r_hats, *sizes):
        return phrase("The draws come from a Gibbs sampler.")
    return phrase(
        "The draws come from a Gibbs sampler (largest R-hat {r_hat:.3f}, smallest effective sample size {size:,.0f}).",
        r_hat=max(r_hats),
        size=min(sizes),
    )
