"""What `composite` chose: its record in model.json, and its paragraphs of the methods note."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from saepipe.catalogue.methods import COMPOSITE
from saepipe.estimates.description import linking, response_of
from saepipe.methods.composite.drift import Drift
from saepipe.methods.composite.fit import Fit, Problem
from saepipe.methods.composite.logistic import BinaryScale
from saepipe.methods.composite.scale import LogScale
from saepipe.methods.protocol import Keys
from saepipe.wording import Paragraph, joined, percent, phrase, quoted

_SHAPES = ("centre", "spread", "skewness", "tails")
_NAMED_COVARIATES = 5


def record(fit: Fit, columns: Sequence[str], levels: Sequence[str]) -> dict[str, Any]:
    """Standard deviations are in units of a household's error."""
    problem, scale, explained = fit.problem, fit.problem.scale, fit.problem.index.var()
    with_effects = sorted([*problem.facts.regions, *(level.place for level in problem.crossing)])
    return {
        "scale": "log" if isinstance(scale, LogScale) else "free",
        "classes": len(scale.mass),
        "coefficients": dict(zip(columns, scale.coefficients.tolist(), strict=True)),
        "explained": float(explained / (explained + scale.spread**2 + scale.area_effects[problem.area].var())),
        "weighted": "weight" in problem.weighted_by,
        "size_weighted": "size" in problem.weighted_by,
        "cluster_correlation": float(fit.design_effect.correlation[0]) if problem.clustering.has_clusters else None,
        "area_means": problem.facts.has_context,
        "level_effects": [levels[place] for place in with_effects],
        "area_sd": {
            name: float(np.sqrt(np.median(one.variances.mean(axis=1))))
            for name, one in zip(_SHAPES, fit.posteriors, strict=False)
        },
        "own_sample_weight": float(fit.gamma[np.isfinite(fit.posteriors[0].noise), 0].mean()),
    } | ({} if fit.persistence is None else {"persistence": fit.persistence})


def answers_record(
    fits: Mapping[str, Fit], measured: list[str], columns: Sequence[str], levels: Sequence[str]
) -> dict[str, Any]:
    """Coefficients and standard deviations are in log-odds. The design is described as the first step found it."""
    steps, common = {}, dict[str, Any]()
    for name, fit in reversed([*fits.items()]):
        common = record(fit, [*columns, *fits][: fit.problem.x.shape[1]], levels)
        steps[name] = {key: common.pop(key) for key in ("coefficients", "own_sample_weight")}
        scale = cast(BinaryScale, fit.problem.scale)
        steps[name]["coefficients"]["Intercept"] = scale.constant
        steps[name]["area_sd"] = common["area_sd"][_SHAPES[0]] * scale.spread
    design = {key: common[key] for key in common if key not in ("scale", "classes", "explained", "area_sd")}
    return design | {"steps": dict(reversed(steps.items())), "measured": measured}


def drift_record(drift: Drift, problem: Problem, columns: Sequence[str]) -> dict[str, Any]:
    """In standard deviations of the index, or of a column. The columns that moved the index most come first."""
    shifts = drift.raked(problem) / drift.unit
    order = np.argsort(-np.abs(drift.changes * problem.x.std(axis=0) * problem.scale.coefficients), kind="stable")
    return {
        "probability": drift.probability,
        "mean": float(drift.gaps.share @ drift.gaps.index / drift.unit),
        "area_sd": float(np.sqrt(shifts.var(axis=0).mean())),
        "covariates": [
            {"column": columns[place], "difference": float(drift.changes[place])}
            for place in order[drift.is_clear[order]]
        ],
    }


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    fitted = records[COMPOSITE.name]
    yield Paragraph.of(phrase("Composite estimates"), (_answers if "steps" in fitted else _model)(config, fitted))
    if fitted.get("steps", True):
        yield Paragraph.of(phrase("The composite estimates and the survey's design"), _design(config, fitted))
    if "subareas" in fitted:
        yield Paragraph.of(phrase("The sub-areas"), _subareas(fitted["subareas"]))
    yield Paragraph.of(phrase("The age of the census"), _age(config, fitted.get("drift"), fitted.get("migration")))


def _subareas(choice: Keys) -> Iterator[str]:
    yield phrase(
        "The survey reached {count:,} sub-areas. Each sub-area has an effect of its own, which all its people share, "
        "so an area of few sub-areas has a wider interval. The covariates were chosen from the data. An area's own "
        "sample had no part in its choice, so the intervals allow for the doubt about them.",
        count=choice["sampled"],
    )
    if chosen := [name for name, chance in choice["inclusion"].items() if chance >= 0.5]:
        yield phrase("These covariates probably matter: {covariates}.", covariates=quoted(chosen))
    else:
        yield phrase("No covariate clearly predicted the outcome.")


