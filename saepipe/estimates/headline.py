"""Which of a run's estimates stand for it: in the terminal, the report and the manifest."""

from typing import NamedTuple

import polars as pl

from saepipe.catalogue.indicators import HEADLINES
from saepipe.catalogue.methods import METHODS, by_preference, with_benchmarked
from saepipe.estimates.columns import MEASURE, MeasureKey, is_measure

_IS_PUBLISHABLE = pl.col("flag").is_in(["ok", "caution"])


class Headline(NamedTuple):
    indicator: str
    category: str | None
    poverty_line: str | None
    method: str
    period: str | None


def headline_of(estimates: pl.DataFrame, evaluation: pl.DataFrame) -> Headline | None:
    """Of the table's latest period. None if no method has anything to publish of the headline indicator."""
    period = estimates["period"][-1] if estimates.height else None
    rows = headline_rows(estimates.filter(pl.col("period").eq_missing(period))).filter(_IS_PUBLISHABLE)
    return Headline(*headline_measure(rows), ranked_methods(rows, evaluation)[0], period) if rows.height else None


def headline_measure(rows: pl.DataFrame) -> MeasureKey:
    """The poverty rate at the first line, or the first ratio, or else the first indicator."""
    rates = rows.filter(pl.col("indicator").is_in(HEADLINES))
    return (rates if rates.height else rows).select(MEASURE).row(0)


def headline_rows(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows.is_empty() else rows.filter(is_measure(headline_measure(rows)))


def ranked_methods(rows: pl.DataFrame, evaluation: pl.DataFrame) -> tuple[str, ...]:
    """The methods of one measure's rows: the recommended one, and then by preference.

    Those that have nothing to publish come last.
    """
    usable = set(rows.filter(_IS_PUBLISHABLE)["method"].unique())
    chosen = evaluation.filter("recommended", is_measure(rows.select(MEASURE).row(0)))["method"]
    first = {kind.name for kind in with_benchmarked(METHODS[name] for name in chosen)}
    return tuple(sorted(by_preference(rows["method"].unique()), key=lambda one: (one not in usable, one not in first)))
