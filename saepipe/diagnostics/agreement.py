"""`model-vs-direct`: where the survey is large enough to speak for itself, the model must agree with it."""

from typing import Any, cast

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.config import Settings
from saepipe.diagnostics import chance
from saepipe.diagnostics.record import Comparison
from saepipe.diagnostics.verdict import Verdict, cures_left
from saepipe.estimates.columns import MEASURE, key_without
from saepipe.inputs import AREA, TOTAL, Inputs, Level

# Below this many effective rows, a mean of incomes is too skewed for Student's t.
_MIN_ROWS = 30
# The largest ratio of true to sampled mean that is put down to missing the rich.
_MOST_MISSED_INCOME = 1.5


def check(
    inputs: Inputs, estimates: pl.DataFrame, direct: pl.DataFrame, settings: Settings
) -> tuple[Verdict, list[Comparison]]:
    pairs = _pairs(estimates, direct)
    levels = inputs.population.levels[1:]
    tested = pl.concat([_test(pairs, inputs, level, len(levels)) for level in reversed(levels)])
    if tested.is_empty():
        return Verdict.skipped("No mean or poverty measure has both a model estimate and a large enough sample."), []
    shown = tested.filter("shown").select(*Comparison.__annotations__)
    comparisons = cast(list[Comparison], shown.to_dicts())
    failed = tested.filter("failed")
    if failed.is_empty():
        return Verdict.passed(f"All {tested.height} comparisons with direct estimates are within chance."), comparisons
    worst = failed.sort(pl.col("level") == TOTAL, "shown", "excess", descending=True).row(0, named=True)
    finding = (
        f"Model and direct estimates differ by more than their errors allow in {failed.height} of {tested.height} "
        f"comparisons. {_example(worst)} The area estimates probably share this bias."
    )
    return Verdict.failed(f"{finding} {_advice(inputs, settings, worst['level'])}"), comparisons


def _pairs(estimates: pl.DataFrame, direct: pl.DataFrame) -> pl.DataFrame:
    """Each model estimate above the areas, beside its direct one."""
    models = [name for name, kind in ROW_METHODS.items() if not (kind.is_direct or kind.is_benchmarked)]
    model = estimates.filter(~pl.col("withheld"), pl.col("method").is_in(models))
    direct = direct.filter(~pl.col("withheld"))
    between_areas = (
        estimates.filter(pl.col("level") == AREA)
        .group_by("method", *MEASURE)
        .agg(between_areas=pl.col("estimate").var().fill_null(0).fill_nan(0))
    )
    return (
        model.filter(pl.col("level") != AREA)
        .join(direct, on=key_without("method"), nulls_equal=True, suffix="_direct", maintain_order="left")
        .join(between_areas, on=["method", *MEASURE], nulls_equal=True, maintain_order="left")
        .rename({"estimate": "model", "estimate_direct": "direct"})
        .filter(pl.col("model").is_finite(), pl.col("mse_direct").is_finite())
        .with_columns(shown=(pl.col("flag") != "suppress") & (pl.col("flag_direct") != "suppress"))
    )


def _test(pairs: pl.DataFrame, inputs: Inputs, level: Level, levels: int) -> pl.DataFrame:
    """Student's t on each difference. Levels share the false-alarm rate equally, so many groups never mask the total.

    The two errors are added as if independent. They share a sample, so this errs on the side of passing.
    """
    support = chance.support(inputs.sample, inputs.population, level)
    testable = np.flatnonzero((support.rows >= _MIN_ROWS) & (support.clusters >= chance.MIN_CLUSTERS))
    place = {level.codes[group]: group for group in testable}
    pairs = pairs.filter(pl.col("level") == level.name, pl.col("area").is_in(list(place)))
    group = np.array([place[code] for code in pairs["area"]], dtype=int)
    design = pairs.select(_variance_if_model_is_right(pl.lit(pl.Series(support.rows[group])))).to_series()
    error, freedom = support.error(group, design.to_numpy(), pairs["between_areas"].to_numpy())
    limit = chance.critical_value(freedom, levels * max(pairs.n_unique(["area", *MEASURE]), 1))
    standard_error = (pl.lit(pl.Series(error)) ** 2 + pl.col("mse").fill_null(0)).sqrt()
    return (
        pairs.with_columns(standard_error=standard_error, limit=pl.Series(limit))
        .filter(pl.col("standard_error") > 0)
        .with_columns(excess=(pl.col("model") - pl.col("direct")).abs() / pl.col("standard_error") / pl.col("limit"))
        .with_columns(failed=pl.col("excess") > 1)
    )


def _variance_if_model_is_right(effective_rows: pl.Expr) -> pl.Expr:
    """The direct variance, moved to the model's value as in a score test.

    A sample that misses the rich, or the poor, understates both its estimate and that estimate's variance.
    A mean's variance grows with its square, and a poverty measure's in proportion. However few poor rows
    were sampled, a rate has the binomial variance at least, and a gap about a quarter of that.
    """
    model, direct, variance = pl.col("model"), pl.col("direct"), pl.col("mse_direct")
    growth = pl.when(direct > 0).then(model / direct).otherwise(1).clip(lower_bound=1)
    binomial = (model * (1 - model)).abs() / effective_rows
    least = pl.when(pl.col("indicator") == FGT0.name).then(binomial).otherwise(binomial / 4)
    return (
        pl.when(pl.col("indicator") == MEAN.name)
        .then(variance * growth.clip(upper_bound=_MOST_MISSED_INCOME) ** 2)
        .otherwise(pl.max_horizontal(variance * growth, least))
    )


def _example(row: dict[str, Any]) -> str:
    where = "the whole census" if row["level"] == TOTAL else f"{row['level']} {row['area']}"
    measure = row["indicator"] + (f" at line {row['poverty_line']}" if row["poverty_line"] else "")
    if not row["shown"]:
        return f"One is {measure} for {where}."
    model, direct, error = (_figure(row[name]) for name in ("model", "direct", "standard_error"))
    return f"For {where}, {measure} is {model} by {row['method']} and {direct} directly (standard error {error})."


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _advice(inputs: Inputs, settings: Settings, level: str) -> str:
    remedies = [] if level == TOTAL else [f"adding C({level}) to the formula"]
    if cures := cures_left(settings.model):
        remedies.append(cures)
    if inputs.sample.weight is None:
        remedies.append("survey.weight, if the survey has design weights")
    elif not settings.model.weighted:
        remedies.append("model.weighted = true, if the chance of selection depends on income")
    remedies.append("other covariates, which `saepipe select` compares")
    if settings.estimate.benchmark is None:
        remedies.append(f'estimate.benchmark = "{level}", which forces agreement')
    return f"Try {'; or '.join(remedies)}."
