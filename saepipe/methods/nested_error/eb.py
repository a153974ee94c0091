"""Empirical Bayes estimates: each indicator's expectation given the sample, at the fitted parameters."""

from collections.abc import Iterator
from dataclasses import replace

from saepipe.arrays import mean_and_variance
from saepipe.catalogue.methods import EB
from saepipe.catalogue.notices import Notice
from saepipe.config import Config, Settings
from saepipe.estimates.description import indicator_titles
from saepipe.estimates.values import GroupEstimates
from saepipe.methods.context import Context, Purpose
from saepipe.methods.nested_error import bootstrap
from saepipe.methods.nested_error import model as nested_error
from saepipe.methods.nested_error.breakdowns import with_part_errors
from saepipe.methods.nested_error.engine.exact import exact_sums
from saepipe.methods.nested_error.engine.fused import Stream
from saepipe.methods.nested_error.jackknife import check_areas, jackknife_errors
from saepipe.methods.nested_error.misfit import misfit
from saepipe.methods.protocol import Keys, MethodResult
from saepipe.wording import Paragraph, percent, phrase

_USE_BOOTSTRAP = 'Use estimate.mse = "bootstrap".'


def refusals(settings: Settings) -> Iterator[str]:
    if settings.estimate.mse != "jackknife":
        return
    if others := [kind.name for kind in settings.estimate.kinds if not kind.is_additive]:
        yield f"The jackknife needs closed forms, and there is none for {', '.join(others)}. {_USE_BOOTSTRAP}"
    if settings.model.subarea:
        yield f"The jackknife is defined here for one random effect, and model.subarea adds a second. {_USE_BOOTSTRAP}"
    if isinstance(settings, Config) and settings.census and settings.census.weight:
        yield f"The jackknife leaves out the error of a census sample (census.weight). {_USE_BOOTSTRAP}"


def check(context: Context) -> None:
    if context.settings.estimate.mse == "jackknife":
        check_areas(context)


def estimate(context: Context) -> MethodResult:
    asked, fitted = context.settings.estimate, context.once(nested_error.fit)
    replicates = bootstrap.draw_replicates(context) if asked.mse == "bootstrap" else None
    values, notices = _additive(context, replicates) if context.indicators.additive else ([], [])
    if context.indicators.ranked:
        values.append(with_part_errors(context, _ranked(context, replicates).with_normal_interval(asked.confidence)))
    linear = fitted.reml.linear
    values = [nested_error.judged(context, one, is_doubted=linear.tau2[0, 0] == 0) for one in values]
    record = nested_error.record(context, linear.coefficients, fitted.reml.errors.variance, linear.tau2)
    notices = [*nested_error.notices(context), *notices]
    return MethodResult(values, {EB.name: record}, notices, misfit=context.once(misfit))


def _additive(context: Context, replicates: bootstrap.Replicates | None) -> tuple[list[GroupEstimates], list[Notice]]:
    engine = nested_error.engine(context, context.groups_and_parts)
    means = engine.means(exact_sums, context.once(nested_error.fit).predictive, "Predicting the population")
    asked, count, notices = context.settings.estimate, len(context.groups), list[Notice]()
    plain = GroupEstimates(EB, context.indicators.additive, means.values[:count, :, 0])
    if asked.mse != "none":
        errors, notices = (
            jackknife_errors(context) if replicates is None else (bootstrap.additive_errors(context, replicates), [])
        )
        plain = replace(plain, mse=errors.mse).with_errors(errors.values, errors.truths)
        plain = with_part_errors(context, plain.with_normal_interval(asked.confidence))
    if context.benchmark is None:
        return [plain], notices
    parts, people = means.values[count:, :, 0], means.people[count:, 0, 0]
    return [plain, context.benchmark.of_posterior(plain, parts, people, asked.confidence)], notices


def _ranked(context: Context, replicates: bootstrap.Replicates | None) -> GroupEstimates:
    fitted, indicators = context.once(nested_error.fit), context.indicators.ranked
    rng = context.generator(Purpose.EB_DRAWS)
    draws = fitted.estimator.predictive_draws(fitted.reml, fitted.y[None], context.settings.estimate.draws, rng)
    drawn = nested_error.engine(context).ranked(draws, Stream.of(len(draws), rng), "Ranking simulated incomes")
    values, variance = mean_and_variance(drawn)
    if replicates is None:
        return GroupEstimates(EB, indicators, values)
    errors = bootstrap.ranked_errors(context, replicates)
    mse = errors.mse + variance / len(draws)
    return GroupEstimates(EB, indicators, values, mse).with_errors(errors.values, errors.truths)


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    yield nested_error.note(config, records[EB.name])
    yield Paragraph.of(phrase("Empirical best (EB) estimates"), _note(config, records[EB.name]))


def _note(config: Keys, fitted: Keys) -> Iterator[str]:
    model, asked = config["model"], config["estimate"]
    yield phrase(
        "Each EB estimate is the indicator's expected value given the survey (Molina and Rao 2010), "
        "with variances fitted by restricted maximum likelihood."
    )
    if fitted["weighted"]:
        yield phrase(
            "The coefficients and area effects use the survey weights (pseudo-EB; Guadarrama, Molina and Rao 2018)."
        )
    else:
        yield phrase("The model does not use survey weights.")
    if ranked := indicator_titles(config, additive=False):
        yield phrase(
            "For {indicators} it is averaged over {count:,} simulated censuses.",
            indicators=ranked,
            count=asked["draws"],
        )
    if asked["mse"] == "none":
        yield phrase("No mean squared errors were computed, so these estimates have no intervals.")
        return
    if asked["mse"] == "jackknife":
        yield phrase("Mean squared errors come from a jackknife over areas (Jiang, Lahiri and Wan 2002).")
    else:
        yield phrase(
            "Mean squared errors come from a parametric bootstrap with {count:,} replicates, "
            "in each of which the model is fitted again.",
            count=asked["replicates"],
        )
        if model["errors"] != "normal":
            yield phrase(
                "The replicates allow for the area variance's uncertainty, and for areas that differ in spread."
            )
        if config.get("census", {}).get("weight"):
            yield phrase("They include the census sample's own error.")
    yield phrase("The {confidence} intervals are derived from them.", confidence=percent(asked["confidence"]))
