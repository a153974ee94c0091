"""`non-normal-errors`: poverty measures are tail areas, so the errors' shape matters as much as their variance."""

from saepipe.config.sections import Model
from saepipe.diagnostics.verdict import Verdict
from saepipe.models.normality import departures
from saepipe.wording import phrase, sentences


def check(skewness: float, kurtosis: float, rows: int, model: Model) -> Verdict:
    """Fail a shape that departs from the normal one, unless the model allows for it."""
    found = phrase(
        "The residuals have skewness {skewness:.2f} and excess kurtosis {kurtosis:.2f}.",
        skewness=skewness,
        kurtosis=kurtosis,
    )
    is_skewed, has_odd_tails = departures(skewness, kurtosis, rows)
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
