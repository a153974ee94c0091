"""From repetitions to bias, RMSE, coverage and width, with their Monte Carlo errors.

Repetitions are summed in up to a hundred groups. Every figure is a function of those sums, so leaving
out one group at a time gives its jackknife standard error, whatever the correlation between areas.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from saepipe.arrays import Floats, ratio
from saepipe.estimates.flags import FLAGS, OK, SUPPRESS

MAX_GROUPS = 100
_RANGE = {"lower": 0.05, "upper": 0.95}
# An area that is sampled in full has an interval of no width, which rounding alone would make miss.
_ROUNDING = 1e-9


class Estimates(NamedTuple):
    """One method's rows in one repetition, with NaN where it gave nothing."""

    estimate: Floats
    mse: Floats
    lower: Floats
    upper: Floats
    grade: Floats | float = np.nan  # the flag's place in `FLAGS`


class Sums(NamedTuple):
    """Sums over repetitions, for each row. `paired` are the repetitions that have a direct estimate too."""

    repetitions: np.ndarray
    truth: np.ndarray
    error: np.ndarray
    squared_error: np.ndarray
    intervals: np.ndarray
    covered: np.ndarray
    width: np.ndarray
    clear: np.ndarray  # intervals that exclude zero
    mses: np.ndarray
    mse: np.ndarray
    paired: np.ndarray
    paired_squared_error: np.ndarray
    direct_squared_error: np.ndarray
    wanted: np.ndarray  # the repetitions that have a true value, with or without an estimate
    publishable: np.ndarray
    reliable: np.ndarray


def score(own: Estimates, direct: Floats, truth: Floats) -> Floats:
    """One repetition's share of the `Sums`, as (sums, rows)."""
    error, direct_error = own.estimate - truth, direct - truth
    present = np.isfinite(error)
    has_interval = present & np.isfinite(own.upper - own.lower)
    has_mse, is_paired = present & np.isfinite(own.mse), present & np.isfinite(direct_error)
    slack = _ROUNDING * np.abs(truth)
    return np.array(
        Sums(
            repetitions=present,
            truth=np.where(present, truth, 0),
            error=np.where(present, error, 0),
            squared_error=np.where(present, error**2, 0),
            intervals=has_interval,
            covered=has_interval & (own.lower - slack <= truth) & (truth <= own.upper + slack),
            width=np.where(has_interval, own.upper - own.lower, 0),
            clear=has_interval & ((own.lower > 0) | (own.upper < 0)),
            mses=has_mse,
            mse=np.where(has_mse, own.mse, 0),
            paired=is_paired,
            paired_squared_error=np.where(is_paired, error**2, 0),
            direct_squared_error=np.where(is_paired, direct_error**2, 0),
            wanted=np.isfinite(truth),
            publishable=present & (own.grade < FLAGS.index(SUPPRESS)),
            reliable=present & (own.grade == FLAGS.index(OK)),
        ),
        dtype=float,
    )


@dataclass(frozen=True)
class Figures:
    """Named figures. Along each array's first axis: from all repetitions, and then without each group in turn."""

    by_name: dict[str, Floats]

    @classmethod
    def of(cls, grouped: Floats) -> Self:
        """Each row's figures, from `grouped` sums of shape (groups, sums, rows)."""
        total = grouped.sum(axis=0, keepdims=True)
        used = grouped[:, 0].any(axis=1)
        sums = Sums(*np.concatenate([total, total - grouped[used]]).swapaxes(0, 1))
        each = Sums(*np.concatenate([total, grouped[used]]).swapaxes(0, 1))
        return cls(
            {
                "repetitions": sums.repetitions,
                "truth": ratio(sums.truth, sums.repetitions),
                "bias": ratio(sums.error, sums.repetitions),
                "rmse": _root_mean(sums.squared_error, sums.repetitions),
                "coverage": ratio(sums.covered, sums.intervals),
                "width": ratio(sums.width, sums.intervals),
                "clear": ratio(sums.clear, sums.intervals),
                "mean_mse": ratio(sums.mse, sums.mses),
                "paired_rmse": _root_mean(sums.paired_squared_error, sums.paired),
                "direct_rmse": _root_mean(sums.direct_squared_error, sums.paired),
                "publishable": ratio(sums.publishable, sums.wanted),
                "reliable": ratio(sums.reliable, sums.wanted),
                "publishable_each": ratio(each.publishable, each.wanted),  # each group alone
                "reliable_each": ratio(each.reliable, each.wanted),
            }
        )

    def averaged(self, rows: np.ndarray) -> "Figures":
        """Unweighted means over `rows`. The relative bias and the gain over direct estimates are ratios of those."""
        own = {name: values[:, rows] for name, values in self.by_name.items()}
        mean = {name: _mean(values) for name, values in own.items()}
        true_mse = _mean(np.where(np.isnan(own["mean_mse"]), np.nan, own["rmse"] ** 2))
        return Figures(
            mean
            | {
                "relative_bias": ratio(mean["bias"], np.abs(mean["truth"])),
                "rmse_over_direct": ratio(mean["paired_rmse"], mean["direct_rmse"]),
                "mse_ratio": ratio(mean["mean_mse"], true_mse),
            }
        )

    def get(self, name: str) -> Floats:
        """A figure, or with `_se` after its name, its jackknife standard error; or an end of a share's range."""
        stem, _, end = name.rpartition("_")
        if end in _RANGE:
            each = self.by_name[f"{stem}_each"][1:]
            return np.quantile(each, _RANGE[end], axis=0) if len(each) > 1 else np.full(each.shape[1:], np.nan)
        if not name.endswith("_se"):
            return self.by_name[name][0]
        values = np.moveaxis(self.by_name[name.removesuffix("_se")][1:], 0, -1)
        groups = values.shape[-1]
        if groups < 2:
            return np.full(values.shape[:-1], np.nan)
        return np.sqrt((groups - 1) * values.var(axis=-1))


def _root_mean(squares: Floats, count: Floats) -> Floats:
    return np.sqrt(ratio(np.maximum(squares, 0), count))


def _mean(values: Floats) -> Floats:
    present = ~np.isnan(values)
    return ratio(np.where(present, values, 0).sum(axis=-1), present.sum(axis=-1))
