"""The scale on which incomes are modelled, and its choice by the restricted likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from saepipe.inputs import Floats
from saepipe.models.reml import MixedDesign

# The shift is searched from the least that incomes allow, up to 100 typical incomes more.
_SHIFT_MARGIN = 0.01
_SHIFT_RANGE = float(np.log1p(100 / _SHIFT_MARGIN))
_RARE_LOSSES = 0.01  # of the survey
_LARGEST_POWER = 2.0
_SMALLEST_POWER = 1e-9  # stands in for 0, where Box-Cox is the log


@dataclass(frozen=True)
class Form:
    """What a unit-level model assumes of the incomes' scale and errors."""

    transform: str = "log"  # or "box-cox"
    shift: float | Literal["auto"] = 0.0
    errors: str = "normal"  # or "empirical", or "local"

    def modelled(self, y: Floats) -> Floats:
        """The incomes (n,) to fit. With both corrections, the few lowest losses are raised, to zero at most.

        An automatic shift must clear the lowest income. So one large loss would make the logarithm nearly a straight
        line for everybody else.
        """
        if self.shift != "auto" or self.errors == "normal":
            return y
        return np.maximum(y, min(float(np.quantile(y, _RARE_LOSSES, method="higher")), 0.0))


@dataclass(frozen=True)
class Transform:
    """B transformations: `log(y + shift)`, or Box-Cox's `(((y + shift) / scale)^power - 1) / power`.

    Arrays given to its methods have B rows, or one row for all.
    """

    shift: Floats  # (B,)
    power: Floats | None = None  # (B,); None for the log
    scale: Floats | None = None  # (B,) the geometric mean of y + shift

    def forward(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(y + self.shift[:, None], 0))
        if self.power is None or self.scale is None:
            return logs
        return _box_cox(logs - np.log(self.scale)[:, None], self.power)

    def inverse(self, w: Floats) -> Floats:
        """Values under Box-Cox's range map to `y + shift = 0`."""
        if self.power is None or self.scale is None:
            return np.exp(w) - self.shift[:, None]
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(self.power[:, None] * w, -1)) / self.power[:, None]
        return self.scale[:, None] * np.exp(logs) - self.shift[:, None]


@dataclass(frozen=True)
class TransformChoice:
    transform: Transform
    response: Floats  # (R, n) the transformed incomes
    ratios: Floats | None  # variance ratios near the best
    at_boundary: np.ndarray  # (R,) the criterion was still improving where the search must stop


def choose_transform(y: Floats, design: MixedDesign, form: Form, near: Floats | None, rounds: int) -> TransformChoice:
    """For each row of `y` (R, n), the shift or power that maximises `l_REML(T(y)) + (n - p) mean(log T'(y))`.

    For both families `mean(log T')` is minus the log of the geometric mean of `y + shift`.
    """
    count = len(y)
    if form.transform == "log" and form.shift != "auto":
        fixed = Transform(np.full(count, form.shift))
        return TransformChoice(fixed, fixed.forward(y), near, np.zeros(count, bool))

    typical = typical_income(y)
    lowest = y.min(axis=1)
    least_shift = np.where(lowest > 0, 0.0, _SHIFT_MARGIN * typical - lowest)
    if form.transform == "log":
        family, end, points = _shifts(y, least_shift, _SHIFT_MARGIN * typical), _SHIFT_RANGE, 9
    else:
        shift = least_shift if form.shift == "auto" else np.full(count, form.shift)
        family, end, points = _powers(y, shift), _LARGEST_POWER, 6

    def deviance(position: Floats) -> Floats:
        nonlocal near
        _, response, log_scale = family(position)
        statistics = design.statistics(response)
        near = design.best_ratios(statistics, near, tolerance=10.0 ** -(rounds + 1))
        return design.deviance(statistics, near) + 2 * design.degrees_of_freedom * log_scale

    # As min(y) + shift nears zero the likelihood can grow without bound. That is no optimum.
    is_open = (least_shift > 0) & (form.transform == "log")
    position = _search(deviance, count, np.linspace(0, end, points), is_open, rounds)
    transform, response, _ = family(position)
    return TransformChoice(transform, response, near, (position >= end) | (is_open & (position <= 0)))


def typical_income(y: Floats) -> Floats:
    """For each row, the median size of the incomes that are not zero."""
    sizes = np.abs(y)
    return np.median(sizes, axis=1) if sizes.all() else np.array([np.median(row[row > 0]) for row in sizes])


Family = Callable[[Floats], tuple[Transform, Floats, Floats]]  # position -> transform, response, log geometric mean


def _shifts(y: Floats, least: Floats, unit: Floats) -> Family:
    def at(position: Floats) -> tuple[Transform, Floats, Floats]:
        shift = least + unit * np.expm1(position)
        logs = y + shift[:, None]
        np.log(logs, out=logs)
        return Transform(shift), logs, logs.mean(axis=1)

    return at


def _powers(y: Floats, shift: Floats) -> Family:
    logs = Transform(shift).forward(y)
    # A replicate can hold y + shift = 0, from under the range. It counts as the smallest positive value.
    logs = np.maximum(logs, np.where(np.isfinite(logs), logs, np.inf).min(axis=1, keepdims=True))
    log_scale = logs.mean(axis=1)
    logs -= log_scale[:, None]

    def at(position: Floats) -> tuple[Transform, Floats, Floats]:
        power = np.maximum(position, _SMALLEST_POWER)
        return Transform(shift, power, np.exp(log_scale)), _box_cox(logs, power), log_scale

    return at


def _box_cox(logs: Floats, power: Floats) -> Floats:
    return np.expm1(power[:, None] * logs) / power[:, None]


def _search(deviance: Callable[[Floats], Floats], count: int, grid: Floats, is_open: np.ndarray, rounds: int) -> Floats:
    """The best grid point, refined by parabolas through ever closer points."""
    values = np.stack([deviance(np.full(count, position)) for position in grid], axis=1)
    rows = np.arange(count)
    is_dip = values[:, 1:] < values[:, :-1]
    is_dip[:, :-1] &= values[:, 1:-1] <= values[:, 2:]
    best_dip = 1 + np.where(is_dip, values[:, 1:], np.inf).argmin(axis=1)
    best = np.where(is_open & is_dip.any(axis=1), best_dip, values.argmin(axis=1))

    spacing = grid[1] - grid[0]
    low, high = np.maximum(grid[best] - spacing, grid[0]), np.minimum(grid[best] + spacing, grid[-1])
    middle = np.clip(best, 1, len(grid) - 2)
    position = grid[middle] + spacing * _vertex(*(values[rows, middle + side] for side in (-1, 0, 1)))
    for _ in range(rounds):
        spacing /= 4
        centre = np.clip(position, low + spacing, high - spacing)
        position = centre + spacing * _vertex(*(deviance(centre + side * spacing) for side in (-1, 0, 1)))
    return np.clip(position, low, high)


def _vertex(left: Floats, middle: Floats, right: Floats) -> Floats:
    """Where the parabola through three evenly spaced values is lowest, in spacings from the middle."""
    return np.clip((left - right) / (2 * np.maximum(left - 2 * middle + right, 1e-12)), -4, 4)
