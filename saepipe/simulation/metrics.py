"""From repetitions to bias, RMSE, coverage and width, with their Monte Carlo errors.

Repetitions are summed in up to a hundred groups. Every figure is a function of those sums, so leaving
out one group at a time gives its jackknife standard error, whatever the correlation between areas.
"""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from saepipe.arrays import Floats, ratio
from saepipe.estimates.flags import FLAGS, OK, SUPPRESS

MAX_GROUPS = 100
_RANGE = {"lower": 0.05, "upper": 0.95}
# An area that is sampled in full has an interval of no width, which rounding alone would make miss.
_ROUNDING = 1e-9

# A figure is a mean over the repetitions that have its value. Figures that have the same ones share their count.
_MEANS = {
    "repetitions": ("truth", "bias", "rmse"),
    "intervals": ("coverage", "width", "clear"),  # a clear interval excludes zero
    "mses": ("mean_mse",),
    "pairs": ("paired_rmse", "direct_rmse"),  # with a direct estimate too
    "truths": ("publishable", "reliable"),  # with or without an estimate
}
SUMS = (*_MEANS, *chain(*_MEANS.values()))


class Estimates(NamedTuple):
    """One method's rows in one repetition, with NaN where it gave nothing."""

    truth: Floats
    direct: Floats
    estimate: Floats
    mse: Floats
    lower: Floats
    upper: Floats
    grade: Floats | float = np.nan  # the flag's place in `FLAGS`
    n_survey: Floats | float = np.nan


def score(own: Estimates) -> Floats:
    """One repetition's share of the `SUMS`, as (sums, rows)."""
    error, direct_error, width = own.estimate - own.truth, own.direct - own.truth, own.upper - own.lower
    present, slack = np.isfinite(error), _ROUNDING * np.abs(own.truth)
    is_covered = (own.lower - slack <= own.truth) & (own.truth <= own.upper + slack)
    is_publishable, is_reliable = own.grade < FLAGS.index(SUPPRESS), own.grade == FLAGS.index(OK)
    by_count = (  # in the order of `_MEANS`: where they count, and the values
        (present, (own.truth, error, error**2)),
        (present & np.isfinite(width), (is_covered, width, (own.lower > 0) | (own.upper < 0))),
        (present & np.isfinite(own.mse), (own.mse,)),
        (present & np.isfinite(direct_error), (error**2, direct_error**2)),
        (np.isfinite(own.truth), (present & is_publishable, present & is_reliable)),
    )
    sums = (np.where(counts, one, 0) for counts, values in by_count for one in values)
    return np.array([*(counts for counts, _ in by_count), *sums], float)


@dataclass(frozen=True)
class Figures:
    """Named figures. Along each array's first axis: from all repetitions, and then without each group in turn."""

    by_name: dict[str, Floats]

    @classmethod
    def of(cls, grouped: Floats) -> Self:
        """Each row's figures, from `grouped` sums of shape (groups, sums, rows)."""
        total, used = grouped.sum(axis=0, keepdims=True), grouped[grouped[:, 0].any(axis=1)]
        sums, each = (
            dict(zip(SUMS, np.concatenate([total, rest]).swapaxes(0, 1), strict=True)) for rest in (total - used, used)
        )
        means = {name: ratio(sums[name], sums[count]) for count, names in _MEANS.items() for name in names}
        roots = {name: np.sqrt(np.maximum(one, 0)) for name, one in means.items() if name.endswith("rmse")}
        alone = {f"{name}_each": ratio(each[name], each["truths"]) for name in _MEANS["truths"]}  # each group alone
        return cls(means | roots | alone | {"repetitions": sums["repetitions"]})

    def averaged(self, rows: np.ndarray) -> "Figures":
        """Unweighted means over `rows`. The relative bias and the gain over direct estimates are ratios of those."""
        own = {name: values[:, rows] for name, values in self.by_name.items()}
        mean = {name: _mean(values) for name, values in own.items()}
        true_mse = _mean(np.where(np.isnan(own["mean_mse"]), np.nan, own["rmse"] ** 2))
        mean["relative_bias"] = ratio(mean["bias"], np.abs(mean["truth"]))
        mean["rmse_over_direct"] = ratio(mean["paired_rmse"], mean["direct_rmse"])
        mean["mse_ratio"] = ratio(mean["mean_mse"], true_mse)
        return Figures(mean)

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


def _mean(values: Floats) -> Floats:
    present = ~np.isnan(values)
    return ratio(np.where(present, values, 0).sum(axis=-1), present.sum(axis=-1))
