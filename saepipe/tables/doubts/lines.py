"""`line-outside-survey`: a poverty line that is probably in another unit, or for another period, than the incomes."""

from collections.abc import Iterator

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import Estimate, MedianShare
from saepipe.inputs import Floats, Inputs
from saepipe.wording import Phrase, phrase, sentences

# Real lines lie between a fifth of the median and three times it. A month for a year is a factor of 12.
_LOWEST, _HIGHEST = 0.1, 5.0
_NEARLY_ALL = 0.95
_ENOUGH_ROWS = 30
_ENOUGH_FOR_NONE = 300  # in fewer rows, a rate of 1% often leaves nobody below the line


def line_notices(inputs: Inputs, estimate: Estimate) -> Iterator[Notice]:
    survey = inputs.sample
    for line in estimate.lines_in_use:
        if isinstance(line, MedianShare):
            name, amounts = f"median_share = {line.median_share:g}", [line.median_share * np.median(survey.y)]
        elif isinstance(line, str):
            name, amounts = repr(line), [survey.lines.get(line), inputs.census_lines.get(line)]
        else:
            name, amounts = f"{line:.12g}", [line]
        for amount in amounts:
            if amount is not None and (finding := misplaced(survey.y, amount, name)):
                advice = phrase(
                    "Check that the line and the incomes have the same currency and period, and that both are "
                    "for a person or both for a household."
                )
                yield Notice(Code.LINE_OUTSIDE_SURVEY, sentences(finding, advice))
                break


def misplaced(y: Floats, line: Floats | float, name: str) -> Phrase | None:
    """Only positive incomes count, because zeros lie below a line in any unit."""
    lines = np.broadcast_to(line, y.shape)
    usable = (y > 0) & (lines > 0)
    if not usable.any():
        return None
    ratio = lines[usable] / y[usable]
    poor, typical = np.mean(ratio > 1), np.median(ratio)
    if typical >= _HIGHEST or (poor >= _NEARLY_ALL and len(ratio) >= _ENOUGH_ROWS) or poor == 1:
        return phrase("The poverty line {line} is above nearly all of the survey's incomes.", line=name)
    if typical <= _LOWEST or (poor == 0 and len(ratio) >= _ENOUGH_FOR_NONE):
        return phrase("The poverty line {line} is below nearly all of the survey's positive incomes.", line=name)
    return None
