"""The methods note, written from a run's own settings and fitted values, for an office to paste."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from saepipe.config.sections import ADDITIVE_INDICATORS, POVERTY_INDICATORS
from saepipe.inputs import AREA, TOTAL
from saepipe.publish import labels
from saepipe.publish.labels import quoted
from saepipe.publish.release import Release, response_of
from saepipe.result import Result
from saepipe.wording import counted

Keys = Mapping[str, Any]


@dataclass(frozen=True)
class Paragraph:
    heading: str
    text: str


def methods_note(result: Result, release: Release) -> list[Paragraph]:
    config, fitted = release.config, result.model
    sentences = {
        "Data": _data(release),
        "Indicators": _indicators(release),
        "Direct estimates": _direct(config),
        "Model": _model(config, fitted),
        "Empirical best (EB) estimates": _eb(config) if "eb" in fitted else (),
        "Hierarchical Bayes (HB) estimates": _hb(config, fitted["hb"]) if "hb" in fitted else (),
        "Benchmarking": _benchmarking(config),
        "Publication": _publication(config),
        "Software": _software(result.manifest),
    }
    paragraphs = [Paragraph(heading, " ".join(text)) for heading, text in sentences.items()]
    return [paragraph for paragraph in paragraphs if paragraph.text]


def flag_meanings(publish: Keys) -> dict[str, str]:
    caution, suppress = labels.percent(publish["caution_cv"]), labels.percent(publish["suppress_cv"])
    return {
        "ok": f"Publishable: the CV is at most {caution}.",
        "caution": f"Use with caution: the CV is above {caution}, or no error was computed.",
        "suppress": f"Suppressed: the CV is above {suppress}, or cannot be measured.",
        "withheld": f"Withheld to protect respondents: {_withholding(publish)}.",
    }


def _withholding(publish: Keys) -> str:
    return (
        f"fewer than {counted(publish['min_census'], 'census record')}, "
        f"or for a direct estimate fewer than {counted(publish['min_survey'], 'survey record')}"
    )


def _data(release: Release) -> Iterator[str]:
    model, census = release.config["model"], release.config.get("census", {})
    areas, total = release.places(AREA), release.places(TOTAL)
    yield f"Estimates were made for {counted(areas.height, 'area')}, defined by {quoted(model['area'])}."
    if levels := release.config["estimate"]["levels"]:
        yield f"They are also given by {quoted(levels)}."
    unsampled = int((areas["n_survey"] == 0).sum())
    yield (
        f"The survey has {total['n_survey'].sum():,} records in the census's areas"
        + (f", and none in {unsampled:,} of those areas." if unsampled else ".")
    )
    included = ", counting the survey's, which were added to it" if census.get("excludes_survey") else ""
    yield f"The census has {total['n_census'].sum():,} records{included}."
    if census.get("weight"):
        yield f"It is itself a sample, expanded by the weight {quoted(census['weight'])}."
    if model["missing"] == "drop":
        yield "Any records with missing values were left out."


def _indicators(release: Release) -> Iterator[str]:
    model, estimate = release.config["model"], release.config["estimate"]
    yield f"All indicators are computed from {quoted(response_of(model['formula']))}."
    for indicator in estimate["indicators"]:
        yield f"{labels.indicator_title(indicator)}: {labels.indicator_meaning(indicator)}."
    if any(indicator in POVERTY_INDICATORS for indicator in estimate["indicators"]):
        lines = estimate["poverty_line"]
        used = list(dict.fromkeys(measure.line for measure in release.measures if measure.line))
        values = used if len(used) == len(lines) else [None] * len(lines)
        subject = "The poverty line is" if len(lines) == 1 else "The poverty lines are"
        yield f"{subject} {labels.listing(map(_line, lines, values))}."
    if size := model.get("size"):
        yield f"Each record counts for the number of people in it ({quoted(size)})."
    else:
        yield "The indicators count records, whatever the number of people in each."


def _line(line: float | str | Keys, value: str | None) -> str:
    if isinstance(line, Mapping):
        amount = f" ({labels.line_title(value)}, treated as fixed)" if value else " (treated as fixed)"
        return f"{labels.percent(line['median_share'])} of the survey's median{amount}"
    return f"each record's own value of {quoted(line)}" if isinstance(line, str) else labels.line_title(str(line))


def _direct(config: Keys) -> Iterator[str]:
    survey, estimate = config.get("survey", {}), config["estimate"]
    if "direct" in estimate["methods"]:
        weights = (
            f"with the design weights {quoted(survey['weight'])}"
            if survey.get("weight")
            else "with equal design weights"
        )
        yield f"A direct estimate uses only the area's own sample, {weights}."
        units = f"clusters ({quoted(survey['psu'])})" if survey.get("psu") else "records"
        strata = f" within strata ({quoted(survey['strata'])})" if survey.get("strata") else ""
        yield f"Variances treat {units} as drawn with replacement{strata}, with no finite-population correction."
        if additive := _names(estimate, additive=True):
            yield f"For the {additive} they are linearised."
        if ranked := _names(estimate, additive=False):
            yield f"For the {ranked} they come from a Rao-Wu bootstrap with {estimate['replicates']:,} replicates."
    if "direct-lognormal" in estimate["methods"]:
        yield (
            "The direct log-normal estimate of the mean is Bayesian, and takes an area's sample as log-normal, "
            "with equal weights."
        )
    if "direct-el" in estimate["methods"]:
        yield (
            "The direct EL estimate is an area's unweighted sample mean, with an interval from its empirical "
            "likelihood, which assumes no distribution."
        )


def _names(estimate: Keys, additive: bool) -> str:
    """The indicators that are averages over records, or else the others, for the middle of a sentence."""
    titles = [labels.indicator_title(i) for i in estimate["indicators"] if (i in ADDITIVE_INDICATORS) == additive]
    is_proper = ("Gini coefficient", *estimate["indicators"])
    return labels.listing(title if title in is_proper else title.lower() for title in titles)


def _model(config: Keys, fitted: Keys) -> Iterator[str]:
    if not (fit := fitted.get("eb") or fitted.get("hb")):
        return
    model = config["model"]
    subarea = f", another for each sub-area ({quoted(model['subarea'])})" if model.get("subarea") else ""
    yield (
        f"A nested-error regression was fitted to the survey: {model['formula']}, "
        f"with a normal random effect for each area{subarea} and an error for each record."
    )
    yield from _transformation(model, fit)
    if model["errors"] == "empirical":
        yield "The records' errors follow a mixture of normal distributions, fitted to the residuals."
        yield "The influence of large residuals on the coefficients and effects was bounded (Huber's M-estimate)."
    else:
        yield "The records' errors are taken to be normal."
    if model.get("id"):
        yield (
            f"Survey records were linked to the census by {quoted(model['id'])} and keep their observed values; "
            "all other census records are predicted."
        )
    elif config.get("census", {}).get("excludes_survey"):
        yield "Survey records keep their observed values; all other census records are predicted."
    else:
        yield "Survey records were not linked to the census, so every census record is predicted."
    yield "In an area with no sample, the estimate rests on the census's covariates alone."


def _transformation(model: Keys, fit: Keys) -> Iterator[str]:
    response, shift = response_of(model["formula"]), fit["shift"]
    shifted = f"{response} {'+' if shift > 0 else '−'} {labels.amount(abs(shift))}" if shift else response  # noqa: RUF001
    if model["transform"] == "box-cox":
        yield f"The response is the Box-Cox transform of {shifted}, with the power {fit['lambda']:.3g}."
        yield "That power was chosen by restricted maximum likelihood."
    else:
        yield f"The response is log({shifted})."
        if model["shift"] == "auto":
            yield "The shift was chosen by restricted maximum likelihood."


def _eb(config: Keys) -> Iterator[str]:
    model, estimate = config["model"], config["estimate"]
    yield (
        "Each EB estimate is the indicator's expected value given the survey (Molina and Rao 2010), "
        "with variances fitted by restricted maximum likelihood."
    )
    if model["weighted"]:
        yield "The coefficients and area effects use the survey weights (pseudo-EB; Guadarrama, Molina and Rao 2018)."
    else:
        yield "The model does not use survey weights."
    if ranked := _names(estimate, additive=False):
        yield f"For the {ranked} it is averaged over {estimate['draws']:,} simulated censuses."
    if estimate["mse"] == "none":
        yield "No mean squared errors were computed, so these estimates have no intervals."
        return
    if estimate["mse"] == "jackknife":
        yield "Mean squared errors come from a jackknife over areas (Jiang, Lahiri and Wan 2002)."
    else:
        yield (
            f"Mean squared errors come from a parametric bootstrap with {estimate['replicates']:,} replicates, "
            "in each of which the model is fitted again."
        )
        if model["errors"] == "empirical":
            yield "The replicates allow for the area variance's uncertainty, and for areas that differ in spread."
        if config.get("census", {}).get("weight"):
            yield "They include the census sample's own error."
    yield f"The {labels.percent(estimate['confidence'])} intervals are derived from them."


def _hb(config: Keys, fit: Keys) -> Iterator[str]:
    estimate, prior = config["estimate"], fit["prior"]
    yield (
        f"Each HB estimate is the mean of {estimate['draws']:,} draws from the indicator's posterior distribution. "
        f"Their variance stands for the mean squared error, and they give the {labels.percent(estimate['confidence'])} "
        "credible interval."
    )
    if config["prior"]["family"] == "uniform-shrinkage":
        yield (
            "The coefficients have a flat prior, and the shrinkage factor a uniform one. Under this prior the "
            "posterior mean of an area's mean does not exist, so its estimate may be unstable."
        )
    else:
        yield (
            "The coefficients have a flat prior, and each variance a generalised inverse Gaussian one, with "
            f"lambda {prior['lambda']:.4g}, delta {prior['delta']:.4g} and gamma {prior['gamma']:.4g}."
        )
        if config["prior"]["gamma"] == "auto":
            yield "Gamma was set so that the posterior moments exist."
    yield _sampler(fit) if config["model"].get("subarea") else "The draws are independent: no Markov chain was needed."
    yield "The Bayesian model does not use survey weights."


def _sampler(fit: Keys) -> str:
    """R-hat and the effective size are given for each parameter, and are null where the draws were too few."""
    r_hats, sizes = (list(fit.get(key, {}).values()) for key in ("r_hat", "effective_size"))
    if not (r_hats and sizes) or None in (*r_hats, *sizes):
        return "The draws come from a Gibbs sampler."
    return (
        f"The draws come from a Gibbs sampler (largest R-hat {max(r_hats):.3f}, "
        f"smallest effective sample size {min(sizes):,.0f})."
    )


def _benchmarking(config: Keys) -> Iterator[str]:
    if not (level := config["estimate"].get("benchmark")):
        return
    where = "for the whole population" if level == TOTAL else f"within each {quoted(level)}"
    adjusted = _names(config["estimate"], additive=True)
    yield (
        f"Benchmarked estimates of the {adjusted} are the model's, scaled by one factor {where} "
        "so that their population-weighted mean equals the survey's direct estimate. Where there is no usable "
        "direct estimate, the model's values are kept."
    )
    if "hb" in config["estimate"]["methods"] or config["estimate"]["mse"] != "none":
        yield "Their mean squared errors include this adjustment, and their intervals are derived from those."


def _publication(config: Keys) -> Iterator[str]:
    publish = config["publish"]
    yield (
        f"Estimates with a coefficient of variation (CV) above {labels.percent(publish['caution_cv'])}, or with no "
        f"computed error, are flagged for caution. Those above {labels.percent(publish['suppress_cv'])}, or whose "
        "CV cannot be measured, are suppressed. "
        f"To protect respondents, figures are withheld where there are {_withholding(publish)}."
    )


def _software(manifest: Keys) -> Iterator[str]:
    software = f"saepipe {manifest.get('versions', {}).get('saepipe', '')}".strip()
    yield f"Computed with {software}, from the random seed {manifest['config']['seed']}."
