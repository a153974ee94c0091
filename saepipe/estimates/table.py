"""The long table of estimates, and its publication flags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import INDICATORS, SHARE, Unit
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.config.sections import Publish
from saepipe.estimates.columns import IS_DIRECT, TYPES, VALUES
from saepipe.estimates.disclosure import AnyDisclosure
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
    levels = [level.name for level in groups.levels for _ in level.codes]
    codes = [code for level in groups.levels for code in level.codes]
    return {
        "level": pl.Series(levels, dtype=pl.String).gather(group),
        "area": pl.Series(codes, dtype=pl.String).gather(group),
        "indicator": pl.Series([one.name for one in indicators.listed], dtype=pl.String).gather(indicator),
        "poverty_line": pl.Series([one.line for one in indicators.listed], dtype=pl.String).gather(indicator),
    }


def long_table(
    estimates: Sequence[GroupEstimates],
    groups: Groups,
    indicators: Indicators,
    sizes: GroupSizes,
    disclosure: AnyDisclosure,
    period: str | None = None,
    linked: LinkedDisclosure | None = None,
) -> pl.DataFrame:
    """Sorted by group, indicator and method."""
    withheld = _withheld(estimates, disclosure, linked)
    shown = map(linked.widened, estimates) if linked else estimates
    blocks = [_columns(one, hidden, indicators, sizes, disclosure) for one, hidden in zip(shown, withheld, strict=True)]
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
            "population": _finite(sizes.people[group]),
            "withheld": columns["withheld"],
        }
    ).with_columns(period=pl.lit(period))
    flag = _flag(
        pl.Series(columns["has_mse"]),
        pl.Series(disclosure.is_enumerated[group] | columns["is_given"]),
        disclosure.publish,
    )
    flag = (
        pl.when(pl.lit(pl.Series(columns["clusters"] < disclosure.publish.min_clusters)))
        .then(pl.lit("suppress"))
        .when(pl.lit(pl.Series(columns["is_distorted"])) & (flag == "ok"))
        .then(pl.lit("caution"))
        .otherwise(flag)
    )
    return table.with_columns(flag=flag).select(pl.col(name).cast(kind) for name, kind in TYPES.items())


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
    values: GroupEstimates, withheld: np.ndarray, indicators: Indicators, sizes: GroupSizes, disclosure: AnyDisclosure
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
    columns = {
        "group": np.arange(shape[0])[:, None],
        "indicator": np.array([indicators.listed.index(one) for one in values.indicators], int),
        "method": np.array(list(ROW_METHODS).index(values.method.name)),
        "has_mse": np.array(values.mse is not None),
        "is_given": np.array(False) if values.is_given is None else values.is_given,
        "withheld": withheld,
        "clusters": np.array(np.nan) if values.clusters is None else values.clusters[:, None],
        "is_distorted": _is_distorted(values, sizes, disclosure.is_enumerated),
        "estimate": estimate,
        "mse": mse,
        "cv": cv,
        # A very skewed posterior can have its mean beyond a limit.
        "lower": np.clip(np.minimum(lower, estimate), lowest, highest),
        "upper": np.clip(np.maximum(upper, estimate), lowest, highest),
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


def _flag(has_mse: pl.Series, is_enumerated: pl.Series, publish: Publish) -> pl.Expr:
    """A variance of zero is precision only where the model had nothing left to predict."""
    cv, has_no_variance = pl.col("cv"), pl.col("mse") == 0
    is_exact = has_no_variance & pl.lit(is_enumerated) & ~IS_DIRECT
    return (
        pl.when(pl.col("withheld") | pl.col("estimate").is_null())
        .then(pl.lit("suppress"))
        .when(~pl.lit(has_mse))
        .then(pl.lit("caution"))
        .when(is_exact | _is_precise_rate(publish))
        .then(pl.lit("ok"))
        .when(cv.is_null() | has_no_variance | (cv > publish.suppress_cv))
        .then(pl.lit("suppress"))
        .when(cv > publish.caution_cv)
        .then(pl.lit("caution"))
        .otherwise(pl.lit("ok"))
    )


def _is_precise_rate(publish: Publish) -> pl.Expr:
    """A low rate has a high CV however well it is known, so `ok_se` judges it by its standard error."""
    if publish.ok_se is None:
        return pl.lit(False)
    is_rate = pl.col("indicator").is_in(
        [kind.name for kind in (*INDICATORS.values(), SHARE) if kind.unit is Unit.SHARE]
    )
    is_count = pl.col("indicator").is_in([name for name, kind in INDICATORS.items() if kind.rate])
    error = pl.col("mse").sqrt() / pl.when(is_count).then("population").otherwise(1)
    return (is_rate | is_count) & (error > 0) & (error <= publish.ok_se)
