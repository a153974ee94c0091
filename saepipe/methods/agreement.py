"""Where the survey is large enough to speak for itself, each model must agree with it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from saepipe.catalogue.indicators import GE1, GE2, KINDS, MEAN, built_in, indicator_kind
from saepipe.catalogue.methods import ROW_METHODS
from saepipe.estimates.columns import MEASURE, PLACE, is_measure, key_without
from saepipe.indicators.definitions import Indicator
from saepipe.inputs import AREA, TOTAL, Floats, Level
from saepipe.methods.context import Context
from saepipe.models import chance
from saepipe.survey.outcome import Variable

SERIES = (*MEASURE, "method")
# A smaller difference from the direct estimate changes no flag, however certain it is.
TOLERANCE = 0.1

# For all the tests together, by Bonferroni's rule. Both kinds of test are conservative, so the real rates are lower.
_WARNING_RATE = 0.05
_SUPPRESSION_RATE = 0.01
_TESTS_PER_PAIR = 2
_FEWEST_MEASURES = 4  # up to the default number, asking for another indicator suppresses no more and no less
# Below this many effective rows, a mean of incomes is too skewed for Student's t.
_MIN_ROWS = 30
_MIN_TAIL_ROWS = 10
# The largest ratio of true to sampled mean that is put down to missing the rich.
_MOST_MISSED_INCOME = 1.5

_COMPARISON = {
    **dict.fromkeys((*PLACE, *SERIES), pl.String),
    **dict.fromkeys(("model", "direct", "standard_error", "misfit", "misfit_error"), pl.Float64),
    **dict.fromkeys(("excess", "misfit_excess"), pl.Float64),  # the two t statistics, over their limits for a warning
    "shown": pl.Boolean,  # neither value is suppressed for a reason of its own
    "warns": pl.Boolean,  # it is one of the comparisons of `model-vs-direct`
    "failed": pl.Boolean,
    "doubtful": pl.Boolean,  # it failed, and by more than the tolerance
    "contradicted": pl.Boolean,  # the same of a total, at the stricter limit
}
_DIFFERENCE = pl.col("model") - pl.col("direct")
_MATTERS = _DIFFERENCE.abs() > TOLERANCE * pl.col("direct").abs()


def compare(context: Context, estimates: pl.DataFrame, direct: pl.DataFrame, misfits: pl.DataFrame) -> pl.DataFrame:
    """Each model's values above the areas, against the direct ones. Benchmarked values are not judged."""
    judged = [name for name, kind in ROW_METHODS.items() if not (kind.is_direct or kind.is_benchmarked)]
    estimates, levels = estimates.filter(pl.col("method").is_in(judged)), context.groups.levels[1:]
    if estimates.is_empty():
        tested = []
    elif context.inputs.has_survey:
        pairs = _pairs(estimates, direct).join(
            misfits, on=key_without("period"), how="left", nulls_equal=True, maintain_order="left"
        )
        among = list(dict.fromkeys(one.among for one in context.indicators.chosen))
        tested = [_test(context, pairs, level, one, len(among)) for level in reversed(levels) for one in among]
    else:
        tested = [_test_published(context, estimates, direct)]
    typed = (part.select(pl.col(name).cast(kind) for name, kind in _COMPARISON.items()) for part in tested)
    return pl.concat([pl.DataFrame(schema=_COMPARISON), *typed])


def beside_direct(model: pl.DataFrame, direct: pl.DataFrame) -> pl.DataFrame:
    return model.join(direct, on=key_without("method"), nulls_equal=True, suffix="_direct", maintain_order="left")


def _pairs(model: pl.DataFrame, direct: pl.DataFrame) -> pl.DataFrame:
    """Each model estimate above the areas, beside its direct one."""
    between_areas = (
        model.filter(pl.col("level") == AREA)
        .group_by(SERIES)
        .agg(between_areas=pl.col("estimate").var().fill_null(0).fill_nan(0))
    )
    return (
        beside_direct(model.filter(pl.col("level") != AREA), direct)
        .join(between_areas, on=SERIES, nulls_equal=True, maintain_order="left")
        .rename({"estimate": "model", "estimate_direct": "direct"})
        .filter(pl.col("model").is_finite(), pl.col("mse_direct").is_finite())
        .with_columns(shown=(pl.col("flag") != "suppress") & (pl.col("flag_direct") != "suppress"))
    )


