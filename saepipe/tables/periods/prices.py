"""The census's poverty lines in each period.

One census serves every period, so its line column, if it has one, is at the prices of one time. The survey's column
says what the lines were in each period. A census row's line is its own value, or 1, times a factor that makes the two
agree. That factor is the same for the whole country if it can be, and else within each group of some level.
"""

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.inputs import AREA, Floats, Population, Sample
from saepipe.wording import named, phrase

_ROUNDING = 0.002  # of a line, relative
_ENOUGH_ROWS = 3  # at an end of the census's range, for that to be no accident


def line_factors(name: str, survey: Sample, census: Population) -> tuple[Floats, list[Notice]]:
    """The factor of each of the census's cells."""
    inside = survey.groups[AREA] >= 0
    if not inside.any():
        raise InputError(f"no survey row lies in an area of the census, so the census's line {name!r} is not known.")
    line, area = survey.lines[name][inside], survey.groups[AREA][inside]
    least, most = census.line_ranges[name][:, area] if name in census.line_ranges else np.ones((2, len(line)))
    for level in sorted(census.levels, key=lambda level: len(level.codes)):
        if found := _within(survey.groups[level.name][inside], len(level.codes), line / most, line / least):
            values, is_known = found
            values = np.where(np.isnan(values), np.nanmedian(values), values)
            unknown = [level.codes[group] for group in np.flatnonzero(~is_known)]
            return values[level.of_cell], [_approximated(name, unknown)] if unknown else []
    raise InputError(
        f"the survey's poverty line {name!r} differs between the rows of an area, in a way that the census does not "
        "show. Give the census that column too, at the prices of any one period. Or add the column that the line "
        "follows to estimate.levels."
    )


def _within(group: np.ndarray, count: int, lowest: Floats, highest: Floats) -> tuple[Floats, np.ndarray] | None:
    """Each group's factor, which is NaN without a sample, and whether it is known exactly.

    Each row allows the factors from `lowest` to `highest`. None if some group's rows allow none in common.
    """
    low, high = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(low, group, lowest)
    np.minimum.at(high, group, highest)
    if (low > high * (1 + _ROUNDING)).any():
        return None
    at_low, at_high = (
        np.bincount(group, np.isclose(own, end[group], rtol=1e-6), count)
        for own, end in ((lowest, low), (highest, high))
    )
    is_sampled, is_narrow = np.isfinite(high), high <= low * (1 + _ROUNDING)
    is_reached = (np.maximum(at_low, at_high) >= _ENOUGH_ROWS) & ~is_narrow
    is_unchanged = (low <= 1) & (high >= 1)
    choices: list[Floats | float] = [np.nan, np.where(at_low > at_high, low, high), 1.0]
    values = np.select([~is_sampled, is_reached, is_unchanged], choices, (low + high) / 2)
    return values, is_sampled & (is_narrow | is_reached | is_unchanged)


def _approximated(name: str, groups: list[str]) -> Notice:
    message = phrase(
        "The survey does not show exactly what the poverty line {line} was in {groups}. A typical value is used "
        "there. If the line follows a grouping of the areas, add that column to estimate.levels.",
        line=repr(name),
        groups=named(groups, "group"),
    )
    return Notice(Code.LINE_APPROXIMATED, message, ("survey", "census"), name)
