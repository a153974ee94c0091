"""`line-outside-survey`: a poverty line that is probably in another unit, or for another period, than the incomes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.config.sections import EstimateSection, MedianShare
from saepipe.inputs import Floats, Inputs
from saepipe.wording import Phrase, named, phrase, sentences

# Real lines lie between a fifth of the median and three times it. A month for a year is a factor of 12.
_LOWEST, _HIGHEST = 0.1, 5.0
_BETWEEN_AREAS, _BETWEEN_TABLES = 10, 4  # a household's line also grows with its size
_NEARLY_ALL = 0.95
_ENOUGH_ROWS = 30
_ENOUGH_FOR_NONE = 300  # in fewer rows, a rate of 1% often leaves nobody below the line


def line_notices(inputs: Inputs, estimate: EstimateSection, response: str) -> Iterator[Notice]:
    for line in estimate.lines_in_use:
        if finding := next(filter(None, _findings(inputs, line)), None):
            advice = phrase(
                "Check that estimate.poverty_line and column {column} have the same currency and period, and that "
                "both are for a person or both for a household.",
                column=repr(response),
            )
            concerned = ("survey", "census", "areas") if isinstance(line, str) else ("survey",)
            yield Notice(Code.LINE_OUTSIDE_SURVEY, sentences(finding, advice), concerned, f"{response} {line}")


def _findings(inputs: Inputs, line: float | str | MedianShare) -> Iterator[Phrase | None]:
    survey = inputs.survey
    counts = survey.people > 0
    y = survey.y[counts]
    if isinstance(line, MedianShare):
        yield misplaced(y, line.median_share * float(np.median(y)), f"median_share = {line.median_share:g}")
    elif isinstance(line, str) and (inputs.census is None or line in inputs.census.line_factors):
        yield misplaced(y, survey.lines[line][counts], repr(line))
    elif isinstance(line, str):
        by_area = inputs.population.area_lines[line]
        in_census, in_survey = float(np.median(by_area)), survey.lines.get(line)
        if in_survey is not None:
            yield misplaced(y, in_survey[counts], repr(line))
        if in_survey is None or _differ(in_census, float(np.nanmedian(in_survey)), _BETWEEN_TABLES):
            yield misplaced(y, in_census, repr(line))
        if (is_odd := _differ(by_area, in_census, _BETWEEN_AREAS)).any():
            yield phrase(
                "The poverty line {line} is far from that of the other areas in {areas}.",
                line=repr(line),
                areas=named([inputs.population.areas.codes[area] for area in np.flatnonzero(is_odd)], "area"),
            )
    else:
        yield misplaced(y, line, f"{line:.12g}")


def _differ(one: Floats | float, other: Floats | float, factor: float) -> Any:
    return np.abs(np.log(one / other)) >= np.log(factor)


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
    is_amount = np.ptp(y[usable]) > 0  # a line may lie between the 0 and the 1 of a yes/no outcome
    if is_amount and (typical <= _LOWEST or (poor == 0 and len(ratio) >= _ENOUGH_FOR_NONE)):
        return phrase("The poverty line {line} is below nearly all of the survey's positive incomes.", line=name)
    return None
