"""Combinations of settings that make no sense, each refused with its reason."""

import difflib
from collections.abc import Iterator

from saepipe.catalogue.notices import Code
from saepipe.config.sections import (
    ADDITIVE_INDICATORS,
    POVERTY_INDICATORS,
    Config,
    Settings,
    indicator_name,
)

_USE_BOOTSTRAP = 'Use estimate.mse = "bootstrap".'


def among_settings(settings: Settings) -> Iterator[str]:
    yield from _in_model(settings)
    yield from _in_estimate(settings)
    if _uses_jackknife(settings):
        yield from _with_jackknife(settings)
    if "hb" in settings.estimate.methods:
        yield from _in_prior(settings)
    yield from _in_publish(settings)


def with_tables(config: Config) -> Iterator[str]:
    if config.model.weighted and config.survey.weight is None:
        yield "model.weighted = true needs survey.weight, the column of design weights."
    if config.census.weight and _uses_jackknife(config):
        yield f"The jackknife leaves out the error of a census sample (census.weight). {_USE_BOOTSTRAP}"


def _uses_jackknife(settings: Settings) -> bool:
    return settings.estimate.mse == "jackknife" and "eb" in settings.estimate.methods


def _in_model(settings: Settings) -> Iterator[str]:
    model = settings.model
    if model.subarea and set(model.subarea) <= set(model.area):
        yield "model.subarea must divide the areas further, but it names a column of model.area."


def _in_estimate(settings: Settings) -> Iterator[str]:
    estimate = settings.estimate
    if (poverty := [name for name in POVERTY_INDICATORS if name in estimate.indicators]) and not estimate.poverty_line:
        yield f"estimate.indicators asks for {', '.join(poverty)}, so estimate.poverty_line is required."
    names = [indicator_name(indicator) for indicator in estimate.indicators]
    if len(set(names)) < len(names):
        yield "Two of estimate.indicators have the same name. Give each function a name of its own."
    for reserved in sorted({"area", "total"} & set(estimate.levels)):
        yield f"estimate.levels cannot hold {reserved!r}: every run has a level of that name. Remove or rename it."
    if own_sample := sorted({"direct-lognormal", "direct-el"} & set(estimate.methods)):  # noqa: SIM102
        if "mean" not in estimate.indicators:
            yield f'{" and ".join(own_sample)} estimate the mean only. Add "mean" to estimate.indicators.'
    if estimate.benchmark is None:
        return
    if estimate.benchmark not in ("total", *estimate.levels):
        yield f'estimate.benchmark must be "total" or one of estimate.levels, not {estimate.benchmark!r}.'
    if not {"eb", "hb"} & set(estimate.methods):
        yield 'estimate.benchmark adjusts model estimates. Add "eb" or "hb" to estimate.methods.'
    if not any(indicator in ADDITIVE_INDICATORS for indicator in estimate.indicators):
        yield "estimate.benchmark applies to the mean and the FGT measures only, and none is in estimate.indicators."


def _with_jackknife(settings: Settings) -> Iterator[str]:
    if others := [indicator_name(i) for i in settings.estimate.indicators if i not in ADDITIVE_INDICATORS]:
        yield f"The jackknife needs closed forms, and there is none for {', '.join(others)}. {_USE_BOOTSTRAP}"
    if settings.estimate.benchmark:
        yield f"The jackknife leaves out the error of a benchmark's target. {_USE_BOOTSTRAP}"
    if settings.model.subarea:
        yield f"The jackknife is defined here for one random effect, and model.subarea adds a second. {_USE_BOOTSTRAP}"


def _in_prior(settings: Settings) -> Iterator[str]:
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


def _in_publish(settings: Settings) -> Iterator[str]:
    publish = settings.publish
    if publish.caution_cv > publish.suppress_cv:
        yield "publish.caution_cv cannot be above publish.suppress_cv."
    codes = [code.value for code in Code]
    for gate in publish.gates:
        if gate not in codes:
            (nearest,) = difflib.get_close_matches(gate, codes, n=1, cutoff=0)
            yield f"publish.gates: {gate!r} is not a warning code. Did you mean {nearest!r}?"
