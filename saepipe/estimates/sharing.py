"""How values that are not withheld may leave the office. One that is somebody's income is rounded."""

from collections.abc import Collection, Iterable, Mapping
from math import isclose
from typing import Any

import polars as pl

from saepipe.catalogue.indicators import indicator_kind
from saepipe.estimates.columns import IS_DIRECT, VALUES

DIGITS = 3


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")


def shared_values(table: pl.DataFrame) -> pl.DataFrame:
    """The long table with no value in a withheld row, and with its sample quantiles rounded."""
    quantiles = [name for name in table["indicator"].unique() if indicator_kind(name).is_quantile]
    # Where most of a group is observed, a model's quantile can be the same income in every draw.
    is_observed = IS_DIRECT | (2 * pl.col("n_survey") >= pl.col("n_census"))
    is_somebodys = is_observed & pl.col("indicator").is_in(pl.Series(quantiles, dtype=pl.String).implode())
    # The variance of two clusters gives each one's mean, and a cluster may be a single household.
    is_rough = IS_DIRECT & (pl.col("flag") == "suppress")

    def shared(name: str) -> pl.Expr:
        value = pl.when(~pl.col("withheld") & pl.col(name).is_finite()).then(pl.col(name))
        fine = pl.when(is_somebodys).then(value.round_sig_figs(DIGITS)).otherwise(value)
        if name == "estimate":
            return fine.alias(name)
        return pl.when(is_rough).then(value.round_sig_figs(2) if name == "cv" else None).otherwise(fine).alias(name)

    return table.with_columns(map(shared, VALUES))


def shared_lines(labels: Iterable[str | None], given: Collection[Any]) -> dict[str, str]:
    """The rounded label of each line that is a share of the survey's median. `given` is `estimate.poverty_line`."""
    if all(isinstance(line, str | int | float) for line in given):
        return {}
    found = dict.fromkeys(label for label in labels if label is not None)
    derived = [label for label in found if label not in given and float(label) not in given]
    shared: dict[str, str] = {}
    for label in derived:
        text = f"{rounded(float(label)):f}".rstrip("0").rstrip(".")
        while text != label and text in (*found, *shared.values()):
            text += "~"
        shared[label] = text
    return shared


def with_shared_lines(table: pl.DataFrame, lines: Mapping[str, str]) -> pl.DataFrame:
    """Any table that has a `poverty_line`, with the labels of `shared_lines`."""
    return table.with_columns(pl.col("poverty_line").replace(lines)) if lines else table


def shared_record(record: Any, rare_columns: Collection[str], revealing_shifts: Collection[float]) -> Any:
    """Any method's record, or the diagnostics, with no rare column's coefficient and no exact revealing shift."""
    if isinstance(record, list):
        return [shared_record(item, rare_columns, revealing_shifts) for item in record]
    if not isinstance(record, dict):
        return record
    kept = {key: shared_record(value, rare_columns, revealing_shifts) for key, value in record.items()}
    coefficients, shift = kept.get("coefficients"), kept.get("shift")
    if isinstance(coefficients, dict):
        kept["coefficients"] = {name: None if name in rare_columns else one for name, one in coefficients.items()}
    elif isinstance(coefficients, list):
        hidden = dict.fromkeys(("estimate", "p_value"))
        kept["coefficients"] = [row | hidden if row["column"] in rare_columns else row for row in coefficients]
    if isinstance(shift, float) and any(isclose(shift, one, rel_tol=1e-6) for one in revealing_shifts):
        kept["shift"] = rounded(shift)
    return kept
