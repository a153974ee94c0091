"""What `composite` chose: its record in model.json, and its paragraphs of the methods note."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from saepipe.catalogue.methods import COMPOSITE
from saepipe.methods.composite.fit import Fit
from saepipe.methods.composite.scale import LogScale
from saepipe.methods.notes import linking, response_of
from saepipe.methods.protocol import Keys
from saepipe.wording import Paragraph, percent, phrase, quoted

_SHAPES = ("centre", "spread", "skewness", "tails")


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


def note(config: Keys, records: Keys) -> Iterator[Paragraph]:
    fitted = records[COMPOSITE.name]
    yield Paragraph.of(phrase("Composite estimates"), _model(config, fitted))
    yield Paragraph.of(phrase("The composite estimates and the survey's design"), _design(config, fitted))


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