def _test(context: Context, pairs: pl.DataFrame, level: Level, among: Variable | None, parts: int) -> pl.DataFrame:
    """Student's t on each difference, and on each misfit. Levels and denominators share the false-alarm rate equally.

    An efficient estimate is uncorrelated with its difference from another (Hausman 1978), so that difference varies
    less than the direct estimate does. The model's MSE counts only where it shows that the model is far from efficient.
    """
    inputs = context.inputs
    support = chance.support(inputs.survey, inputs.domains, inputs.census, level, among)
    pairs = pairs.filter(pl.any_horizontal(is_measure(i.key) for i in context.indicators.chosen if i.among == among))
    testable = np.flatnonzero((support.rows >= _MIN_ROWS) & (support.clusters >= chance.MIN_CLUSTERS))
    place = {level.codes[group]: group for group in testable}
    is_additive = pl.col("indicator").is_in([one.name for one in context.indicators.additive])
    pairs = pairs.filter(pl.col("level") == level.name, pl.col("area").is_in(list(place))).with_columns(
        warns=is_additive & ~pl.col("withheld") & ~pl.col("withheld_direct")
    )
    group = np.array([place[code] for code in pairs["area"]], dtype=int)
    fewest = {one.name: _fewest_rows(one) for one in context.indicators.ranked}
    is_testable = support.rows[group] >= np.array([fewest.get(name, 0) for name in pairs["indicator"]])
    pairs, group = pairs.filter(is_testable), group[is_testable]
    compared = pairs.filter("warns").n_unique(["area", *MEASURE])
    tests = parts * _TESTS_PER_PAIR * len(context.groups.levels[1:]) * max(compared, 1)

    design = pairs.select(_variance_if_model_is_right(pl.lit(pl.Series(support.rows[group])), is_additive)).to_series()
    error, freedom = support.error(group, design.to_numpy(), pairs["between_areas"].to_numpy())
    misfit_error, misfit_freedom = support.error(group, pairs["misfit_variance"].to_numpy(), np.zeros(len(group)))
    variance, t, misfit_t = pl.lit(pl.Series(error)) ** 2, pl.col("t"), pl.col("misfit_t")
    # The misfit speaks for the difference only where it has the same sign.
    is_beyond_chance = (t.abs() > _strict_limit(context, freedom)) | (
        misfit_t * t.sign() > _strict_limit(context, misfit_freedom)
    )
    return (
        pairs.with_columns(
            standard_error=pl.max_horizontal(variance, pl.col("mse") - variance).sqrt(),
            misfit_error=pl.Series(misfit_error),
        )
        .with_columns(
            t=_DIFFERENCE / pl.col("standard_error"), misfit_t=_misfit_t(inputs.survey.census_row is not None)
        )
        .with_columns(
            excess=t.abs() / _limit(freedom, tests, _WARNING_RATE),
            misfit_excess=misfit_t.abs() / _limit(misfit_freedom, tests, _WARNING_RATE),
            contradicted=is_beyond_chance & _MATTERS & (level.name == TOTAL),
        )
        .filter(pl.col("standard_error") > 0)
        .with_columns(failed=pl.col("warns") & (pl.max_horizontal("excess", "misfit_excess") > 1))
        .with_columns(doubtful=pl.col("failed") & _MATTERS)
    )


def _fewest_rows(ranked: Indicator) -> float:
    """A quantile needs rows beyond it. A user's function may be a maximum, which no sample shows."""
    if ranked.kind != built_in(ranked.name):
        return np.inf
    return max((_MIN_TAIL_ROWS / min(cut, 1 - cut) for cut in ranked.kind.cuts), default=0)


def _test_published(context: Context, model: pl.DataFrame, direct: pl.DataFrame) -> pl.DataFrame:
    """Published estimates have no total, so the mean of the areas that have one stands for it."""
    people = pl.col("population").fill_null(1)
    share = people / people.sum()
    totals = (
        beside_direct(model, direct)
        .filter(pl.col("level") == AREA, pl.col("estimate").is_finite(), pl.col("estimate_direct").is_finite())
        .group_by(SERIES, maintain_order=True)
        .agg(
            model=(share * pl.col("estimate")).sum(),
            direct=(share * pl.col("estimate_direct")).sum(),
            standard_error=(share**2 * pl.max_horizontal("mse", "mse_direct")).sum().sqrt(),
            areas=1 / (share**2).sum(),
        )
        .filter(pl.col("areas") >= chance.MIN_CLUSTERS, pl.col("standard_error") > 0, pl.col("direct") != 0)
    )
    limit = _strict_limit(context, totals["areas"].to_numpy() - 1)
    return totals.with_columns(
        contradicted=_MATTERS & (_DIFFERENCE.abs() > limit * pl.col("standard_error")),
        **dict.fromkeys(PLACE, pl.lit(TOTAL)),
        **dict.fromkeys(("shown", "warns", "failed", "doubtful"), False),
        **dict.fromkeys(("misfit", "misfit_error", "excess", "misfit_excess")),
    )


def _limit(freedom: Floats, tests: int, rate: float) -> pl.Expr:
    return pl.lit(pl.Series(chance.critical_value(freedom, tests, rate), nan_to_null=True)).fill_null(np.inf)