def _age(config: Keys, drift: Keys | None, migration: Sequence[str] | None) -> Iterator[str]:
    if not config["composite"].get("census_drift"):
        yield phrase("The census was taken as today's population, without any correction.")
        return
    if drift is None:
        yield phrase("The survey gave no sign that the census is out of date, so the census was used as it is.")
        return
    if drift["probability"] < 0.95:
        yield phrase(
            "The census may be out of date. The estimates and their intervals give that a probability of {chance}.",
            chance=percent(round(drift["probability"], 1)),
        )
    yield phrase(
        "The survey was used to bring the census's characteristics up to date. What they predict has moved by "
        "{mean:+.2f} of its standard deviation since the census, and areas differ from that by about {spread:.2f}.",
        mean=drift["mean"],
        spread=drift["area_sd"],
    )
    if migration:
        yield phrase(
            "The survey also moved people within their areas, between the groups of {levels}. So those groups' "
            "populations and numbers of people are estimates for today, and differ from the census's.",
            levels=quoted(migration),
        )
    if changed := drift["covariates"][:_NAMED_COVARIATES]:
        yield phrase(
            "These changes mattered most, each in its own standard deviations: {covariates}.",
            covariates=joined("; ", [phrase("{column} ({difference:+.2f})", **one) for one in changed]),
        )


def _model(config: Keys, fitted: Keys) -> Iterator[str]:
    yield phrase(
        "The survey was used to learn the whole distribution of {response} among records with like characteristics, "
        "and that distribution was applied to every record of the census.",
        response=quoted(response_of(config["model"]["formula"])),
    )
    yield phrase(
        "The characteristics are those of the formula {formula}. They explain {share} of the variation.",
        formula=config["model"]["formula"],
        share=percent(round(fitted["explained"], 2)),
    )
    if fitted["scale"] == "free":
        yield phrase(
            "Neither a logarithm nor a normal distribution was assumed: the scale and the shape were estimated, "
            "in {count:,} classes.",
            count=fitted["classes"],
        )
    elif config["composite"]["scale"] == "auto":
        yield phrase("The survey agreed with a log-normal distribution, so the model starts from that.")
    else:
        yield phrase("The model starts from a log-normal distribution.")
    yield phrase(
        "Each area's own sample then corrected the centre, spread and shape of its distribution, as far as its size "
        "allows. On average, a sampled area's own sample has {share} of the weight in the correction of the centre.",
        share=percent(round(fitted["own_sample_weight"], 2)),
    )
    if fitted["area_means"]:
        yield phrase("The corrections also draw on areas whose census means and size are alike.")
    if levels := fitted["level_effects"]:
        yield phrase("Each group of {levels} has a correction of its own.", levels=quoted(levels))
    if fitted["scale"] == "free":
        yield phrase(
            "Last, the model was calibrated, so that its predictions for the survey's records have the survey's own "
            "weighted distribution. The extremes of that distribution were smoothed."
        )
    yield linking(config)


def _answers(config: Keys, fitted: Keys) -> Iterator[str]:
    steps, measured = list(fitted["steps"]), fitted["measured"]
    if not steps:
        yield phrase("The census measures every deprivation, so these values are a tabulation of it, and no model.")
        return
    yield phrase(
        "Logistic regressions with the formula {formula} were fitted to the survey, and applied to every record of "
        "the census. Each area's own sample then corrected them, as far as its size allows, and they were calibrated "
        "to the whole survey.",
        formula=config["model"]["formula"],
    )
    if measured:
        yield phrase("The census measures {deprivations}, so these were not modelled.", deprivations=quoted(measured))
    if len(steps) + len(measured) > 1:
        yield phrase(
            "These answers were modelled in turn, each given the earlier ones: {answers}.", answers=quoted(steps)
        )
    if levels := fitted["level_effects"]:
        yield phrase("Each group of {levels} has a correction of its own.", levels=quoted(levels))
    yield linking(config)


def _design(config: Keys, fitted: Keys) -> Iterator[str]:
    survey, asked = config.get("survey", {}), config["estimate"]
    if fitted["weighted"]:
        yield phrase("The survey weights were used throughout.")
    elif survey.get("weight") and config["composite"]["weighted"] == "auto":
        yield phrase(
            "Within areas, the survey weights showed no relation to what the model leaves unexplained. "
            "So each area's correction does not use them."
        )
    elif survey.get("weight"):
        yield phrase("Each area's correction does not use the survey weights.")
    if (correlation := fitted["cluster_correlation"]) is not None:
        yield phrase(
            "Records of one cluster are alike, with a correlation of {correlation:.2f}, so a clustered sample counts "
            "for less than its size.",
            correlation=correlation,
        )
    if asked["mse"] == "none":
        yield phrase("No mean squared errors were computed, so these estimates have no intervals.")
        return
    yield phrase(
        "The mean squared errors and the {confidence} intervals come from simulated values. These allow for the "
        "uncertainty of the model and of each correction, for the sampling error of the whole survey, and for chance "
        "among an area's own records.",
        confidence=percent(asked["confidence"]),
    )
