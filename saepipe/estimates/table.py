"""The long table of estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from saepipe.catalogue.methods import ROW_METHODS
from saepipe.estimates.columns import TYPES, VALUES
from saepipe.estimates.disclosure import AnyDisclosure
from saepipe.estimates.flags import CAUTION, FLAGS, SUPPRESS, grades
from saepipe.estimates.linked import LinkedDisclosure
from saepipe.estimates.values import GroupEstimates
from saepipe.indicators.definitions import Indicators
from saepipe.indicators.groups import Groups
from saepipe.inputs import Floats, Integers


@dataclass(frozen=True)
class GroupSizes:
    """Each is (groups,), with NaN where it is not known."""

    survey_rows: Floats
    census_rows: Floats
    people: Floats
    has_tied_fifth: np.ndarray | None = None  # in the survey; None unless an indicator is a ratio of fifths


def row_labels(groups: Groups, indicators: Indicators, group: Integers, indicator: Integers) -> dict[str, pl.Series]:
    """The columns that say what each row is, from its group's and its indicator's number."""
    levels, codes = zip(*groups.places, strict=True)
    return {
        "level": pl.Series(levels, dtype=pl.String).gather(group),
        "area": pl.Series(codes, dtype=pl.String).gather(group),
        "indicator": pl.Series([one.name for one in indicators.listed], dtype=pl.String).gather(indicator),
        "category": pl.Series([one.category for one in indicators.listed], dtype=pl.String).gather(indicator),
        "poverty_line": pl.Series([one.line for one in indicators.listed], dtype=pl.String).gather(indicator),
    }


def long_table(
    estimates: Sequence[GroupEstimates],
    groups: Groups,
    indicators: Indicators,
    sizes: GroupSizes,
    disclosure: AnyDisclosure,
    confidence: float,
    period: str | None = None,
    linked: LinkedDisclosure | None = None,
) -> pl.DataFrame:
    """Sorted by group, indicator and method."""
    withheld = _withheld(estimates, disclosure, linked)
    shown = map(linked.widened, estimates) if linked else estimates
    blocks = [
        _columns(one, hidden, indicators, sizes, disclosure, confidence)
        for one, hidden in zip(shown, withheld, strict=True)
    ]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    order = np.lexsort((columns["method"], columns["indicator"], columns["group"]))
    columns = {name: values[order] for name, values in columns.items()}
    group = columns["group"]
    table = pl.DataFrame(
        {
            **row_labels(groups, indicators, group, columns["indicator"]),
            "method": pl.Series(list(ROW_METHODS)).gather(columns["method"]),
            **{name: _finite(columns[name]) for name in VALUES},
            "n_survey": _finite(sizes.survey_rows[group]),
            "n_census": _finite(sizes.census_rows[group]),
            "population": _finite(columns["people"]),
            "flag": pl.Series(FLAGS).gather(columns["grade"]),
            "withheld": columns["withheld"],
        }
    ).with_columns(period=pl.lit(period))
    return table.select(pl.col(name).cast(kind) for name, kind in TYPES.items())


def _withheld(
    estimates: Sequence[GroupEstimates], disclosure: AnyDisclosure, linked: LinkedDisclosure | None
) -> list[np.ndarray]:
    """A benchmarked value is the model's times a factor that other areas show, so the two are withheld together."""
    if linked is None:
        return [disclosure.of(one.method, one.indicators) for one in estimates]
    columns = {
        (method.name, indicator): column
        for one in estimates
        if not one.method.is_benchmarked
        for indicator, column in zip(one.indicators, linked.withheld(one).T, strict=True)
        for method in (one.method, one.method.benchmarked)
    }
    count = len(linked.people)
    return [
        np.array([columns[one.method.name, indicator] for indicator in one.indicators], bool).reshape(-1, count).T
        for one in estimates
    ]


def _finite(values: Floats) -> pl.Series:
    return pl.Series(np.where(np.isfinite(values), values, np.nan), nan_to_null=True)


def _columns(
    values: GroupEstimates,
    withheld: np.ndarray,
    indicators: Indicators,
    sizes: GroupSizes,
    disclosure: AnyDisclosure,
    confidence: float,
) -> dict[str, np.ndarray]:
    shape = values.estimate.shape
    lowest, highest = values.bounds
    estimate = np.clip(values.estimate, lowest, highest)
    known = np.where(np.isfinite(estimate), 0, np.nan)
    mse, lower, upper = (
        np.full(shape, np.nan) if v is None else v + known for v in (values.mse, values.lower, values.upper)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(mse) / np.abs(estimate)
    # A very skewed posterior can have its mean beyond a limit.
    lower, upper = np.clip([np.minimum(lower, estimate), np.maximum(upper, estimate)], lowest, highest)
    shown = replace(values, estimate=estimate, lower=lower, upper=upper)
    grade = grades(shown, sizes.people, disclosure.is_enumerated, disclosure.publish, confidence)
    grade = np.maximum(grade, FLAGS.index(CAUTION) * _is_distorted(values, sizes, disclosure.is_enumerated))
    columns = {
        "group": np.arange(shape[0])[:, None],
        "indicator": np.array([indicators.listed.index(one) for one in values.indicators], int),
        "method": np.array(list(ROW_METHODS).index(values.method.name)),
        "people": (sizes.people if values.people is None else values.people)[:, None],
        "withheld": withheld,
        "grade": np.where(withheld, FLAGS.index(SUPPRESS), grade),
        "estimate": estimate,
        "mse": mse,
        "cv": cv,
        "lower": lower,
        "upper": upper,
    }
    rows = slice(None) if values.has_row is None else values.has_row
    return {name: np.broadcast_to(column, shape)[rows].ravel() for name, column in columns.items()}


def _is_distorted(values: GroupEstimates, sizes: GroupSizes, is_enumerated: np.ndarray) -> np.ndarray:
    """A model's incomes have no ties, so where the whole survey has, its ratios are not the population's either."""
    if (is_tied := sizes.has_tied_fifth) is None:
        return np.array(False)
    if not values.method.is_direct:
        is_tied = is_tied[-1] | (is_tied & is_enumerated)
    return is_tied[:, None] & np.array([indicator.kind.compares_fifths for indicator in values.indicators], bool)
