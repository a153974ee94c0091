"""The rule by which values are rounded before they leave the office.

An estimate's step is the smallest of 1, 2 or 5 times a power of ten that is at least `se / max(2, sqrt(n))`, where `n`
is the effective number of sampled households. One household moves a mean by its income over `n`, so an income that is
worked out from rounded means is uncertain by about `n` steps, which is the spread of incomes.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from saepipe.catalogue.indicators import Unit
from saepipe.config.sections import PUBLISHED
from saepipe.estimates.columns import IS_DIRECT, KEY, MEASURE, PLACE, VALUES, is_of_kind, key_without, with_numbers
from saepipe.estimates.derived_tables import STEPS
from saepipe.inputs import Floats

DIRECT_DIVISOR = 2
MODEL_DIVISOR = 4  # a model passes on only a part of one household's effect
PUBLISHED_HOUSEHOLDS = 100  # published estimates hide no households, so they take a tenth of their error
_ERROR_DIGITS = 2
_PROBABILITY_STEP = 0.05
_NO_ERROR = 1e-6  # relative to the estimate; draws that are held in four bytes differ by less
_PERSISTENT_PANEL = 0.5  # the error of a change over that of its later value
_MESSAGE_DIVISOR = 5  # messages quote groups of 25 households or more
_SLACK = 1e-9  # for binary fractions

Direction = Callable[[Floats], Floats]


def significant(values: ArrayLike, digits: int = _ERROR_DIGITS) -> Floats:
    values = np.asarray(values, float)
    places = digits - 1 - np.floor(np.log10(np.abs(np.where(values == 0, 1, values)).clip(1e-200, 1e200)))
    scale = 10 ** np.abs(places)  # a negative power of ten has no exact binary form
    return np.where(places > 0, np.rint(values * scale) / scale, np.rint(values / scale) * scale) + 0.0


def step_of(least: ArrayLike) -> Floats:
    """The smallest of 1, 2 or 5 times a power of ten that is at least `least`; 1 if that is not positive."""
    least = np.where(np.greater(least, 0), least, 1) * (1 - _SLACK)
    power = 10 ** np.floor(np.log10(least))
    return _tidy(power * np.select([least <= power, least <= 2 * power, least <= 5 * power], [1, 2, 5], 10))


def step_for(error: ArrayLike, households: ArrayLike, divisor: ArrayLike = DIRECT_DIVISOR) -> Floats:
    return step_of(np.divide(error, np.maximum(divisor, np.sqrt(households))))


def to_step(values: ArrayLike, step: ArrayLike, direction: Direction = np.rint) -> Floats:
    return _tidy(np.multiply(direction(np.divide(values, step)), step))


def to_probability(values: ArrayLike) -> Floats:
    return to_step(values, _PROBABILITY_STEP, lambda steps: 10 + np.sign(steps - 10) * down(np.abs(steps - 10) + 0.5))


def in_message(value: float, error: float) -> float:
    """An estimate as a warning or a check may quote it, since their text is the same in the office and outside."""
    return float(to_step(value, step_of(error / _MESSAGE_DIVISOR)) if error > 0 else significant(value))


def _tidy(values: Floats) -> Floats:
    return significant(values, 14)


def down(steps: Floats) -> Floats:
    return np.floor(steps + _SLACK)


def up(steps: Floats) -> Floats:
    return np.ceil(steps - _SLACK)


def is_linked(config: Mapping[str, Any]) -> bool:
    """Whether a model keeps the survey's incomes, and predicts only the rest."""
    return "census" in config and bool(config["model"].get("id") or config["census"].get("excludes_survey"))


def steps(estimates: pl.DataFrame, config: Mapping[str, Any]) -> pl.DataFrame:
    """The table `STEPS`, for `estimates` with the further columns `households` and `is_target`."""
    series, sampled, error = key_without(*PLACE, "method"), pl.col("n_survey") > 0, pl.col("error")
    households = pl.when(sampled).then(pl.col("households").clip(1)).otherwise(pl.max("households").over("period"))
    value, se = pl.col("estimate").abs() / _people(estimates), pl.col("mse").sqrt() / _people(estimates)
    rows = estimates.with_columns(
        households=pl.lit(float(PUBLISHED_HOUSEHOLDS)) if PUBLISHED in config else households.fill_null(1).clip(1),
        error=pl.when(se.is_finite() & (se > _NO_ERROR * value)).then(se),
        size=value.fill_nan(None).mean().over(series),
    )

    # The error of a direct estimate from such a sample. A small sample's own is often too low.
    root, size = pl.col("households").sqrt(), pl.col("size")
    direct = pl.when(IS_DIRECT & ~pl.col("withheld")).then(error)
    is_share = is_of_kind(estimates, lambda kind: (kind.rate or kind).unit is Unit.SHARE) & (size < 1)
    spread = (direct * root).median().over(series).fill_null(pl.when(is_share).then((size * (1 - size)).sqrt()))
    usual = pl.max_horizontal(spread.fill_null(size) / root, direct.max().over(key_without("method")))
    rows = rows.with_columns(usual=usual)

    # A model of a group that is mostly observed has a small error, but passes on the whole effect of a household.
    observed = (pl.col("n_survey") / pl.col("n_census")).clip(0, 1)
    is_observed = (~IS_DIRECT & (observed >= 0.5) & is_linked(config)).fill_null(False)
    # Where the direct estimate is too thin to be shown, a model's is a known function of one or two incomes.
    is_thin = pl.col("households").round() < config["publish"]["min_survey"]
    divisor = pl.when(IS_DIRECT | is_thin).then(DIRECT_DIVISOR).otherwise(MODEL_DIVISOR)
    least = pl.max_horizontal(
        error.fill_null(pl.col("usual")) / root.clip(divisor),
        pl.when(is_observed).then(observed * pl.col("usual") / root.clip(DIRECT_DIVISOR)),
    )
    least = pl.when(is_of_kind(estimates, lambda kind: kind.is_bounded)).then(least.clip(0, 1)).otherwise(least)
    return STEPS.of([rows.with_columns(step=step_of(_array(rows, least)))])


