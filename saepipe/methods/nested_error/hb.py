"""Hierarchical Bayes estimates: summaries of each group's finite-population value over the posterior draws."""

from collections.abc import Iterator
from typing import Any

from saepipe.catalogue.methods import EB, HB
from saepipe.config import Settings
from saepipe.estimates.values import GroupEstimates
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error import posterior
from saepipe.methods.nested_error.breakdowns import with_part_errors
from saepipe.methods.nested_error.engine.fused import Stream
from saepipe.methods.nested_error.misfit import misfit
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.models.parameters import Parameters
from saepipe.wording import Paragraph, percent, phrase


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
    posterior.choose_prior(context)


def estimate(context: Context) -> MethodResult:
    hb = posterior.fit_hb(context)
    return MethodResult(
        context.once(nested_error.fit).bounded(_predict(context, hb.draws)),
        {HB.name: _record(context, hb)},
        [*nested_error.notices(context), *posterior.notices(context, hb)],
        misfit=misfit(context, HB, hb.estimator, hb.start),
    )


def _predict(context: Context, draws: Parameters) -> list[GroupEstimates]:
    confidence, count = context.settings.estimate.confidence, len(context.groups)
    stream = Stream.of(len(draws), context.generator(Purpose.POSTERIOR_ERRORS))
    values = []
    if indicators := context.indicators.additive:
        engine = nested_error.engine(context, context.groups_and_parts)
        means = engine.simulate_posterior(draws, stream, "Drawing the census from the posterior")
        values.append(
            with_part_errors(context, GroupEstimates.from_draws(HB, indicators, means.values[:count], confidence))
        )
        if context.benchmark is not None:
            parts, people = (one[count:].mean(axis=2) for one in (means.values, means.people))
            values.append(context.benchmark.of_posterior(values[0], parts, people[:, 0], confidence))
    if indicators := context.indicators.ranked:
        ranked = nested_error.engine(context).ranked(draws, stream, "Ranking the posterior draws")
        values.append(with_part_errors(context, GroupEstimates.from_draws(HB, indicators, ranked, confidence)))
    return values


def _record(context: Context, hb: posterior.HbFit) -> dict[str, Any]:
    drawn = hb.posterior
    record = nested_error.record(context, hb.start, drawn.coefficients, hb.sigma2, drawn.tau2)
    record |= {"weighted": hb.estimator.weight is not None, "prior": {"family": context.settings.prior.family}}
    if hb.prior is not None:
        record["prior"] |= {"lambda": hb.prior.order, "delta": hb.prior.delta, "gamma": hb.prior.gamma}
    if drawn.r_hat is not None:
        record |= {"r_hat": drawn.r_hat, "effective_size": drawn.effective_size}
    return record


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
