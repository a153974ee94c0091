"""Faults of the area-level model's covariates that show only beside the direct estimates, or beside each other."""

from collections.abc import Iterator, Sequence

import numpy as np

from saepipe.catalogue.notices import Code, Notice
from saepipe.errors import InputError
from saepipe.inputs import AreaData, Floats
from saepipe.tables.problems import quoted
from saepipe.wording import named, phrase

_FEWEST_VALUES = 10
_WIDEST_GAP = 10.0  # between one value and the rest, over the range of the rest


def refuse_the_estimates(data: AreaData, estimate: Floats) -> None:
    known = np.isfinite(estimate)
    for name, values in zip(data.columns, data.x[known].T, strict=True):
        if np.ptp(values) > 0 and any(np.allclose(values, unit * estimate[known], 1e-9, 0) for unit in (1, 100)):
            raise InputError(f"area_model.formula: {name!r} is the direct estimate, and cannot also be a covariate.")


def extreme_covariates(data: AreaData, codes: Sequence[str]) -> Iterator[Notice]:
    """One wild value, such as a code of -999, takes all the predictive power from its column."""
    found = {name: far for name, values in zip(data.columns, data.x.T, strict=True) if (far := _is_far(values)).any()}
    if found:
        areas = np.flatnonzero(np.any(list(found.values()), axis=0))
        message = phrase(
            "In {areas}, a value of {columns} lies very far from those of all other areas. It may be an error or a "
            "code, and can make the covariate useless.",
            areas=named([codes[area] for area in areas.tolist()], "area"),
            columns=quoted(found),
        )
        yield Notice(Code.EXTREME_COVARIATE, message)


def _is_far(values: Floats) -> np.ndarray:
    """A share may well be near zero in all areas but one."""
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_VALUES or (distinct[0] >= 0 and distinct[-1] <= 1):
        return np.zeros(len(values), bool)
    low, high = distinct[1], distinct[-2]
    return (values < low - _WIDEST_GAP * (high - low)) | (values > high + _WIDEST_GAP * (high - low))