def rounded_estimates(rows: pl.DataFrame) -> pl.DataFrame:
    """`rows` have the columns of the estimates and of `STEPS`. A withheld one keeps no value.

    A count is its rounded rate times the population, so that it adds no digits to the rate.
    """
    people, step = _array(rows, _people(rows)), rows["step"].to_numpy()
    is_target = _array(rows, pl.col("is_target")) == 1
    estimate, mse, lower, upper = (
        _array(rows, pl.when(~pl.col("withheld") & pl.col(name).is_finite()).then(name))
        for name in ("estimate", "mse", "lower", "upper")
    )
    error = significant(np.where(mse < (_NO_ERROR * estimate) ** 2, 0, np.sqrt(mse)))
    centre = _tidy(np.where(is_target, estimate, to_step(estimate / people, step) * people))
    lower, upper = (
        np.where(is_target & (error == 0), centre, _tidy(to_step(limit / people, step, outwards) * people))
        for limit, outwards in ((lower, down), (upper, up))
    )
    cv = error / np.where(centre == 0, np.nan, np.abs(centre))
    return with_numbers(rows, dict(zip(VALUES, (centre, _tidy(error**2), cv, lower, upper), strict=True)))


def rounded_rankings(rankings: pl.DataFrame, estimates: pl.DataFrame, confidence: float) -> pl.DataFrame:
    """`estimates` are rounded. Equal ones share a rank."""
    rows = rankings.join(estimates.select(*KEY, "estimate"), on=KEY, nulls_equal=True, maintain_order="left")
    rank = pl.col("estimate").rank("min", descending=True).over(key_without("area")).cast(pl.Int64)
    exact = rows["p_above_total"].to_numpy()
    above = to_probability(exact)
    # Rounding must not make an area clearly differ from the total.
    is_overstated = (np.abs(above - 0.5) > confidence / 2 - _SLACK) & (np.abs(exact - 0.5) < confidence / 2 - _SLACK)
    above = to_probability(above - is_overstated * np.sign(above - 0.5) * _PROBABILITY_STEP)
    rows = with_numbers(rows, {"p_above_total": above, "p_top_fifth": to_probability(rows["p_top_fifth"].to_numpy())})
    lower, upper = pl.col("rank_lower").clip(None, "rank"), pl.col("rank_upper").clip("rank")
    return rows.with_columns(rank=rank).with_columns(lower, upper).drop("estimate")


def with_both_ends(changes: pl.DataFrame, estimates: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """`changes` with these columns of their later estimates, and of their earlier ones with `earlier_` in front."""
    # A line that is a share of the median is another amount in each period, so lines are matched by their order.
    lines = estimates.select("period", *MEASURE).unique(maintain_order=True)
    numbered = lines.with_columns(line=pl.int_range(pl.len()).over(key_without(*PLACE, "method", "poverty_line")))
    values = estimates.join(numbered, on=lines.columns, nulls_equal=True)
    key = [*key_without("period", "poverty_line"), "line"]
    later = values.select(*key_without("period"), "line", *columns, to="period")
    earlier = values.select(*key, pl.col("period").alias("from"), pl.col(columns).name.prefix("earlier_"))
    rows = changes.join(later, on=[*key_without("period"), "to"], nulls_equal=True, maintain_order="left")
    return rows.join(earlier, on=[*key, "from"], nulls_equal=True, maintain_order="left")


def rounded_changes(changes: pl.DataFrame, estimates: pl.DataFrame) -> pl.DataFrame:
    """A change is the difference of the rounded `estimates`, which have their `step`."""
    values = estimates.with_columns(people=_people(estimates), own="mse")
    rows = with_both_ends(changes, values, "estimate", "step", "people", "own")

    people, error = rows["people"].to_numpy(), _array(rows, pl.col("mse").sqrt())
    step = _array(rows, pl.max_horizontal("step", "earlier_step"))
    size = _array(rows, pl.col("estimate").abs() + pl.col("earlier_estimate").abs())
    change = to_step(_array(rows, pl.col("estimate") - pl.col("earlier_estimate")), step_of(1e-13 * size))
    # In a panel where hardly anyone changes, the error is one household's change over the sample size.
    is_persistent = _array(rows, IS_DIRECT & (pl.col("mse") < _PERSISTENT_PANEL**2 * pl.col("own"))) == 1
    error = significant(np.where(is_persistent, to_step(error / people, step, up) * people, error))
    lower, upper = (
        _tidy(to_step(side(rows[name].to_numpy(), change) / people, step, outwards) * people)
        for name, side, outwards in (("lower", np.minimum, down), ("upper", np.maximum, up))
    )
    found = {"change": change, "mse": _tidy(error**2), "lower": lower, "upper": upper}
    return with_numbers(rows, found).select(changes.columns)


def _people(estimates: pl.DataFrame) -> pl.Expr:
    """What turns a row's rate into its count. It is 1 for the rows that are no counts."""
    is_count = is_of_kind(estimates, lambda kind: kind.rate is not None) & (pl.col("population") > 0)
    return pl.when(is_count).then("population").otherwise(1.0)


def _array(rows: pl.DataFrame, values: pl.Expr) -> Floats:
    return rows.select(values.cast(pl.Float64)).to_series().to_numpy()