def _strict_limit(context: Context, freedom: Floats) -> pl.Expr:
    """The methods are not counted: they meet the same direct estimate, and one must not change another's flags."""
    measures = max(len(context.indicators.chosen), _FEWEST_MEASURES)
    return _limit(freedom, _TESTS_PER_PAIR * measures * len(context.periods), _SUPPRESSION_RATE)


def _misfit_t(is_linked: bool) -> pl.Expr:
    """Linked rows keep their observed values, so a misfit harms only the share of a group that is predicted."""
    predicted = (1 - pl.col("n_survey") / pl.col("n_census")).clip(0, 1).sqrt() if is_linked else pl.lit(1.0)
    t = predicted * pl.col("misfit") / pl.col("misfit_error")
    return pl.when(t.is_finite()).then(t).otherwise(0)


def _variance_if_model_is_right(effective_rows: pl.Expr, is_additive: pl.Expr) -> pl.Expr:
    """The direct variance, moved to the model's value as in a score test.

    A sample that misses the rich, or the poor, understates both its estimate and that estimate's variance.
    The variance of a mean or a ranked indicator grows with its square, and a poverty measure's in proportion.
    However few poor rows were sampled, a rate has the binomial variance at least, and a gap about a quarter of that.
    However few rich rows were, `ge1` and `ge2` have the variance that log-normal incomes would give them.
    """
    model, direct, variance = pl.col("model"), pl.col("direct"), pl.col("mse_direct")
    growth = pl.when(direct > 0).then(model / direct).otherwise(1).clip(lower_bound=1)
    binomial = (model * (1 - model)).abs() / effective_rows
    proportions = [name for name, kind in KINDS.items() if kind.is_proportion]
    least = pl.when(pl.col("indicator").is_in(proportions)).then(binomial).otherwise(binomial / 4)
    lognormal = (
        pl.when(pl.col("indicator") == GE1.name)
        .then((2 * model).exp() * (2 * model + (2 * model - 1) ** 2) - 1)
        .when(pl.col("indicator") == GE2.name)
        .then((model + 0.5) ** 2 * ((1 + 2 * model) ** 4 - 1))
    )
    return (
        pl.when(pl.col("indicator") == MEAN.name)
        .then(variance * growth.clip(upper_bound=_MOST_MISSED_INCOME) ** 2)
        .when(is_additive)
        .then(pl.max_horizontal(variance * growth, least))
        .otherwise(pl.max_horizontal(variance * growth**2, lognormal / effective_rows))
    )


def flagged(context: Context, estimates: pl.DataFrame, comparisons: pl.DataFrame) -> pl.DataFrame:
    """A contradicted series is suppressed. A doubtful group, and each group within it, is at best `caution`."""
    flag, doubtful = pl.col("flag"), comparisons.filter("doubtful", ~pl.col("contradicted"))
    if doubtful.height:
        within = pl.concat(_within(context, *place) for place in doubtful.select(PLACE).unique().rows())
        doubtful = doubtful.join(within, on=PLACE).select(*SERIES, level="inner_level", area="inner_area")
        is_doubtful = _among(estimates, doubtful, (*PLACE, *SERIES))
        flag = pl.when(pl.lit(is_doubtful) & (flag == "ok")).then(pl.lit("caution")).otherwise(flag)
    is_suppressed = pl.lit(is_contradicted(estimates, comparisons))
    return estimates.with_columns(flag=pl.when(is_suppressed).then(pl.lit("suppress")).otherwise(flag))


def is_contradicted(estimates: pl.DataFrame, comparisons: pl.DataFrame) -> pl.Series:
    return _among(estimates, comparisons.filter("contradicted"), SERIES)


def as_judged(estimates: pl.DataFrame, comparisons: pl.DataFrame) -> pl.DataFrame:
    """A count goes with its rate."""
    compared = set(comparisons["indicator"].unique())
    rates = {name: rate.name for name in KINDS if (rate := indicator_kind(name, compared).rate)}
    return estimates.with_columns(pl.col("indicator").replace(rates))


def _among(estimates: pl.DataFrame, chosen: pl.DataFrame, key: Sequence[str]) -> pl.Series:
    rows, chosen = as_judged(estimates.select(key), chosen), chosen.select(key).unique().with_columns(found=True)
    return rows.join(chosen, on=key, how="left", nulls_equal=True, maintain_order="left")["found"].is_not_null()


def _within(context: Context, name: str, code: str) -> pl.DataFrame:
    """The groups, of any level, that have no cell outside this one."""
    (outer,) = (level for level in context.groups.levels if level.name == name)
    is_outside = outer.of_cell != outer.codes.index(code)
    rows = [
        (name, code, level.name, level.codes[group])
        for level in context.groups.levels
        for group in np.flatnonzero(np.bincount(level.of_cell, is_outside) == 0)
    ]
    return pl.DataFrame(rows, [*PLACE, "inner_level", "inner_area"], orient="row")
