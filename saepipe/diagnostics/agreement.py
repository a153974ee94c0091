"""`model-vs-direct`: where the survey is large enough to speak for itself, each model must agree with it."""

from typing import cast

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import FGT0, MEAN
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.config import Settings
from saepipe.diagnostics import disagreement
from saepipe.diagnostics.record import Comparison
from saepipe.diagnostics.verdict import Verdict
from saepipe.estimates.columns import MEASURE, key_without
from saepipe.inputs import AREA, Inputs, Level
from saepipe.methods.stages import Estimation
from saepipe.models import chance
from saepipe.wording import phrase, plural

# For all the tests together, by Bonferroni's rule. Both kinds of test are conservative, so the real rate is lower.
_FALSE_ALARM_RATE = 0.05
_TESTS_PER_PAIR = 2
# Below this many effective rows, a mean of incomes is too skewed for Student's t.
_MIN_ROWS = 30
# The largest ratio of true to sampled mean that is put down to missing the rich.
_MOST_MISSED_INCOME = 1.5


def check(inputs: Inputs, estimation: Estimation, settings: Settings) -> tuple[Verdict, list[Comparison]]:
    skipped = Verdict.skipped(phrase("No mean or poverty measure has both a model estimate and a large enough sample."))
    levels = inputs.domains.levels[1:]
    if not (levels and inputs.has_survey):
        return skipped, []
    pairs = _pairs(estimation.checked, estimation.direct).join(
        estimation.misfits, on=key_without("period"), how="left", nulls_equal=True, maintain_order="left"
    )
    tested = pl.concat([_test(pairs, inputs, level, len(levels)) for level in reversed(levels)])
    if tested.is_empty():
        return skipped, []
    comparisons = cast(list[Comparison], tested.filter("shown").select(*Comparison.__annotations__).to_dicts())
    if tested["failed"].any():
        return Verdict.failed(disagreement.message(tested, inputs, settings)), comparisons
    passed = plural(
        "The {count:,} comparison with a direct estimate is within chance.",
        "All {count:,} comparisons with direct estimates are within chance.",
        tested.height,
    )
    return Verdict.passed(passed), comparisons


def _pairs(estimates: pl.DataFrame, direct: pl.DataFrame) -> pl.DataFrame:
    """Each model estimate above the areas, beside its direct one. Neither is withheld."""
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
    """Student's t on each difference, and on each misfit. Levels share the false-alarm rate equally.

    An efficient estimate is uncorrelated with its difference from another (Hausman 1978), so that difference varies
    less than the direct estimate does. The model's MSE counts only where it shows that the model is far from efficient.
    """
    support = chance.support(inputs.survey, inputs.domains, inputs.census, level)
    testable = np.flatnonzero((support.rows >= _MIN_ROWS) & (support.clusters >= chance.MIN_CLUSTERS))
    place = {level.codes[group]: group for group in testable}
    pairs = pairs.filter(pl.col("level") == level.name, pl.col("area").is_in(list(place)))
    group = np.array([place[code] for code in pairs["area"]], dtype=int)
    tests = _TESTS_PER_PAIR * levels * max(pairs.n_unique(["area", *MEASURE]), 1)

    design = pairs.select(_variance_if_model_is_right(pl.lit(pl.Series(support.rows[group])))).to_series()
    error, freedom = support.error(group, design.to_numpy(), pairs["between_areas"].to_numpy())
    misfit_error, misfit_freedom = support.error(group, pairs["misfit_variance"].to_numpy(), np.zeros(len(group)))
    variance = pl.lit(pl.Series(error)) ** 2
    return (
        pairs.with_columns(
            standard_error=pl.max_horizontal(variance, pl.col("mse") - variance).sqrt(),
            limit=pl.Series(chance.critical_value(freedom, tests, _FALSE_ALARM_RATE)),
            misfit_error=pl.Series(misfit_error),
            misfit_limit=pl.Series(chance.critical_value(misfit_freedom, tests, _FALSE_ALARM_RATE)),
        )
        .filter(pl.col("standard_error") > 0)
        .with_columns(
            excess=(pl.col("model") - pl.col("direct")).abs() / pl.col("standard_error") / pl.col("limit"),
            misfit_excess=_misfit_excess(is_linked=inputs.survey.census_row is not None),
        )
        .with_columns(failed=pl.max_horizontal("excess", "misfit_excess") > 1)
    )


def _misfit_excess(is_linked: bool) -> pl.Expr:
    """Linked rows keep their observed values, so a misfit harms only the share of a group that is predicted."""
    predicted = (1 - pl.col("n_survey") / pl.col("n_census")).clip(0, 1).sqrt() if is_linked else pl.lit(1.0)
    excess = predicted * pl.col("misfit").abs() / pl.col("misfit_error") / pl.col("misfit_limit")
    return pl.when(excess.is_finite()).then(excess).otherwise(0)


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
