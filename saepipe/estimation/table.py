"""The long table of estimates, and its publication flags."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from saepipe.config.sections import Publish
from saepipe.engine.groups import Groups
from saepipe.engine.indicators import Indicators
from saepipe.inputs import Integers
from saepipe.predict.figures import Figures

_METHOD_ORDER = ("direct", "direct-lognormal", "direct-el", "eb", "eb-benchmarked", "hb", "hb-benchmarked")
_FIGURES = ("estimate", "mse", "cv", "lower", "upper")


def withheld(estimates: pl.DataFrame, publish: Publish) -> pl.Series:
    """The rows that rest on so few households that they would reveal them."""
    return estimates.select(_is_withheld(publish).alias("withheld")).to_series()


def _is_withheld(publish: Publish) -> pl.Expr:
    is_direct = pl.col("method").str.starts_with("direct")
    return (pl.col("n_census") < publish.min_census) | (is_direct & (pl.col("n_survey") < publish.min_survey))


def row_labels(groups: Groups, indicators: Indicators, group: Integers, indicator: Integers) -> dict[str, pl.Series]:
    """The columns that say what each row is, from its group's and its indicator's number."""
    levels = [level.name for level in groups.levels for _ in level.codes]
    codes = [code for level in groups.levels for code in level.codes]
    return {
        "level": pl.Series(levels, dtype=pl.String).gather(group),
        "area": pl.Series(codes, dtype=pl.String).gather(group),
        "indicator": pl.Series([chosen.name for chosen in indicators.chosen], dtype=pl.String).gather(indicator),
        "poverty_line": pl.Series([chosen.line for chosen in indicators.chosen], dtype=pl.String).gather(indicator),
    }


def long_table(
    figures: Sequence[Figures],
    groups: Groups,
    indicators: Indicators,
    survey_rows: Integers,
    census_rows: Integers,
    is_enumerated: np.ndarray,
    publish: Publish,
) -> pl.DataFrame:
    """Sorted by group, indicator and method. `is_enumerated` (groups,) marks those whose every unit was observed."""
    blocks = [_columns(one, indicators) for one in figures]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    order = np.lexsort((columns["method"], columns["indicator"], columns["group"]))
    columns = {name: values[order] for name, values in columns.items()}
    group, labels = columns["group"], row_labels(groups, indicators, columns["group"], columns["indicator"])
    table = pl.DataFrame(
        {
            **{name: labels[name] for name in ("level", "area", "indicator")},
            "method": pl.Series(_METHOD_ORDER).gather(columns["method"]),
            "poverty_line": labels["poverty_line"],
            **{
                name: pl.Series(np.where(np.isfinite(columns[name]), columns[name], np.nan), nan_to_null=True)
                for name in _FIGURES
            },
            "n_survey": survey_rows[group].astype(np.int64),
            "n_census": census_rows[group].astype(np.int64),
        }
    )
    return table.with_columns(flag=_flag(pl.Series(columns["has_mse"]), pl.Series(is_enumerated[group]), publish))


def _columns(figures: Figures, indicators: Indicators) -> dict[str, np.ndarray]:
    shape = figures.estimate.shape
    lowest, highest = np.array([(one.lowest, one.highest) for one in figures.indicators]).reshape(-1, 2).T
    estimate = np.clip(figures.estimate, lowest, highest)
    known = np.where(np.isfinite(estimate), 0, np.nan)
    mse, lower, upper = (
        np.full(shape, np.nan) if v is None else v + known for v in (figures.mse, figures.lower, figures.upper)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        cv = np.sqrt(mse) / np.abs(estimate)
    columns = {
        "group": np.arange(shape[0])[:, None],
        "indicator": np.array([indicators.chosen.index(one) for one in figures.indicators], int),
        "method": np.array(_METHOD_ORDER.index(figures.method)),
        "has_mse": np.array(figures.mse is not None),
        "estimate": estimate,
        "mse": mse,
        "cv": cv,
        # A very skewed posterior can have its mean beyond a limit.
        "lower": np.clip(np.minimum(lower, estimate), lowest, highest),
        "upper": np.clip(np.maximum(upper, estimate), lowest, highest),
    }
    rows = slice(None) if figures.has_row is None else figures.has_row
    return {name: np.broadcast_to(values, shape)[rows].ravel() for name, values in columns.items()}


def _flag(has_mse: pl.Series, is_enumerated: pl.Series, publish: Publish) -> pl.Expr:
    """A variance of zero is precision only where the model had nothing left to predict."""
    cv, has_no_variance = pl.col("cv"), pl.col("mse") == 0
    is_exact = has_no_variance & pl.lit(is_enumerated) & ~pl.col("method").str.starts_with("direct")
    return (
        pl.when(_is_withheld(publish) | pl.col("estimate").is_null())
        .then(pl.lit("suppress"))
        .when(~pl.lit(has_mse))
        .then(pl.lit("caution"))
        .when(is_exact)
        .then(pl.lit("ok"))
        .when(cv.is_null() | has_no_variance | (cv > publish.suppress_cv))
        .then(pl.lit("suppress"))
        .when(cv > publish.caution_cv)
        .then(pl.lit("caution"))
        .otherwise(pl.lit("ok"))
    )
