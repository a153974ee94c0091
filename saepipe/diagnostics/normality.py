"""`non-normal-errors`: poverty measures are tail areas, so the errors' shape matters as much as their variance."""

import numpy as np

from saepipe.config.sections import Model
from saepipe.diagnostics.verdict import Verdict
from saepipe.inputs import Floats
from saepipe.wording import phrase, sentences

# By Edgeworth's expansion, more than this moves a poverty rate by over 3% at a typical line.
_HARMLESS_SKEWNESS = 0.25
_HARMLESS_KURTOSIS = 0.5
# In large-sample standard errors. The kurtosis of a small normal sample has a long right tail.
_CHANCE_SKEWNESS = 3.0
_CHANCE_KURTOSIS = 4.3


def shape(values: Floats) -> tuple[float, float]:
    """Skewness and excess kurtosis."""
    centred = values - values.mean()
    squares = centred**2
    if not squares.any():
        return 0.0, 0.0
    variance = squares.mean()
    return float((squares * centred).mean() / variance**1.5), float((squares**2).mean() / variance**2 - 3)


def check(skewness: float, kurtosis: float, rows: int, model: Model) -> Verdict:
    """Fail a shape that is both beyond chance and large enough to matter, unless the model allows for it."""
    found = phrase(
        "The residuals have skewness {skewness:.2f} and excess kurtosis {kurtosis:.2f}.",
        skewness=skewness,
        kurtosis=kurtosis,
    )
    is_skewed = abs(skewness) > max(_HARMLESS_SKEWNESS, _CHANCE_SKEWNESS * np.sqrt(6 / rows))
    has_odd_tails = abs(kurtosis) > max(_HARMLESS_KURTOSIS, _CHANCE_KURTOSIS * np.sqrt(24 / rows))
    if not (is_skewed or has_odd_tails):
        return Verdict("passed", sentences(found, phrase("That is within chance, or too little to matter.")))
    corrections = corrections_left(model)
    if model.errors != "normal":
        further = (
            phrase("{setting} may sharpen the area means.", setting=corrections) if corrections and is_skewed else ""
        )
        return Verdict("passed", sentences(found, phrase("The empirical errors allow for that."), further))
    advice = phrase(
        "Normal errors have 0 and 0. Poverty measures will be biased and intervals will miss. "
        "Try {settings}, and look for miscoded incomes.",
        settings=corrections,
    )
    return Verdict("failed", sentences(found, advice))


def corrections_left(model: Model) -> str:
    """The settings for incomes that are not log-normal which are not on yet. Empty if both are."""
    corrections = []
    if model.errors == "normal":
        corrections.append('model.errors = "empirical"')
    if model.shift != "auto" and model.transform != "box-cox":
        corrections.append('model.shift = "auto"')
    if len(corrections) > 1:
        return phrase("{first} with {second}", first=corrections[0], second=corrections[1])
    return "".join(corrections)
